"""A line scanner's noise lies along its rays, so the points of one line form an exact plane through the scanner.

Such a patch fits perfectly and says nothing of the surface. Where a cloud shows that, edge-on patches lose their vote.
"""

from typing import NamedTuple

import numpy as np

from ...support.validation import Array
from ..search.neighbours import nearest_table
from ..search.tree import Tree
from .noise import Probes

_PATCH = 14
# A piece of a line is narrower than this, as a ratio of variances.
_NARROW = 0.15
# Below this cosine, a line's plane passes through the sensor.
_THROUGH_SENSOR = 0.04
# At this cosine, a patch keeps half of its weight.
_EDGE_ON = 0.15
# Between these shares of edge-on lines among the nearby probes, the sensor is believed ever more.
_SHARES = (0.1, 0.25)
_LEAST_WEIGHT = 1e-4


class LineScanner(NamedTuple):
    """Its (3,) `position` in the tree's frame, and for each probe the `weight` that an edge-on patch keeps."""

    position: Array
    weight: Array

    def views(self, tree: Tree, probes: Probes, centres: Array) -> Array:
        """(C, 4): the direction of each centre's ray, of a length that makes an edge-on cosine 1; and that weight."""
        views = np.zeros((len(centres), 4))
        views[:, 3] = self.weight[probes.nearest[centres]]
        if self.weight.min() < 1:
            views[:, :3] = _rays(tree, centres, self.position) / _EDGE_ON
        return views


def line_scanner(tree: Tree, probes: Probes, position: Array) -> LineScanner:
    """`position` is where a sensor may have stood."""
    patches = tree.points.T[nearest_table(tree, probes.centres, _PATCH)]
    patches -= patches.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(patches.swapaxes(1, 2) @ patches)
    cosines = np.einsum("pk,pk->p", axes[..., 0], _rays(tree, probes.centres, position))
    is_line = (variances[:, 1] < _NARROW * variances[:, 2]) & (np.abs(cosines) < _THROUGH_SENSOR)
    belief = np.interp(is_line[probes.around].mean(axis=1), _SHARES, (0, 1))
    return LineScanner(position, _LEAST_WEIGHT**belief)


def _rays(tree: Tree, centres: Array, position: Array) -> Array:
    rays = tree.points.T[centres] - position
    return rays / (np.linalg.norm(rays, axis=1, keepdims=True) + 1e-300)
