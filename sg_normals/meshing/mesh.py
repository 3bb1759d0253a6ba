"""A triangle mesh as plain arrays."""

from dataclasses import dataclass

import numpy as np

from ..support.validation import Array


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles in the camera's frame, counter-clockwise as the camera sees them.

    Attributes
    ----------
    vertices : (N, 3) float64
    faces : (M, 3) int32
    normals : (N, 3) float32
    uv : (N, 2) float32
        Where each vertex is in the image, from (0, 0) at its bottom left corner to (1, 1).
    """

    vertices: Array
    faces: Array
    normals: Array
    uv: Array


def assemble(vertices: Array, faces: Array, uv: Array) -> Mesh:
    """A mesh of the vertices that `faces` use, with area-weighted normals."""
    used = np.zeros(len(vertices), bool)
    used[faces] = True
    if not used.all():
        vertices, uv, faces = vertices[used], uv[used], (np.cumsum(used, dtype=np.int32) - 1)[faces]
    normals = np.zeros((3, len(vertices)))
    for axis, component in enumerate(face_normals(vertices, faces).T):
        for corner in faces.T:
            normals[axis] += np.bincount(corner, component, len(vertices))
    normals /= np.maximum(np.linalg.norm(normals, axis=0), 1e-300)
    return Mesh(vertices, faces.astype(np.int32, copy=False), np.ascontiguousarray(normals.T, np.float32), uv)


def face_normals(vertices: Array, faces: Array) -> Array:
    """Each as long as twice its face's area."""
    first = vertices[faces[:, 0]]
    return np.cross(vertices[faces[:, 1]] - first, vertices[faces[:, 2]] - first)
