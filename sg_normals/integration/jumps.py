"""Finding depth jumps by reweighting the two-point system.

Along each axis a pixel trusts the side with the smaller depth change (Cao et al. 2022, bilateral
weights). Later rounds also distrust edges that the solution contradicts.
"""

from __future__ import annotations

import numpy as np
import scipy

from ..support.progress import Progress
from ..support.validation import Array
from .graph import Anchor, PixelGraph, robust_deviation
from .tilts import GRAZING

# Misfits of the early, smeared solutions point at the wrong edges, so they count only later.
_BILATERAL_ROUNDS = 8
_MISFIT_ROUNDS = 6
_PRIOR_ROUNDS = 8
_SHARPNESS = 3.0
# Weights are taken a little ahead of the solution, so that a jump opens in fewer rounds.
_MOMENTUM = 0.6
_MISFIT_SCALE = 0.2
_WEAKEST_EDGE = 2e-8
_CURL_WINDOW = 5
_SMALLEST_CURL = 0.04
# A cut is an edge that lost most of its weight and misses its step by this many pixel footprints.
_SMALLEST_JUMP = 1.0
_CERTAIN_JUMP = 20.0


class JumpFinder:
    """Holds the heights and edge weights while they are refined in turn."""

    def __init__(self, graph: PixelGraph) -> None:
        self._graph, self._steps = graph, _planar_steps(graph)
        self._trust = graph.facing.astype(float) ** 1.5 + 1e-6
        self._kept = np.ones(len(self._steps))
        # Noise looks like small jumps, so the evidence needed grows with it.
        self._noise = graph.slope_noise
        self.heights = np.zeros(graph.count)

    @property
    def weights(self) -> Array:
        return self._kept * self._trust + _WEAKEST_EDGE

    @property
    def _misfit_scale(self) -> float:
        return max(_MISFIT_SCALE, 4 * self._noise)

    def search(self, progress: Progress) -> None:
        """Find the jumps that the normals show."""
        self._kept = _first_guess(self._graph, self._noise)
        self._reweight([0.0] * _BILATERAL_ROUNDS + [0.5] * _MISFIT_ROUNDS, None, progress)

    def follow(self, anchor: Anchor, seen: Array, progress: Progress) -> None:
        """Also open the jumps that a prior asks for, starting with the edges where it has `seen` one."""
        self._kept[seen] = 0
        self.heights = self._graph.solve(self._steps, self.weights, self.heights, progress.stage(0, 0.1), anchor)
        # A noisy prior tugs at every pixel, which to the edges is more noise.
        tug = (anchor.stiffness * (anchor.heights - self.heights))[anchor.stiffness > 0]
        self._noise = float(np.hypot(self._noise, robust_deviation(tug)))
        self._reweight([1.0] * _PRIOR_ROUNDS, anchor, progress.stage(0.1, 1))

    def settle(self, anchor: Anchor | None, progress: Progress) -> None:
        """Solve with the final weights, then redo grazing pixels with bounded steps so that none is a spike."""
        graph, weights = self._graph, self.weights
        self.heights = graph.solve(self._steps, weights, self.heights, progress, anchor)
        grazing = graph.tilts.facing < GRAZING
        if grazing.any():
            held = ~grazing if anchor is None else ~grazing | (anchor.stiffness > 1)
            pinned = Anchor(self.heights, np.where(held, 1e3, 1e-9))
            self.heights = graph.solve(graph.step, weights * (graph.facing < GRAZING), self.heights, progress, pinned)

    def cuts(self) -> Array:
        """(H, W, 2): whether each pixel is cut from its right and from its lower neighbour."""
        graph = self._graph
        changes = graph.differences(self.heights)
        missed = np.abs(changes - graph.step) > _SMALLEST_JUMP + 2 * self._misfit_scale
        # A smooth rim is steep too, but there the weight holds.
        broken = missed & ((self._kept < 0.5) | (np.abs(changes) > _CERTAIN_JUMP))
        return np.dstack([graph.edge_image(broken, edges, False) for edges in graph.axes])

    def _reweight(self, misfit_powers: list[float], anchor: Anchor | None, progress: Progress) -> None:
        graph, rounds = self._graph, len(misfit_powers)
        for done, power in enumerate(misfit_powers):
            previous, stage = self.heights, progress.stage(done / rounds, (done + 1) / rounds)
            self.heights = graph.solve(self._steps, self.weights, previous, stage, anchor, tolerance=1e-3)
            changes = graph.differences(self.heights + (_MOMENTUM if done else 0) * (self.heights - previous))
            self._kept = _bilateral(graph, changes, _SHARPNESS / (1 + (self._noise / 0.15) ** 2))
            if power:
                self._kept /= (1 + (changes - self._steps) ** 2 * self._trust / self._misfit_scale**2) ** power


def _planar_steps(graph: PixelGraph) -> Array:
    """Each pixel's own plane carried to the edge's middle (after Milano et al. 2025).

    Unlike the mean normal's step, this follows a surface down to an occluding contour.
    """
    steps = graph.step.astype(float)
    for edges, tilt in zip(graph.axes, graph.tilts[:2], strict=True):
        slope = tilt / np.maximum(graph.tilts.facing, 0.01)
        steps[edges] = (slope[graph.first[edges]] + slope[graph.second[edges]]) / 2
    return steps


def _first_guess(graph: PixelGraph, noise: float) -> Array:
    """Weaken edges that lie along a line of curl, which is a jump growing or shrinking along its length.

    The bilateral weights alone miss a jump between two gentle slopes, such as the side of a ramp.
    """
    growth = np.abs(scipy.ndimage.uniform_filter(np.nan_to_num(graph.curl(graph.step)), _CURL_WINDOW)) * _CURL_WINDOW
    bend = np.hypot(graph.differences(graph.tilts.u), graph.differences(graph.tilts.v))
    # Near an occluding contour the curl is only sampling error, and the bilateral weights do better.
    facing = np.ones(graph.mask.shape, np.float32)
    facing[graph.mask] = graph.tilts.facing
    growth[scipy.ndimage.minimum_filter(facing, _CURL_WINDOW) < 2 * GRAZING] = 0
    kept = np.ones(len(graph.step))
    for edges in graph.axes:
        evidence = np.minimum(graph.edge_values(growth, edges), bend[edges]) / (_SMALLEST_CURL + 1.2 * noise)
        kept[edges] = np.maximum(1 / (1 + evidence.astype(float) ** 6), 1e-3)
    return kept


def _bilateral(graph: PixelGraph, changes: Array, sharpness: float) -> Array:
    """1 where both ends trust either side alike, toward 0 where both prefer their other side."""
    kept, gain = np.ones(len(changes)), sharpness * graph.tilts.facing**2
    for edges in graph.axes:
        first, second, squared = graph.first[edges], graph.second[edges], changes[edges] ** 2
        behind_minus_ahead = np.zeros(graph.count)
        behind_minus_ahead[second] = squared
        behind_minus_ahead[first] -= squared
        forward = scipy.special.expit(gain * behind_minus_ahead)
        kept[edges] = forward[first] + (1 - forward[second])
    return kept
