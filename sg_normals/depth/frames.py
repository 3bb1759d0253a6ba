"""A depth image or an organised cloud with its rays, and its normals or whole fit in the caller's frame."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import InputError
from ..geometry.cameras import (
    Camera,
    Orthographic,
    Pinhole,
    PlainCamera,
    Rays,
    footprint,
    image_points,
    image_rays,
    rays,
)
from ..geometry.ray_camera import RayCamera
from ..geometry.surface_fit import SurfaceFit
from ..savgol.curvature import Derivatives, polynomial_curvatures
from ..support.threads import keep_freed_memory, shared_threads
from ..support.validation import Array
from .holes import fill
from .jumps import find_jumps
from .organised import Sensor

if TYPE_CHECKING:
    from .estimate import Estimate

# In stated deviations: the furthest that a point moves. It is just short of 3, so that rounding cannot pass that.
_MOST_DEVIATIONS = 2.995
# A full turn is continued by this many columns on either side, so that the estimators see no seam.
_OVERLAP = 32


class Kernel(NamedTuple):
    """`fixed` is the published kernel's order and size, or None for the cascade. `noise` is as the user stated it."""

    smoothness: float = 1.0
    fixed: tuple[int, int] | None = None
    downscale: int = 1
    noise: Array | None = None


class DepthFrame(NamedTuple):
    """(H, W) `depth` and `valid`. The estimators see the plain `camera`, and find slopes along the pixel grid.

    `rays`, if they are not that camera's, turn those slopes into normals. A `RayCamera`'s range serves as depth. An
    organised cloud has its own (H, W, 3) `points`, and the sensor's (3, 3) `axes` in their frame. A posed camera has
    those and its (3,) `origin`.
    """

    depth: Array
    valid: Array
    camera: PlainCamera
    rays: Rays | RayCamera | None = None
    points: Array | None = None
    axes: Array | None = None
    origin: Array | None = None

    @property
    def overlap(self) -> int:
        is_turn = isinstance(self.rays, RayCamera) and self.rays.is_full_turn
        return min(_OVERLAP, self.valid.shape[1]) if is_turn else 0


def frame_of_depth(depth: Array, valid: Array, camera: Camera) -> DepthFrame:
    if isinstance(camera, RayCamera):
        focal = 1 / footprint(camera)
        return DepthFrame(depth, valid, Pinhole(focal, focal, (depth.shape[1] - 1) / 2, (len(depth) - 1) / 2), camera)
    plain = Pinhole(camera.fx, abs(camera.fy), camera.cx, camera.cy) if isinstance(camera, Pinhole) else camera
    return DepthFrame(depth, valid, plain, None if plain == camera else image_rays(camera, *depth.shape))


def frame_of_sensor(points: Array, valid: Array, sensor: Sensor) -> DepthFrame:
    if isinstance(sensor.camera, RayCamera):
        return frame_of_depth(sensor.depth, valid & (sensor.depth > 0), sensor.camera)._replace(points=points)
    ahead = sensor.depth > 0 if isinstance(sensor.camera, Pinhole) else True
    return DepthFrame(sensor.depth, valid & ahead, sensor.camera, sensor.rays, points, sensor.axes)


@shared_threads()
def frame_normals(frame: DepthFrame, kernel: Kernel) -> Array:
    if np.count_nonzero(frame.valid) < 2:
        return np.full((*frame.valid.shape, 3), np.nan, np.float32)
    keep_freed_memory()
    if kernel.fixed is not None:
        from ..savgol.normals import savgol_normals

        depth, valid, camera = _for_polynomials(frame)
        return _true_normals(frame, kernel, savgol_normals(depth, valid, camera, *kernel.fixed), camera)
    found = _estimate(frame, kernel)
    assert found.normals is not None
    return _true_normals(frame, kernel, found.normals, frame.camera)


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
    depth = _moved_depth(frame, kernel, _cropped(frame, found.moves), real, in_whole_units=in_whole_units)
    if found.normals is None:
        return None, depth
    if holes is not None:
        fill(depth, _cropped(frame, found.normals), holes, frame.camera)
    return _true_normals(frame, kernel, found.normals, frame.camera) if with_normals else None, depth


def frame_fit(frame: DepthFrame, kernel: Kernel) -> SurfaceFit:
    if np.count_nonzero(frame.valid) < 2:
        return SurfaceFit.missing(frame.valid.shape)
    if kernel.fixed is not None:
        return _polynomial_fit(frame, kernel, *kernel.fixed)
    from .cascade.expected_error import expected_error
    from .curvature import grid_curvatures

    plain, *images = _estimate(frame, kernel, with_moves=True, with_error=True)
    assert plain is not None
    moves, guess, disagreement, restored = (_cropped(frame, each) for each in images if each is not None)
    normals = _true_normals(frame, kernel, plain, frame.camera)
    # The plain camera's normals are far from the true ones in a wide view.
    error = expected_error(guess, normals if isinstance(frame.rays, RayCamera) else plain, disagreement, restored)
    depth = _moved_depth(frame, kernel, moves, np.float64)
    points = _points_at(frame, depth)
    # The noise that comes back with relief is fine, and averages out over a short reach.
    bends = grid_curvatures(*(_continued(frame, each) for each in (points, normals, error * (1 - 0.9 * restored))))
    curvatures, directions = (_cropped(frame, each) for each in bends)
    return SurfaceFit(normals, points, curvatures, directions, error, _jumps(frame, depth, kernel.noise))


