"""Where a cloud was seen from, when the user does not say: the viewers that explain most of it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..support.validation import Array
from .visibility import Openness, Sight

# A vote of this size is as sure as any.
_SURE = 0.3
# The shares of the surface that viewers must explain: those all around, the sky, those inside, and one at the origin.
_OUT, _UP, _IN, _ORIGIN = 0.3, 0.4, 0.65, 0.55
# A score within this factor of its threshold is a near thing.
_NEAR = 1.12
# The cosine within which normals are parallel, and the share of them that makes a built place, with walls and floors.
_PARALLEL, _BUILT = 0.97, 0.2
# A camera looks along z: the mean direction to its points has this much along it.
_AHEAD = 0.75
# A camera's cloud spans at least this angle, in radians.
_NARROWEST_VIEW = 0.08
# In a room, the typical line of sight spans this share of its width. Inside furniture it is shorter.
_ROOMY = 0.17
# A scan of a room has holes, through which this share of the light from inside leaks; or else this share is furniture.
_LEAKY, _FURNISHED = 0.06, 0.035
# Land is at most this high for its width.
_LOW = 0.4
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T * 2.0 - 1


class Choice(NamedTuple):
    """`rival` is another value of `facing` that fits nearly as well and would turn much of the cloud, or empty."""

    facing: str
    rival: str = ""


class Evidence:
    """Each viewer's (V,) votes, cast when they are first needed.

    `parts` and `signs` are the voters' consistent parts, from the shape alone. `origin` is in the tree's frame.
    """

    def __init__(self, sight: Sight, parts: Array, signs: Array, origin: Array, up: Array) -> None:
        self.sight, self._parts, self._signs, self.origin, self.up = sight, parts, signs, origin, up

    @cached_property
    def openness(self) -> Openness:
        return self.sight.openness()

    @cached_property
    def outside(self) -> Array:
        return self.openness.ahead - self.openness.behind

    @cached_property
    def two_sided(self) -> float:
        """The share of the light that reaches both sides of a point."""
        return float(np.minimum(self.openness.ahead, self.openness.behind).mean())

    @cached_property
    def sky(self) -> Array:
        return np.sum(self.sight.from_sky(self.up) * self.sight.normals, axis=1)

    @cached_property
    def from_origin(self) -> Array:
        return self._from(self.origin[None])

    @cached_property
    def _inside_places(self) -> Array:
        return self.sight.inside_places()

    @cached_property
    def inside(self) -> Array:
        return np.clip(self._from(self._inside_places) / _SURE, -1, 1)

    def _from(self, eyes: Array) -> Array:
        return np.einsum("vek,vk->v", self.sight.from_places(eyes), self.sight.normals)

    def explained(self, votes: Array) -> float:
        """The mean vote, once each part is turned to agree. Viewers that see both sides of a part explain nothing."""
        return float(np.abs(np.bincount(self._parts, votes * self._signs)).sum() / len(votes))

    def choose(self, *, may_be_a_camera: bool) -> Choice:
        """Each score is 1 at its threshold. The viewers are in the order in which one's success rules out the next."""
        scores = {"in": self._room_score(), "out": (self.explained(self.outside) - self.two_sided) / _OUT}
        if max(scores.values()) < 1:
            scores |= {"origin": self._origin_score() if may_be_a_camera else 0, "up": self._sky_score()}
        facing = next((name for name, score in scores.items() if score >= 1), "out")
        if facing == "origin" and not self._is_ahead and self._differ(self.from_origin, self.sky):
            return Choice(facing, "up" if scores["up"] >= 1 else "")
        if facing == "in" and scores["in"] < _NEAR:
            return Choice(facing, "out")
        near = [name for name, score in scores.items() if 1 / _NEAR < score < 1 and name != facing]
        return Choice(facing, next((name for name in near if self._differ(self.votes(facing), self.votes(name))), ""))

    def votes(self, facing: str) -> Array:
        return getattr(self, {"out": "outside", "in": "inside", "up": "sky", "origin": "from_origin"}[facing])

    @staticmethod
    def _differ(first: Array, second: Array) -> bool:
        return bool(first @ second < -0.3 * (np.abs(first) @ np.abs(second)))

    @cached_property
    def _is_built(self) -> bool:
        normals = self.sight.normals[:: len(self.sight.normals) // 300 + 1]
        return bool(np.mean(np.abs(normals @ normals.T) > _PARALLEL, axis=1).max() > _BUILT)

    @cached_property
    def _is_ahead(self) -> bool:
        ways = self.sight.points - self.origin
        return bool(abs(np.mean(ways[:, 2] / np.maximum(np.linalg.norm(ways, axis=1), 1e-30))) > _AHEAD)

    def _room_score(self) -> float:
        """An empty, closed room is the same cloud as a box, and is taken for one."""
        points = self.sight.points
        width = np.sqrt(12 * np.linalg.eigvalsh(np.cov(points.T, bias=True))[1].clip(0))
        if not self._is_built or self.explained(self.outside) < _OUT:
            return 0.0
        distances = self.sight.free_distances(self._inside_places)
        if np.isfinite(distances).mean() < 0.5 or np.median(distances[np.isfinite(distances)]) < _ROOMY * width:
            return 0.0
        if self.two_sided < _LEAKY:
            around = self.sight.from_places(points.mean(axis=0) + 10 * np.ptp(points, axis=0).max() * _CORNERS)
            is_furniture = (
                ~around.any(axis=(1, 2)) & (self.inside != 0) & (self._parts == np.bincount(self._parts).argmax())
            )
            if is_furniture.mean() < _FURNISHED:
                return 0.0
        return self.explained(self.inside) / _IN

    def _origin_score(self) -> float:
        """A camera at the origin sees most of its cloud, and not edge-on. Off its axis, only a built place counts."""
        votes, points = self.from_origin, self.sight.points
        if np.ptp(points, axis=0).max() < _NARROWEST_VIEW * np.linalg.norm(points.mean(axis=0) - self.origin):
            return 0.0
        is_among = ((self.origin > points.min(axis=0)) & (self.origin < points.max(axis=0))).all()
        is_sheet = max(self.explained(votes), self.explained(self.sky)) > _OUT
        is_plausible = (
            self._is_built and votes @ self.sky > 0 if is_among else is_sheet and (self._is_ahead or self._is_built)
        )
        return float(min(np.mean(votes != 0) / _ORIGIN, np.abs(votes).mean() / 0.2)) if is_plausible else 0.0

    def _sky_score(self) -> float:
        """Woods have no consistent surface, but are as low as any land."""
        heights = self.sight.points @ self.up
        level = self.sight.points - np.outer(heights, self.up)
        width = np.sqrt(12 * np.linalg.eigvalsh(np.cov(level.T, bias=True))[1].clip(0))
        height = np.ptp(np.percentile(heights, [99, 1]))
        return max(self.explained(self.sky) / _UP, _LOW * float(width) / float(height + 1e-30))
