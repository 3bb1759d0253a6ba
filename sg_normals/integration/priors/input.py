"""From a prior as it was given, of any size and kind, to depths at the solved pixels."""

from typing import cast, get_args

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...errors import InputError
from ...geometry.cameras import Camera, usable_depth
from ...support.choices import PriorKind
from ...support.notices import Option, collected, note
from ...support.validation import Array, numeric, one_of, scalar_image
from ..tilts import Tilts, tilts_from_normals
from .anchor import Prior
from .scale import check_metric, contradicting_gain, metric_depth

KINDS = get_args(PriorKind)
# Pins a pixel to a millionth of a footprint; more would only cost precision.
_LARGEST_WEIGHT = 1e4
# Networks round their sides to multiples of 8 or 14, which changes the aspect by up to this share.
_ASPECT_TOLERANCE = 0.04
# A prior that knows less than this share of its pixels is a set of samples, which are moved and not spread.
_DENSE = 0.3
# Zeros are holes if every other depth is beyond this share of the median.
_HOLE_GAP = 0.1
_NORMALISED_RANGES = ((0, 1), (-1, 1), (0, 255), (0, 65535))
_FILLED = 0.7


def checked_kind(kind: str | None, prior: object) -> PriorKind:
    """The kind in lower case, which is "auto" if it was not given."""
    kind = "auto" if kind is None else one_of(kind, "prior_kind", list(KINDS))
    if prior is None and kind not in ("auto", "metric"):
        raise InputError("prior_kind was given without a prior; pass prior too, or drop the kind")
    return cast(PriorKind, kind)


def measured_depths(prior: ArrayLike, camera: Camera) -> Array:
    """A metric prior as floats, with NaN where it has no depth. Zeros far from all its values are a sensor's holes."""
    given = scalar_image(prior, "prior").astype(float)
    depth = np.where(usable_depth(given, camera), given, np.nan)
    others = depth[np.isfinite(depth) & (depth != 0)]
    if len(others) and others.min() > _HOLE_GAP * np.median(others) > 0:
        depth[depth == 0] = np.nan
    return depth


def inferred_kind(prior: ArrayLike, camera: Camera, tilts: Tilts) -> PriorKind:
    """Metric, unless the prior runs against the normals, or is normalised and has another scale. `tilts` are images."""
    gain = contradicting_gain(resized(measured_depths(prior, camera), tilts.facing.shape, "prior"), tilts, camera)
    return noted_kind(gain) if gain and (gain < 0 or is_normalised(scalar_image(prior, "prior"))) else "metric"


def is_normalised(prior: Array) -> bool:
    """Whether it is an 8-bit picture, or nearly fills one of the ranges that depth is squeezed into."""
    values = prior[np.isfinite(prior)]
    low, high = float(values.min()), float(values.max())
    return prior.dtype == np.uint8 or any(
        bottom <= low and high <= top and high - low > _FILLED * (top - bottom) for bottom, top in _NORMALISED_RANGES
    )


def kind_from_normals(prior: ArrayLike, normals: Array, camera: Camera) -> PriorKind:
    """`inferred_kind`, for front ends that must read a metric prior in another way than a network's."""
    # The solve that follows says whatever is wrong with the normals.
    with collected():
        tilts, _ = tilts_from_normals(normals, camera, None)
    return inferred_kind(prior, camera, tilts)


def noted_kind(gain: float) -> PriorKind:
    """For a prior that changes `gain` times as much as the normals' depth does."""
    kind: PriorKind = "inverse" if gain < 0 else "relative"
    near = "high values (white)" if gain < 0 else "low values (black)"
    note(f"The prior is taken as {kind} depth, in which {near} are near", Option("prior_kind"))
    return kind


def checked_prior(
    prior: ArrayLike | None, weight: ArrayLike | None, kind: str, camera: Camera, tilts: Tilts, valid: Array
) -> Prior | None:
    """`tilts` are images."""
    if prior is None:
        if weight is not None:
            raise InputError("prior_weight was given without a prior; pass prior too, or drop the weight")
        return None
    # With weights, the user has said how the two are to be traded.
    if kind == "auto":
        kind = inferred_kind(prior, camera, tilts) if weight is None else "metric"
    given = measured_depths(prior, camera) if kind == "metric" else scalar_image(prior, "prior").astype(float)
    usable = np.isfinite(given)
    image = resized(np.where(usable, given, np.nan), valid.shape, "prior")
    image[~valid] = np.nan
    if np.isnan(image).all():
        raise InputError("prior has no usable depth where there are normals; mark only the unknown pixels with NaN")
    weights = None if weight is None else _checked_weights(weight, valid.shape)
    if weights is not None:
        image[weights == 0] = np.nan
    if np.isnan(image).all():
        return None
    if kind == "metric" and weight is None:
        check_metric(image, tilts, camera)
    depth = (image if kind == "metric" else metric_depth(image, kind, tilts, camera))[valid]
    known = np.isfinite(depth)
    is_blurred = bool(usable.mean() > _DENSE and (kind != "metric" or given.size < valid.size))
    return Prior(known, np.where(known, depth, 1), None if weights is None else weights[valid] * known, is_blurred)


def _checked_weights(weight: ArrayLike, shape: tuple[int, ...]) -> Array:
    given = numeric(weight, "prior_weight").astype(float)
    if given.ndim:
        given = np.nan_to_num(resized(scalar_image(given, "prior_weight"), shape, "prior_weight"))
    if not (given >= 0).all():
        raise InputError("prior_weight must be zero or positive; use 0 where the prior should be ignored")
    return np.broadcast_to(np.minimum(given, _LARGEST_WEIGHT), shape)


def resized(image: Array, shape: tuple[int, ...], name: str) -> Array:
    """A float image of the same view at another size. NaN is missing."""
    if image.shape == shape:
        return image
    factors = np.divide(shape, image.shape)
    if not image.size or abs(np.log(factors[0] / factors[1])) > _ASPECT_TOLERANCE:
        raise InputError(
            f"{name} is {image.shape[1]} x {image.shape[0]} pixels and the normals are {shape[1]} x {shape[0]}, "
            "which is another aspect; crop both to the same view"
        )
    known = np.isfinite(image)
    if known.mean() <= _DENSE:
        result = np.full(shape, np.nan)
        result[tuple(((np.argwhere(known) + 0.5) * factors).astype(int).T)] = image[known]
        return result
    values, share = (
        scipy.ndimage.zoom(each, factors, float, order=1, mode="nearest", grid_mode=True)
        for each in (np.where(known, image, 0), known.astype(float))
    )
    return np.where(share > 0.5, values / np.maximum(share, 0.5), np.nan)
