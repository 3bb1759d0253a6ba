"""The default depth estimator: rounds of averaging, down through ever coarser grids and up again.

`python -m training.depth` makes the weights, and tests/depth/depth_twin.py is the same in plain NumPy.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.lanes import WIDTH
from ..support.threads import map_spans, thread_count
from ..support.validation import Array
from .first_slopes import BORDER_COLUMNS, BORDER_ROWS, first_nodes
from .grids import AROUND, BESIDE, COARSER, FINER, Footprint, Grid, aligned_zeros, new_grid
from .rounds import WORK_ROWS, run_round

# The coarsest grid's spacing is 64 pixels.
LEVELS = 7
# A level's rounds, in their order. The finest levels, which cost the most, leave some out.
BEFORE, BEFORE_AGAIN, DOWN, UP, AFTER_AGAIN, AFTER, STAGES = range(7)
_ROUNDS_BEFORE, _ROUNDS_AFTER = ((), (BEFORE,), (BEFORE, BEFORE_AGAIN)), ((AFTER,), (AFTER,), (AFTER_AGAIN, AFTER))
_BAND_ROWS = 40
# Starting a thread costs more than a round on fewer nodes.
_FEWEST_SHARED_NODES = 10_000


class Weights(NamedTuple):
    """Those of `first_nodes`, and of each round as (LEVELS, STAGES, ROUND_WEIGHTS)."""

    sides: Array
    rounds: Array


@cache
def shipped_weights() -> Weights:
    with np.load(Path(__file__).with_name("weights.npz")) as stored:
        return Weights(stored["sides"].astype(np.float32), stored["rounds"].astype(np.float32))


def new_heights(height: int, width: int) -> tuple[Array, Array]:
    """An image with the border that `first_nodes` needs, and its inside, which is yet to be filled."""
    bordered = np.full((height + 2 * BORDER_ROWS, width + 2 * BORDER_COLUMNS), np.nan, np.float32)
    return bordered, bordered[BORDER_ROWS:-BORDER_ROWS, BORDER_COLUMNS:-BORDER_COLUMNS]


class Cascade:
    """`octaves` is the base 2 logarithm of `smoothness`."""

    def __init__(self, weights: Weights, footprint: Footprint, octaves: float = 0.0) -> None:
        self._weights, self._footprint, self._octaves = weights, footprint, octaves

    def run(self, heights: Array, finish: Callable[[Grid, int, int], None]) -> None:
        """Calls `finish(nodes, first, last)` for each band of rows, from several threads.

        Only one grid of the image's size is ever whole. The others are bands, which stay in the processor's cache.
        """
        height, width = heights.shape[0] - 2 * BORDER_ROWS, heights.shape[1] - 2 * BORDER_COLUMNS
        nodes = new_grid(height, width)

        def start(first: int, last: int) -> None:
            first_nodes(
                heights, nodes, first, last, self._weights.sides, self._footprint, aligned_zeros(WORK_ROWS, WIDTH)
            )

        map_spans(start, height, _share(height, width))
        coarse = self.coarser(0, nodes)

        def end(first: int, last: int, work: Array, band: Grid, result: Grid) -> None:
            band, above, below = _around_rows(band, first, last)
            if coarse is not None:
                self._rows(COARSER, 0, UP, nodes, coarse, band, above, below, work)
            source, result = nodes if coarse is None else band, result._replace(top=first)
            self._rows(BESIDE, 0, AFTER, source, source, result, first, last, work)
            finish(result, first, last)

        _in_bands(end, height, width)

    def coarser(self, level: int, nodes: Grid) -> Grid | None:
        """The finished grid of the next level, if there is one."""
        if level + 1 == LEVELS or max(nodes.height, nodes.width) <= 2:
            return None
        return self.finished(level + 1, self.round(FINER, level, DOWN, nodes, nodes))

    def finished(self, level: int, nodes: Grid) -> Grid:
        for stage in _ROUNDS_BEFORE[min(level, 2)]:
            nodes = self.round(AROUND, level, stage, nodes, nodes)
        if (coarse := self.coarser(level, nodes)) is not None:
            nodes = self.round(COARSER, level, UP, nodes, coarse)
        for stage in _ROUNDS_AFTER[min(level, 2)]:
            nodes = self.round(AROUND if level else BESIDE, level, stage, nodes, nodes)
        return nodes

    def round(self, kind: int, level: int, stage: int, own: Grid, others: Grid) -> Grid:
        height, width = ((side + 1) // 2 if kind == FINER else side for side in (own.height, own.width))
        result = new_grid(height, width)

        def rows(first: int, last: int) -> None:
            self._rows(kind, level, stage, own, others, result, first, last, aligned_zeros(WORK_ROWS, WIDTH))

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
        weights, step = self._weights.rounds[level, stage], 2.0**level
        run_round(kind, own, others, result, first, last, weights, step, self._footprint, self._octaves, work)


def _share(height: int, width: int) -> int:
    """How many rows a thread takes. A node's result does not depend on that."""
    return height if height * width < _FEWEST_SHARED_NODES else -(-height // thread_count())


def _in_bands(work_on: Callable[[int, int, Array, Grid, Grid], None], height: int, width: int) -> None:
    """Calls `work_on(first, last, work, band, band)`, with each thread's own work array and two spare bands."""

    def share(start: int, stop: int) -> None:
        work, bands = aligned_zeros(WORK_ROWS, WIDTH), [new_grid(height, width, _BAND_ROWS) for _ in range(2)]
        for first in range(start, stop, _BAND_ROWS):
            work_on(first, min(first + _BAND_ROWS, stop), work, *bands)

    map_spans(share, height, _share(height, width))


def _around_rows(band: Grid, first: int, last: int) -> tuple[Grid, int, int]:
    """The band placed to hold these rows and one more on either side, and which of those lie in the image."""
    band.values[0] = band.values[last - first + 1] = 0
    return band._replace(top=first - 1), max(first - 1, 0), min(last + 1, band.height)
