"""Fits the depth cascade to generated views under simulated sensors, and writes its weights."""

import os
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sg_normals.support.threads import THREADS_VARIABLE, keep_freed_memory
from sg_normals.support.validation import Array

from ..fitting import arguments_of, minimise
from ..views import View, mirrored, random_view
from .model import Model
from .sensors import measured

_STEPS, _LEARNING_RATE = 26_000, 8e-3
# A batch has this many crops of this side. Small ones give variety, and large ones teach the coarse levels.
_BATCHES = ((6, 80), (3, 144), (4, 112), (1, 288))
# Low-poly models come from renderers, so they get no noise. This is their share of the examples.
_RENDERS = 0.1
# Errors below these, in radians and in footprints, are not worth lowering. Walls would otherwise outweigh all detail.
_SMALL_ANGLE, _SMALL_DISTANCE = 0.012, 0.03


class Views(NamedTuple):
    small: list[View]
    large: list[View]
    low_poly: list[View]


class Example(NamedTuple):
    """(H, W) heights as measured and as they are, and (3, H, W) true normals."""

    heights: Array
    true_heights: Array
    true_normals: Array


def _views(random: np.random.Generator) -> Views:
    return Views(
        [random_view(random, 160, bare=0.05) for _ in range(1500)],
        [random_view(random, 288, bare=0.3) for _ in range(500)],
        [random_view(random, 288, bare=0, low_poly=True) for _ in range(200)],
    )


def _example(random: np.random.Generator, views: Views, side: int) -> Example:
    is_render = random.random() < _RENDERS
    while True:
        choices = views.low_poly if is_render else views.small if side <= 160 and random.random() < 0.6 else views.large
        view = choices[random.integers(len(choices))]
        top, left = random.integers(len(view.depth) - side + 1, size=2)
        depth, normals = mirrored(random, View(*(each[top : top + side, left : left + side] for each in view)))
        # Most crops of a large view are bare wall, of which a few are enough.
        if np.isfinite(depth).mean() < 0.15 or (normals.std(axis=(0, 1)).max() < 0.02 and random.random() < 0.6):
            continue
        depth = depth - np.nanmean(depth)
        heights = depth if is_render else measured(random, depth)
        if np.isfinite(heights).sum() > 100:
            return Example(heights, np.nan_to_num(depth), np.moveaxis(normals, 2, 0))


def _loss(model: Model, examples: list[Example]) -> Tensor:
    """Logarithms of each image's errors, so that halving one counts the same under any sensor."""
    height, slope_u, slope_v, log_error = model([each.heights for each in examples])
    given, true_heights, true_normals = (
        torch.from_numpy(np.stack(each, axis=-3)) for each in zip(*examples, strict=True)
    )
    present = ~given.isnan()

    def mean(values: Tensor) -> Tensor:
        return (values * present).sum((1, 2)) / present.sum((1, 2))

    normals = torch.stack([slope_u, slope_v, -torch.ones_like(height)]) / (1 + slope_u**2 + slope_v**2).sqrt()
    angle = (((normals - true_normals) ** 2).sum(0) + 1e-8).sqrt()
    distance = ((height - true_heights) * true_normals[2]).abs().clamp(max=3)
    overall = torch.log(mean(angle) + _SMALL_ANGLE) + 0.2 * torch.log(mean(distance) + _SMALL_DISTANCE)
    # Large errors show as facets and lost detail, and so count more than their share of the mean.
    worst = torch.log(mean(angle**2) + 4 * _SMALL_ANGLE**2) / 2
    # The first context of the last round is half the logarithm of the error in degrees.
    expected = mean((2 * log_error - torch.log(torch.rad2deg(angle.detach()) + 0.01)).abs())
    return (overall + 0.15 * worst + 0.1 * expected).mean()


def main() -> None:
    arguments, random = arguments_of(__doc__, "depth/weights.npz", _STEPS), np.random.default_rng(0)
    os.environ[THREADS_VARIABLE] = "1"
    keep_freed_memory()
    views, model = _views(random), Model()

    def loss(step: int) -> Tensor:
        count, side = _BATCHES[step % len(_BATCHES)]
        return _loss(model, [_example(random, views, side) for _ in range(count)])

    minimise(model, loss, arguments.steps, _LEARNING_RATE)
    sides, rounds = (each.detach().numpy() for each in model.weights())
    np.savez(arguments.output, sides=sides, rounds=rounds)


if __name__ == "__main__":
    main()
