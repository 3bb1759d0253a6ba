"""A point faces the side from which it was seen. These are the steps that find that side.

Signs are (N,) arrays of 1 and -1: the factors that turn a surface's normals, in their tree's order.
"""

from typing import Protocol

import numpy as np

from ...support.notices import Option, note, warn
from ...support.validation import Array
from ..fit.scales import FittedCloud
from ..range_image import is_one_layer
from . import network, shells, viewers
from .camera import cosines_to_origin, is_one_sided, lies_before_origin
from .closed import outward_signs
from .cues import Sample, Setting
from .following import OrientedSample, thinned_if_fragmented
from .graph import Parts, merge, sheet_agreements, small_clusters
from .spreading import spread_votes

# Old normals are unoriented if more than this share disagrees with the rest,
_INCOHERENT_SHARE = 0.1
# and more than this share of the disagreements lie on smooth surface.
_SMOOTH_FLIP_SHARE = 0.5
# A camera's view could be high ground instead, if its mean nz and its width over its distance are above these.
_LEVEL = 0.9
_WIDE = 0.3


class Guide(Protocol):
    """Something that knows the sides of a whole survey, and so can orient any part of it."""

    def signs(self, cloud: FittedCloud) -> Array: ...


def guessed_signs(cloud: FittedCloud, setting: Setting) -> Array:
    """From the cloud's shape, its place in the file's frame, and whatever the user said in `setting`."""
    clusters = small_clusters(cloud)
    parts = merge(clusters)
    if setting.facing == "auto" and setting.up is None and (seen := _signs_before_camera(cloud, parts)) is not None:
        return seen
    if (thinned := thinned_if_fragmented(cloud, parts)) is not None:
        normals = thinned.surface.normals * guessed_signs(thinned, setting)[:, None]
        return OrientedSample(thinned.tree.points.T / cloud.scale, normals, len(normals) / len(parts.signs)).signs(
            cloud
        )
    sample = Sample(cloud, parts)
    cues = sample.cues(setting)
    opinion = network.opinion_of(sample, cues)
    views = viewers.views_of(sample, cues)
    if setting.facing == "auto":
        opinion = shells.solid_unless_a_room(opinion, cloud, parts, sample)
    opinion = shells.solid_if_a_plate(opinion, cloud, setting.facing)
    opinion = viewers.apply_facing(setting.facing, opinion, views)
    if not _is_a_line(cues.points):
        viewers.report(setting.facing, opinion, views)
    if opinion.is_closed:
        outward = outward_signs(cloud, clusters, parts, sample)
        signs = -outward if setting.facing == "in" else outward
    else:
        signs = spread_votes(cloud, clusters, parts, sample, opinion, setting)
    return viewers.turn_parts(signs, cloud, parts, sample, views, setting)


def _signs_before_camera(cloud: FittedCloud, parts: Parts) -> Array | None:
    """Toward the origin, if the cloud is one layer in a camera's view, with each part seen from one side."""
    points, normals = cloud.tree.points, cloud.surface.normals
    if not lies_before_origin(points) or not is_one_layer(points, normals, np.zeros(3)):
        return None
    cosines = cosines_to_origin(points, normals)
    turns = np.sign(np.bincount(parts.labels, cosines * parts.signs))
    if not is_one_sided(cosines * parts.signs * turns[parts.labels]):
        return None
    is_like_ground = np.abs(normals[:, 2]).mean() > _LEVEL and np.ptp(points[:2], axis=1).min() > _WIDE * points[2, 0]
    tell = warn if is_like_ground else note
    tell("Normals face the origin, since the cloud lies where a camera there would see it", Option("facing", "up"))
    return np.where(cosines < 0, np.float32(-1), np.float32(1))


def _is_a_line(points: Array) -> bool:
    """A line has no side that could be in doubt."""
    return bool(np.linalg.matrix_rank(points - points.mean(axis=0)) < 2)


def signs_from_sides(cloud: FittedCloud, setting: Setting, known: Array) -> Array:
    """`known` is 1 or -1 where a side is known, and else 0. Parts that have none are guessed."""
    if known.all():
        return known
    labels, signs, _ = merge(small_clusters(cloud), known)
    signs = np.where(known == 0, signs, known)
    return np.where(labels == 0, signs, guessed_signs(cloud, setting)) if labels.any() else signs


def can_keep_sides(cloud: FittedCloud, known: Array) -> bool:
    """Whether the cloud's old signs are an orientation, and not what an estimator happened to leave. Says which."""
    if is_oriented := _are_coherent(cloud, known):
        note("Normals keep the side of the cloud's own normals or faces", "facing")
    else:
        warn("The cloud's own normals or faces point to both sides at random, so their signs were not kept")
    return is_oriented


def _are_coherent(cloud: FittedCloud, known: Array) -> bool:
    rows = np.flatnonzero(known)
    rows = rows[:: len(rows) // 20_000 + 1]
    labels, signs, _ = merge(small_clusters(cloud))
    agreement = known * signs
    near = cloud.surface.links[rows, 1:]
    if np.abs(np.bincount(labels[rows], agreement[rows])).sum() > (1 - 2 * _INCOHERENT_SHARE) * len(rows):
        return True
    # Where our own signs are the wrong ones, the two differ across creases and thin walls, not along a sheet.
    differs = agreement[rows, None] * agreement[near] < 0
    flips = known[rows, None] * known[near] * sheet_agreements(cloud, rows) < -0.5
    return bool(differs.any() and flips[differs].mean() < _SMOOTH_FLIP_SHARE)
