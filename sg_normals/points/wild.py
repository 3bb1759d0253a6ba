"""Coordinates that no sensor measured, as from a wrong byte order. Searching among them would never end."""

import numpy as np

from ..errors import InputError
from ..support.notices import warn
from ..support.threads import slices
from ..support.validation import Array, finite_rows

# A cloud is refused if the quartiles of its points' distances from its middle differ by this factor.
_WIDEST_QUARTILES = 1e13
# A point is left out if it lies this many times further than the upper quartile.
_FURTHEST = 1e9


def without_wild_points(points: Array) -> Array:
    """The (N, 3) points, with NaN for any that are wildly far."""
    sample = points[:: len(points) // 2000 + 1]
    sample = sample[finite_rows(sample)].astype(float)
    middle = np.median(sample, axis=0) if len(sample) else np.zeros(3)
    distances = np.abs(sample - middle).max(axis=1)
    if np.count_nonzero(distances) < 8:
        return points
    near, far = np.quantile(distances[distances > 0], [0.25, 0.75])
    if far > _WIDEST_QUARTILES * near:
        raise InputError(
            f"the points' distances from their middle range from {near:.1g} to {far:.1g}, which no scan does; "
            "check the byte order and the type with which they were read"
        )
    with np.errstate(all="ignore"):
        if max(np.fmax.reduce(points, axis=None), -np.fmin.reduce(points, axis=None)) < _FURTHEST * far / 2:
            return points
        is_wild = np.concatenate(
            [np.abs(points[part] - middle).max(axis=1) > _FURTHEST * far for part in slices(len(points), 1 << 16)]
        )
    is_wild &= finite_rows(points)
    if not is_wild.any():
        return points
    warn(f"{np.count_nonzero(is_wild):,} points lie a billion times further away than the rest, and get no normal")
    return np.where(is_wild[:, None], np.nan, points)
