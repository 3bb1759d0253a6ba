"""A point faces the side from which it could be seen. Neighbours pass that on to those that could not.

`evidence` is always (N,): for each point, how strongly something says that its normal is right as it is.
"""

from typing import NamedTuple

import numpy as np

from ..support.notices import Option, note, warn
from ..support.threads import slices
from ..support.validation import Array
from .orientation import Clusters, contradiction, parts, small_clusters
from .scales import LocalSurface
from .scanner import find_scanner, sees_all
from .tree import Tree
from .viewers import Evidence
from .visibility import Sight

_SEEN_FROM = {
    "out": "seen from outside, so a closed object faces out, and into its cavities",
    "in": "seen from inside, as a room is",
    "up": "seen from above, so the ground faces up",
    "origin": "seen from the origin",
}
# A vote's worth in links between neighbours. Viewers that see much from behind, too, give way to the shape.
_STRONG, _WEAK = 1.0, 0.01
# Where this share of the links contradicts the rest, the shape is no better a guide than one viewer.
_CONTRADICTORY = 0.007
# From this share of that on, the shape alone is not trusted on thin parts.
_DOUBTFUL = 0.3
# Among neighbours' distances from a point's plane, the 20th percentile over the 90th. Gaussian noise gives 0.154.
_NOISE_QUANTILES = 0.125
# Beyond this cosine, a point that its viewer sees takes that side whatever its neighbours say.
_SQUARELY = 0.2
# The sky explains less than this share of what it sees of foliage, which has no consistent sides.
_ROUGH = 0.8
# Far ground is seen edge-on, so a scanner's rays are steepened by this slope before they give a sign.
_RAY_SPREAD = 0.15
# Votes spread this many links far, between points whose planes lie within this many patch radii of each other.
_SPREADING_ROUNDS, _SAME_SHEET = 4, 0.08
# Old normals are unoriented if more than this share disagrees with the rest, and they flip on smooth surface.
_INCOHERENT, _SMOOTH_FLIPS = 0.1, 0.5
# A cloud is a single frame if this share of it lies in one layer, as seen from the origin.
_ONE_FRAME = 0.92
# A part whose mean vote is below this is hidden, and only light that leaks between points reaches it.
_HIDDEN, _DEEPEST_CAVITY = 0.05, 8


class Hints(NamedTuple):
    """What the user gave. `origin` is the file's, in the tree's frame, and `up` is None for the usual +z."""

    facing: str
    origin: Array
    up: Array | None


def signs_from_sides(tree: Tree, surface: LocalSurface, hints: Hints, known: Array) -> Array:
    """`known` is 1 or -1 where a side is known, and else 0. Parts that have none go by what could be seen."""
    labels, signs = parts(small_clusters(tree.points, surface), known)
    return signs if not labels.any() else np.where(labels == 0, signs, signs_from_viewers(tree, surface, hints))


