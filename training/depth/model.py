"""The cascade's weights as PyTorch parameters, and the compiled cascade as a function that it can differentiate."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from sg_normals.depth.cascade.model import (
    FRAME_SHAPES,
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
from sg_normals.depth.cascade.run import Weights, frame_features
from sg_normals.depth.noise import FrameNoise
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
    """`rounds` has a first axis for the images, whose frames differ in their noise."""

    @staticmethod
    def forward(context: Any, sides: Tensor, rounds: Tensor, noises: list[FrameNoise], images: list[Array]) -> Tensor:
        context.recordings = [
            Recording(Weights(sides.numpy(), own_rounds), noise.quiet, image)
            for own_rounds, noise, image in zip(rounds.numpy(), noises, images, strict=True)
        ]
        return torch.from_numpy(np.stack([each.fitted() for each in context.recordings], axis=1))

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        found = [each.backward(gradient[:, index].numpy()) for index, each in enumerate(context.recordings)]
        sides, rounds = (torch.from_numpy(np.stack(each)) for each in zip(*found, strict=True))
        return sides.sum(0), rounds, None, None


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
        stages = [
            _first_round_weights()._asdict() | {"frame_output": _layer(FRAME_SHAPES.frame_output, 0.1)}
            for _ in range(STAGES)
        ]
        self.single = nn.ParameterDict(sides._asdict() | {"frame_hidden": _layer(FRAME_SHAPES.frame_hidden, 1)})
        self.shared = nn.ParameterDict({name: torch.stack([each[name] for each in stages]) for name in stages[0]})
        self.own = nn.ParameterDict({name: torch.zeros(LEVELS, *each.shape) for name, each in self.shared.items()})
        self._scales = _scales()

    def matrices(self) -> dict[str, Tensor]:
        """As in weights.npz: the fields of `SideWeights`, `FrameWeights` and `RoundWeights`."""
        rounds = {name: shared + _OWN_RATE * self.own[name] for name, shared in self.shared.items()}
        return {name: matrix * self._scales.get(name, 1) for name, matrix in (dict(self.single) | rounds).items()}

    def forward(self, noises: list[FrameNoise], images: list[Array]) -> Estimate:
        """With a first axis for the images of heights, which have one size and are NaN where missing."""
        matrices = self.matrices()
        features = torch.from_numpy(np.stack([frame_features(each) for each in noises]))
        # This is `weights_for`, on all frames at once.
        hidden = torch.tanh(features @ matrices["frame_hidden"].T)
        shifts = torch.einsum("lsoh,nh->nlso", matrices["frame_output"], hidden)
        each_frame = {name: matrices[name].expand(len(images), *matrices[name].shape) for name in RoundWeights._fields}
        inputs = ROUND_SHAPES.node_hidden[1] - 1
        each_frame["node_hidden"] = each_frame["node_hidden"] + nn.functional.pad(shifts[..., None], (inputs, 0))
        sides = torch.cat([matrices[name].flatten() for name in SideWeights._fields])
        rounds = torch.cat([each.flatten(-2) for each in each_frame.values()], dim=-1)
        return Estimate(*_Differentiable.apply(sides, rounds, noises, images))
