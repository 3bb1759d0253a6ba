"""The default depth estimator: rounds of averaging, down through ever coarser grids and up again.

`python -m training.depth` makes the weights, and tests/depth/depth_twin.py is the same in plain NumPy.
"""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...jit.simd32 import WIDTH
from ...support.validation import Array
from ..heights import inside_of
from ..noise import LEAST_NOISE, FrameNoise
from .first_slopes import first_nodes
from .grids import AROUND, BAND_ROWS, BESIDE, COARSER, FINER, Footprint, Grid, aligned_empty, bands, map_rows, new_grid
from .model import (
    AFTER,
    BANDS,
    DOWN,
    LEVELS,
    LONGEST,
    UP,
    FrameFeatures,
    RoundWeights,
    SideWeights,
    stages_after,
    stages_before,
)
from .rounds import WORK_ROWS, run_round

# Weights grow with this power of `smoothness`, which makes the smoothed width about proportional to it.
_WEIGHT_POWER = 3.0
# The frame network sees ratios of noise up to this many doublings.
_MOST_OCTAVES = 4.0


class Weights(NamedTuple):
    """Flattened matrices for one frame: those of `first_nodes`, and those of each round as (LEVELS, STAGES, N)."""

    sides: Array
    rounds: Array


@cache
def shipped_matrices() -> dict[str, Array]:
    with np.load(Path(__file__).with_name("weights.npz")) as stored:
        return dict(stored)


def frame_features(noise: FrameNoise) -> Array:
    """The numbers of `FrameFeatures`, and then a 1 for the bias."""
    bands = np.log2(np.minimum(noise.quiet / noise.footprint, LONGEST))
    stated = 0.0
    if noise.stated is not None:
        deviation = np.hypot(noise.stated / noise.footprint, LEAST_NOISE)
        stated = np.clip(np.log2(deviation) - bands.mean(), -_MOST_OCTAVES, _MOST_OCTAVES)
    growth = np.clip(np.diff(bands), -_MOST_OCTAVES, _MOST_OCTAVES)
    features = FrameFeatures(
        finest_noise=bands[0] / 4 + 0.5,
        noise_growth=0.7 * growth,
        straight=0.7 * (np.log2(noise.straight + 0.05) + 2),
        is_stated=noise.stated is not None,
        stated_noise=0.7 * stated,
    )
    return np.hstack([*features, 1]).astype(np.float32)


def weights_for(matrices: Mapping[str, Array], features: Array) -> Weights:
    """The weights for a frame with these `frame_features`."""
    node_hidden = matrices["node_hidden"].copy()
    node_hidden[..., -1] += matrices["frame_output"] @ np.tanh(matrices["frame_hidden"] @ features)
    shifted = {**matrices, "node_hidden": node_hidden}

    def flattened(names: tuple[str, ...]) -> Array:
        rows = [shifted[name].reshape(*shifted[name].shape[:-2], -1) for name in names]
        return np.concatenate(rows, axis=-1, dtype=np.float32)

    return Weights(flattened(SideWeights._fields), flattened(RoundWeights._fields))


def noise_at(quiet: Array, level: int) -> float:
    """The frame's noise as a slope between this level's nodes."""
    return float(quiet[min(level, BANDS - 1)]) / 2**level


def run_cascade(heights: Array, noise: FrameNoise, footprint: Footprint, smoothness: float, planes: int) -> Grid:
    """The first so many `planes` of the finished nodes, for an image of heights that has its border."""
    noise = noise._replace(quiet=noise.quiet * smoothness)
    weights = weights_for(shipped_matrices(), frame_features(noise))
    return Cascade(weights, noise.quiet, footprint, smoothness).run(heights, planes)


class Cascade:
    def __init__(self, weights: Weights, quiet: Array, footprint: Footprint, smoothness: float = 1.0) -> None:
        self._quiet = quiet
        self._weights = weights
        self._footprint = footprint
        self._log_gain = _WEIGHT_POWER * math.log2(smoothness)

    def run(self, heights: Array, planes: int) -> Grid:
        """As `finished(0, first_nodes(heights))`, but the last two rounds go band by band, and so stay in the cache."""
        nodes = self.first_nodes(heights)
        coarse = self.coarser(0, nodes)
        result = new_grid(nodes.height, nodes.width, planes=planes)

        def rows(start: int, stop: int) -> None:
            work = _new_work()
            band = new_grid(nodes.height, nodes.width, rows=BAND_ROWS)
            for first, last in bands(start, stop):
                source = nodes
                if coarse is not None:
                    source, above, below = _around_rows(band, first, last)
                    self._rows(COARSER, 0, UP, nodes, coarse, source, above, below, work)
                self._rows(BESIDE, 0, AFTER, source, source, result, first, last, work)

        map_rows(rows, nodes.height, nodes.width)
        return result

    def first_nodes(self, heights: Array) -> Grid:
        nodes = new_grid(*inside_of(heights).shape)

        def rows(first: int, last: int) -> None:
            first_nodes(heights, nodes, first, last, self._weights.sides, self._footprint, _new_work())

        map_rows(rows, nodes.height, nodes.width)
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

        map_rows(rows, height, width)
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
        noise = noise_at(self._quiet, level)
        run_round(kind, own, others, result, first, last, weights, step, noise, self._footprint, self._log_gain, work)


def _new_work() -> Array:
    return aligned_empty(WORK_ROWS, WIDTH)


def _around_rows(band: Grid, first: int, last: int) -> tuple[Grid, int, int]:
    """The band placed to hold these rows and one more on either side, and which of those lie in the image."""
    band.values[0] = band.values[last - first + 1] = 0
    return band._replace(top=first - 1), max(first - 1, 0), min(last + 1, band.height)
