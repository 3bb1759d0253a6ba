"""Finding depth jumps by reweighting the two-point system.

The edge model gives each edge's chance of being a jump, which is the first guess and stays in every weight. In each
round, a pixel then trusts the side with the smaller depth change (Cao et al. 2022, bilateral weights). Later rounds
also distrust edges that the solution contradicts.
"""

from __future__ import annotations

import numpy as np

from ...geometry.cameras import Camera
from ...support.progress import Progress
from ...support.validation import Array
from ..graph import PixelGraph, robust_deviation
from ..priors.anchor import Prior, island_shifts
from ..solvers.gaps import specks
from ..solvers.least_squares import Solver
from ..terms import Anchor, Steps
from ..tilts import GRAZING
from .edge_model import graph_beliefs
from .from_prior import jump_odds_in_blurred_prior, jumps_in_prior

# The first rounds weigh each edge by its slopes alone: early solutions are smeared, so their misfits mislead.
_BILATERAL_ROUNDS = 4
# The rounds that also use the misfits.
_MISFIT_ROUNDS = 5
# The rounds that use a depth prior.
_PRIOR_ROUNDS = 8
# An edge's first weight halves at these odds of a jump.
_JUMP_ODDS_THRESHOLD = 1 / 300
# Later rounds keep this power of the first weight.
_KEPT_POWER = 0.25
# They scale the misfit that an edge tolerates by this power of it.
_TOLERANCE_POWER = 0.1
# The model's step replaces the planar one where they differ by more than this, in footprints. Less would add up.
_SMALLEST_CORRECTION = 0.2
# Normals with less noise than this are exact, and so are their planar steps.
_EXACT_NOISE = 0.012
# The most noise that the edge model has seen. Beyond it, its suspicions fade.
_KNOWN_NOISE = 0.08
# How firmly a pixel prefers its gentler side.
_SHARPNESS = 2.3
# The noise in the slopes that halves that preference.
_BLUNTING_NOISE = 0.15
# Beyond this misfit, in pixel footprints, an edge loses weight.
_MISFIT_SCALE = 0.25
# The power by which it does. Above a half, jumps cost less than ramps.
_MISFIT_POWER = 0.6
# An outline's normals lean toward its jump, so a change steeper than they ask is this much likelier to be one.
_LEAN = 2.0
# Weights are taken a little ahead of the solution, so that a jump opens in fewer rounds.
_MOMENTUM = 0.5
# An edge's weight falls by this power as its surface turns away from the camera.
_TRUST_POWER = 1.1
# A step stops growing when the cosine to the camera falls to this.
_LEAST_FACING = 0.035
_WEAKEST_EDGE = 2e-8
# A cut is an edge that lost most of its weight and misses its step by this many pixel footprints.
_SMALLEST_JUMP = 1.0
_CERTAIN_JUMP = 20.0
_HOLDS = 0.8
# A map needs no search if no edge has these odds of a jump, or a misfit of so many deviations of the noise.
_SUSPECT_ODDS = 0.3
_CHANCE_MISFIT = 6.0


