"""Fits the weights of a normal map's cues to generated maps, by logistic regression over the conventions."""

import json
from collections.abc import Iterable

import numpy as np
import torch

from sg_normals.encoding.convention import FLIPS, usual_shares
from sg_normals.encoding.cues import Cues, cues_of
from sg_normals.support.validation import Array

from .fitting import arguments_of, minimise
from .maps import random_map, smooth_bake

# The generated maps of any kind.
_MAPS = 1200
# The further maps that are smooth-shaded bakes.
_BAKES = 120
# The optimiser's steps.
_STEPS = 3000
# Keeps the weights modest, since real maps are less tidy than generated ones.
_SHRINKAGE = 2e-4


def _cues(maps: Iterable[Array]) -> list[Cues]:
    return [cues_of(normals) for normals in maps if np.isfinite(normals).mean() > 0.02]


def _fitted(cues: list[Cues], known: list[float], count: int, steps: int) -> list[float]:
    """The weights of `count` features, after those whose weights are `known`."""
    # Cues change sign with their channels, so each map serves as one of every convention.
    features = torch.tensor(
        np.array(
            [[[each.features(a * x, b * y) for x, y in FLIPS.values()] for a, b in FLIPS.values()] for each in cues]
        )
    ).float()
    shares = torch.tensor(np.array([usual_shares(each.photograph) for each in cues])).float()
    given = features[..., : len(known)] @ torch.tensor(known) + shares.log()[:, None]
    free = features[..., len(known) : len(known) + count].contiguous()
    model = torch.nn.Linear(count, 1, bias=False)

    def loss_at(_: int) -> torch.Tensor:
        chances = torch.log_softmax(model(free)[..., 0] + given, dim=2)
        return -(chances.diagonal(dim1=1, dim2=2) * shares).sum(1).mean() + _SHRINKAGE * model.weight.square().sum()

    minimise(model, loss_at, steps, 0.02)
    return [round(weight, 3) for weight in model.weight[0].tolist()]


def main() -> None:
    arguments = arguments_of(__doc__, "encoding/convention.json", _STEPS)
    random = np.random.default_rng(0)
    cues = _cues(random_map(random, index) for index in range(_MAPS))
    weights = _fitted(cues, [], len(cues[0].features(1, 1)) - 1, arguments.steps)
    # A bake's bowls are not the shape of anything, so they must not teach which side is out. They fit `same_bend` only.
    cues += _cues(random_map(random, index, smooth_bake) for index in range(_BAKES))
    weights += _fitted(cues, weights, 1, arguments.steps)
    arguments.output.write_text(json.dumps(weights) + "\n")


if __name__ == "__main__":
    main()
