"""Fits the weights of a normal map's cues to generated maps, by logistic regression over the conventions."""

import json

import numpy as np
import torch

from sg_normals.encoding.convention import FLIPS, usual_shares
from sg_normals.encoding.cues import cues_of

from .fitting import arguments_of, minimise
from .maps import random_map

_MAPS, _STEPS = 1200, 3000
# Keeps the weights modest, since real maps are less tidy than generated ones.
_SHRINKAGE = 2e-4


def main() -> None:
    arguments, random = arguments_of(__doc__, "encoding/convention.json", _STEPS), np.random.default_rng(0)
    maps = (random_map(random, index) for index in range(_MAPS))
    cues = [cues_of(normals) for normals in maps if np.isfinite(normals).mean() > 0.02]
    # Cues change sign with their channels, so each map serves as one of every convention.
    features = torch.tensor(
        np.array(
            [[[each.features(a * x, b * y) for x, y in FLIPS.values()] for a, b in FLIPS.values()] for each in cues]
        )
    ).float()
    shares = torch.tensor(np.array([usual_shares(each.photograph) for each in cues])).float()
    model = torch.nn.Linear(features.shape[-1], 1, bias=False)

    def loss_at(_: int) -> torch.Tensor:
        chances = torch.log_softmax(model(features)[..., 0] + shares.log()[:, None], dim=2)
        return -(chances.diagonal(dim1=1, dim2=2) * shares).sum(1).mean() + _SHRINKAGE * model.weight.square().sum()

    minimise(model, loss_at, arguments.steps, 0.02)
    arguments.output.write_text(json.dumps([round(weight, 3) for weight in model.weight[0].tolist()]) + "\n")


if __name__ == "__main__":
    main()
