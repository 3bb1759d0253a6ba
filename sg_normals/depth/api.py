"""`normals_from_depth` and `fit_depth`: checks the arguments."""

import numpy as np
from numpy.typing import ArrayLike

from ..cameras import Camera, checked_camera, usable_depth, within_lens
from ..errors import InputError
from ..fitting.result import SurfaceFit
from ..support.notices import warn
from ..support.validation import (
    NO_DATA,
    Array,
    boolean_mask,
    finite_rows,
    kernel_shape,
    numeric,
    positive_number,
    scalar_image,
    vector_image,
    whole_number,
)
from .frames import Frame, Kernel, frame_fit, frame_normals, frame_of_depth, frame_of_sensor
from .measures import far_sentinels
from .organised import find_sensor


def normals_from_depth(
    depth: ArrayLike,
    camera: Camera | None = None,
    *,
    mask: ArrayLike | None = None,
    smoothness: float = 1.0,
    order: int | None = None,
    size: int | None = None,
) -> Array:
    """Unit normals that face the camera, as an (H, W, 3) float32 array.

    Parameters
    ----------
    depth : (H, W) array, or (H, W, 3) points
        z, not range, in any unit. NaN, infinity and, for a pinhole, depth <= 0 are missing. So are 65535 and
        65504, if they lie far behind the rest. An organised cloud's points may be in any frame; zeros are missing.
    camera : Pinhole or Orthographic
        Points need none.
    mask : (H, W) array, optional
        The pixels to use.
    smoothness : float
        How noisy the depth is taken to be, against what was measured. 2 is smoother, and 0.5 keeps more detail.
    order, size : int, optional
        Fix the kernel: a polynomial of degree `order` on the size^2 nearest points in 3D.
        Without them the smoothing is chosen per pixel from the data.

    Returns
    -------
    NaN where depth is missing, and for a pixel that is alone in the image.

    Examples
    --------
    >>> from sg_normals import Pinhole
    >>> wall = normals_from_depth(np.full((8, 8), 2.0), Pinhole(500, 500, 3.5, 3.5))
    >>> bool(np.allclose(wall, [0, 0, -1], atol=1e-4))
    True
    """
    kernel = checked_kernel(smoothness, order, size)
    return frame_normals(_checked_frame(depth, camera, mask), kernel)


def fit_depth(
    depth: ArrayLike,
    camera: Camera | None = None,
    *,
    mask: ArrayLike | None = None,
    smoothness: float = 1.0,
    order: int | None = None,
    size: int | None = None,
) -> SurfaceFit:
    """The normals of `normals_from_depth`, with denoised points, principal curvatures and the expected error."""
    kernel = checked_kernel(smoothness, order, size)
    return frame_fit(_checked_frame(depth, camera, mask), kernel)


def checked_kernel(smoothness: float, order: int | None, size: int | None) -> Kernel:
    smoothness = positive_number(smoothness, "smoothness", or_zero=True)
    if order is None and size is None:
        return Kernel(smoothness)
    if smoothness != 1:
        raise InputError("smoothness applies to the chosen kernel, and order or size fixes it; give one or the other")
    order = 2 if order is None else whole_number(order, "order", 1)
    return Kernel(fixed=kernel_shape(order, max(5, (order + 2) | 1) if size is None else size))


def _checked_frame(depth: ArrayLike, camera: Camera | None, mask: ArrayLike | None) -> Frame:
    if camera is not None:
        given, camera = scalar_image(depth, "depth"), checked_camera(camera)
        return frame_of_depth(given, _valid_pixels(given, camera, mask), camera)
    array = numeric(depth, "depth")
    if array.shape[2:] != (3,):
        raise InputError("camera is required; pass Pinhole(fx, fy, cx, cy), or Orthographic(pixel_size)")
    if (frame := organised_frame(array, mask)) is None:
        raise InputError("the points are not on the rays of one camera; take them as a cloud, with normals_from_points")
    return frame


def organised_frame(points: ArrayLike, mask: ArrayLike | None, viewpoint: Array | None = None) -> Frame | None:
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
        warn("all depth is negative, as OpenGL's z is, and so is missing; negate it, so that z points forward")
    if marked := np.count_nonzero(np.isfinite(depth[np.abs(depth) >= NO_DATA])):
        warn(f"{marked:,} pixels hold a value near the largest float, and were taken as missing")
    if mask is not None:
        valid &= boolean_mask(mask, depth.shape)
    if (far := far_sentinels(depth, valid, "depth", far_plane=False)) is not None:
        valid &= ~far
    return within_lens(valid, camera)
