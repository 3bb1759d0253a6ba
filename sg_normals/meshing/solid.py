"""Walls and a base that make a relief watertight."""

import numpy as np

from ..cameras import Camera, Pinhole
from ..support.validation import Array
from .mesh import Mesh, assemble


def rim_edges(faces: Array) -> Array:
    """Directed edges that belong to one face only."""
    edges = np.stack([faces.ravel(), np.roll(faces, -1, axis=1).ravel()], axis=1)
    keys = edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1)
    ranked = np.argsort(keys)
    differs = np.concatenate([[True], np.diff(keys[ranked]) != 0, [True]])
    return edges[ranked[differs[1:] & differs[:-1]]]


def without_pinches(faces: Array) -> Array:
    """Drop the faces at vertices where two fans touch: their walls would share an edge four ways."""
    while len(faces):
        pinched = np.bincount(rim_edges(faces)[:, 0], minlength=faces.max() + 1) > 1
        if not pinched.any():
            break
        faces = faces[~pinched[faces].any(axis=1)]
    return faces


def add_base(top: Mesh, camera: Camera, thickness: float) -> Mesh:
    """Close `top` with a flat base `thickness` behind its furthest point. Walls follow the camera's rays."""
    count, level = len(top.vertices), top.vertices[:, 2].max() + thickness
    base = top.vertices * (level / top.vertices[:, 2:] if isinstance(camera, Pinhole) else 1.0)
    base[:, 2] = level
    start, end = rim_edges(top.faces).T
    walls = [np.stack(corners, axis=1) for corners in ((end, start, start + count), (end, start + count, end + count))]
    faces = np.concatenate([top.faces, top.faces[:, ::-1] + count, *walls])
    solid = assemble(np.concatenate([top.vertices, base]), faces, np.concatenate([top.uv, top.uv]))
    # The tall walls would otherwise dominate the shading of the relief's rim.
    solid.normals[:count], solid.normals[count:] = top.normals, (0, 0, 1)
    return solid
