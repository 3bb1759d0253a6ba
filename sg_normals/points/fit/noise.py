"""A cloud's noise, and its thin walls, as read from patches around a few probes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ...jit.compiled import compiled
from ...support.threads import map_spans
from ...support.validation import Array
from ..search.tree import Tree
from .single_fits import FOLDED, GAP, NARROW, RADIUS, RESIDUAL, measure

_SIZES = (24, 48, 96, 192, 384, 768)
_POINTS_PER_PROBE = 256
# A small cloud has more probes than that gives.
_FEWEST_PROBES = 64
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


def probe(tree: Tree, priorities: Array) -> Probes:
    """At each probe, the residual of the smallest patch that is a sheet."""
    stride = np.clip(len(priorities) // _FEWEST_PROBES, 1, _POINTS_PER_PROBE)
    centres = np.flatnonzero(priorities <= max(1 / stride, priorities.min()))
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
    near = scipy.spatial.cKDTree(tree.points[:, centres].T)
    distances, around = near.query(near.data, list(range(1, min(_PROBES_AROUND, len(centres)) + 1)))
    nearest = np.empty(len(priorities), np.int32)

    def assign(start: int, stop: int) -> None:
        some = nearest[start:stop]
        first = int(near.query(tree.points[:, start])[1])
        _walk_to_nearest(tree.points, near.data, around, distances, start, first, some)
        unsure = np.flatnonzero(some < 0)
        some[unsure] = near.query(tree.points[:, start + unsure].T)[1]

    map_spans(assign, len(nearest), 1 << 15)
    return Probes(centres, np.median(variance[around], axis=1), np.median(gap[around], axis=1), around, nearest)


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
            if square < least or (square == least and probes[other, 0] < probes[probe, 0]):
                probe = other
                least = square
                k = 1
        nearest[item] = probe if k < around.shape[1] else -1
