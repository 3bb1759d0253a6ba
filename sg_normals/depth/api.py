"""`normals_from_depth`, `fit_depth` and `denoise_depth`: checks the arguments."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..geometry.cameras import Camera, checked_camera, depth_of, is_central, usable_depth, within_lens
from ..geometry.surface_fit import SurfaceFit
from ..support.choices import MethodName
from ..support.notices import warn
from ..support.validation import (
    NO_DATA,
    Array,
    boolean_mask,
    finite_rows,
    is_savgol,
    kernel_shape,
    numeric,
    positive_number,
    scalar_image,
    vector_image,
    whole_number,
)
from .frames import DepthFrame, Kernel, frame_denoised, frame_fit, frame_normals, frame_of_depth, frame_of_sensor
from .holes import small_holes
from .measures import far_sentinels
from .organised import find_sensor
from .stacks import for_each_frame, frames_of

_MOST_DOWNSCALE = 16
_CAMERA_IS_REQUIRED = "camera is required; pass Pinhole(fx, fy, cx, cy), or Orthographic(pixel_size)"
CameraLike = Camera | ArrayLike | Sequence[Camera]


class DepthOptions(NamedTuple):
    """The options of `normals_from_depth`, as they were given."""

    noise: ArrayLike | None = None
    method: MethodName = "auto"
    smoothness: float = 1.0
    order: int | None = None
    size: int | None = None
    downscale: int = 1


def normals_from_depth(
    depth: ArrayLike,
    camera: CameraLike | None = None,
    *,
    mask: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    method: MethodName = "auto",
    smoothness: float = 1.0,
    order: int | None = None,
    size: int | None = None,
    downscale: int = 1,
) -> Array:
    """Unit normals that face the camera, as an (H, W, 3) float32 array.

    Parameters
    ----------
    depth : (H, W) array, (B, H, W) stack, or (H, W, 3) points
        z in any unit, or the range for a `RayCamera`. NaN, infinity and, in perspective, depth <= 0 are missing. So are
        65535 and 65504, if they lie far behind the rest. An organised cloud's points may be in any frame; zeros are
        missing. A CPU tensor serves as an array.
    camera : Pinhole, Orthographic, RayCamera or 3 x 3 matrix
        Points need none. A stack takes one for all frames, or one for each; so do `mask` and `noise`.
    mask : (H, W) array, optional
        The pixels to use.
    noise : float or (H, W) array, optional
        The sensor's standard deviation, in the unit of `depth`. Any slope that it cannot explain is kept, and no point
        is moved by more than three times it. By default the noise is measured in the frame.
    method : "auto" or "savgol"
        "auto" smooths each pixel as far as the noise around it calls for. "savgol" is Zhu and Smith's Savitzky-Golay
        kernel: a polynomial of degree `order` on the `size`^2 nearest points in 3D.
    smoothness : float
        How noisy the depth is taken to be, against what was measured. 2 is smoother, and 0.5 keeps more detail.
    order, size : int, optional
        Of the Savitzky-Golay kernel, by default 2 and 5. Giving either selects "savgol".
    downscale : int
        Estimate on blocks of this many pixels along a side, and return the full size with sharp outlines.
        2 is about three times as fast, and as accurate on real sensors. Clean renders lose detail.

    Returns
    -------
    normals : (H, W, 3) or (B, H, W, 3) float32 array
        NaN where depth is missing, and for a pixel that is alone in the image.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> wall = sg.normals_from_depth(np.full((8, 8), 2.0), sg.Pinhole(500, 500, 3.5, 3.5))
    >>> bool(np.allclose(wall, [0, 0, -1], atol=1e-4))
    True
    """
    return _estimated(
        frame_normals, depth, camera, mask, DepthOptions(noise, method, smoothness, order, size, downscale)
    )


def fit_depth(
    depth: ArrayLike,
    camera: CameraLike | None = None,
    *,
    mask: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    method: MethodName = "auto",
    smoothness: float = 1.0,
    order: int | None = None,
    size: int | None = None,
    downscale: int = 1,
) -> SurfaceFit:
    """The normals of `normals_from_depth`, with denoised points, curvatures, depth jumps and the expected error.

    Parameters
    ----------
    depth, camera
        As in `normals_from_depth`.
    mask : (H, W) array, optional
        The pixels to use.
    noise, method, smoothness, order, size, downscale
        As in `normals_from_depth`. With "savgol", the points and curvatures are those of the fitted polynomial.

    Returns
    -------
    fit : SurfaceFit
        Arrays that start with (H, W), or (B, H, W).

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> v, u = np.mgrid[-20:21, -20:21]
    >>> fit = sg.fit_depth(-np.sqrt(50**2 - u**2 - v**2), sg.Orthographic())
    >>> [round(1 / float(each)) for each in fit.curvatures[20, 20]]  # the ball's radius
    [50, 50]
    """
    return _estimated(frame_fit, depth, camera, mask, DepthOptions(noise, method, smoothness, order, size, downscale))


def _estimated(
    estimate: Callable[[DepthFrame, Kernel], Any], depth: ArrayLike, camera: Any, mask: Any, options: DepthOptions
) -> Any:
    def one(depth: ArrayLike, camera: Any, mask: Any, noise: Any) -> Any:
        kernel = checked_kernel(options._replace(noise=noise))
        return estimate(_checked_frame(depth, camera, mask), kernel)

    frames = frames_of(depth, has_camera=camera is not None)
    if frames is None:
        return one(depth, camera, mask, options.noise)
    return for_each_frame(one, frames, camera, mask, options.noise)


def denoise_depth(
    depth: ArrayLike,
    camera: CameraLike,
    *,
    mask: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    smoothness: float = 1.0,
    downscale: int = 1,
    fill_holes: int = 0,
) -> Array:
    """A depth image with less noise, which can replace the sensor's in fusion or odometry.

    No pixel is put between two surfaces: each ends near its own measurement, or near a neighbour's.

    Parameters
    ----------
    depth, camera
        As in `normals_from_depth`, but not points.
    mask : (H, W) array, optional
        The pixels to use. The others keep their values.
    noise, smoothness, downscale
        As in `normals_from_depth`.
    fill_holes : int
        Fill the holes of at most this many pixels. A hole on an outline takes the further surface.

    Returns
    -------
    denoised : array
        With the shape, type and unit of `depth`. Missing pixels keep their values, such as 0 or NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> millimetres = np.random.default_rng(0).normal(2000, 4, (60, 80)).round().astype(np.uint16)
    >>> denoised = sg.denoise_depth(millimetres, sg.Pinhole(500, 500, 39.5, 29.5))
    >>> str(denoised.dtype), bool(denoised.std() < 1)
    ('uint16', True)
    """
    largest_hole = whole_number(fill_holes, "fill_holes", 0)
    if camera is None:
        raise InputError(_CAMERA_IS_REQUIRED)

    def one(depth: ArrayLike, camera: Any, mask: Any, noise: Any) -> Array:
        kernel = checked_kernel(DepthOptions(noise, smoothness=smoothness, downscale=downscale))
        return _denoised(depth, camera, mask, kernel, largest_hole)

    frames = frames_of(depth, has_camera=True)
    if frames is None:
        return one(depth, camera, mask, noise)
    return for_each_frame(one, frames, camera, mask, noise).reshape(np.shape(depth))


def _denoised(depth: ArrayLike, camera: CameraLike, mask: ArrayLike | None, kernel: Kernel, largest_hole: int) -> Array:
    frame = _checked_frame(depth, camera, mask)
    result = np.array(frame.depth)
    if np.count_nonzero(frame.valid) >= 2:
        allowed = None if mask is None else boolean_mask(mask)
        holes = small_holes(frame.valid, allowed, largest_hole) if largest_hole else None
        _, denoised = frame_denoised(frame, kernel, holes, in_whole_units=result.dtype.kind in "iu")
        _store(denoised, result, is_positive=is_central(frame.camera))
    if isinstance(depth, np.ma.MaskedArray):
        return _as_masked(result.reshape(depth.shape), depth)
    return result.reshape(np.shape(depth))


def normals_and_depth(
    depth: ArrayLike, camera: Camera, mask: ArrayLike | None, options: DepthOptions
) -> tuple[Array, Array]:
    """The normals and the denoised depth of `fit_depth`, without the cost of the rest."""
    kernel = checked_kernel(options)
    frame = _checked_frame(depth, camera, mask)
    if kernel.fixed is not None or np.count_nonzero(frame.valid) < 2:
        fit = frame_fit(frame, kernel)
        return fit.normals, depth_of(fit.points, camera)
    normals, denoised = frame_denoised(frame, kernel, with_normals=True)
    assert normals is not None
    return normals, denoised


def _as_masked(result: Array, given: np.ma.MaskedArray) -> Array:
    masked = given.copy()
    is_known = ~np.isnan(result)
    masked[is_known] = result[is_known].round() if given.dtype.kind in "iu" else result[is_known]
    return masked


def _store(denoised: Array, target: Array, *, is_positive: bool) -> None:
    """Where `denoised` is not NaN. An integer stays off the codes that mean a missing pixel."""
    if target.dtype.kind in "iu":
        codes = np.iinfo(target.dtype)
        np.clip(np.rint(denoised, out=denoised), 1 if is_positive else codes.min, codes.max - 1, out=denoised)
    np.copyto(target, denoised, where=denoised == denoised, casting="unsafe")


def checked_kernel(options: DepthOptions) -> Kernel:
    noise, method, smoothness, order, size, downscale = options
    smoothness = positive_number(smoothness, "smoothness", or_zero=True)
    downscale = whole_number(downscale, "downscale", 1, _MOST_DOWNSCALE)
    if not is_savgol(method) and order is None and size is None:
        return Kernel(smoothness, downscale=downscale, noise=_checked_noise(noise))
    for name, is_given in (
        ("noise", noise is not None),
        ("smoothness", smoothness != 1),
        ("downscale", downscale != 1),
    ):
        if is_given:
            raise InputError(
                f"{name} does not apply to the Savitzky-Golay kernel, which method, order or size chose; drop one"
            )
    order = 2 if order is None else whole_number(order, "order", 1)
    return Kernel(fixed=kernel_shape(order, max(5, (order + 2) | 1) if size is None else size))


def _checked_noise(noise: ArrayLike | None) -> Array | None:
    """A number, or an image that is yet to be compared with the frame."""
    if noise is None:
        return None
    if numeric(noise, "noise").ndim == 0:
        return np.array(positive_number(noise, "noise", or_zero=True))
    return scalar_image(noise, "noise")


def _checked_frame(depth: ArrayLike, camera: CameraLike | None, mask: ArrayLike | None) -> DepthFrame:
    if camera is not None:
        given = scalar_image(depth, "depth")
        checked = checked_camera(camera, given.shape)
        return frame_of_depth(given, _valid_pixels(given, checked, mask), checked)
    array = numeric(depth, "depth")
    if array.shape[2:] != (3,):
        raise InputError(_CAMERA_IS_REQUIRED)
    if (frame := organised_frame(array, mask)) is None:
        raise InputError("the points are not on the rays of one camera; take them as a cloud, with normals_from_points")
    return frame


def organised_frame(points: ArrayLike, mask: ArrayLike | None, viewpoint: Array | None = None) -> DepthFrame | None:
    """None if the (H, W, 3) points are no camera's pixels."""
    grid = vector_image(points, "points")
    valid = measured_points(grid) & (True if mask is None else boolean_mask(mask, grid.shape[:2]))
    sensor = find_sensor(grid, valid, viewpoint)
    return None if sensor is None else frame_of_sensor(grid, valid, sensor)


def measured_points(grid: Array) -> Array:
    """(H, W). Sensors put the pixels that they missed at the origin, but a single point there is a real one."""
    is_zero = (grid[..., 0] == 0) & (grid[..., 1] == 0) & (grid[..., 2] == 0)
    return finite_rows(grid.reshape(-1, 3)).reshape(is_zero.shape) & ~(is_zero & (np.count_nonzero(is_zero) > 1))


def _valid_pixels(depth: Array, camera: Camera, mask: ArrayLike | None) -> Array:
    valid = usable_depth(depth, camera)
    if not valid.any() and (depth < 0).any():
        warn("All depth is negative, as OpenGL's z is, and so is missing; negate it, so that z points forward")
    if depth.dtype.kind == "f" and (marked := np.count_nonzero(np.isfinite(depth[np.abs(depth) >= NO_DATA]))):
        warn(f"{marked:,} pixels hold a value near the largest float, and were taken as missing")
    if mask is not None:
        valid &= boolean_mask(mask, depth.shape)
    if (far := far_sentinels(depth, valid, "depth", far_plane=False)) is not None:
        valid &= ~far
    return within_lens(valid, camera)
