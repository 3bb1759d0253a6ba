"""A depth image or an organised cloud with its rays, and its normals or whole fit in the caller's frame."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import InputError
from ..geometry.cameras import Camera, Pinhole, Rays, image_points, image_rays, rays
from ..geometry.surface_fit import SurfaceFit
from ..savgol.curvature import polynomial_curvatures
from ..support.threads import keep_freed_memory
from ..support.validation import Array
from .holes import fill
from .jumps import find_jumps
from .organised import Sensor

if TYPE_CHECKING:
    from .estimate import Estimate

# In stated deviations: the furthest that a point moves. It is just short of 3, so that rounding cannot pass that.
_MOST_DEVIATIONS = 2.995


class Kernel(NamedTuple):
    """`fixed` is the published kernel's order and size, or None for the cascade. `noise` is as the user stated it."""

    smoothness: float = 1.0
    fixed: tuple[int, int] | None = None
    downscale: int = 1
    noise: Array | None = None


class DepthFrame(NamedTuple):
    """(H, W) `depth` and `valid`. The estimators see the plain `camera`, and find slopes along the pixel grid.

    `rays`, if they are not that camera's, turn those slopes into normals. An organised cloud has its own (H, W, 3)
    `points`, and the sensor's (3, 3) `axes` in their frame. A posed camera has those and its (3,) `origin`.
    """

    depth: Array
    valid: Array
    camera: Camera
    rays: Rays | None = None
    points: Array | None = None
    axes: Array | None = None
    origin: Array | None = None


def frame_of_depth(depth: Array, valid: Array, camera: Camera) -> DepthFrame:
    plain = Pinhole(camera.fx, abs(camera.fy), camera.cx, camera.cy) if isinstance(camera, Pinhole) else camera
    return DepthFrame(depth, valid, plain, None if plain == camera else image_rays(camera, *depth.shape))


def frame_of_sensor(points: Array, valid: Array, sensor: Sensor) -> DepthFrame:
    ahead = sensor.depth > 0 if isinstance(sensor.camera, Pinhole) else True
    return DepthFrame(sensor.depth, valid & ahead, sensor.camera, sensor.rays, points, sensor.axes)


def frame_normals(frame: DepthFrame, kernel: Kernel) -> Array:
    if np.count_nonzero(frame.valid) < 2:
        return np.full((*frame.valid.shape, 3), np.nan, np.float32)
    keep_freed_memory()
    if kernel.fixed is not None:
        from ..savgol.normals import savgol_normals

        return _true_normals(frame, savgol_normals(frame.depth, frame.valid, frame.camera, *kernel.fixed))
    found = _estimate(frame, kernel)
    assert found.normals is not None
    return _true_normals(frame, found.normals)


def frame_denoised(
    frame: DepthFrame,
    kernel: Kernel,
    holes: Array | None = None,
    *,
    with_normals: bool = False,
    in_whole_units: bool = False,
) -> tuple[Array | None, Array]:
    """Normals if they are asked for, and (H, W) depth that is NaN where it is missing. The `holes` are filled."""
    keep_freed_memory()
    found = _estimate(frame, kernel, with_normals=with_normals or holes is not None, with_moves=True)
    assert found.moves is not None
    real = np.result_type(frame.depth.dtype, np.float32).type
    depth = _moved_depth(frame, kernel, found.moves, real, in_whole_units=in_whole_units)
    if found.normals is None:
        return None, depth
    if holes is not None:
        fill(depth, found.normals, holes, frame.camera)
    return _true_normals(frame, found.normals) if with_normals else None, depth


def frame_fit(frame: DepthFrame, kernel: Kernel) -> SurfaceFit:
    if np.count_nonzero(frame.valid) < 2:
        return SurfaceFit.missing(frame.valid.shape)
    if kernel.fixed is not None:
        return _polynomial_fit(frame, *kernel.fixed)
    from .cascade.expected_error import expected_error
    from .curvature import grid_curvatures

    normals, moves, guess, disagreement, restored = _estimate(frame, kernel, with_moves=True, with_error=True)
    assert normals is not None
    assert moves is not None
    assert guess is not None
    assert disagreement is not None
    assert restored is not None
    error = expected_error(guess, normals, disagreement, restored)
    normals = _true_normals(frame, normals)
    depth = _moved_depth(frame, kernel, moves, np.float64)
    points = _points_at(frame, depth)
    jumps = find_jumps(frame.depth, depth, frame.camera, kernel.noise)
    # The noise that comes back with relief is fine, and averages out over a short reach.
    curvatures = grid_curvatures(points, normals, error * (1 - 0.9 * restored))
    return SurfaceFit(normals, points, *curvatures, error, jumps)


