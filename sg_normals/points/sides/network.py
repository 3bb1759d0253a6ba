"""The network that votes on which side of each voter was seen. `python -m training.sides` fits it to simulated scans.

Each side of each voter has a state. In every round, a side learns of the opposite side, of the sides that are related
to it, and of the whole cloud's seen and unseen sides. Turning a normal exchanges two states, so the vote turns too.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.threads import serial_product
from ...support.validation import Array
from .cues import Cues, Sample

ROUNDS = 2
RELATIONS = 3
# Networks that were fitted apart agree on what the simulation covers, and tend to disagree on what it does not.
NETWORKS = 2
# The sides that others learn from are those of about this many voters.
_CONTEXT = 96
# Votes count toward the confidence by this power of their size, so that foliage, which has no sides, counts little.
_SUREST_POWER = 6
# In cloud radii: how far apart two planes of one sheet may be, and over what distance a relation fades.
_SHEET_GAP = 0.04
_FADING_DISTANCE = 0.3

Weights = Mapping[str, Any]


class Votes(NamedTuple):
    """Log odds. `own` is (V,): that each voter's normal faces the seen side. `guesses` are its earlier values.

    `closed` is for the whole cloud: that it shows closed objects from all around. `factors` is (V, DIRECTIONS + 1):
    the weights of each voter's directions and of its normal in `Opinion.directions`.
    """

    own: Any
    guesses: list[Any]
    closed: Any
    factors: Any


class Opinion(NamedTuple):
    """`log_odds` is (V,): that each voter's normal faces the seen side. `is_closed` is for objects seen all around.

    `directions` is (V, 3). Its product with a normal near the voter gives the log odds for that normal.
    """

    log_odds: Array
    directions: Array
    is_closed: bool
    # From 0 to 1: the size of the surest among the networks' mean votes.
    confidence: float


class Constants(NamedTuple):
    """Fitted with the network: the weights of `spreading`, and the confidence below which the user is warned."""

    shape_weight: float
    direction_weight: float
    convexity_weight: float
    viewpoint_agreement: float
    combination: tuple[float, ...]
    least_confidence: float


@cache
def shipped() -> Weights:
    with np.load(Path(__file__).with_suffix(".npz")) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


def constants() -> Constants:
    return Constants(*(shipped()[name].tolist() for name in Constants._fields))


def opinion_of(sample: Sample, cues: Cues, stored: Weights | None = None) -> Opinion:
    """The mean of the networks, whose `stored` weights have names such as 0/embed."""
    context = sample.even_voters[:: max(len(sample.even_voters) // _CONTEXT, 1)]
    related = relations(cues, context)
    items = (stored or shipped()).items()
    networks = [{name[2:]: each for name, each in items if name.startswith(f"{k}/")} for k in range(NETWORKS)]
    votes = [forward(weights, cues.odd, cues.even, related, context) for weights in networks]
    log_odds = np.array([each.own for each in votes])
    factors = np.mean([each.factors for each in votes], axis=0)
    directions = np.einsum("vd,vdk->vk", factors[:, :-1], cues.directions) + factors[:, -1:] * cues.normals
    sizes = np.abs(np.tanh(log_odds / 2).mean(axis=0))
    confidence = float(np.average(sizes, weights=sizes**_SUREST_POWER + 1e-30))
    closed = float(np.mean([np.tanh(each.closed / 2) for each in votes]))
    if closed > 0:
        # A closed object faces out, so the doubt that is left is whether it is closed.
        outward = np.mean(np.tanh(log_odds / 2) * np.subtract(*sample.rays.openness))
        confidence = max(closed, confidence if outward > 0 else 0)
    return Opinion(log_odds.mean(axis=0), directions, closed > 0, confidence)


def relations(cues: Cues, context: slice | Array) -> Array:
    """(..., RELATIONS, 2 V, 2 C) weights from the sides of the C `context` voters to all sides, fronts before backs.

    Sides are related if the shape connects them, if they lie on one sheet, or if they face each other.
    """
    points = cues.points
    normals = cues.normals
    parts = cues.parts[..., None]
    other_points, other_normals = (each[..., context, :].swapaxes(-1, -2) for each in (points, normals))
    other_parts = cues.parts[..., None, context]
    squares = np.sum(points**2, -1, keepdims=True) - 2 * points @ other_points
    squares = np.abs(squares + np.sum(other_points**2, -2, keepdims=True)) + np.float32(1e-4)
    # How far the other lies in front of the voter, and the voter in front of the other.
    rise = normals @ other_points - np.sum(normals * points, -1, keepdims=True)
    other_rise = points @ other_normals - np.sum(other_normals * other_points, -2, keepdims=True)
    cosines = normals @ other_normals
    nearness = 1 / (1 + squares / np.float32(_FADING_DISTANCE**2))
    sheet = cosines * cosines * cosines * nearness / (1 + (rise * rise + other_rise * other_rise) / _SHEET_GAP**2)
    facing = np.sqrt(nearness) / squares

    voters, others = cosines.shape[-2:]
    weights = np.empty((*cosines.shape[:-2], RELATIONS, 2, voters, 2, others), np.float32)
    for side, sign in enumerate((1, -1)):
        in_front = np.maximum(sign * rise, 0) * facing
        for other_side, other_sign in enumerate((1, -1)):
            weights[..., 0, side, :, other_side, :] = parts == sign * other_sign * other_parts
            weights[..., 1, side, :, other_side, :] = np.maximum(sign * other_sign * sheet, 0)
            weights[..., 2, side, :, other_side, :] = in_front * np.maximum(other_sign * other_rise, 0)
    weights = weights.reshape(*cosines.shape[:-2], RELATIONS, 2 * voters, 2 * others)
    weights /= weights.sum(-1, keepdims=True) + np.float32(0.02 * others)
    return weights


def forward(weights: Weights, odd: Any, even: Any, related: Any, context: slice | Array, xp: Any = np) -> Votes:
    """`xp` is NumPy, or PyTorch in training. States are (..., 2, V, width), the fronts first."""

    def times(left: Any, right: Any) -> Any:
        return serial_product(left, right) if xp is np and right.ndim == 2 else left @ right

    def linear(name: str, values: Any) -> Any:
        return times(values, weights[name]) + weights[f"{name}_bias"]

    def relu(values: Any) -> Any:
        return np.maximum(values, 0) if xp is np else xp.relu(values)

    def difference(name: str, states: Any) -> Any:
        return times(states[..., 0, :, :] - states[..., 1, :, :], weights[name])

    signed = times(odd, weights["odd"])
    shared = linear("even", even)
    states = linear("embed", relu(xp.stack([shared + signed, shared - signed], -3)))
    guesses = []
    for k in range(ROUNDS):
        guesses.append(difference(f"guess{k}", states)[..., 0])
        lean = xp.tanh(xp.stack([guesses[-1], -guesses[-1]], -2) / 2)[..., context, None]
        sent = relu(linear(f"send{k}", states[..., context, :]))
        width = weights[f"related{k}"].shape[0] // RELATIONS
        to_all = sent[..., RELATIONS * width :]
        overall = xp.concatenate([to_all, to_all * lean], -1).mean((-3, -2))
        sent = sent.reshape(*sent.shape[:-3], -1, sent.shape[-1])
        received = [times(related[..., r, :, :], sent[..., r * width : (r + 1) * width]) for r in range(RELATIONS)]
        received = xp.concatenate(received, -1).reshape(*states.shape[:-1], -1)
        both = times(states[..., :1, :, :] + states[..., 1:, :, :], weights[f"both{k}"])
        mixed = times(states, weights[f"own{k}"]) + times(received, weights[f"related{k}"])
        mixed = mixed + (both + linear(f"overall{k}", overall)[..., None, None, :])
        states = states + linear(f"update{k}", relu(mixed))
    last = relu(linear("last", states))
    signed = difference("odd_out", last)
    shared = linear("even_out", last[..., 0, :, :] + last[..., 1, :, :])
    factors = xp.concatenate([shared[..., 1:], signed[..., 1:]], -1)
    return Votes(signed[..., 0], guesses, shared[..., 0].mean(-1), factors)