def are_coherent(tree: Tree, surface: LocalSurface, known: Array) -> bool:
    """Whether signs are an orientation, and not what an estimator happened to leave."""
    rows = np.flatnonzero(known)
    rows = rows[:: len(rows) // 20_000 + 1]
    labels, signs = parts(small_clusters(tree.points, surface))
    agreement, near = known * signs, surface.links[rows, 1:]
    if np.abs(np.bincount(labels[rows], agreement[rows])).sum() > (1 - 2 * _INCOHERENT) * len(rows):
        return True
    # Where our own signs are the wrong ones, the two differ across creases and thin walls, not along a sheet.
    differs = agreement[rows, None] * agreement[near] < 0
    flips = known[rows, None] * known[near] * _sheet_links(tree, surface, rows) < -0.5
    return bool(differs.any() and flips[differs].mean() < _SMOOTH_FLIPS)


def signs_from_viewers(tree: Tree, surface: LocalSurface, hints: Hints) -> Array:
    up, clusters = np.array([0.0, 0, 1]) if hints.up is None else hints.up, small_clusters(tree.points, surface)
    if hints.facing == "auto" and (scanner := find_scanner(tree, surface, hints.origin)) is not None:
        note(f"signs: toward a scanner {'at the origin' if scanner is hints.origin else 'inside the cloud'}", "facing")
        return _toward_scanner(tree, surface, clusters, scanner, up)
    if hints.facing == "origin" and sees_all(tree, hints.origin, _ONE_FRAME):
        return _toward_scanner(tree, surface, clusters, hints.origin, up)

    sight, (labels, signs) = Sight(tree, surface.normals), parts(clusters)
    voters = sight.places[sight.voters]
    evidence = Evidence(sight, labels[voters], signs[voters], hints.origin, up)
    facing = hints.facing if hints.facing != "auto" else _chosen(evidence, may_be_a_camera=hints.up is None)
    if facing == "origin" and hints.facing == "auto" and sees_all(tree, hints.origin, _ONE_FRAME):
        return _toward_scanner(tree, surface, clusters, hints.origin, up)
    if facing == "up":
        return _toward_sky(surface, clusters, evidence)

    votes = np.zeros(len(signs), np.float32)
    cast = _telling_votes(evidence, labels[voters], signs[voters]) if facing == "out" else evidence.votes(facing)
    votes[voters] = cast * len(signs) / len(voters)
    doubt = contradiction(clusters, signs) / _CONTRADICTORY
    worth = {"in": _STRONG, "origin": float(np.clip(doubt, _WEAK, _STRONG))}.get(facing, _WEAK)
    if facing == "out" and sight.is_whole and (doubt > _DOUBTFUL or not _is_one_noisy_layer(tree, surface)):
        # Across a wall that is thinner than the points' spacing, only the votes can tell that a link is wrong.
        votes = _spread(tree, surface, votes)
        clusters = small_clusters(tree.points, surface, votes)
        worth = _STRONG if evidence.explained(evidence.outside) > 0.5 * evidence.two_sided else _WEAK
    labels, signs = parts(clusters, votes * worth)
    signs = -signs if votes @ signs < 0 else signs
    return _with_hidden_parts(surface, evidence, labels, signs) if labels.any() else signs


def _is_one_noisy_layer(tree: Tree, surface: LocalSurface) -> bool:
    """Noise hides half of a sheet's points from either side, as a thin wall does. But a wall's faces are smooth."""
    near, own = surface.links[:, 1:], surface.normals[:, None]
    is_parallel = np.abs(np.sum(own * surface.normals[near], axis=2)) > 0.95
    gaps = np.abs(np.sum((tree.points.T[near] - tree.points.T[:, None]) * own, axis=2))[is_parallel]
    return len(gaps) > 0 and np.percentile(gaps, 20) > _NOISE_QUANTILES * np.percentile(gaps, 90)


def _telling_votes(seen: Evidence, labels: Array, signs: Array) -> Array:
    """The votes from outside, but none for hidden parts, nor for open sheets that are seen alike from both sides."""
    sizes, (ahead, behind, *_) = np.maximum(np.bincount(labels), 1), seen.openness
    light, both_sides, agreement = (
        np.bincount(labels, each) / sizes for each in (ahead + behind, np.minimum(ahead, behind), seen.outside * signs)
    )
    is_even = (both_sides > 0.5) & (np.abs(agreement) < _HIDDEN)
    return seen.outside * ((light >= _HIDDEN) & ~is_even)[labels]


def _chosen(evidence: Evidence, *, may_be_a_camera: bool) -> str:
    facing, rival = evidence.choose(may_be_a_camera=may_be_a_camera)
    if rival:
        warn(f"signs: {_SEEN_FROM[facing]}, but that was a near thing", Option("facing", rival), "fits nearly as well")
    else:
        note(f"signs: {_SEEN_FROM[facing]}", "facing")
    return facing


def _toward_scanner(tree: Tree, surface: LocalSurface, clusters: Clusters, eye: Array, up: Array) -> Array:
    evidence, some = np.empty(len(surface.area), np.float32), surface.normals[:: len(surface.area) // 20_000 + 1]
    # A scanner is seldom quite level, and a camera's z is not up at all.
    level = np.abs(some @ up) > 0.95
    up = up + np.sign(some @ up) * level @ some
    up /= np.linalg.norm(up)
    for part in slices(len(evidence), 1 << 16):
        rays = eye - tree.points[:, part].T
        rays /= np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-300)
        is_level = np.abs(surface.normals[part] @ up) > 0.95
        rays += np.outer(_RAY_SPREAD * np.clip(rays @ up / 0.02, -1, 1) * is_level, up)
        evidence[part] = np.einsum("ij,ij->i", rays, surface.normals[part])
    return np.where(np.abs(evidence) > _RAY_SPREAD, np.sign(evidence), parts(clusters, evidence)[1])


def _toward_sky(surface: LocalSurface, clusters: Clusters, seen: Evidence) -> Array:
    """Each point is as open to the sky as the voter that stands for it."""
    voters = seen.sight.places[seen.sight.voters]
    is_open = (seen.sky != 0)[np.arange(len(surface.area)) * len(voters) // len(surface.area)]
    upward = surface.normals @ seen.up.astype(np.float32)
    signs = parts(clusters, upward * np.abs(upward) * np.where(is_open, _STRONG, _STRONG / 4) + _tie_break(surface))[1]
    is_rough = seen.explained(seen.sky) < np.abs(seen.sky).mean() * _ROUGH
    return np.where(np.abs(upward) > _SQUARELY / 4, np.sign(upward), signs) if is_rough else signs


def _tie_break(surface: LocalSurface) -> Array:
    """A lone upright sheet has no better side. Irrational weights make it unlikely to lie on the boundary."""
    return surface.normals @ (np.array([1, np.sqrt(2), np.pi], np.float32) * 1e-6)


def _sheet_links(tree: Tree, surface: LocalSurface, rows: Array) -> Array:
    """(R, L): the cosine between each row's normal and its links', or less if they lie on different sheets."""
    near, own = surface.links[rows, 1:], surface.normals[rows, None]
    offsets, others = tree.points.T[near] - tree.points.T[rows, None], surface.normals[near]
    cosines = np.sum(own * others, axis=2)
    gaps = np.sum(offsets * (own + others * np.sign(cosines)[..., None]), axis=2) / 2
    return cosines**5 * np.exp(-(gaps**2) / (_SAME_SHEET**2 * surface.area[rows, None] + 1e-300))


def _spread(tree: Tree, surface: LocalSurface, votes: Array) -> Array:
    """Averaged along each sheet, and then brought to -1..1."""
    links, spread = _sheet_links(tree, surface, np.arange(len(votes))), votes
    for _ in range(_SPREADING_ROUNDS):
        spread = (votes + np.sum(links * spread[surface.links[:, 1:]], axis=1)) / (1 + np.abs(links).sum(axis=1))
    return np.clip(spread / 0.3, -1, 1).astype(np.float32)


def _with_hidden_parts(surface: LocalSurface, seen: Evidence, labels: Array, signs: Array) -> Array:
    """Turn the parts that no viewer saw. Two points that see each other both face the air, or both the material."""
    sight, (_, _, hits, ways) = seen.sight, seen.openness
    voter, side, ray = np.nonzero(hits >= 0)
    starts, ends = sight.places[sight.voters][voter], sight.places[hits[voter, side, ray]]
    arrival = np.einsum("ij,ij->i", ways[voter, ray], surface.normals[ends])
    agreement = -np.sign(arrival) * signs[starts] * signs[ends]
    turns = np.zeros(labels.max() + 1)
    turns[0] = 1
    rays = np.bincount(labels[starts], labels[starts] != labels[ends], len(turns))
    for _ in range(_DEEPEST_CAVITY):
        votes = np.bincount(labels[starts], agreement * turns[labels[ends]], len(turns))
        turns = np.where(turns == 0, np.sign(votes) * (np.abs(votes) > 2 * _HIDDEN * rays), turns)
    last_resort = np.bincount(labels, signs * (surface.normals @ seen.up + _tie_break(surface)))
    return signs * np.where(turns == 0, np.where(last_resort < 0, -1, 1), turns)[labels].astype(np.float32)
