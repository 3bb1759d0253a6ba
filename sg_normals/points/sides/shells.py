"""Solids that the network mistakes: a machined part with pockets for a room, and a thin plate for an open sheet."""

import numpy as np

from ..fit.noise import has_two_sheets
from ..fit.scales import FittedCloud
from .cues import Sample
from .graph import Parts
from .network import Opinion

# On a sealed shell, fewer than this share of the voters have a ray that escapes on both sides.
_MOST_LEAKS = 0.1
# More than this share have one that escapes on either side. Noise hides half of the points under the others.
_LEAST_EXPOSED = 0.25
# The network is this confident of nine in ten simulated sealed rooms.
_SURE_OF_ROOM = 0.95
# The mean normal of a surface without holes is zero. Sampling leaves it shorter than this.
_LONGEST_MEAN_NORMAL = 0.02
# Random sampling varies the logarithm of a point's area by less than this, and a scanner by more.
_EVEN_SAMPLING = 0.5
# The rays from each side of a voter that look for covered surface, and the thinnest wall that stops them, in disc
# radii.
_RAYS = 48
_THINNEST_WALL = 0.3
# A voter is covered if this share of the rays from one side meet the back of another surface.
_COVERED = 0.8
# Generated solids have at most 0.004 of covered voters, and furnished rooms about 0.008 or more.
_MOST_COVERED = 0.006
# A plate has two sheets at more than this share of its probes. Misaligned views can double a surface too,
# but under 1% of simulated open scans exceed it.
_LEAST_DOUBLED = 0.75


def solid_if_a_plate(opinion: Opinion, cloud: FittedCloud, facing: str) -> Opinion:
    """Two sheets may also be one surface scanned twice, so the user is warned unless they asked for "out" or "in"."""
    if opinion.is_closed or facing not in ("auto", "out", "in"):
        return opinion
    probes = cloud.surface.probes
    is_doubled = probes.gap > 0
    if facing != "auto":
        is_doubled |= has_two_sheets(cloud.tree, probes.centres)
    if np.mean(is_doubled) <= _LEAST_DOUBLED or not _is_evenly_sampled(cloud):
        return opinion
    return opinion._replace(is_closed=True, confidence=0.0 if facing == "auto" else 1.0)


def solid_unless_a_room(opinion: Opinion, cloud: FittedCloud, parts: Parts, sample: Sample) -> Opinion:
    """Overruling the network leaves no confidence, so that the user is warned."""
    in_front, behind = sample.rays.openness
    faces_out = np.tanh(opinion.log_odds / 2) @ (in_front - behind) > 0
    is_sealed = np.mean(np.minimum(in_front, behind) > 0) < _MOST_LEAKS
    is_exposed = np.mean(np.maximum(in_front, behind) > 0) > _LEAST_EXPOSED
    if opinion.is_closed or faces_out or not (is_sealed and is_exposed):
        return opinion
    if opinion.confidence >= _SURE_OF_ROOM and (
        not _is_sampled_from_a_model(cloud, parts) or _is_furnished(cloud, parts, sample)
    ):
        return opinion
    return opinion._replace(is_closed=True, confidence=0.0)


def _is_sampled_from_a_model(cloud: FittedCloud, parts: Parts) -> bool:
    """A scan of a room has gaps where things hide the walls, and is denser near the scanner."""
    area = cloud.surface.area
    mean_normal = (area * parts.signs) @ cloud.surface.normals / area.sum()
    return bool(np.linalg.norm(mean_normal) < _LONGEST_MEAN_NORMAL and _is_evenly_sampled(cloud))


def _is_evenly_sampled(cloud: FittedCloud) -> bool:
    return bool(np.log(cloud.surface.area + 1e-30).std() < _EVEN_SAMPLING)


def _is_furnished(cloud: FittedCloud, parts: Parts, sample: Sample) -> bool:
    """From a solid's outside only its outside shows, and likewise within. Furniture that covers a floor breaks that."""
    seen = sample.visibility
    rays = seen.rays_around(_RAYS, _THINNEST_WALL)
    # (V, 2, K) each: the sides that the rays leave and meet, as 1 or -1 by the parts' signs.
    front_and_back = np.array([1, -1])[:, None]
    left = parts.signs[seen.voter_rows][:, None, None] * front_and_back
    rows = seen.rows[rays.hits]
    arrival = np.einsum("vkj,vskj->vsk", rays.directions, cloud.surface.normals[rows]) * front_and_back
    escapes = rays.hits < 0
    met = np.where(escapes, np.sign(np.sum(left * escapes)), -np.sign(arrival) * parts.signs[rows])
    return bool(np.mean(np.mean(met != left, axis=2).max(axis=1) > _COVERED) > _MOST_COVERED)