def _estimate(frame: DepthFrame, kernel: Kernel, **wanted: bool) -> "Estimate":
    from .estimate import cascade_estimate

    if kernel.noise is not None and kernel.noise.ndim:
        _check_noise_image(kernel.noise, frame.valid)
    return cascade_estimate(
        frame.depth, frame.valid, frame.camera, kernel.smoothness, kernel.downscale, kernel.noise, **wanted
    )


def _check_noise_image(noise: Array, valid: Array) -> None:
    if noise.shape != valid.shape:
        raise InputError(f"noise must be a number, or an image of the depth's shape {valid.shape}, got {noise.shape}")
    if bad := np.count_nonzero(valid & ~((noise >= 0) & np.isfinite(noise))):
        raise InputError(f"noise is negative or not finite at {bad:,} pixels that have depth; correct or mask them")


def _moved_depth(frame: DepthFrame, kernel: Kernel, moves: Array, real: type, *, in_whole_units: bool = False) -> Array:
    """(H, W) denoised depth. The moves are applied to the given depth, which has more digits than a height."""
    camera = frame.camera
    if isinstance(camera, Pinhole):
        # Denoising must not take a point behind the camera.
        depth = frame.depth / np.maximum(1 - np.divide(moves, camera.fx, dtype=real), 0.5)
    else:
        depth = frame.depth + np.multiply(moves, camera.pixel_size, dtype=real)
    if kernel.noise is None:
        return depth
    ray = frame.rays or rays(camera, np.arange(depth.shape[1]), np.arange(len(depth))[:, None])
    # A point moves along its ray, and so further than its depth changes.
    limit = _MOST_DEVIATIONS * kernel.noise / np.sqrt(1 + ray.x**2 + ray.y**2)
    if in_whole_units:
        limit = np.floor(limit)
    with np.errstate(invalid="ignore"):
        return np.clip(depth, frame.depth - limit, frame.depth + limit, out=depth)


def _polynomial_fit(frame: DepthFrame, order: int, size: int) -> SurfaceFit:
    from ..savgol.normals import savgol_fit

    normals, derivatives, error = savgol_fit(frame.depth, frame.valid, frame.camera, order, size)
    normals = _true_normals(frame, normals)
    ray = frame.rays or rays(frame.camera, np.arange(normals.shape[1]), np.arange(len(normals))[:, None])
    curvatures, directions = polynomial_curvatures(derivatives, frame.camera, ray)
    if frame.axes is not None:
        directions = directions @ frame.axes.astype(np.float32)
    jumps = find_jumps(frame.depth, derivatives.z, frame.camera)
    return SurfaceFit(normals, _points_at(frame, derivatives.z), curvatures, directions, error, jumps)


def _true_normals(frame: DepthFrame, normals: Array) -> Array:
    if frame.rays is not None:
        normals = frame.rays.normals(*image_rays(frame.camera, *frame.valid.shape).tilts(*np.moveaxis(normals, -1, 0)))
        normals /= np.sqrt(np.einsum("vuk,vuk->vu", normals, normals))[..., None]
    return normals if frame.axes is None else normals @ frame.axes.astype(np.float32)


def _points_at(frame: DepthFrame, depth: Array) -> Array:
    """(H, W, 3): each pixel's point moved along its ray to this depth."""
    depth = np.where(frame.valid, depth, np.nan)
    if frame.rays is None:
        points = image_points(frame.camera, depth, np.float64)
        return points if frame.axes is None else points @ frame.axes + frame.origin
    ray_directions = np.stack(np.broadcast_arrays(frame.rays.x, frame.rays.y, np.ones(depth.shape)), axis=2)
    if frame.points is None or frame.axes is None:
        return ray_directions * depth[..., None]
    return frame.points + (depth - frame.depth)[..., None] * (ray_directions @ frame.axes)
