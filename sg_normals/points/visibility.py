"""From which side each of a sample of points could be seen: from all around, from the sky, or from given places.

A vote is positive if a point's normal, as it is, faces those viewers, and lies between -1 and 1.
"""

from typing import NamedTuple

import numpy as np

from ..support.validation import Array
from .discs import Discs, discs_of, distances_from, first_hits
from .tree import Tree, build

# A cloud of up to this many points votes whole. Of a larger one, so many hide, and every fourth of those votes.
_WHOLE_CLOUD, _SAMPLED_DISCS, _VOTER_STRIDE = 16_000, 8192, 4
# All the voters together cast about this many pairs of opposite rays, and each no fewer and no more than the others.
_RAY_PAIRS, _FEWEST_PAIRS, _MOST_PAIRS = 60_000, 5, 24
# In disc radii: the thinnest wall that hides its far side from outside, and the roughness that hides nothing in a scan.
_THINNEST_WALL, _SCAN_ROUGHNESS = 0.03, 1.0
# The sky is seen along this many directions, which lie within a cone of this tangent around the zenith.
_SKY_RAYS, _SKY_CONE = 3, 0.5
# Places inside are tried on this many rays each, and the best few are viewers.
_PLACES, _PLACE_RAYS, _INSIDE_VIEWERS = 96, 32, 6
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Openness(NamedTuple):
    """For (V,) voters, the shares of their rays that escape on the normal's side and on the other.

    `hits` is (V, 2, K): the disc that each ray ahead and each ray behind meets, or -1. `ways` are the (V, K, 3) ahead.
    """

    ahead: Array
    behind: Array
    hits: Array
    ways: Array


def _around(axes: Array, slopes: Array, turns: Array) -> Array:
    """(V, K, 3) unit vectors that lean from (V, 3) axes by these tangents, toward these (V, K) angles."""
    first = np.cross(axes, np.eye(3, dtype=np.float32)[np.abs(axes).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    turns, scale = turns.astype(np.float32), (1 / np.sqrt(1 + slopes**2)).astype(np.float32)
    local = np.stack(
        np.broadcast_arrays(scale, slopes * scale * np.cos(turns), slopes * scale * np.sin(turns)), axis=-1
    )
    return local.astype(np.float32) @ np.stack([axes, first, np.cross(axes, first)], axis=1)


class Sight:
    """`places` are the discs' rows in the whole cloud, and `voters` are the discs that vote."""

    def __init__(self, tree: Tree, normals: Array) -> None:
        total = tree.points.shape[1]
        self.is_whole = total <= _WHOLE_CLOUD
        if self.is_whole:
            self.places, self.voters = np.arange(total), np.arange(total)
            self.discs: Discs = discs_of(tree, normals)
            return
        chosen = (2 * np.arange(_SAMPLED_DISCS) + 1) * total // (2 * _SAMPLED_DISCS)
        sample, order, _ = build(np.ascontiguousarray(tree.points[:, chosen].T), rescale=False)
        self.places, self.voters = chosen[np.argsort(order)], order[_VOTER_STRIDE // 2 :: _VOTER_STRIDE]
        self.discs = discs_of(sample, normals[self.places])

    @property
    def points(self) -> Array:
        return self.discs.centres[self.voters]

    @property
    def normals(self) -> Array:
        return self.discs.normals[self.voters]

    def _turns(self, count: int) -> Array:
        return (np.arange(len(self.voters) * count) * _GOLDEN_ANGLE % (2 * np.pi)).reshape(-1, count)

    def _hits(self, ways: Array, reach: Array | float, tolerance: float) -> Array:
        """(V, K) for (V, K, 3) rays."""
        owners, reach = self.voters.repeat(ways.shape[1]), np.broadcast_to(reach, ways.shape[:2]).ravel()
        return first_hits(self.discs, owners, ways.reshape(-1, 3), reach, tolerance).reshape(ways.shape[:2])

    def openness(self) -> Openness:
        """Rays are spread by the cosine, as light is."""
        count = (
            int(np.clip(_RAY_PAIRS // len(self.voters), _FEWEST_PAIRS, _MOST_PAIRS)) if self.is_whole else _FEWEST_PAIRS
        )
        sines = 0.9 * (np.arange(count) + 0.5) / count
        ways = _around(self.normals, np.sqrt(sines / (1 - sines)), self._turns(count))
        hits = self._hits(
            np.concatenate([ways, -ways], axis=1), np.inf, _THINNEST_WALL if self.is_whole else 0.3
        ).reshape(-1, 2, count)
        ahead, behind = (hits < 0).mean(axis=2).T
        return Openness(ahead, behind, hits, ways)

    def from_sky(self, up: Array) -> Array:
        """(V, 3): the mean of the directions in which each voter sees the sky."""
        axes = np.broadcast_to(up.astype(np.float32), (len(self.voters), 3))
        ways = _around(axes, np.linspace(0, _SKY_CONE, _SKY_RAYS), self._turns(_SKY_RAYS))
        return (ways * (self._hits(ways, np.inf, _SCAN_ROUGHNESS) < 0)[..., None]).mean(axis=1)

    def from_places(self, eyes: Array) -> Array:
        """(V, E, 3): the direction to each of (E, 3) eyes, or zero where it is hidden."""
        offsets = eyes - self.points[:, None]
        ranges = np.maximum(np.linalg.norm(offsets, axis=2), 1e-30)
        ways = offsets / ranges[..., None]
        return ways * (self._hits(ways, ranges, _SCAN_ROUGHNESS) < 0)[..., None]

    def free_distances(self, eyes: Array) -> Array:
        """(E, K): how far each eye sees in directions all around, or infinity."""
        heights, turns = 1 - (2 * np.arange(_PLACE_RAYS) + 1) / _PLACE_RAYS, np.arange(_PLACE_RAYS) * _GOLDEN_ANGLE
        ways = np.column_stack(
            [np.sqrt(1 - heights**2) * np.cos(turns), np.sqrt(1 - heights**2) * np.sin(turns), heights]
        )
        distances = distances_from(self.discs, eyes.repeat(_PLACE_RAYS, axis=0), np.tile(ways, (len(eyes), 1)))
        return distances.reshape(len(eyes), -1)

    def inside_places(self) -> Array:
        """(E, 3) places among the points that are both enclosed and roomy."""
        random = np.random.default_rng(0)
        places = self.points[random.integers(len(self.voters), size=(_PLACES, 3))].mean(axis=1)
        distances = self.free_distances(places)
        is_met = np.isfinite(distances)
        room = np.sqrt(np.where(is_met, distances, 0)).mean(axis=1) * is_met.mean(axis=1)
        return places[np.argsort(-room, kind="stable")[:_INSIDE_VIEWERS]]