def _continued(frame: DepthFrame, image: Array) -> Array:
    """With the columns that overlap on a full turn. A single number stays as it is."""
    if not frame.overlap or not image.ndim:
        return image
    return np.concatenate([image[:, -frame.overlap :], image, image[:, : frame.overlap]], axis=1)


def _cropped(frame: DepthFrame, image: Array) -> Array:
    return image[:, frame.overlap : frame.overlap + frame.valid.shape[1]]


def _estimate(frame: DepthFrame, kernel: Kernel, **wanted: bool) -> "Estimate":
    """Of the `_continued` image."""
    from .estimate import cascade_estimate

    if kernel.noise is not None and kernel.noise.ndim:
        _check_noise_image(kernel.noise, frame.valid)
    depth, valid = _continued(frame, frame.depth), _continued(frame, frame.valid)
    noise = None if kernel.noise is None else _continued(frame, kernel.noise)
    camera = (
        replace(frame.camera, cx=frame.camera.cx + frame.overlap) if isinstance(frame.camera, Pinhole) else frame.camera
    )
    return cascade_estimate(depth, valid, camera, kernel.smoothness, kernel.downscale, noise, **wanted)


def _jumps(frame: DepthFrame, denoised: Array, noise: Array | None) -> Array:
    stated = None if noise is None else _continued(frame, noise)
    return _cropped(
        frame, find_jumps(_continued(frame, frame.depth), _continued(frame, denoised), frame.camera, stated)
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
    limit = _MOST_DEVIATIONS * kernel.noise
    if isinstance(camera, Pinhole) and not isinstance(frame.rays, RayCamera):
        # A point moves along its ray, and so further than its depth changes.
        ray = frame.rays or image_rays(camera, *depth.shape)
        limit = limit / np.sqrt(1 + ray.x.astype(float) ** 2 + ray.y**2)
    if in_whole_units:
        limit = np.floor(limit)
    with np.errstate(invalid="ignore"):
        return np.clip(depth, frame.depth - limit, frame.depth + limit, out=depth)


def _for_polynomials(frame: DepthFrame) -> tuple[Array, Array, PlainCamera]:
    """The `_continued` depth and valid pixels, and a camera in which near points are near in 3D."""
    if not isinstance(frame.rays, RayCamera):
        return frame.depth, frame.valid, frame.camera
    logs = np.log(np.where(frame.valid, frame.depth, 1), dtype=float)
    return _continued(frame, logs), _continued(frame, frame.valid), Orthographic(footprint(frame.rays))


def _polynomial_fit(frame: DepthFrame, kernel: Kernel, order: int, size: int) -> SurfaceFit:
    from ..savgol.normals import savgol_fit

    depth, valid, camera = _for_polynomials(frame)
    normals, derivatives, error = savgol_fit(depth, valid, camera, order, size)
    if isinstance(frame.rays, RayCamera):
        derivatives = Derivatives(*(_cropped(frame, each) for each in derivatives)).exponential()
        curvatures, directions = polynomial_curvatures(derivatives, frame.rays, frame.rays.beams)
    else:
        ray = frame.rays or rays(camera, np.arange(depth.shape[1]), np.arange(len(depth))[:, None])
        curvatures, directions = polynomial_curvatures(derivatives, camera, ray)
    if frame.axes is not None:
        directions = directions @ frame.axes.astype(np.float32)
    normals, points = _true_normals(frame, kernel, normals, camera), _points_at(frame, derivatives.z)
    return SurfaceFit(
        normals, points, curvatures, directions, _cropped(frame, error), _jumps(frame, derivatives.z, None)
    )


def _true_normals(frame: DepthFrame, kernel: Kernel, normals: Array, plain: PlainCamera) -> Array:
    """From those of the `_continued` image in the `plain` camera."""
    if isinstance(frame.rays, RayCamera):
        from .beams import beam_normals
        from .poles import mend_poles
        from .scan_rows import steadied

        def of_cap(depth: Array, camera: Pinhole, pixels: Array) -> Array:
            noise = kernel.noise.take(pixels) if kernel.noise is not None and kernel.noise.ndim else kernel.noise
            return frame_normals(DepthFrame(depth, depth > 0, camera), kernel._replace(noise=noise))

        normals = beam_normals(normals, plain, frame.rays.beams, frame.overlap)
        if kernel.fixed is None:
            normals = steadied(normals, frame.depth, frame.valid, frame.rays, kernel.smoothness)
        mend_poles(normals, frame.depth, frame.valid, frame.rays, of_cap)
    elif frame.rays is not None:
        normals = frame.rays.normals(*image_rays(plain, *frame.valid.shape).tilts(*np.moveaxis(normals, -1, 0)))
        normals /= np.sqrt(np.einsum("vuk,vuk->vu", normals, normals))[..., None]
    return normals if frame.axes is None else normals @ frame.axes.astype(np.float32)


def _points_at(frame: DepthFrame, depth: Array) -> Array:
    """(H, W, 3): each pixel's point moved along its ray to this depth."""
    depth = np.where(frame.valid, depth, np.nan)
    if frame.rays is None:
        points = image_points(frame.camera, depth, np.float64)
        return points if frame.axes is None else points @ frame.axes + frame.origin
    along = frame.rays.rays if isinstance(frame.rays, RayCamera) else frame.rays.vectors()[0]
    if frame.points is None:
        return along * depth[..., None]
    return frame.points + (depth - frame.depth)[..., None] * (along if frame.axes is None else along @ frame.axes)
