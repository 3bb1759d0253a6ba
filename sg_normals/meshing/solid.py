"""Walls and a base that make a relief watertight."""

from dataclasses import replace

import numpy as np

from ..geometry.cameras import Camera, Pinhole
from ..geometry.mesh import Mesh
from ..geometry.ray_camera import RayCamera
from ..support.validation import Array
from .polygon import triangulate


def rim_edges(faces: Array) -> Array:
    """Directed edges that belong to one face only."""
    # Around an inner vertex, each neighbour comes once before and once after. Random numbers show where that fails.
    marks = np.random.default_rng(0).integers(1 << 40, size=faces.max(initial=0) + 1).astype(float)
    balance = sum(
        np.bincount(faces[:, k], marks[faces[:, k - 1]] - marks[faces[:, k - 2]], len(marks)) for k in range(3)
    )
    on_rim = (np.asarray(balance) != 0)[faces]
    edges = np.concatenate([faces[on_rim[:, k - 1] & on_rim[:, k]][:, [k - 1, k]] for k in range(3)])
    if not len(edges):
        return edges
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


def add_base(top: Mesh, points: Array, camera: Camera, thickness: float) -> Mesh:
    """Close `top`, whose vertices are at `points` in the image, with a flat base `thickness` behind its furthest point.

    Walls follow the camera's rays. A `RayCamera`'s base is a sphere around it, since no plane lies behind a wide view.
    """
    count = len(top.vertices)
    (start, end) = rim_edges(top.faces).T
    number = np.full(count, -1, np.int32)
    number[start] = np.arange(len(start))
    if isinstance(camera, Pinhole) and camera.distortion:
        points = top.vertices[:, :2] / top.vertices[:, 2:] * (camera.fx, camera.fy)
    floor = None if isinstance(camera, RayCamera) else triangulate(points[start], number[end])
    under = start
    if floor is None:
        floor = top.faces
        under = np.arange(count)
        number = np.arange(count, dtype=np.int32)
    if isinstance(camera, RayCamera):
        ranges = np.linalg.norm(top.vertices, axis=1, keepdims=True)
        outward = top.vertices / ranges
        base = outward * (ranges.max() + thickness)
    else:
        level = top.vertices[:, 2].max() + thickness
        base = top.vertices[under] * (level / top.vertices[under, 2:] if isinstance(camera, Pinhole) else 1.0)
        base[:, 2] = level
        outward = np.tile([0, 0, 1], (len(base), 1))
    low_start, low_end = count + number[start], count + number[end]
    walls = [np.stack(corners, axis=1) for corners in ((end, start, low_start), (end, low_start, low_end))]
    return replace(
        top,
        vertices=np.concatenate([top.vertices, base]),
        faces=np.concatenate([top.faces, floor[:, ::-1] + count, *walls], dtype=np.int32),
        normals=np.concatenate([top.normals, outward.astype(np.float32)]),
        uv=np.concatenate([top.uv, top.uv[under]]),
    )
