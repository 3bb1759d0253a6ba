"""A triangle mesh as plain arrays."""

from dataclasses import KW_ONLY, dataclass, replace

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
    texture : (H, W, 3) uint8 or None
        The sRGB colours that `uv` points into.
    error : float or None
        Of an adaptive mesh, the worst depth error over all pixels.
    """

    vertices: Array
    faces: Array
    normals: Array
    uv: Array
    _: KW_ONLY
    texture: Array | None = None
    error: float | None = None

    @property
    def colors(self) -> Array | None:
        """(N, 3) uint8: the texture at each vertex."""
        if self.texture is None:
            return None
        size = np.array(self.texture.shape[1::-1])
        u, v = np.clip(((self.uv * (1, -1) + (0, 1)) * size).astype(int), 0, size - 1).T
        return self.texture[v, u]


def transformed(mesh: Mesh, matrix: Array) -> Mesh:
    """Under a 4 x 4 affine transform, which may mirror it."""
    linear = matrix[:3, :3]
    normals = mesh.normals @ np.linalg.inv(linear)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    faces = mesh.faces if np.linalg.det(linear) > 0 else mesh.faces[:, ::-1]
    return replace(
        mesh, vertices=mesh.vertices @ linear.T + matrix[:3, 3], faces=faces, normals=normals.astype(np.float32)
    )


def vertex_normals(vertices: Array, faces: Array) -> Array:
    """Weighted by area."""
    normals = np.zeros((3, len(vertices)))
    for axis, component in enumerate(face_normals(vertices, faces).T):
        for corner in faces.T:
            normals[axis] += np.bincount(corner, component, len(vertices))
    normals /= np.maximum(np.linalg.norm(normals, axis=0), 1e-300)
    return np.ascontiguousarray(normals.T, np.float32)


def face_normals(vertices: Array, faces: Array) -> Array:
    """Each as long as twice its face's area."""
    first = vertices[faces[:, 0]]
    return np.cross(vertices[faces[:, 1]] - first, vertices[faces[:, 2]] - first)
