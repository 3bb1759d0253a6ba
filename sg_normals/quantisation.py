"""Measuring the step of quantised depth: sensor disparity levels, millimetres or 8 bits."""

import numpy as np
import scipy.ndimage

from .cameras import Camera, Pinhole, footprint, usable_depth
from .validation import Array

_SAMPLED_PIXELS = 60_000
# Flat plates also make terraces. The more levels there are, the taller a step may be and still be rounding.
_FOOTPRINTS_PER_LEVEL = 1.5


def quantisation_steps(depth: Array, camera: Camera) -> tuple[Array, Array]:
    """Rising depths, and the step at each, for `numpy.interp`. Continuous depth gives one step of zero.

    The evidence is terraces: runs of a, a, b, b along a row or a column.
    """
    stride = depth.size // _SAMPLED_PIXELS + 1
    found = []
    for lines in (depth[::stride], depth[:, ::stride].T):
        lines = np.ascontiguousarray(lines)
        level = lines[:, 1:] == lines[:, :-1]
        edge = level[:, :-2] & ~level[:, 1:-1] & level[:, 2:]
        found.append(np.stack([lines[:, 1:-2][edge], lines[:, 2:-1][edge]]))
    pairs = np.concatenate(found, axis=1).astype(float)
    pairs = pairs[:, usable_depth(pairs, camera).all(axis=0)]
    levels, which = np.unique(pairs, return_inverse=True)
    if len(levels) < 3:
        return np.zeros(1), np.zeros(1)
    smallest = np.full(len(levels), np.inf)
    np.minimum.at(smallest, which.ravel(), np.tile(np.abs(pairs[0] - pairs[1]), 2))
    steps = scipy.ndimage.percentile_filter(smallest, 40, size=7, mode="mirror")
    pixel = footprint(camera)[0] * (levels if isinstance(camera, Pinhole) else 1)
    plausible = steps <= _FOOTPRINTS_PER_LEVEL * len(levels) * pixel
    return (levels[plausible], steps[plausible]) if plausible.any() else (np.zeros(1), np.zeros(1))
