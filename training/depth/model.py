"""The cascade's weights as PyTorch parameters, and the compiled cascade as a function that it can differentiate."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from sg_normals.depth.cascade import Weights
from sg_normals.depth.model import (
    LEVELS,
    ROUND_SHAPES,
    SIDE_SHAPES,
    STAGES,
    NodeOutputs,
    PairFeatures,
    RoundWeights,
    SideWeights,
    numbered,
)
from sg_normals.support.validation import Array

from .recording import Recording

# How fast a level's own weights move, beside those that all levels share.
_OWN_RATE = 0.4
_OUTPUT = numbered(NodeOutputs)


class Estimate(NamedTuple):
    """(N, H, W) each."""

    height: Tensor
    slope_u: Tensor
    slope_v: Tensor
    half_log_error: Tensor


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, sides: Tensor, rounds: Tensor, images: list[Array]) -> Tensor:
        weights = Weights(sides.numpy(), rounds.numpy())
        context.recordings = [Recording(weights, image) for image in images]
        return torch.from_numpy(np.stack([each.fitted() for each in context.recordings], axis=1))

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        found = [each.backward(gradient[:, index].numpy()) for index, each in enumerate(context.recordings)]
        sides, rounds = (torch.from_numpy(sum(each)) for each in zip(*found, strict=True))
        return sides, rounds, None


def _layer(shape: tuple[int, int], gain: float, bias: float | None = None) -> Tensor:
    matrix = torch.randn(shape) * gain / shape[1] ** 0.5
    if bias is not None:
        matrix[:, -1] = bias
    return matrix


def _first_round_weights() -> RoundWeights:
    """Near a bilateral filter, in which large misfits and turns cost weight."""
    weights = RoundWeights(
        node_hidden=_layer(ROUND_SHAPES.node_hidden, 1.5, bias=0.2),
        node_output=_layer(ROUND_SHAPES.node_output, 0.3, bias=0.0),
        pair_hidden=_layer(ROUND_SHAPES.pair_hidden, 1),
        pair_output=_layer(ROUND_SHAPES.pair_output, 0.3),
    )
    weights.node_output[_OUTPUT.tilt_gain, -1] = 0.25
    for unit, feature in enumerate((numbered(PairFeatures).misfit, numbered(PairFeatures).turn)):
        weights.pair_hidden[unit] = 0
        weights.pair_hidden[unit, feature] = 2
        weights.pair_output[0, unit] = -1
    return weights


def _scales() -> dict[str, Any]:
    """Logarithms of weights span far more than features do, so what gives them moves in larger steps."""
    outputs = torch.ones(ROUND_SHAPES.node_output[0], 1)
    outputs[_OUTPUT.log_weight] = 4
    outputs[_OUTPUT.log_own_weight] = 3
    outputs[_OUTPUT.tilt_gain] = 2
    return {"side_output": 4, "node_output": outputs, "pair_output": 3}


class Model(nn.Module):
    """Each level's weights are those that all levels share plus its own, so that the few coarse nodes learn too."""

    def __init__(self) -> None:
        super().__init__()
        sides = SideWeights(_layer(SIDE_SHAPES.side_hidden, 1.5, 0.2), _layer(SIDE_SHAPES.side_output, 0.3, 0.0))
        stages = [_first_round_weights()._asdict() for _ in range(STAGES)]
        self.sides = nn.ParameterDict(sides._asdict())
        self.shared = nn.ParameterDict({name: torch.stack([each[name] for each in stages]) for name in stages[0]})
        self.own = nn.ParameterDict({name: torch.zeros(LEVELS, *each.shape) for name, each in self.shared.items()})
        self._scales = _scales()

    def matrices(self) -> dict[str, Tensor]:
        """As in weights.npz: the fields of `SideWeights`, and those of `RoundWeights` for each level and stage."""
        rounds = {name: self.shared[name] + _OWN_RATE * self.own[name] for name in RoundWeights._fields}
        return {name: matrix * self._scales.get(name, 1) for name, matrix in (dict(self.sides) | rounds).items()}

    def forward(self, images: list[Array]) -> Estimate:
        """With a first axis for the images of heights, which have one size and are NaN where missing."""
        matrices = self.matrices()
        sides, rounds = (
            torch.cat([matrices[name].flatten(-2) for name in kind._fields], dim=-1)
            for kind in (SideWeights, RoundWeights)
        )
        return Estimate(*_Differentiable.apply(sides, rounds, images))
