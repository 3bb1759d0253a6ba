"""Where a scanner would have stood to give a cloud its density.

A scanner samples directions evenly, so a point's area grows as its range squared over the cosine of incidence.
"""

import numpy as np

from ...support.validation import Array
from ..fit.noise import measured
from ..fit.single_fits import RADIUS
from ..search.tree import Tree

# The density is measured at this many points, each over this many neighbours.
_SAMPLES = 256
_NEIGHBOURS = 48
# The search tries this many places in boxes of these widths, as multiples of the cloud's.
_CANDIDATES = 48
_WIDTHS = (3.0, 1.2, 0.5, 0.2, 0.07)
# The variance of the logarithm of the area that is mere chance.
_CHANCE_VARIANCE = 0.02
# Grazing rays return too few points to follow the law below this cosine.
_LEAST_COSINE = 0.15


class Density:
    """Positions are relative to `centre`."""

    def __init__(self, tree: Tree, normals: Array, centre: Array) -> None:
        rows = np.linspace(0, tree.points.shape[1] - 1, _SAMPLES).astype(np.int64)
        self._points = tree.points[:, rows].T - centre
        self._normals = normals[rows].astype(float)
        self.log_areas = 2 * np.log(measured(tree, rows, _NEIGHBOURS)[:, RADIUS] + 1e-30)

    def explained_by(self, places: Array) -> Array:
        """(K,): the share of the areas' variance that a scanner at each of (K, 3) places explains, up to 1."""
        points, normals = self._points, self._normals
        squares = np.sum(places**2, axis=1)[:, None] - 2 * places @ points.T + np.sum(points**2, axis=1)
        squares = np.maximum(squares, 1e-30)
        cosines = np.abs(places @ normals.T - np.sum(points * normals, axis=1)) / np.sqrt(squares)
        left = np.var(self.log_areas - np.log(squares / np.maximum(cosines, _LEAST_COSINE)), axis=1)
        return (np.var(self.log_areas) - left) / (np.var(self.log_areas) + _CHANCE_VARIANCE)

    def best_place(self) -> Array:
        # Most of the points are near the scanner, however far the others are.
        low, high = np.percentile(self._points, [10, 90], axis=0)
        extent = (high - low) + 0.2 * (high - low).max()
        best = (low + high) / 2
        random = np.random.default_rng(0)
        for width in _WIDTHS:
            places = np.vstack([best, best + random.uniform(-0.5, 0.5, (_CANDIDATES, 3)) * width * extent])
            best = places[self.explained_by(places).argmax()]
        return best
