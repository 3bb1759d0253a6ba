"""The side network's weights, by gradient descent on simulated examples."""

import numpy as np
import torch
from torch.nn.functional import softplus

from sg_normals.points.sides.cues import DIRECTIONS, Cues
from sg_normals.points.sides.network import RELATIONS, ROUNDS, Votes, forward, relations
from sg_normals.support.validation import Array

from ..fitting import minimise
from .examples import VOTERS, Example

STEPS = 16_000
_WIDTH = 64
# The width of what a side sends to those related to it, and to all.
_RELATED_WIDTH = 12
_OVERALL_WIDTH = 32
# A step sees this many clouds, and this many voters of each.
_BATCH = 20
_VOTERS_PER_STEP = 48
_RATE = 4e-3
_WEIGHT_DECAY = 0.1
# Real scans differ from simulated ones, so no cue may be relied on to be exact: each cloud's cues are shifted by this
# share of their spread, and each voter's again.
_CUE_NOISE = 0.15


def _new_weights(odd: int, even: int) -> torch.nn.ParameterDict:
    shapes = {"odd": (odd, _WIDTH), "even": (even, _WIDTH), "embed": (_WIDTH, _WIDTH), "last": (_WIDTH, _WIDTH)}
    shapes |= {"odd_out": (_WIDTH, 2), "even_out": (_WIDTH, DIRECTIONS + 1)}
    for k in range(ROUNDS):
        shapes |= {f"guess{k}": (_WIDTH, 1), f"send{k}": (_WIDTH, RELATIONS * _RELATED_WIDTH + _OVERALL_WIDTH)}
        shapes |= {f"related{k}": (RELATIONS * _RELATED_WIDTH, _WIDTH), f"overall{k}": (2 * _OVERALL_WIDTH, _WIDTH)}
        shapes |= {f"{name}{k}": (_WIDTH, _WIDTH) for name in ("own", "both", "update")}
    weights = {name: torch.randn(shape) * 0.6 / shape[0] ** 0.5 for name, shape in shapes.items()}
    biased = [name for name in shapes if name.startswith(("even", "embed", "last", "send", "overall", "update"))]
    return torch.nn.ParameterDict(weights | {f"{name}_bias": torch.zeros(shapes[name][1]) for name in biased})


def loss_of(votes: Votes, batch: Example) -> torch.Tensor:
    """Logistic losses, in which a point that was seen edge-on counts little."""

    def logistic(log_odds: torch.Tensor, cosines: Array) -> torch.Tensor:
        truth = torch.from_numpy(cosines)
        return (softplus(-log_odds * truth.sign()) * (3 * truth.abs()).clamp(max=1)).mean()

    nearby = (torch.from_numpy(batch.companions) * votes.factors[..., None, :]).sum(-1)
    earlier = sum(logistic(each, batch.truth) for each in votes.guesses)
    closed = logistic(votes.closed, np.where(batch.is_closed, 1, -1).astype(np.float32))
    return (
        logistic(votes.own, batch.truth) + 0.2 * earlier + 0.5 * logistic(nearby, batch.companion_truth) + 0.2 * closed
    )


def learnt(examples: Example, steps: int, seed: int) -> dict[str, Array]:
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    cues = examples.cues
    odd_spread = cues.odd[::40].astype(np.float32).std(axis=(0, 1)) + np.float32(0.05)
    even_mean = cues.even[::40].astype(np.float32).mean(axis=(0, 1))
    even_spread = cues.even[::40].astype(np.float32).std(axis=(0, 1)) + np.float32(0.05)
    weights = _new_weights(len(odd_spread), len(even_spread))

    def noisy(values: Array, mean: Array | float, spread: Array) -> torch.Tensor:
        scaled = (torch.from_numpy(values).float() - torch.as_tensor(mean)) / torch.from_numpy(spread)
        return scaled + (torch.rand_like(scaled) - 0.5) * (_CUE_NOISE * 12**0.5)

    def loss_at(_: int) -> torch.Tensor:
        clouds = random.integers(len(cues.odd), size=_BATCH)
        rows = clouds[:, None], random.permutation(VOTERS)[:_VOTERS_PER_STEP]
        labels = (each[rows] for each in (examples.truth, examples.companions, examples.companion_truth))
        batch = Example(Cues(*(each[rows] for each in cues)), *labels, examples.is_closed[clouds], clouds)  # type: ignore[call-arg]
        odd = noisy(batch.cues.odd, 0.0, odd_spread) * (1 + _CUE_NOISE * torch.randn(_BATCH, 1, len(odd_spread)))
        even = noisy(batch.cues.even, even_mean, even_spread) + _CUE_NOISE * torch.randn(_BATCH, 1, len(even_spread))
        related = torch.from_numpy(relations(batch.cues, slice(None)))
        return loss_of(forward(weights, odd, even, related, slice(None), torch), batch)  # type: ignore[arg-type]

    minimise(weights, loss_at, steps, _RATE, _optimiser)
    found = {name: each.detach().numpy() for name, each in weights.items()}
    found["odd"] = found["odd"] / odd_spread[:, None]
    found["even"] = found["even"] / even_spread[:, None]
    found["even_bias"] = found["even_bias"] - even_mean @ found["even"]
    return {name: each.astype(np.float16) for name, each in found.items()}


def _optimiser(parameters: object, rate: float) -> torch.optim.Optimizer:
    return torch.optim.AdamW(parameters, rate, betas=(0.9, 0.99), weight_decay=_WEIGHT_DECAY, fused=True)  # type: ignore[arg-type]
