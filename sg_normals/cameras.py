"""Cameras in the library's frame: x right, y down, z forward, pixel centres at integers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .support.validation import Array, finite_number, numeric, positive_number

# As a share of fx. It turns a normal by under a third of a degree.
_NEGLIGIBLE_SKEW = 0.005


@dataclass(frozen=True)
class Pinhole:
    """A perspective camera with focal lengths and principal point in pixels."""

    fx: float
    fy: float
    cx: float
    cy: float

    def __post_init__(self) -> None:
        for name in ("fx", "fy"):
            object.__setattr__(self, name, positive_number(getattr(self, name), name))
        for name in ("cx", "cy"):
            object.__setattr__(self, name, finite_number(getattr(self, name), name))

    @classmethod
    def from_matrix(cls, K: ArrayLike) -> "Pinhole":
        """Build from ``[[fx, 0, cx], [0, fy, cy], [0, 0, 1]]``, which may be padded to 3 x 4 or 4 x 4."""
        matrix = numeric(K, "the camera matrix").astype(float)
        if matrix.shape in ((3, 4), (4, 4)) and not matrix[:3, 3].any():
            matrix = matrix[:3, :3]
        if matrix.shape != (3, 3) or not np.isfinite(matrix).all():
            raise InputError(f"the camera matrix must be 3 x 3 and finite, got {matrix.tolist()}")
        if matrix[2, :2].any() and not matrix[:2, 2].any():
            raise InputError("the camera matrix is transposed: cx and cy belong in the last column, not the last row")
        if not np.allclose([matrix[1, 0], *matrix[2]], [0, 0, 0, 1], atol=1e-6):
            raise InputError(f"the camera matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], got {matrix.tolist()}")
        if abs(matrix[0, 1]) > _NEGLIGIBLE_SKEW * abs(matrix[0, 0]):
            raise InputError(f"the camera matrix has skew {matrix[0, 1]:g}, which is not supported; rectify the image")
        return cls(matrix[0, 0], matrix[1, 1], matrix[0, 2], matrix[1, 2])

    @property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    def back_project(self, u: Array, v: Array, depth: Array) -> Array:
        """The 3D points of pixels (u, v), with x, y, z on a new last axis."""
        return np.stack([(u - self.cx) / self.fx * depth, (v - self.cy) / self.fy * depth, depth], axis=-1)


@dataclass(frozen=True)
class Orthographic:
    """A parallel projection. `pixel_size` is one pixel's width, in the unit of depth."""

    pixel_size: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "pixel_size", positive_number(self.pixel_size, "pixel_size"))

    def back_project(self, u: Array, v: Array, depth: Array) -> Array:
        """The 3D points of pixels (u, v), with x, y, z on a new last axis. Pixel (0, 0) is on the z axis."""
        return np.stack(np.broadcast_arrays(u * self.pixel_size, v * self.pixel_size, depth), axis=-1)


Camera = Pinhole | Orthographic


def checked_camera(camera: object) -> Camera:
    if camera is None:
        return Orthographic()
    if not isinstance(camera, Pinhole | Orthographic):
        raise InputError(
            f"camera must be a Pinhole or an Orthographic, got {type(camera).__name__}; "
            "wrap a 3 x 3 matrix with Pinhole.from_matrix(K)"
        )
    return camera


def usable_depth(depth: Array, camera: Camera) -> Array:
    finite = np.isfinite(depth)
    return finite & (depth > 0) if isinstance(camera, Pinhole) else finite


def facing(camera: Camera, nx: Array, ny: Array, nz: Array, u: Array, v: Array) -> Array:
    """Minus the dot product of normal and ray (x, y, 1): positive where a normal faces the camera."""
    if isinstance(camera, Orthographic):
        return -nz
    x, y = (u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy
    return -(nx * x.astype(nx.dtype) + ny * y.astype(nx.dtype) + nz)


def footprint(camera: Camera) -> tuple[float, float]:
    """A pixel's width and height on the surface; for a pinhole, at depth 1."""
    if isinstance(camera, Orthographic):
        return camera.pixel_size, camera.pixel_size
    return 1 / camera.fx, 1 / camera.fy


def normals_from_slopes(camera: Camera, u: Array, v: Array, depth: Array, du: Array, dv: Array) -> Array:
    """The unit cross product of the two tangents, toward the camera."""
    width, height = footprint(camera)
    nz = -(depth + (u - camera.cx) * du + (v - camera.cy) * dv) if isinstance(camera, Pinhole) else np.full_like(du, -1)
    normals = np.stack([du / width, dv / height, nz], axis=-1)
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)
