"""Measuring the step of quantised depth: sensor disparity levels, millimetres or 8 bits."""

import numpy as np

from ...geometry.cameras import Camera, footprint, is_central, usable_depth
from ...support.validation import Array

# The pixels from which the depth's step is estimated.
_SAMPLED_PIXELS = 20_000
# The pairs of neighbouring values that are compared.
_SAMPLED_PAIRS = 3000
# Flat plates also make terraces. The more levels there are, the taller a step may be and still be rounding.
_FOOTPRINTS_PER_LEVEL = 1.5


def quantisation_steps(depth: Array, camera: Camera) -> tuple[Array, Array]:
    """Rising depths, and the step at each, for `numpy.interp`. Continuous depth gives one step of zero.

    The evidence is terraces: runs of a, a, b, b along a row or a column, with next to no depths between a and b.
    """
    stride = depth.size // _SAMPLED_PIXELS + 1
    sampled = [np.ascontiguousarray(lines) for lines in (depth[::stride], depth[:, ::stride].T)]
    found = []
    for lines in sampled:
        level = lines[:, 1:] == lines[:, :-1]
        edge = level[:, :-2] & ~level[:, 1:-1] & level[:, 2:]
        found.append(np.stack([lines[:, 1:-2][edge], lines[:, 2:-1][edge]]))
    pairs = np.concatenate(found, axis=1).astype(float)
    pairs = pairs[:, usable_depth(pairs, camera).all(axis=0)]
    if pairs.size:
        pairs = _distinct(pairs[:, :: pairs.shape[1] // _SAMPLED_PAIRS + 1])
        pairs = pairs[:, _nothing_between(pairs, np.concatenate([lines.ravel()[::3] for lines in sampled]))]
    levels, which = np.unique(pairs, return_inverse=True)
    if len(levels) < 3:
        return np.zeros(1), np.zeros(1)
    smallest = np.full(len(levels), np.inf)
    np.minimum.at(smallest, which.ravel(), np.tile(np.abs(pairs[0] - pairs[1]), 2))
    steps = np.sort(np.lib.stride_tricks.sliding_window_view(np.pad(smallest, 3, mode="reflect"), 7))[:, 2]
    pixel = footprint(camera) * (levels if is_central(camera) else 1)
    plausible = steps <= _FOOTPRINTS_PER_LEVEL * len(levels) * pixel
    return (levels[plausible], steps[plausible]) if plausible.any() else (np.zeros(1), np.zeros(1))


def _distinct(pairs: Array) -> Array:
    """Each pair once, the lower depth first."""
    packed = np.unique(np.minimum(*pairs) + 1j * np.maximum(*pairs))
    return np.stack([packed.real, packed.imag])


def _nothing_between(pairs: Array, depths: Array) -> Array:
    """A level camera sees floors and tables at one depth along each row, so their outlines look like terraces."""
    depths = np.sort(depths)
    (low, high) = pairs

    def count(start: Array, stop: Array) -> Array:
        return np.searchsorted(depths, stop, "right") - np.searchsorted(depths, start, "left")

    margin = (high - low) / 4
    return count(low + margin, high - margin) < np.minimum(count(low, low), count(high, high))
