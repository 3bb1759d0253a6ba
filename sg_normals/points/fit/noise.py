"""A cloud's noise, and its thin walls, as read from patches around a few probes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ...jit.compiled import compiled
from ...support.threads import map_spans
from ...support.validation import Array
from ..search.neighbours import nearest_table
from ..search.priorities import LEVELS, THINNING, Priorities
from ..search.tree import Tree
from .single_fits import FOLDED, GAP, NARROW, RADIUS, RESIDUAL, measure
from .terraces import rounding_variance

_SIZES = (24, 48, 96, 192, 384, 768)
# The probes are the thinnest level of the points that has about so many.
_FEWEST_PROBES = 40
# A probe reports the median of this many.
_PROBES_AROUND = 15
# Below this ratio of residual to narrow variance, a patch is a sheet and not a blob of noise.
SHEET = 0.05
# Below this narrow variance, in squared radii, a patch is a scan line, whose noise can pass for a sheet.
_RIBBON = 0.05
# Two sheets explain a patch if they leave under this share of its residual; Gaussian noise leaves 0.36.
_TWO_SHEETS = 0.18
# Under this share, small patches can tell the two apart. Otherwise their gap is as good as noise.
_CLEAR_SHEETS = 0.03
# The size of a patch that shows two sheets however near they are, and the gap, in its radii, below which they are one.
_LAYERED_PATCH = 96
_LEAST_GAP = 0.005
# The sine below which four points lie in one plane, but for rounding.
_EXACT = 1e-3
_TERRACE_QUANTILE = 0.8
# On a lattice, a point may be equally far from two probes. This shift of the probes decides.
_NUDGE = (3e-14, 5e-14, 11e-14)


class Probes(NamedTuple):
    """(P,) `centres`, the noise `variance` there, and a thin wall's thickness as `gap`, or 0.

    Each row of `around` names a probe's nearest probes, itself first. `nearest` is (N,): each point's probe.
    """

    centres: Array
    variance: Array
    gap: Array
    around: Array
    nearest: Array


def measured(tree: Tree, centres: Array, size: int) -> Array:
    found = np.empty((len(centres), 5))
    count = min(size, tree.points.shape[1])
    map_spans(lambda start, stop: measure(*tree, centres[start:stop], count, found[start:stop]), len(centres), 128)
    return found


def probe(tree: Tree, priorities: Priorities) -> Probes:
    """At each probe, the residual of the smallest patch that is a sheet."""
    total = len(priorities.levels)
    level = sum(total >= _FEWEST_PROBES * THINNING**each for each in range(1, LEVELS + 1))
    centres = np.flatnonzero(priorities.levels >= level)
    variance = np.zeros(len(centres))
    gap = np.zeros(len(centres))
    thickness = np.full(len(centres), np.inf)
    for size in _SIZES:
        thick = np.flatnonzero(thickness > SHEET)
        found = measured(tree, centres[thick], size)
        narrow = found[:, NARROW] / found[:, RADIUS] ** 2
        left = found[:, FOLDED] / (found[:, RESIDUAL] + 1e-300)
        ratio = found[:, RESIDUAL] / found[:, NARROW] + np.maximum(1 - narrow / _RIBBON, 0)
        # Sheets nearer than the points' spacing are rounded coordinates, or one surface scanned twice.
        is_wall = (left < _TWO_SHEETS) & (found[:, GAP] > found[:, RADIUS] * np.sqrt(np.pi / size))
        better = ratio < thickness[thick]
        thickness[thick[better]] = ratio[better]
        gap[thick[better]] = (found[:, GAP] * is_wall)[better]
        variance[thick[better]] = (found[:, RESIDUAL] * np.where(is_wall & (left < _CLEAR_SHEETS), left, 1))[better]
    suspects = _possible_terraces(tree, centres)
    rounding = np.zeros(len(centres))
    rounding[suspects] = rounding_variance(tree, centres[suspects])
    near = scipy.spatial.cKDTree(tree.points[:, centres].T + _NUDGE)
    distances, around = near.query(near.data, list(range(1, min(_PROBES_AROUND, len(centres)) + 1)))
    nearest = np.empty(total, np.int32)

    def assign(start: int, stop: int) -> None:
        some = nearest[start:stop]
        first = int(near.query(tree.points[:, start])[1])
        _walk_to_nearest(tree.points, near.data, around, distances, start, first, some)
        unsure = np.flatnonzero(some < 0)
        some[unsure] = near.query(tree.points[:, start + unsure].T)[1]

    map_spans(assign, len(nearest), 1 << 15)
    # Only the probes that lie well within a terrace find it.
    rounding = np.quantile(rounding[around], _TERRACE_QUANTILE, axis=1)
    variance = np.maximum(np.median(variance[around], axis=1), rounding)
    return Probes(centres, variance, np.median(gap[around], axis=1) * (rounding == 0), around, nearest)


def _possible_terraces(tree: Tree, centres: Array) -> Array:
    """Of the `centres`, those that lie in one exact plane with their three nearest points, but not with many more."""
    offsets = tree.points.T[nearest_table(tree, centres, 4)[:, 1:]] - tree.points.T[centres, None]
    if offsets.shape[1] < 3:
        return np.empty(0, int)
    flat = np.flatnonzero(np.abs(np.linalg.det(offsets)) < _EXACT * np.linalg.norm(offsets, axis=2).prod(axis=1))
    found = measured(tree, centres[flat], _LAYERED_PATCH)
    return flat[found[:, RESIDUAL] > (10 * _EXACT * found[:, RADIUS]) ** 2]


def has_two_sheets(tree: Tree, centres: Array) -> Array:
    """(P,): whether the points around each centre form two sheets, even ones too near each other to be a wall."""
    found = measured(tree, centres, _LAYERED_PATCH)
    return (found[:, FOLDED] < _TWO_SHEETS * found[:, RESIDUAL]) & (found[:, GAP] > _LEAST_GAP * found[:, RADIUS])


@compiled
def _walk_to_nearest(
    points: Array, probes: Array, around: Array, distances: Array, start: int, probe: int, nearest: Array
) -> None:
    """Each point's nearest probe, from that of the point before; or -1 if the probes `around` do not prove it."""
    for item in range(len(nearest)):
        x, y, z = points[0, start + item], points[1, start + item], points[2, start + item]
        least = (probes[probe, 0] - x) ** 2 + (probes[probe, 1] - y) ** 2 + (probes[probe, 2] - z) ** 2
        k = 1
        # No probe that is over twice as far from this one as the point is can be nearer.
        while k < around.shape[1] and distances[probe, k] ** 2 <= 4 * least:
            other = around[probe, k]
            square = (probes[other, 0] - x) ** 2 + (probes[other, 1] - y) ** 2 + (probes[other, 2] - z) ** 2
            k += 1
            if square < least:
                probe = other
                least = square
                k = 1
        nearest[item] = probe if k < around.shape[1] else -1
