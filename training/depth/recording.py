"""One run of the cascade that keeps every grid, so that it can be gone through backward."""

from typing import NamedTuple

import numpy as np

from sg_normals.depth.cascade.grids import PLANE, Grid, aligned_empty
from sg_normals.depth.cascade.rounds import WORK_ROWS
from sg_normals.depth.cascade.run import Cascade, Weights, noise_at
from sg_normals.depth.heights import new_heights
from sg_normals.jit.simd32 import WIDTH
from sg_normals.support.validation import Array

from .gradients import PARALLEL, first_nodes_back, round_back


class _Round(NamedTuple):
    kind: int
    level: int
    stage: int
    own: Grid
    others: Grid
    result: Grid


def _fitted_planes(grid: Grid) -> Array:
    """A (4, H, W) view of the heights, the two slopes and the first context."""
    return grid.values[1:-1, : PLANE.context + 1, WIDTH : WIDTH + grid.width].swapaxes(0, 1)


def aligned_zeros(*shape: int) -> Array:
    values = aligned_empty(*shape)
    values.fill(0)
    return values


def zeros_like(grid: Grid) -> Grid:
    return grid._replace(values=aligned_zeros(*grid.values.shape))


class Recording(Cascade):
    """`image` holds heights in a parallel view, and NaN where they are missing."""

    def __init__(self, weights: Weights, quiet: Array, image: Array) -> None:
        super().__init__(weights, quiet, PARALLEL)
        self._rounds: list[_Round] = []
        self._heights, inside = new_heights(*image.shape)
        inside[:] = image
        self._work = aligned_zeros(WORK_ROWS, WIDTH)
        self._first = self.first_nodes(self._heights)
        self._last = self.finished(0, self._first)

    def round(self, kind: int, level: int, stage: int, own: Grid, others: Grid) -> Grid:
        result = super().round(kind, level, stage, own, others)
        self._rounds.append(_Round(kind, level, stage, own, others, result))
        return result

    def fitted(self) -> Array:
        return _fitted_planes(self._last)

    def backward(self, gradient: Array) -> Weights:
        """The loss's gradient for the weights, from that for `fitted`."""
        grids = [self._first, *(each.result for each in self._rounds)]
        by_grid = {id(grid): zeros_like(grid) for grid in grids}
        _fitted_planes(by_grid[id(self._last)])[:] = gradient
        back = aligned_zeros(WORK_ROWS, WIDTH)
        by_rounds = np.zeros_like(self._weights.rounds)
        for kind, level, stage, own, others, result in reversed(self._rounds):
            weights = self._weights.rounds[level, stage]
            sums = aligned_zeros(by_rounds.shape[2], WIDTH)
            gradients = (by_grid[id(each)] for each in (own, others, result))
            noise = noise_at(self._quiet, level)
            round_back(kind, own, others, *gradients, weights, 2.0**level, noise, self._work, back, sums)
            by_rounds[level, stage] = sums @ np.ones(WIDTH, np.float32)
        sides = self._weights.sides
        sums = aligned_zeros(len(self._weights.sides), WIDTH)
        first_nodes_back(self._heights, self._first, by_grid[id(self._first)], sides, self._work, back, sums)
        return Weights(sums.sum(axis=1), by_rounds)
