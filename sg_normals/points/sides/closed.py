"""The outside of closed objects, whose walls may be thinner than the points' spacing and which may have cavities."""

import numpy as np

from ...support.validation import Array
from ..fit.scales import FittedCloud
from .cues import Sample
from .graph import Clusters, Parts, merge, sheet_agreements, small_clusters
from .visibility import Rays, Visibility

# In a cloud of up to this many points, every point casts rays, unless one plain part holds this share of them.
_WHOLE_CLOUD = 16_000
_ONE_PART = 0.99
# They cast about this many pairs of opposite rays in all, and each point a number within these bounds.
_RAY_PAIRS = 60_000
_FEWEST_PAIRS = 5
_MOST_PAIRS = 24
# In disc radii: the thinnest wall that hides its far side from outside.
_THINNEST_WALL = 0.03
# A vote's worth in links between neighbours, where it can overrule them and where it only chooses a part's side.
_STRONG = 1.0
_WEAK = 0.01
# From this share of contradicted links on, the shape alone is not trusted on thin parts.
_DOUBTFUL_SHAPE = 0.002
# Among neighbours' distances from a point's plane, the 20th percentile over the 90th. Gaussian noise gives 0.154.
_NOISE_QUANTILES = 0.125
# Votes spread this many links far, and count as sure from this size on.
_SPREADING_ROUNDS = 4
_SURE_VOTE = 0.15
# A part that gets less than this share of the light is hidden, and only light that leaks between points reaches it.
_HIDDEN = 0.05
# The most cavities within cavities that are followed.
_DEEPEST_CAVITY = 8


def outward_signs(cloud: FittedCloud, clusters: Clusters, parts: Parts, sample: Sample) -> Array:
    total = len(parts.signs)
    is_small = total <= _WHOLE_CLOUD
    may_be_thin = is_small and (parts.contradiction > _DOUBTFUL_SHAPE or not _is_one_noisy_layer(cloud))
    needs_every_point = may_be_thin or (is_small and np.bincount(parts.labels).max() < _ONE_PART * total)
    seen, rays = _rays_from_every_point(cloud) if needs_every_point else (sample.visibility, sample.rays)
    votes = np.zeros(total, np.float32)
    votes[seen.voter_rows] = _votes_from_outside(rays, parts, seen.voter_rows) * total / len(seen.voter_rows)
    worth = _WEAK
    if may_be_thin:
        # Across a wall that is thinner than the points' spacing, only the votes can tell that a link is wrong.
        votes = _spread_along_sheets(cloud, votes)
        clusters = small_clusters(cloud, votes)
        worth = _STRONG
    labels, signs, _ = merge(clusters, votes * worth)
    signs = -signs if votes @ signs < 0 else signs
    return _with_hidden_parts(cloud, seen, rays, labels, signs) if labels.any() else signs


def _rays_from_every_point(cloud: FittedCloud) -> tuple[Visibility, Rays]:
    rows = np.arange(len(cloud.surface.area))
    seen = Visibility(cloud, rows, rows)
    return seen, seen.rays_around(int(np.clip(_RAY_PAIRS // len(rows), _FEWEST_PAIRS, _MOST_PAIRS)), _THINNEST_WALL)


def _votes_from_outside(rays: Rays, parts: Parts, rows: Array) -> Array:
    """Which side of each voter is more open. Hidden parts have no vote, nor have sheets that are open on both sides."""
    labels, signs = parts.labels[rows], parts.signs[rows]
    in_front, behind = rays.openness

    def mean_of_each_part(values: Array) -> Array:
        return np.bincount(labels, values) / np.maximum(np.bincount(labels), 1)

    is_lit = mean_of_each_part(in_front + behind) >= _HIDDEN
    is_two_sided = mean_of_each_part(np.minimum(in_front, behind)) > 0.5
    is_even = np.abs(mean_of_each_part((in_front - behind) * signs)) < _HIDDEN
    return (in_front - behind) * (is_lit & ~(is_two_sided & is_even))[labels]


def _is_one_noisy_layer(cloud: FittedCloud) -> bool:
    """Noise hides half of a sheet's points from either side, as a thin wall does. But a wall's faces are smooth."""
    points = cloud.tree.points.T
    normals = cloud.surface.normals
    some = np.s_[:: len(points) // 2000 + 1]
    near = cloud.surface.links[some, 1:]
    is_parallel = np.abs(np.einsum("nk,nlk->nl", normals[some], normals[near])) > 0.95
    gaps = np.abs(np.einsum("nk,nlk->nl", normals[some], points[near] - points[some, None]))[is_parallel]
    return len(gaps) > 0 and np.percentile(gaps, 20) > _NOISE_QUANTILES * np.percentile(gaps, 90)


def _spread_along_sheets(cloud: FittedCloud, votes: Array) -> Array:
    """Averaged along each sheet, and then brought to -1..1."""
    near = cloud.surface.links[:, 1:]
    weights = sheet_agreements(cloud, np.arange(len(votes)))
    spread = votes
    for _ in range(_SPREADING_ROUNDS):
        spread = (votes + np.sum(weights * spread[near], axis=1)) / (1 + np.abs(weights).sum(axis=1))
    return np.clip(spread / _SURE_VOTE, -1, 1).astype(np.float32)


def _with_hidden_parts(cloud: FittedCloud, seen: Visibility, rays: Rays, labels: Array, signs: Array) -> Array:
    """Turn the parts that no viewer saw. Two points that see each other both face the air, or both the material."""
    normals = cloud.surface.normals
    voter, side, ray = np.nonzero(rays.hits >= 0)
    starts = seen.voter_rows[voter]
    ends = seen.rows[rays.hits[voter, side, ray]]
    arrival = np.einsum("ij,ij->i", rays.directions[voter, ray], normals[ends])
    agreement = -np.sign(arrival) * signs[starts] * signs[ends]
    turns = np.zeros(labels.max() + 1)
    turns[0] = 1
    crossings = np.bincount(labels[starts], labels[starts] != labels[ends], len(turns))
    for _ in range(_DEEPEST_CAVITY):
        votes = np.bincount(labels[starts], agreement * turns[labels[ends]], len(turns))
        turns = np.where(turns == 0, np.sign(votes) * (np.abs(votes) > 2 * _HIDDEN * crossings), turns)
    # What is left faces away from its own middle, as a small object that had no voter should.
    points = cloud.tree.points
    middles = np.array([np.bincount(labels, each) for each in points]) / np.maximum(np.bincount(labels), 1)
    outward = np.bincount(labels, signs * np.einsum("kn,nk->n", points - middles[:, labels], normals))
    return signs * np.where(turns == 0, np.where(outward < 0, -1, 1), turns)[labels].astype(np.float32)