class JumpFinder:
    """Holds the heights and edge weights while they are refined in turn."""

    def __init__(self, solver: Solver) -> None:
        graph, self._solver = solver.graph, solver
        planar = _planar_steps(graph)
        beliefs = graph_beliefs(graph, planar)
        self._graph = graph
        self._steps = _corrected(graph, planar, beliefs.step) * graph.exists
        self._trust = (graph.facing**_TRUST_POWER + 1e-6) * graph.exists
        self._suspect(np.exp(beliefs.log_odds) / _JUMP_ODDS_THRESHOLD / (1 + (graph.slope_noise / _KNOWN_NOISE) ** 8))
        # Noise looks like small jumps, so the evidence needed grows with it.
        self._noise = graph.slope_noise
        self.heights = np.zeros(graph.count)

    def _suspect(self, odds: Array) -> None:
        """Start again from these (E,) odds that an edge should give way."""
        self._odds = odds
        self._kept = (1 / (1 + odds)).astype(np.float32)
        # Certainty only decides which of two likely outlines opens first.
        likely = np.maximum(self._kept, np.float32(_JUMP_ODDS_THRESHOLD))
        self._even, self._smooth = likely**_TOLERANCE_POWER, likely**_KEPT_POWER

    @property
    def steps(self) -> Steps:
        return Steps(self._steps, self._kept * self._trust + np.float32(_WEAKEST_EDGE) * self._graph.exists)

    @property
    def _misfit_scale(self) -> float:
        return max(_MISFIT_SCALE, 3 * self._noise)

    def search(self, progress: Progress) -> None:
        """Find the jumps that the normals show."""
        self._reweight([0.0] * _BILATERAL_ROUNDS + [_MISFIT_POWER] * _MISFIT_ROUNDS, None, progress)

    def follow(self, anchor: Anchor, prior: Prior, camera: Camera, progress: Progress) -> None:
        """Also open the jumps that a prior asks for, starting with the edges where it has `seen` one."""
        self._kept[jumps_in_prior(self._graph, prior, camera)] = 0
        self.heights = self.heights + island_shifts(self._graph, self.heights, anchor)
        self.heights = self._solver.solve(self.heights, progress.stage(0, 0.1), self.steps, anchor)
        # A noisy prior tugs at every pixel, which to the edges is more noise.
        prior_force = (anchor.stiffness * (anchor.heights - self.heights))[anchor.stiffness > 0]
        self._noise = float(np.hypot(self._noise, robust_deviation(prior_force)))
        self._reweight([1.0] * _PRIOR_ROUNDS, anchor, progress.stage(0.1, 1))

    def search_with(self, anchor: Anchor, progress: Progress) -> None:
        """For a blurred prior, which tells where there are jumps and how high, but not along which edges."""
        self._suspect(self._odds * jump_odds_in_blurred_prior(self._graph, anchor))
        self.heights = anchor.heights.copy()
        self._reweight([0.0] + [_MISFIT_POWER] * _MISFIT_ROUNDS, anchor, progress)

    def settle(self, anchor: Anchor | None, progress: Progress) -> None:
        """Solve with the final weights, then redo grazing pixels with bounded steps so that none is a spike."""
        graph = self._graph
        # Among edges that hold, the differences in weight are only noise.
        self._kept = np.minimum(self._kept, np.float32(_HOLDS))
        self._trust *= np.sqrt(np.maximum(graph.facing, GRAZING))
        self.heights = self._solver.solve(self.heights, progress, self.steps, anchor)
        loose = graph.tilts.facing < GRAZING
        if loose.any():
            # Specks among grazing pixels hang on their steps, and are no better placed.
            loose |= specks(graph.image(~loose, False))[graph.mask] & ~specks(graph.mask)[graph.mask]
            loose &= anchor is None or anchor.stiffness == 0
            pinned = Anchor(self.heights, np.where(loose, 1e-9, 1e3))
            weights = (self._kept + np.float32(0.01)) * (graph.facing / GRAZING + 0.1) ** 2
            weights *= graph.exists & graph.on_edges(np.logical_or, loose)
            self.heights = self._solver.solve(
                self.heights, progress, Steps(np.clip(graph.step, -1 / GRAZING, 1 / GRAZING), weights), pinned
            )

    def cuts(self) -> Array:
        """(H, W, 2): whether each pixel is cut from its right and from its lower neighbour."""
        graph = self._graph
        changes = graph.differences(self.heights)
        step = graph.unbounded_steps()
        missed = np.abs(changes - step) > _SMALLEST_JUMP + 2 * self._misfit_scale + np.abs(step) / 4
        # A smooth rim is steep too, but there the weight holds.
        broken = missed & ((self._kept < 0.5) | (np.abs(changes) > _CERTAIN_JUMP))
        return graph.cut_image(broken)

    def _reweight(self, misfit_powers: list[float], anchor: Anchor | None, progress: Progress) -> None:
        rounds = len(misfit_powers)
        settled = None
        for done, power in enumerate(misfit_powers):
            if power == settled:
                continue
            previous = self.heights
            stage = progress.stage(done / rounds, (done + 1) / rounds)
            self.heights = self._solver.solve(previous, stage, self.steps, anchor, tolerance=2e-3)
            if not done and anchor is None and self._is_plainly_smooth():
                self._kept = np.ones_like(self._kept)
                return
            if done and power == misfit_powers[done - 1] and np.array_equal(self.heights, previous):
                settled = power
            self._weigh(self.heights + (_MOMENTUM if done else 0) * (self.heights - previous), power)

    def _is_plainly_smooth(self) -> bool:
        """Whether the model suspects no edge, and the first solution misses no step by more than noise does."""
        if self._odds.max() * _JUMP_ODDS_THRESHOLD > _SUSPECT_ODDS:
            return False
        misfits = (self._graph.differences(self.heights) - self._steps) * self._trust
        return bool(np.abs(misfits).max() < _CHANCE_MISFIT * self._noise + _EXACT_NOISE)

    def _weigh(self, heights: Array, misfit_power: float) -> None:
        changes = self._graph.differences(heights)
        even = self._even
        sharpness = _SHARPNESS / (1 + (self._noise / _BLUNTING_NOISE) ** 2)
        self._kept = _bilateral(self._graph, changes**2 / even, sharpness) * even * self._smooth
        if misfit_power:
            changes -= self._steps
            lean = np.where(changes * self._steps > 0, np.float32(_LEAN), np.float32(1 / _LEAN))
            changes /= self._misfit_scale * even * even
            self._kept /= (1 + changes**2 / even * self._trust * lean) ** misfit_power


def _corrected(graph: PixelGraph, steps: Array, wanted: Array) -> Array:
    """Blur rounds a crease off, and the model knows by how much."""
    softness = graph.slope_noise**4 / (graph.slope_noise**4 + _EXACT_NOISE**4)
    change = (wanted - steps) * np.float32(softness)
    return steps + change * change**2 / (change**2 + np.float32(max(_SMALLEST_CORRECTION, 5 * graph.slope_noise) ** 2))


def _planar_steps(graph: PixelGraph) -> Array:
    """Each pixel's own plane carried to the edge's middle (after Milano et al. 2025).

    Unlike the mean normal's step, this follows a surface down to an occluding contour.
    """
    steps = graph.step.copy()
    for edges, tilt in zip(graph.axes, graph.tilts[:2], strict=True):
        slope = tilt / np.maximum(graph.tilts.facing, _LEAST_FACING)
        steps[edges] = (slope[graph.first[edges]] + slope[graph.second[edges]]) / 2
    return steps * graph.exists


def _bilateral(graph: PixelGraph, squared: Array, sharpness: float) -> Array:
    """1 where both ends trust either side alike, toward 0 where both prefer their other side."""
    kept = np.ones_like(squared)
    gain = sharpness / 2 * graph.tilts.facing**2
    for edges, behind in zip(graph.axes, graph.arriving(squared), strict=True):
        forward = np.tanh(gain * (behind - squared[edges]))
        kept[edges] += (forward - forward.take(graph.second[edges])) / 2
    return kept
