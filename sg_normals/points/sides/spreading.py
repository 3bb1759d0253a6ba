"""From the network's votes at a sample of points to a sign for every point."""

from typing import NamedTuple

import numpy as np

from ...support.validation import Array
from ..scales import FittedCloud
from .cues import Sample
from .graph import Clusters, Parts, merge
from .network import Constants, Opinion


class PointVotes(NamedTuple):
    """(N,) each. `log_odds` come from the direction of view near each point. `along_shape` is its voter's vote, from -1
    to 1, carried to it along the surface. `worth` is that of one point's vote, in links, for a `Constants` weight of 1.
    """

    log_odds: Array
    along_shape: Array
    worth: float


def spread_votes(
    cloud: FittedCloud, clusters: Clusters, parts: Parts, sample: Sample, opinion: Opinion, constants: Constants
) -> Array:
    votes = point_votes(cloud, parts, sample, opinion)
    return combined(cloud, merged_signs(clusters, votes, constants), votes.log_odds, constants)


def point_votes(cloud: FittedCloud, parts: Parts, sample: Sample, opinion: Opinion) -> PointVotes:
    voter, rows = sample.voter_of_each_point(), sample.visibility.voter_rows
    log_odds = np.einsum("ij,ij->i", cloud.surface.normals, opinion.directions.astype(np.float32)[voter])
    votes = (np.tanh(opinion.log_odds / 2) ** 3 * parts.signs[rows]).astype(np.float32)
    along_shape = votes[voter] * parts.signs * (parts.labels == parts.labels[rows][voter])
    # A voter's region grows with the cloud faster than its border, whose links it is weighed against.
    return PointVotes(log_odds, along_shape, float(np.sqrt(len(rows) / len(voter))))


def merged_signs(clusters: Clusters, votes: PointVotes, constants: Constants) -> Array:
    """Votes are links to a cluster that stands for the seen side, and are merged like any others."""
    direct = np.tanh(votes.log_odds / 2)
    evidence = constants.shape_weight * votes.along_shape + constants.direction_weight * direct * np.abs(direct)
    return merge(clusters, evidence * votes.worth + np.float32(1e-9) * direct).signs


def combination_terms(cloud: FittedCloud, signs: Array, log_odds: Array) -> list[Array]:
    """Four (N,) terms, whose weighted sum is the log odds that a normal is right as it is."""
    smoothness = -np.log(cloud.surface.spread + np.float32(1e-3))
    return [signs, signs * smoothness, log_odds, log_odds * smoothness]


def combined(cloud: FittedCloud, signs: Array, log_odds: Array, constants: Constants) -> Array:
    """The merged `signs` hold on smooth surfaces. In foliage, which has no sides, the direction of view decides."""
    terms = combination_terms(cloud, signs, log_odds)
    total = sum(weight * term for weight, term in zip(constants.combination, terms, strict=True))
    return np.where(total < 0, np.float32(-1), np.float32(1))
