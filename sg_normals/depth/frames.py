"""A depth image or an organised cloud with its rays, and its normals or whole fit in the caller's frame."""

from typing import NamedTuple

import numpy as np

from ..cameras import Camera, Pinhole, Rays, image_rays
from ..fitting.result import SurfaceFit
from ..support.threads import keep_freed_memory
from ..support.validation import Array
from .organised import Sensor


class Kernel(NamedTuple):
    """`fixed` is the published kernel's order and size, or None for the cascade."""

    smoothness: float = 1.0
    fixed: tuple[int, int] | None = None


class Frame(NamedTuple):
    """(H, W) `depth` and `valid`. The estimators see the plain `camera`, and find slopes along the pixel grid.

    `rays`, if they are not that camera's, turn those slopes into normals. An organised cloud has its own (H, W, 3)
    `points`, and the sensor's (3, 3) `axes` in their frame.
    """

    depth: Array
    valid: Array
    camera: Camera
    rays: Rays | None = None
    points: Array | None = None
    axes: Array | None = None


def frame_of_depth(depth: Array, valid: Array, camera: Camera) -> Frame:
    plain = Pinhole(camera.fx, abs(camera.fy), camera.cx, camera.cy) if isinstance(camera, Pinhole) else camera
    return Frame(depth, valid, plain, None if plain == camera else image_rays(camera, *depth.shape))


def frame_of_sensor(points: Array, valid: Array, sensor: Sensor) -> Frame:
    ahead = sensor.depth > 0 if isinstance(sensor.camera, Pinhole) else True
    return Frame(sensor.depth, valid & ahead, sensor.camera, sensor.rays, points, sensor.axes)


def frame_normals(frame: Frame, kernel: Kernel) -> Array:
    from .estimate import cascade_estimate, fixed_normals

    if np.count_nonzero(frame.valid) < 2:
        return np.full((*frame.valid.shape, 3), np.nan, np.float32)
    keep_freed_memory()
    if kernel.fixed is not None:
        return _true_normals(frame, fixed_normals(frame.depth, frame.valid, frame.camera, *kernel.fixed))
    found = cascade_estimate(frame.depth, frame.valid, frame.camera, kernel.smoothness, with_rest=False)
    return _true_normals(frame, found.normals)


def frame_fit(frame: Frame, kernel: Kernel) -> SurfaceFit:
    from .curvature import grid_curvatures
    from .estimate import cascade_estimate
    from .expected_error import expected_error

    if np.count_nonzero(frame.valid) < 2:
        return SurfaceFit.missing(frame.valid.shape)
    normals, depth, error = cascade_estimate(frame.depth, frame.valid, frame.camera, kernel.smoothness, with_rest=True)
    assert depth is not None and error is not None
    error = expected_error(error, normals)
    normals, points = _true_normals(frame, normals), _points_at(frame, depth)
    if kernel.fixed is not None:
        # A fixed kernel knows nothing of its own error, but shows it by how far it is from the cascade.
        chosen, normals = normals, frame_normals(frame, kernel)
        error = np.hypot(error, np.degrees(np.linalg.norm(normals - chosen, axis=2)))
    return SurfaceFit(normals, points, *grid_curvatures(points, normals, error), error)


def _true_normals(frame: Frame, normals: Array) -> Array:
    if frame.rays is None:
        return normals
    normals = frame.rays.normals(*image_rays(frame.camera, *frame.valid.shape).tilts(*np.moveaxis(normals, -1, 0)))
    normals /= np.sqrt(np.einsum("vuk,vuk->vu", normals, normals))[..., None]
    return normals if frame.axes is None else normals @ frame.axes.astype(np.float32)


def _points_at(frame: Frame, depth: Array) -> Array:
    """(H, W, 3): each pixel's point moved along its ray to this depth."""
    depth = np.where(frame.valid, depth, np.nan)
    if frame.rays is None:
        return frame.camera.back_project(np.arange(depth.shape[1]), np.arange(len(depth))[:, None], depth)
    ways = np.stack(np.broadcast_arrays(frame.rays.x, frame.rays.y, np.ones(depth.shape)), axis=2)
    if frame.points is None or frame.axes is None:
        return ways * depth[..., None]
    return frame.points + (depth - frame.depth)[..., None] * (ways @ frame.axes)
