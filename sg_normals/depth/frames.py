"""A depth image or an organised cloud with its rays, and its normals or whole fit in the caller's frame."""

from typing import NamedTuple

import numpy as np

from ..cameras import Camera, Pinhole, Rays, image_points, image_rays, rays
from ..fitting.result import SurfaceFit
from ..support.threads import keep_freed_memory
from ..support.validation import Array
from .holes import fill
from .organised import Sensor
from .polynomial_fit import polynomial_curvatures


class Kernel(NamedTuple):
    """`fixed` is the published kernel's order and size, or None for the cascade."""

    smoothness: float = 1.0
    fixed: tuple[int, int] | None = None
    downscale: int = 1


class DepthFrame(NamedTuple):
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


def frame_of_depth(depth: Array, valid: Array, camera: Camera) -> DepthFrame:
    plain = Pinhole(camera.fx, abs(camera.fy), camera.cx, camera.cy) if isinstance(camera, Pinhole) else camera
    return DepthFrame(depth, valid, plain, None if plain == camera else image_rays(camera, *depth.shape))


def frame_of_sensor(points: Array, valid: Array, sensor: Sensor) -> DepthFrame:
    ahead = sensor.depth > 0 if isinstance(sensor.camera, Pinhole) else True
    return DepthFrame(sensor.depth, valid & ahead, sensor.camera, sensor.rays, points, sensor.axes)


def frame_normals(frame: DepthFrame, kernel: Kernel) -> Array:
    from .estimate import cascade_estimate, savgol_estimate

    if np.count_nonzero(frame.valid) < 2:
        return np.full((*frame.valid.shape, 3), np.nan, np.float32)
    keep_freed_memory()
    if kernel.fixed is not None:
        return _true_normals(frame, savgol_estimate(frame.depth, frame.valid, frame.camera, *kernel.fixed)[0])
    found = cascade_estimate(frame.depth, frame.valid, frame.camera, kernel.smoothness, kernel.downscale)
    assert found.normals is not None
    return _true_normals(frame, found.normals)


def frame_denoised(
    frame: DepthFrame, kernel: Kernel, holes: Array | None = None, *, with_normals: bool = False
) -> tuple[Array | None, Array]:
    """Normals if they are asked for, and (H, W) depth that is NaN where it is missing. The `holes` are filled."""
    from .estimate import cascade_estimate, moved_depth

    keep_freed_memory()
    wanted = {"with_normals": with_normals or holes is not None, "with_moves": True}
    found = cascade_estimate(frame.depth, frame.valid, frame.camera, kernel.smoothness, kernel.downscale, **wanted)
    assert found.moves is not None
    depth = moved_depth(frame.depth, found.moves, frame.camera, np.result_type(frame.depth.dtype, np.float32).type)
    if found.normals is None:
        return None, depth
    if holes is not None:
        fill(depth, found.normals, holes, frame.camera)
    return _true_normals(frame, found.normals) if with_normals else None, depth


def frame_fit(frame: DepthFrame, kernel: Kernel) -> SurfaceFit:
    from .curvature import grid_curvatures
    from .estimate import cascade_estimate, moved_depth
    from .expected_error import expected_error

    if np.count_nonzero(frame.valid) < 2:
        return SurfaceFit.missing(frame.valid.shape)
    normals, moves, error, excess = cascade_estimate(
        frame.depth, frame.valid, frame.camera, kernel.smoothness, kernel.downscale, with_moves=True, with_error=True
    )
    assert normals is not None and moves is not None and error is not None and excess is not None
    error = expected_error(error, normals, excess)
    normals = _true_normals(frame, normals)
    if kernel.fixed is not None:
        return _polynomial_fit(frame, *kernel.fixed, normals, error)
    points = _points_at(frame, moved_depth(frame.depth, moves, frame.camera, np.float64))
    return SurfaceFit(normals, points, *grid_curvatures(points, normals, error), error)


def _polynomial_fit(
    frame: DepthFrame, order: int, size: int, cascade_normals: Array, cascade_error: Array
) -> SurfaceFit:
    from .estimate import savgol_estimate

    normals, derivatives = savgol_estimate(frame.depth, frame.valid, frame.camera, order, size, with_derivatives=True)
    assert derivatives is not None
    normals = _true_normals(frame, normals)
    ray = frame.rays or rays(frame.camera, np.arange(normals.shape[1]), np.arange(len(normals))[:, None])
    curvatures, directions = polynomial_curvatures(derivatives, frame.camera, ray)
    if frame.axes is not None:
        directions = directions @ frame.axes.astype(np.float32)
    # A fixed kernel knows nothing of its own error, but shows it by how far it is from the cascade.
    error = np.hypot(cascade_error, np.degrees(np.linalg.norm(normals - cascade_normals, axis=2)))
    return SurfaceFit(normals, _points_at(frame, derivatives.z), curvatures, directions, error)


def _true_normals(frame: DepthFrame, normals: Array) -> Array:
    if frame.rays is None:
        return normals
    normals = frame.rays.normals(*image_rays(frame.camera, *frame.valid.shape).tilts(*np.moveaxis(normals, -1, 0)))
    normals /= np.sqrt(np.einsum("vuk,vuk->vu", normals, normals))[..., None]
    return normals if frame.axes is None else normals @ frame.axes.astype(np.float32)


def _points_at(frame: DepthFrame, depth: Array) -> Array:
    """(H, W, 3): each pixel's point moved along its ray to this depth."""
    depth = np.where(frame.valid, depth, np.nan)
    if frame.rays is None:
        return image_points(frame.camera, depth, np.float64)
    ray_directions = np.stack(np.broadcast_arrays(frame.rays.x, frame.rays.y, np.ones(depth.shape)), axis=2)
    if frame.points is None or frame.axes is None:
        return ray_directions * depth[..., None]
    return frame.points + (depth - frame.depth)[..., None] * (ray_directions @ frame.axes)
