"""Other measures of distance as depth, and the values that stand for none."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..geometry.cameras import Pinhole, image_rays
from ..support.notices import warn
from ..support.validation import Array, finite_number, positive_number, scalar_image

# The greatest 16-bit integer and half float.
_SATURATED = (65535, 65504)
# A far plane is one value on at least this share of the pixels.
_FAR_SHARE = 0.002
# It lies this many times further away than the other pixels typically do.
_FAR_RATIO = 8


def depth_from_range(distance: ArrayLike, camera: Pinhole) -> Array:
    """Depth (z) from distances along the rays, as time-of-flight sensors and some renderers give them.

    Parameters
    ----------
    distance : (H, W) array
        From the camera's centre, in any unit.
    camera : Pinhole

    Returns
    -------
    depth : (H, W) array
        In the same unit.

    Examples
    --------
    >>> import sg_normals as sg
    >>> sg.depth_from_range([[4.0, 5.0]], sg.Pinhole(4 / 3, 4 / 3, 0, 0)).round(6).tolist()
    [[4.0, 4.0]]
    """
    values = scalar_image(distance, "distance")
    ray = image_rays(_pinhole(camera, "range"), *values.shape)
    return values / np.sqrt(1 + ray.x**2 + ray.y**2)


def depth_from_disparity(disparity: ArrayLike, camera: Pinhole, baseline: float, *, offset: float = 0.0) -> Array:
    """Depth from stereo disparity: fx * baseline / (disparity + offset).

    Parameters
    ----------
    disparity : (H, W) array
        In pixels. 0 is missing.
    camera : Pinhole
    baseline : float
        The distance between the two cameras.
    offset : float
        The difference of the two cameras' cx, which Middlebury calls doffs.

    Returns
    -------
    depth : (H, W) array
        In the unit of `baseline`, and NaN where missing.

    Examples
    --------
    >>> import sg_normals as sg
    >>> sg.depth_from_disparity([[25.0, 0.0]], sg.Pinhole(500, 500, 0, 0), baseline=0.1).round(6).tolist()
    [[2.0, nan]]
    """
    values = scalar_image(disparity, "disparity")
    gain = _pinhole(camera, "disparity").fx
    shifted = values + np.float32(finite_number(offset, "offset"))
    usable = (values > 0) & (shifted > 0) & np.isfinite(values)
    return gain * positive_number(baseline, "baseline") / np.where(usable, shifted, np.nan)


def _pinhole(camera: object, what: str) -> Pinhole:
    if not isinstance(camera, Pinhole):
        raise InputError(f"{what} needs a pinhole camera; give its intrinsics or its field of view")
    return camera


def far_sentinels(stored: Array, valid: Array, name: object, *, far_plane: bool) -> Array | None:
    """The pixels whose value means "nothing here": a saturated one or, with `far_plane`, a render's background."""
    top = float(np.fmax.reduce(stored, axis=None))
    if far_plane or top == np.inf:
        top = float(np.max(stored, where=valid, initial=0))
    if top <= 0 or not (far_plane or top in _SATURATED):
        return None
    marked = valid & (stored == top)
    rest = stored[valid & ~marked]
    # An image that was stretched over all codes starts at 1, and its top code is a real value.
    if not marked.any() or not len(rest) or rest.min() <= 0 or (top == _SATURATED[0] and rest.min() == 1):
        return None
    count = np.count_nonzero(marked)
    saturated = top in _SATURATED and rest.max() < 0.98 * top
    typical = float(np.median(rest[:: len(rest) // 9999 + 1]))
    if not saturated and (count < max(_FAR_SHARE * valid.size, 4) or top < _FAR_RATIO * typical):
        return None
    option = "max_depth" if far_plane else None
    warn(
        f"{name}: {count:,} pixels of {top:g}, far behind the rest, were taken as missing",
        option,
        "sets the limit instead, and inf keeps them",
    )
    return marked


def checked_max_depth(max_depth: float) -> float:
    return np.inf if max_depth == np.inf else positive_number(max_depth, "max_depth")
