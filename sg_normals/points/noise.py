"""A cloud's noise, and its thin walls, as read from patches around a few probes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ..support.threads import map_spans
from ..support.validation import Array
from .single_fits import FOLDED, GAP, NARROW, RADIUS, RESIDUAL, measure
from .tree import Tree

_SIZES = (24, 48, 96, 192, 384, 768)
_POINTS_PER_PROBE, _PROBES_AROUND = 256, 15
# Below this ratio of residual to narrow variance, a patch is a sheet and not a blob of noise.
SHEET = 0.05
# Below this narrow variance, in squared radii, a patch is a scan line, whose noise can pass for a sheet.
_RIBBON = 0.05
# Two sheets explain a patch if they leave under this share of its residual; Gaussian noise leaves 0.36.
_TWO_SHEETS = 0.18
# Under this share, small patches can tell the two apart. Otherwise their gap is as good as noise.
_CLEAR_SHEETS = 0.03


class Probes(NamedTuple):
    """Each stands for `stride` points in the tree's order.

    `gap` is a thin wall's thickness, or 0. Each row of `around` names a probe's nearest probes, itself included.
    """

    stride: int
    centres: Array
    variance: Array
    gap: Array
    around: Array

    def of(self, points: Array) -> Array:
        return np.minimum(points // self.stride, len(self.centres) - 1)


def measured(tree: Tree, centres: Array, size: int) -> Array:
    found, count = np.empty((len(centres), 5)), min(size, tree.points.shape[1])
    map_spans(lambda start, stop: measure(*tree, centres[start:stop], count, found[start:stop]), len(centres), 128)
    return found


def probe(tree: Tree) -> Probes:
    """At each probe, the residual of the smallest patch that is a sheet."""
    total = tree.points.shape[1]
    stride = int(np.clip(total // 64, 1, _POINTS_PER_PROBE))
    centres = np.arange(stride // 2, total, stride)
    (variance, gap), thickness = np.zeros((2, len(centres))), np.full(len(centres), np.inf)
    for size in _SIZES:
        thick = np.flatnonzero(thickness > SHEET)
        found = measured(tree, centres[thick], size)
        narrow, left = found[:, NARROW] / found[:, RADIUS] ** 2, found[:, FOLDED] / (found[:, RESIDUAL] + 1e-300)
        ratio = found[:, RESIDUAL] / found[:, NARROW] + np.maximum(1 - narrow / _RIBBON, 0)
        # Sheets nearer than the points' spacing are rounded coordinates, or one surface scanned twice.
        is_wall = (left < _TWO_SHEETS) & (found[:, GAP] > found[:, RADIUS] * np.sqrt(np.pi / size))
        better = ratio < thickness[thick]
        thickness[thick[better]], gap[thick[better]] = ratio[better], (found[:, GAP] * is_wall)[better]
        variance[thick[better]] = (found[:, RESIDUAL] * np.where(is_wall & (left < _CLEAR_SHEETS), left, 1))[better]
    near = scipy.spatial.cKDTree(tree.points[:, centres].T)
    around = near.query(near.data, list(range(1, min(_PROBES_AROUND, len(centres)) + 1)))[1]
    return Probes(stride, centres, np.median(variance[around], axis=1), np.median(gap[around], axis=1), around)
