"""What a sample of a cloud's points can see, found by casting rays among discs that stand for the surface."""

from typing import NamedTuple

import numpy as np

from ...support.validation import Array
from ..fit.scales import FittedCloud, LocalSurface
from ..search.tree import build
from .discs import Starts, discs_of, distances_from, first_hits

# Points are sampled in proportion to this power of their area, so that a scanner's dense surroundings do not dominate.
_AREA_POWER = 0.8
# Areas are capped at this quantile, above which lie stray points.
_AREA_CAP = 0.95
# In disc radii: the roughness of a scan, which hides nothing.
_SCAN_ROUGHNESS = 1.0
# The search for viewpoints inside a cloud: how many places are tried, with how many rays each, and how many are kept.
_PLACES = 96
_PLACE_RAYS = 24
_INSIDE_VIEWPOINTS = 4
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Rays(NamedTuple):
    """K rays from each side of V voters. The (V, K, 3) `directions` are those in front; the others are opposite.

    `hits` is (V, 2, K): the disc that each ray in front and each ray behind meets, or -1, after `distances`.
    """

    directions: Array
    hits: Array
    distances: Array

    @property
    def openness(self) -> Array:
        """(2, V): the share of the rays that escape in front, and behind."""
        return (self.hits < 0).mean(axis=2).T


def even_sample(surface: LocalSurface, count: int) -> Array:
    """`count` rising rows, some of them perhaps equal, that are spread about evenly over the surface."""
    cap = np.quantile(surface.area[:: len(surface.area) // 4096 + 1], _AREA_CAP)
    return weighted_sample(np.minimum(surface.area, cap) ** np.float32(_AREA_POWER) + np.float32(1e-30), count)


def weighted_sample(weights: Array, count: int) -> Array:
    """`count` rising rows, at equal steps of the (N,) weights' running sum."""
    covered = np.cumsum(weights, dtype=float)
    return np.searchsorted(covered, (np.arange(count) + 0.5) * (covered[-1] / max(count, 1)))


class Visibility:
    """Discs at the rising `rows` of a cloud, of which those at `voter_rows` cast rays.

    Positions are relative to `centre`, so that float32 holds them. `voters` are the voters' discs.
    """

    def __init__(self, cloud: FittedCloud, rows: Array, voter_rows: Array) -> None:
        points = cloud.tree.points[:, rows].T
        self.centre = np.median(points[:: len(rows) // 512 + 1], axis=0)
        self.tree, places, _ = build(np.ascontiguousarray(points - self.centre), rescale=False)
        self.rows = np.empty(self.tree.points.shape[1], np.int64)
        self.rows[places] = rows
        self.voter_rows = voter_rows
        self.voters = places[np.searchsorted(rows, voter_rows)]
        self.discs = discs_of(self.tree, cloud.surface.normals[self.rows])
        self.points = self.discs.centres[self.voters]
        self.normals = self.discs.normals[self.voters]

    def rays_around(self, count: int, thinnest_wall: float) -> Rays:
        """`count` rays a side, spread by the cosine as light is. A wall under `thinnest_wall` radii hides nothing."""
        squared_sines = 0.9 * (np.arange(count) + 0.5) / count
        turns = np.arange(len(self.voters) * count).reshape(-1, count) * _GOLDEN_ANGLE % (2 * np.pi)
        directions = _leaning(self.normals, squared_sines, turns)
        hits, distances = self._cast(np.concatenate([directions, -directions], axis=1), np.inf, thinnest_wall)
        return Rays(directions, hits.reshape(-1, 2, count), distances.reshape(-1, 2, count))

    def is_open_along(self, directions: Array) -> Array:
        """(V, K): whether each voter sees out of the cloud along each of (K, 3) directions."""
        rays = np.broadcast_to(directions, (len(self.voters), *directions.shape))
        return self._cast(rays, np.inf, _SCAN_ROUGHNESS)[0] < 0

    def toward(self, viewpoints: Array) -> tuple[Array, Array]:
        """The (V, K, 3) directions to (K, 3) viewpoints, and (V, K) whether each is in sight."""
        offsets = viewpoints - self.points[:, None]
        ranges = np.maximum(np.linalg.norm(offsets, axis=2), 1e-30)
        directions = (offsets / ranges[..., None]).astype(np.float32)
        return directions, self._cast(directions, np.minimum(ranges, 1e30), _SCAN_ROUGHNESS)[0] < 0

    def inside_viewpoints(self) -> Array:
        """(K, 3) places among the points that are both enclosed and roomy, the best first."""
        centres = self.discs.centres
        places = centres[np.random.default_rng(0).integers(len(centres), size=(_PLACES, 3))].mean(axis=1)
        heights = 1 - (2 * np.arange(_PLACE_RAYS) + 1) / _PLACE_RAYS
        turns = np.arange(_PLACE_RAYS) * _GOLDEN_ANGLE
        widths = np.sqrt(1 - heights**2)
        directions = np.column_stack([widths * np.cos(turns), widths * np.sin(turns), heights])
        distances = distances_from(self.discs, places.repeat(_PLACE_RAYS, axis=0), np.tile(directions, (_PLACES, 1)))
        is_met = np.isfinite(distances).reshape(_PLACES, -1)
        room = np.sqrt(np.where(is_met, distances.reshape(_PLACES, -1), 0)).mean(axis=1) * is_met.mean(axis=1)
        return places[np.argsort(-room, kind="stable")[:_INSIDE_VIEWPOINTS]]

    def _cast(self, directions: Array, reach: Array | float, tolerance: float) -> tuple[Array, Array]:
        """The (V, K) hits and distances of (V, K, 3) rays."""
        shape = directions.shape[:2]
        owners = self.voters.repeat(shape[1])
        starts = Starts(self.discs.centres[owners], self.discs.normals[owners], self.discs.radii[owners])
        reach = np.broadcast_to(reach, shape).ravel()
        hits, distances = first_hits(self.discs, starts, directions.reshape(-1, 3), reach, tolerance)
        return hits.reshape(shape), distances.reshape(shape)


def _leaning(axes: Array, squared_sines: Array, turns: Array) -> Array:
    """(V, K, 3) unit vectors that lean from (V, 3) axes by (K,) amounts, toward (V, K) angles."""
    first = np.cross(axes, np.eye(3, dtype=np.float32)[np.abs(axes).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    turns = turns.astype(np.float32)
    sines, cosines = np.sqrt([squared_sines, 1 - squared_sines]).astype(np.float32)
    local = np.stack(np.broadcast_arrays(cosines, sines * np.cos(turns), sines * np.sin(turns)), axis=-1)
    return local @ np.stack([axes, first, np.cross(axes, first)], axis=1)
