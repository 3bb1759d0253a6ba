"""From the network's votes at a sample of points to a sign for every point."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...support.threads import map_spans, slices
from ...support.validation import Array
from ..fit.scales import FittedCloud
from . import network
from .cues import Sample, Setting
from .descriptors import convexities
from .graph import Clusters, Parts, settled_signs
from .network import Constants, Opinion

# The log odds for a point that squarely faces the one viewpoint of its cloud.
_VIEWPOINT_LOG_ODDS = 30.0
# Below this cosine, a voter is seen too nearly edge-on to tell against a viewpoint.
_GRAZING = 0.2
# The one viewpoint of a cloud has this share of the voters in sight, and this share not edge-on.
_LEAST_IN_SIGHT = 0.5
_LEAST_SQUARE = 0.8
# Of viewpoints whose agreement differs by less, the first is taken.
_EQUAL_AGREEMENT = 0.005
# Below this confidence even the surest votes are guesses, as on a lone sheet. They may then turn a part, but not split
# it.
_LEAST_LOCAL_CONFIDENCE = 2 / 3
# In radii of the cloud.
_SKY_DISTANCE = 1000.0


class PointVotes(NamedTuple):
    """(N,) each. `log_odds` come from the direction of view near each point. `along_shape` is its voter's vote, from -1
    to 1, carried to it along the surface. `convexity` is how much the normals around it diverge. `worth` is that of one
    point's vote, in links, for a `Constants` weight of 1.
    """

    log_odds: Array
    along_shape: Array
    convexity: Array | float = 0.0
    worth: float = 1.0


def spread_votes(
    cloud: FittedCloud, clusters: Clusters, parts: Parts, sample: Sample, opinion: Opinion, setting: Setting
) -> Array:
    constants = network.constants()
    votes = point_votes(cloud, parts, sample, opinion)
    viewpoint, agreement = best_viewpoint(sample, opinion, setting)
    if agreement > constants.viewpoint_agreement:
        votes = seen_from(viewpoint, cloud, votes)
    signs = combined(cloud, merged_signs(clusters, votes, constants), votes, constants)
    return signs if opinion.confidence >= _LEAST_LOCAL_CONFIDENCE else _majority_of_each_part(parts, signs)


def _majority_of_each_part(parts: Parts, signs: Array) -> Array:
    is_reversed = np.bincount(parts.labels, parts.signs * signs) < 0
    return np.where(is_reversed[parts.labels], -parts.signs, parts.signs)


def best_viewpoint(sample: Sample, opinion: Opinion, setting: Setting) -> tuple[Array, float]:
    """Of the origin, the likeliest scanner and the sky, the one that most voters face.

    Also their share, less that of the rest.
    """
    seen = sample.visibility
    votes = np.tanh(opinion.log_odds / 2) ** 3
    sky = (setting.axes[2] if setting.up is None else setting.up) * _SKY_DISTANCE * sample.radius
    places = np.array([setting.origin - seen.centre, sample.scanner, sky])
    directions, in_sight = seen.toward(places)
    cosines = np.clip(np.einsum("vpk,vk->pv", directions, seen.normals) / _GRAZING, -1, 1)
    agreements = cosines @ votes / (np.abs(cosines) @ np.abs(votes) + 1e-9)
    # A single scan hides few of its points from its scanner, and shows few edge-on.
    # A canopy seems to hide most of its points from the sky.
    agreements *= (in_sight.mean(axis=0) > _LEAST_IN_SIGHT * np.array([1, 1, 0])) & (
        np.abs(cosines).mean(axis=1) > _LEAST_SQUARE
    )
    best = int(np.argmax(agreements > agreements.max() - _EQUAL_AGREEMENT))
    return places[best] + seen.centre, float(agreements[best])


def seen_from(viewpoint: Array, cloud: FittedCloud, votes: PointVotes) -> PointVotes:
    """A single scan: each point faces the viewpoint, however few voters are near it."""
    log_odds = votes.log_odds.copy()
    for part in slices(len(log_odds), 1 << 16):
        rays = viewpoint - cloud.tree.points[:, part].T
        cosines = np.einsum("ij,ij->i", rays, cloud.surface.normals[part]) / (np.linalg.norm(rays, axis=1) + 1e-300)
        log_odds[part] += _VIEWPOINT_LOG_ODDS * cosines
    return votes._replace(log_odds=log_odds)


def point_votes(cloud: FittedCloud, parts: Parts, sample: Sample, opinion: Opinion) -> PointVotes:
    voter = sample.voter_of_each_point()
    rows = sample.visibility.voter_rows
    log_odds = np.einsum("ij,ij->i", cloud.surface.normals, opinion.directions.astype(np.float32)[voter])
    votes = (np.tanh(opinion.log_odds / 2) * parts.signs[rows]).astype(np.float32)
    along_shape = votes[voter] * parts.signs * (parts.labels == parts.labels[rows][voter])
    # A voter's region grows with the cloud faster than its border, whose links it is weighed against.
    return PointVotes(log_odds, along_shape, _convexity(cloud), float(np.sqrt(len(rows) / len(voter))))


def _convexity(cloud: FittedCloud) -> Array:
    """Stems, pipes and furniture are seen from outside, and may be too small to have many voters."""
    points, surface = cloud.tree.points, cloud.surface

    def of_span(start: int, stop: int) -> Array:
        return convexities(points, surface.normals, start, surface.links[start:stop])

    return np.concatenate(map_spans(of_span, len(surface.area), 1 << 14))


def merged_signs(clusters: Clusters, votes: PointVotes, constants: Constants) -> Array:
    """Votes are links to a cluster that stands for the seen side, and are merged like any others."""
    direct = np.tanh(votes.log_odds / 2)
    evidence = constants.shape_weight * votes.along_shape + constants.direction_weight * direct * np.abs(direct)
    return settled_signs(clusters, evidence * votes.worth + constants.convexity_weight * votes.convexity)


def combination_terms(cloud: FittedCloud, signs: Array, votes: PointVotes) -> Iterator[Array]:
    """Five (N,) terms, whose weighted sum is the log odds that a normal is right as it is."""
    smoothness = -np.log(cloud.surface.spread + np.float32(1e-3))
    for term in (signs, votes.log_odds):
        yield term
        yield term * smoothness
    yield signs * np.maximum(signs * votes.along_shape, 0) * smoothness


def combined(cloud: FittedCloud, signs: Array, votes: PointVotes, constants: Constants) -> Array:
    """The merged `signs` hold on smooth surfaces. In foliage, which has no sides, the direction of view decides."""
    terms = combination_terms(cloud, signs, votes)
    total = sum(weight * term for weight, term in zip(constants.combination, terms, strict=True))
    return np.where(total < 0, np.float32(-1), np.float32(1))
