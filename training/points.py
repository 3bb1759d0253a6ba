"""Fits the weighting of the cloud's votes, and then its expected error, to generated clouds."""

import json
from typing import NamedTuple

import numpy as np

from sg_normals.points.fit import fixed, refinement, scales
from sg_normals.points.fit.weighting import Weighting
from sg_normals.points.search.tree import Tree, build
from sg_normals.scenes import angles
from sg_normals.support.progress import Progress
from sg_normals.support.validation import Array

from .clouds import random_cloud
from .fitting import arguments_of, log_linear_fit

# The generated clouds.
_CLOUDS = 48
# The points in each.
_POINTS = 14_000
# How often the search goes through all the weights.
_SWEEPS = 2
# Where the search starts, and the factor by which it first moves each constant.
_START = Weighting(
    fade=0.2, curvature_evidence=6, bias=0.03, elongation=2e-5, explained=0.4, chance=6, scatter=4, repetition=0.4
)
_FIRST_FACTORS = Weighting(2, 1.5, 1.5, 2, 1.4, 1.3, 1.4, 1.3)
# A smaller fall of the loss is the chance of these clouds.
_LEAST_GAIN = 0.004
# In degrees. Errors below this are not worth lowering.
_SMALL_ERROR = 0.3


class Case(NamedTuple):
    """`normals` are the true ones, in the tree's order."""

    tree: Tree
    normals: Array


def _case(random: np.random.Generator, index: int) -> Case:
    points, normals, _ = random_cloud(random, index, _POINTS)
    tree, source, _ = build(np.ascontiguousarray(points))
    in_order = np.empty((tree.points.shape[1], 3))
    in_order[source] = normals
    return Case(tree, in_order)


def _errors(case: Case, surface: scales.LocalSurface) -> Array:
    return (90 - np.abs(90 - angles(surface.normals, case.normals)))[np.isfinite(case.normals[:, 0])]


def _loss(cases: list[Case], weighting: Weighting) -> float:
    """The mean logarithm of each cloud's RMS error."""
    errors = [_errors(case, scales.estimate(case.tree, 2, weighting, Progress())) for case in cases]
    figures = np.array([np.sqrt(np.mean(each**2)) for each in errors])
    return float(np.log(figures + _SMALL_ERROR).mean())


def _fitted_weighting(cases: list[Case], sweeps: int) -> Weighting:
    """A search along one constant at a time, in steps that shrink where neither way helps."""
    best = _START
    factors = _FIRST_FACTORS._asdict()
    lowest = _loss(cases, best)
    for sweep in range(sweeps):
        for name, factor in factors.items():
            for change in (factor, 1 / factor):
                trial = best._replace(**{name: getattr(best, name) * change})
                if (loss := _loss(cases, trial)) < lowest - _LEAST_GAIN:
                    best, lowest, factors[name] = trial, loss, change
                    break
            else:
                factors[name] = factor**0.5
        print(f"sweep {sweep + 1} of {sweeps}: loss {lowest:.4f}", flush=True)
    return best


def _fitted_error(cases: list[Case], weighting: Weighting) -> list[float]:
    features, targets = [], []
    for case in cases:
        surface = scales.estimate(case.tree, 2, weighting, Progress())
        fixed.refine(case.tree, surface, Progress())
        turns = refinement.denoised(case.tree, surface, surface.normals, Progress())[1]
        features.append(refinement.error_features(surface, turns)[np.isfinite(case.normals[:, 0])])
        targets.append(_errors(case, surface))
    return log_linear_fit(features, targets)


def main() -> None:
    arguments = arguments_of(__doc__, "points/fit/weighting.json", _SWEEPS)
    random = np.random.default_rng(0)
    cases = [_case(random, index) for index in range(_CLOUDS)]
    weighting = _fitted_weighting(cases, arguments.steps)
    weighting = Weighting(*(float(f"{value:.3g}") for value in weighting))
    stored = {"weighting": weighting._asdict(), "error": _fitted_error(cases, weighting)}
    arguments.output.write_text(json.dumps(stored, indent=2) + "\n")


if __name__ == "__main__":
    main()
