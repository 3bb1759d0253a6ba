"""Giving a cloud the sides of an oriented sample of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ...support.progress import Progress
from ...support.threads import map_spans
from ...support.validation import Array
from ..fit import scales
from ..fit.noise import measured
from ..fit.scales import FittedCloud
from ..fit.single_fits import RADIUS
from ..fit.weighting import shipped
from ..search.priorities import count_isolation
from ..search.tree import build
from .graph import Parts, merge, settled_signs, small_clusters
from .network import constants
from .spreading import PointVotes, combined

# A point follows this many of the sample's points.
_FOLLOWED = 4
# Points share the neighbours of one in this many, at most. Fewer do where the sample is dense.
_LONGEST_STRIDE = 8
# They must lie within this many times the distance of the furthest of those neighbours.
_SHARED_REACH = 1.5
# The worth of a point's vote in links, for a sample that is as dense as the cloud.
_WORTH = 2.0
# The log odds of a point whose nearest samples all have its normal.
_LOG_ODDS = 4.0
# A connected part with fewer points is a fragment. A cloud is fragmented if this share of it lies in fragments.
_FRAGMENT = 256
_FRAGMENTED_SHARE = 0.3
# Thinning keeps one in this many of a fragment's points, and is tried this many times over.
_THINNING = 4
_THINNING_ROUNDS = 5
_FEWEST_THINNED = 1000
# A point has a twin if another lies within this share of the radius of its patch of so many points.
_TWIN_DISTANCE = 0.028
_TWIN_PATCH = 128
_TWIN_SAMPLES = 256
# At random, a tenth of the points have one. From this share on, the surface was measured several times.
_REPEATED_SHARE = 0.5


class OrientedSample(NamedTuple):
    """(S, 3) `points` in the cloud's own units, their oriented `normals`, and their `share` of the cloud's points."""

    points: Array
    normals: Array
    share: float

    def signs(self, cloud: FittedCloud) -> Array:
        sides = self._sides_of(cloud)
        cosines = np.einsum("ij,ij->i", cloud.surface.normals, sides)
        if self.share == 1:
            return np.where(cosines < 0, np.float32(-1), np.float32(1))
        evidence = cosines * np.abs(cosines) * np.float32(_WORTH * self.share**0.5)
        votes = PointVotes(cosines * _LOG_ODDS, cosines)
        return combined(cloud, settled_signs(small_clusters(cloud), evidence), votes, constants())

    def _sides_of(self, cloud: FittedCloud) -> Array:
        """(N, 3): the mean of the nearest sampled normals, weighted by their inverse squared distances."""
        tree = scipy.spatial.cKDTree(self.points, balanced_tree=False, compact_nodes=False)
        ranks = list(range(1, min(_FOLLOWED, len(self.points)) + 1))
        stride = int(np.clip(0.5 / self.share, 1, _LONGEST_STRIDE))

        def look_up(places: Array) -> tuple[Array, Array]:
            distances, rows = tree.query(places, ranks)
            weights = 1 / ((distances / (distances[:, -1:] + 1e-300)) ** 2 + 1e-3)
            weights /= weights.sum(axis=1, keepdims=True)
            return np.einsum("pk,pkj->pj", weights.astype(np.float32), self.normals[rows]), distances[:, -1]

        def of_span(start: int, stop: int) -> Array:
            places = cloud.tree.points[:, start:stop].T / cloud.scale
            shared = np.arange(len(places)) // stride
            sides, reach = (each[shared] for each in look_up(places[::stride]))
            # Points that are adjacent in the tree's order can lie far apart.
            is_far = np.linalg.norm(places - places[shared * stride], axis=1) > _SHARED_REACH * reach
            sides[is_far] = look_up(places[is_far])[0]
            return sides

        return np.concatenate(map_spans(of_span, len(cloud.surface.area), 1 << 16))


def thinned_if_fragmented(cloud: FittedCloud, parts: Parts) -> FittedCloud | None:
    """A thinner cloud, where points that were measured several times are linked mostly to each other.

    None if the cloud needs none, or if thinning does not connect it because its fragments lie apart.
    """
    thinned = cloud
    connected = None
    for _ in range(_THINNING_ROUNDS):
        total = len(parts.labels)
        in_fragment = np.bincount(parts.labels)[parts.labels] < min(_FRAGMENT, total / 8)
        if in_fragment.mean() < _FRAGMENTED_SHARE:
            connected = None if thinned is cloud else thinned
            if _twin_share(thinned) < _REPEATED_SHARE:
                break
            in_fragment[:] = True
        if total < _FEWEST_THINNED:
            break
        isolation = np.empty(len(in_fragment), np.uint8)
        priorities = np.random.default_rng(0).random(len(isolation))
        count_isolation(priorities, thinned.surface.links, isolation)
        kept = thinned.tree.points[:, ~in_fragment | (isolation >= _THINNING)]
        tree = build(np.ascontiguousarray(kept.T), rescale=False)[0]
        thinned = FittedCloud(tree, scales.estimate(tree, 2, shipped().weighting, Progress()), cloud.scale)
        parts = merge(small_clusters(thinned))
    return connected


def _twin_share(cloud: FittedCloud) -> float:
    points = cloud.tree.points
    rows = np.linspace(0, points.shape[1] - 1, _TWIN_SAMPLES).astype(np.int64)
    distances = np.linalg.norm(points[:, cloud.surface.links[rows, 1]] - points[:, rows], axis=0)
    return float(np.mean(distances < _TWIN_DISTANCE * measured(cloud.tree, rows, _TWIN_PATCH)[:, RADIUS]))
