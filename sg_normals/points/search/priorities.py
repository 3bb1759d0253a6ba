"""Pseudo-random priorities, by which some points become noise probes and centres of large patches.

A priority comes from the distances to the point's two nearest neighbours. It therefore does not change with far points,
or with the cloud's order, offset, rotation or unit.
"""

import numpy as np

from ...jit.compiled import compiled, subroutine
from ...support.threads import map_spans
from ...support.validation import Array
from .neighbours import two_nearest
from .tree import Tree

_LEAVES_PER_TASK = 1024
# A priority runs through 0..1 this many times as the two distances' relative difference grows by a factor e.
_CYCLES = 8.0
# Squared distances that differ by less than this share are equal, as on a grid.
_TIE = 1e-7
# Priorities that differ by less than this from both neighbours' come from a regular pattern.
_ALIKE = 0.005
# Priorities are checked to be uniform by counting them in this many bins.
_BINS = 256
_MANTISSA = np.uint64((1 << 52) - 1)


def priorities_of(tree: Tree) -> Array:
    """(N,) float32 in 0..1. The lowest come first."""
    total = tree.points.shape[1]
    bits = tree.points.view(np.uint64)
    nearest, squares = np.empty((total, 2), np.int32), np.empty((total, 2))
    from_shape, priorities = np.empty(total, np.float32), np.empty(total, np.float32)

    def measure(first_leaf: int, last_leaf: int) -> None:
        two_nearest(*tree, first_leaf, last_leaf, nearest, squares)
        rows = slice(first_leaf * total >> tree.depth, last_leaf * total >> tree.depth)
        from_shape[rows] = _from_distances(squares[rows])

    map_spans(measure, 1 << tree.depth, _LEAVES_PER_TASK)
    _replace_regular(bits, nearest, from_shape, priorities)
    if np.bincount((priorities * _BINS).astype(np.uint8)).max() > 2 * total / _BINS + 20:
        # A lattice repeats a few neighbourhoods, though adjacent ones differ.
        from_shape[:] = np.nan
        _replace_regular(bits, nearest, from_shape, priorities)
    return priorities


def _from_distances(squares: Array) -> Array:
    """From (n, 2) squared distances. NaN where the two are equal."""
    with np.errstate(all="ignore"):
        difference = (1 - squares[:, 0] / squares[:, 1]).astype(np.float32)
        cycles = _CYCLES * np.log(difference)
        return np.where(difference > _TIE, 0.999999 * (cycles - np.floor(cycles)), np.nan)


@subroutine
def _hashed(bits: Array, point: int) -> float:
    """Of the coordinates' mantissas, which the tree's scale leaves as they are."""
    code = np.uint64(1)
    for axis in range(3):
        code = (code ^ (bits[axis, point] & _MANTISSA)) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(32)
        code *= np.uint64(0xD6E8FEB86659FD93)
    return np.float64(code >> np.uint64(40)) / (1 << 24)


@compiled
def _replace_regular(bits: Array, nearest: Array, from_shape: Array, priorities: Array) -> None:
    """Where the sampling is regular, the distances tell no points apart, so their coordinates must."""
    for point in range(len(priorities)):
        own = from_shape[point]
        first = from_shape[nearest[point, 0]]
        second = from_shape[nearest[point, 1]]
        is_regular = np.isnan(own) or (abs(own - first) < _ALIKE and abs(own - second) < _ALIKE)
        priorities[point] = _hashed(bits, point) if is_regular else own


@compiled
def count_isolation(priorities: Array, members: Array, counts: Array) -> None:
    """For each row of (C, K) `members`, nearest first: among how many of them the first has the lowest priority.

    One point in k reaches k. Those are spread more evenly than random ones (Matern's hard-core process).
    """
    for item in range(len(members)):
        own = priorities[members[item, 0]]
        count = 1
        while count < members.shape[1] and priorities[members[item, count]] >= own:
            count += 1
        counts[item] = count
