"""The default depth estimator: rounds of averaging, down through ever coarser grids and up again.

`python -m training.depth` makes the weights, and tests/depth/depth_twin.py is the same in plain NumPy.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.simd32 import WIDTH
from ..support.threads import map_spans, spans, thread_count
from ..support.validation import Array
from .first_slopes import BORDER_COLUMNS, BORDER_ROWS, first_nodes
from .grids import AROUND, BESIDE, COARSER, FINER, Footprint, Grid, aligned_empty, new_grid
from .model import AFTER, DOWN, LEVELS, UP, RoundWeights, SideWeights, stages_after, stages_before
from .resampling import enlarge, shrink
from .rounds import WORK_ROWS, run_round

# Weights grow with this power of `smoothness`, which makes the smoothed width about proportional to it.
_WEIGHT_POWER = 3.0
_BAND_ROWS = 40
# Starting a thread costs more than a round on fewer nodes.
_FEWEST_SHARED_NODES = 10_000

Finish = Callable[[Grid, int, int], None]


class Weights(NamedTuple):
    """Flattened matrices: those of `first_nodes`, and those of each round as (LEVELS, STAGES, N)."""

    sides: Array
    rounds: Array

    @classmethod
    def from_matrices(cls, matrices: Mapping[str, Array]) -> "Weights":
        def flattened(names: tuple[str, ...]) -> Array:
            rows = [matrices[name].reshape(*matrices[name].shape[:-2], -1) for name in names]
            return np.concatenate(rows, axis=-1, dtype=np.float32)

        return cls(flattened(SideWeights._fields), flattened(RoundWeights._fields))


@cache
def shipped_weights() -> Weights:
    with np.load(Path(__file__).with_name("weights.npz")) as stored:
        return Weights.from_matrices(stored)


def new_heights(height: int, width: int) -> tuple[Array, Array]:
    """An image with the border that `first_nodes` needs, and its inside, which is yet to be filled."""
    bordered = np.empty((height + 2 * BORDER_ROWS, width + 2 * BORDER_COLUMNS), np.float32)
    bordered[:BORDER_ROWS] = bordered[-BORDER_ROWS:] = np.nan
    bordered[:, :BORDER_COLUMNS] = bordered[:, -BORDER_COLUMNS:] = np.nan
    return bordered, bordered[BORDER_ROWS:-BORDER_ROWS, BORDER_COLUMNS:-BORDER_COLUMNS]


def _shape_of(heights: Array) -> tuple[int, int]:
    return heights.shape[0] - 2 * BORDER_ROWS, heights.shape[1] - 2 * BORDER_COLUMNS


def run_cascade(heights: Array, footprint: Footprint, smoothness: float, downscale: int, finish: Finish) -> None:
    """Calls `finish(nodes, first, last)` for each band of the image's rows, from several threads."""
    if downscale == 1:
        Cascade(shipped_weights(), footprint, smoothness).run(heights, finish)
        return
    height, width = _shape_of(heights)
    rows, columns = -(-height // downscale), -(-width // downscale)
    small = new_heights(rows, columns)[0]
    shrink(heights, small, downscale, 0, rows, footprint)
    cascade = Cascade(shipped_weights(), Footprint(*(downscale * each for each in footprint)), smoothness)
    blocks = cascade.finished(0, cascade.first_nodes(small))

    def share(start: int, stop: int) -> None:
        band = new_grid(height, width, _BAND_ROWS)
        for first, last in _bands(start, stop):
            enlarge(heights, blocks, band._replace(top=first), downscale, first, last, footprint)
            finish(band._replace(top=first), first, last)

    map_spans(share, height, _share(height, width))


class Cascade:
    def __init__(self, weights: Weights, footprint: Footprint, smoothness: float = 1.0) -> None:
        self._weights = weights
        self._footprint = footprint
        self._log_gain = _WEIGHT_POWER * math.log2(smoothness)

    def run(self, heights: Array, finish: Finish) -> None:
        """Only one grid of the image's size is ever whole. The others are bands, which stay in the cache."""
        nodes = self.first_nodes(heights)
        coarse = self.coarser(0, nodes)

        def share(start: int, stop: int) -> None:
            work = _new_work()
            band, result = (new_grid(nodes.height, nodes.width, _BAND_ROWS) for _ in range(2))
            for first, last in _bands(start, stop):
                source = nodes
                if coarse is not None:
                    source, above, below = _around_rows(band, first, last)
                    self._rows(COARSER, 0, UP, nodes, coarse, source, above, below, work)
                self._rows(BESIDE, 0, AFTER, source, source, result._replace(top=first), first, last, work)
                finish(result._replace(top=first), first, last)

        map_spans(share, nodes.height, _share(nodes.height, nodes.width))

    def first_nodes(self, heights: Array) -> Grid:
        nodes = new_grid(*_shape_of(heights))

        def rows(first: int, last: int) -> None:
            first_nodes(heights, nodes, first, last, self._weights.sides, self._footprint, _new_work())

        map_spans(rows, nodes.height, _share(nodes.height, nodes.width))
        return nodes

    def coarser(self, level: int, nodes: Grid) -> Grid | None:
        """The finished grid of the next level, if there is one."""
        if level + 1 == LEVELS or max(nodes.height, nodes.width) <= 2:
            return None
        return self.finished(level + 1, self.round(FINER, level, DOWN, nodes, nodes))

    def finished(self, level: int, nodes: Grid) -> Grid:
        for stage in stages_before(level):
            nodes = self.round(AROUND, level, stage, nodes, nodes)
        if (coarse := self.coarser(level, nodes)) is not None:
            nodes = self.round(COARSER, level, UP, nodes, coarse)
        for stage in stages_after(level):
            nodes = self.round(AROUND if level else BESIDE, level, stage, nodes, nodes)
        return nodes

    def round(self, kind: int, level: int, stage: int, own: Grid, others: Grid) -> Grid:
        height, width = ((side + 1) // 2 if kind == FINER else side for side in (own.height, own.width))
        result = new_grid(height, width)

        def rows(first: int, last: int) -> None:
            self._rows(kind, level, stage, own, others, result, first, last, _new_work())

        map_spans(rows, height, _share(height, width))
        return result

    def _rows(
        self,
        kind: int,
        level: int,
        stage: int,
        own: Grid,
        others: Grid,
        result: Grid,
        first: int,
        last: int,
        work: Array,
    ) -> None:
        weights = self._weights.rounds[level, stage]
        step = 2.0**level
        run_round(kind, own, others, result, first, last, weights, step, self._footprint, self._log_gain, work)


def _share(height: int, width: int) -> int:
    """How many rows a thread takes. A node's result does not depend on that."""
    return height if height * width < _FEWEST_SHARED_NODES else -(-height // thread_count())


def _new_work() -> Array:
    return aligned_empty(WORK_ROWS, WIDTH)


def _bands(start: int, stop: int) -> list[tuple[int, int]]:
    return [(start + first, start + last) for first, last in spans(stop - start, _BAND_ROWS)]


def _around_rows(band: Grid, first: int, last: int) -> tuple[Grid, int, int]:
    """The band placed to hold these rows and one more on either side, and which of those lie in the image."""
    band.values[0] = band.values[last - first + 1] = 0
    return band._replace(top=first - 1), max(first - 1, 0), min(last + 1, band.height)
