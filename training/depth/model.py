"""The cascade's weights as PyTorch parameters, and the compiled cascade as a function that it can differentiate."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sg_normals.depth import first_slopes, rounds
from sg_normals.depth.cascade import LEVELS, STAGES, Weights
from sg_normals.support.validation import Array

from .recording import Recording

# How fast a level's own weights move, beside those that all levels share.
_OWN_RATE = 0.4


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, sides: Tensor, round_weights: Tensor, images: list[Array]) -> Tensor:
        weights = Weights(sides.numpy(), round_weights.numpy())
        context.recordings = [Recording(weights, image) for image in images]
        return torch.from_numpy(np.stack([each.fitted() for each in context.recordings], axis=1))

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        found = [each.backward(gradient[:, index].numpy()) for index, each in enumerate(context.recordings)]
        sides, round_weights = (torch.from_numpy(sum(each)) for each in zip(*found, strict=True))
        return sides, round_weights, None


def _layer(outputs: int, inputs: int, gain: float, bias: float | None) -> Tensor:
    matrix = torch.randn(outputs, inputs) * gain / inputs**0.5
    return matrix if bias is None else torch.cat([matrix, torch.full((outputs, 1), bias)], dim=1)


def _first_round_weights() -> Tensor:
    """Near a bilateral filter, in which large misfits and turns cost weight."""
    node_out = _layer(rounds.NODE_OUTPUTS, rounds.NODE_HIDDEN, 0.3, 0.0)
    node_out[rounds.TILT_GAIN - rounds.OUTPUTS, -1] = 0.25
    pair_in, pair_out = (
        _layer(rounds.PAIR_HIDDEN, rounds.PAIR_INPUTS, 1, None),
        _layer(1, rounds.PAIR_HIDDEN, 0.3, None),
    )
    pair_in[:2], pair_out[0, :2] = 2 * torch.eye(2, rounds.PAIR_INPUTS), -1
    node_in = _layer(rounds.NODE_HIDDEN, rounds.NODE_INPUTS, 1.5, 0.2)
    return torch.cat([each.flatten() for each in (node_in, node_out, pair_in, pair_out)])


def _round_scales() -> Tensor:
    """Logarithms of weights span far more than features do, so what gives them moves in larger steps."""
    scales = torch.ones(rounds.ROUND_WEIGHTS)
    outputs = scales[rounds.NODE_OUT : rounds.PAIR_IN].view(rounds.NODE_OUTPUTS, -1)
    for row, scale in ((rounds.LOG_WEIGHT, 4), (rounds.LOG_OWN_WEIGHT, 3), (rounds.TILT_GAIN, 2)):
        outputs[row - rounds.OUTPUTS] = scale
    scales[rounds.PAIR_OUT :] = 3
    return scales


class Model(nn.Module):
    """Each level's weights are those that all levels share plus its own, so that the few coarse nodes learn too."""

    def __init__(self) -> None:
        super().__init__()
        self.side_in = nn.Parameter(_layer(first_slopes.SIDE_HIDDEN, first_slopes.SIDE_INPUTS, 1.5, 0.2))
        self.side_out = nn.Parameter(_layer(first_slopes.SIDE_OUTPUTS, first_slopes.SIDE_HIDDEN, 0.3, 0.0))
        self.shared = nn.Parameter(torch.stack([_first_round_weights() for _ in range(STAGES)]))
        self.own = nn.Parameter(torch.zeros(LEVELS, STAGES, rounds.ROUND_WEIGHTS))
        self._scales = _round_scales()

    def weights(self) -> tuple[Tensor, Tensor]:
        """As in `Weights`."""
        sides = torch.cat([self.side_in.flatten(), 4 * self.side_out.flatten()])
        return sides, (self.shared + _OWN_RATE * self.own) * self._scales

    def forward(self, images: list[Array]) -> Tensor:
        """(4, B, H, W) heights, slopes and first context, for images of heights that are NaN where missing."""
        return _Differentiable.apply(*self.weights(), images)
