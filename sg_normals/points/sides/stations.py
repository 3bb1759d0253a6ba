"""Signs from known scanner positions: each point faces the side on which a station could see it best."""

from __future__ import annotations

import numpy as np
import scipy

from ...support.threads import map_spans
from ...support.validation import Array
from ..fit.scales import FittedCloud
from ..search.tree import build
from .discs import Starts, discs_of, first_hits
from .graph import settled_signs, small_clusters
from .visibility import even_sample

# At most this many discs hide stations.
_DISCS = 50_000
# A point chooses among this many near stations, and looks toward the best few on each side.
_CANDIDATES = 12
_LOOKED_AT = 2
# A trajectory is thinned to this share of the points' median distance from it.
_STATION_SPACING = 0.5
# What is left of a station's weight if it seems hidden, as it may through mere noise.
_HIDDEN_WEIGHT = 0.002
# In disc radii: the roughness of a scan that hides nothing.
_ROUGHNESS = 0.35
# Below this cosine a point is seen edge-on, and its neighbours have the last word.
_GRAZING = 0.2


def occluders_of(survey: FittedCloud) -> tuple[Array, Array]:
    """An even sample of a survey: (D, 3) points in its own units, and their normals."""
    total = len(survey.surface.area)
    rows = np.arange(total) if total <= _DISCS else np.unique(even_sample(survey.surface, _DISCS))
    return survey.tree.points[:, rows].T / survey.scale, survey.surface.normals[rows]


class Stations:
    """(S, 3) `positions`, and the `points` and `normals` of `occluders_of` that may hide them."""

    def __init__(self, positions: Array, points: Array, normals: Array) -> None:
        self._centre = np.median(points[:: len(points) // 512 + 1], axis=0)
        tree, places, self._scale = build(np.ascontiguousarray(points - self._centre))
        ordered = np.empty((tree.points.shape[1], 3), np.float32)
        ordered[places] = normals
        self._discs = discs_of(tree, ordered)
        self._positions = _thinned((positions - self._centre) * self._scale, self._discs.centres)

    def signs(self, cloud: FittedCloud) -> Array:
        probes = cloud.surface.probes
        places = self._placed(cloud, probes.centres)
        ranks = list(range(1, min(_CANDIDATES, len(self._positions)) + 1))
        candidates = scipy.spatial.cKDTree(self._positions).query(places, ranks)[1]
        near_discs = scipy.spatial.cKDTree(self._discs.centres, balanced_tree=False).query(places, [1, 2])[1]
        radii = self._discs.radii[near_discs].mean(axis=1)

        def evidence_of(start: int, stop: int) -> Array:
            own = probes.nearest[start:stop]
            own_radii = np.maximum(radii[own], np.sqrt(cloud.surface.area[start:stop]) * (self._scale / cloud.scale))
            starts = Starts(self._placed(cloud, slice(start, stop)), cloud.surface.normals[start:stop], own_radii)
            return self._evidence(starts, self._positions[candidates[own]])

        evidence = np.concatenate(map_spans(evidence_of, len(probes.nearest), 1 << 13))
        merged = settled_signs(small_clusters(cloud), evidence)
        return np.where(np.abs(evidence) > 0.75, np.sign(evidence), merged)

    def _placed(self, cloud: FittedCloud, rows: Array | slice) -> Array:
        """(n, 3) points in the discs' frame."""
        return ((cloud.tree.points[:, rows].T / cloud.scale - self._centre) * self._scale).astype(np.float32)

    def _evidence(self, starts: Starts, stations: Array) -> Array:
        """(n,) from -1 to 1, that each normal faces those of its (n, K, 3) `stations` that see it."""
        offsets = stations - starts.points[:, None]
        ranges = np.sqrt(np.einsum("nkj,nkj->nk", offsets, offsets)) + np.float32(1e-10)
        cosines = np.einsum("nkj,nj->nk", offsets, starts.normals) / ranges
        # A scanner puts points on a surface in proportion to the cosine over the squared range.
        densities = cosines * (ranges.min(axis=1, keepdims=True) / ranges) ** 2
        disputed = np.flatnonzero((densities.max(axis=1) > 0) & (densities.min(axis=1) < 0))
        if len(disputed):
            order = np.argsort(densities[disputed], axis=1)
            ranks = np.unique(np.r_[:_LOOKED_AT, -_LOOKED_AT:0] % order.shape[1])
            rows = disputed.repeat(len(ranks))
            columns = order[:, ranks].ravel()
            directions = offsets[rows, columns] / ranges[rows, columns, None]
            rays = Starts(*(each[rows] for each in starts))
            is_hidden = first_hits(self._discs, rays, directions, ranges[rows, columns], _ROUGHNESS)[0] >= 0
            looked_at = densities[rows, columns] * np.where(is_hidden, np.float32(_HIDDEN_WEIGHT), np.float32(1))
            densities[disputed] = 0
            densities[rows, columns] = looked_at
        weights = np.abs(densities)
        return np.sum(weights * np.clip(cosines / _GRAZING, -1, 1), axis=1) / (weights.sum(axis=1) + np.float32(1e-30))


def _thinned(positions: Array, points: Array) -> Array:
    """So that the nearest few stations of a trajectory are not all in one place."""
    if len(positions) > _CANDIDATES:
        distances = scipy.spatial.cKDTree(positions).query(points[:: len(points) // 1000 + 1])[0]
        cells = np.floor(positions / (_STATION_SPACING * np.median(distances) + 1e-30))
        order = np.lexsort(positions.T)
        positions = positions[order[np.unique(cells[order], axis=0, return_index=True)[1]]]
    return positions.astype(np.float32)
