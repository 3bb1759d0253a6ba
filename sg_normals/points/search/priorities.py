"""Choosing evenly spread points, as noise probes and as centres of large patches.

A point's priority is the ratio of the distances to its two nearest neighbours. It therefore does not change with far
points, or with the cloud's order, offset, rotation or unit. Points are chosen for being lower than those around them,
and never by a threshold, so rounding the coordinates changes few choices.
"""

from typing import NamedTuple

import numpy as np

from ...jit.compiled import compiled, subroutine
from ...support.threads import map_spans
from ...support.validation import Array
from .neighbours import two_nearest
from .tree import Tree, build

_LEAVES_PER_TASK = 256
# Each level holds one in this many of the points of the level before.
THINNING = 3
LEVELS = 5
# Ratios that differ by less than this are equal, as on a grid.
_TIE = 1e-6
# Ratios that are this near both neighbours', as a share of their distance from 1, come from a regular pattern.
_ALIKE = 0.002
_MANTISSA = np.uint64((1 << 52) - 1)


class Priorities(NamedTuple):
    """(N,) `values`, of which the lowest come first, and `levels`: one point in `THINNING` ** k reaches the level k."""

    values: Array
    levels: Array


def priorities_of(tree: Tree) -> Priorities:
    total = tree.points.shape[1]
    nearest, squares = _two_nearest(tree)
    values = np.empty(total)
    _from_distances(tree.points.view(np.uint64), nearest, squares, values)
    levels = np.zeros(total, np.uint8)
    rows = np.arange(total)
    for level in range(1, LEVELS + 1):
        own = values[rows]
        rows = rows[(own <= own[nearest[:, 0]]) & (own <= own[nearest[:, 1]])]
        levels[rows] = level
        if level < LEVELS:
            thinned, places, _ = build(np.ascontiguousarray(tree.points[:, rows].T), rescale=False)
            rows[places] = rows.copy()
            nearest = _two_nearest(thinned)[0]
    return Priorities(values, levels)


def _two_nearest(tree: Tree) -> tuple[Array, Array]:
    total = tree.points.shape[1]
    nearest, squares = np.zeros((total, 2), np.int32), np.ones((total, 2))
    if total > 2:
        map_spans(lambda *leaves: two_nearest(*tree, *leaves, nearest, squares), 1 << tree.depth, _LEAVES_PER_TASK)
    return nearest, squares


@subroutine
def _hashed(bits: Array, point: int) -> float:
    """From 0 to 1, of the coordinates' mantissas, which the tree's scale leaves as they are."""
    code = np.uint64(1)
    for axis in range(3):
        code = (code ^ (bits[axis, point] & _MANTISSA)) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(32)
        code *= np.uint64(0xD6E8FEB86659FD93)
    return np.float64(code >> np.uint64(40)) / (1 << 24)


@compiled
def _from_distances(bits: Array, nearest: Array, squares: Array, values: Array) -> None:
    """Where the sampling is regular, the distances tell no points apart, so their coordinates must."""
    for point in range(len(values)):
        own = squares[point, 0] / squares[point, 1]
        unlike = 0.0
        for other in nearest[point]:
            unlike = max(unlike, abs(own - squares[other, 0] / squares[other, 1]))
        is_regular = unlike < _TIE + _ALIKE * (1 - own)
        values[point] = own + _hashed(bits, point) * (0.1 if is_regular else _TIE)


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
