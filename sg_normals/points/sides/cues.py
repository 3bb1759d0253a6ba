"""What the side network is told about each voter: a point of an even sample of the cloud.

A cue is odd if it changes sign with the voter's normal, and even if it does not.
"""

from typing import NamedTuple

import numpy as np

from ...support.choices import Facing
from ...support.threads import run_together
from ...support.validation import Array
from ..fit.scales import FittedCloud
from ..search.neighbours import nearest_sets
from ..search.tree import Tree
from .descriptors import ELEVATIONS, PATCH_DESCRIPTORS, PATCH_ODD, RINGS, describe_patches, spin_images
from .graph import Parts
from .scanner import Density
from .visibility import Visibility, even_sample, weighted_sample

# So many voters are spread evenly. So many more are on smooth surfaces, which foliage would otherwise leave without.
_EVEN_VOTERS = 192
_SMOOTH_VOTERS = 320
# A point counts half as smooth where its patches' votes have this mean squared sine.
_ROUGH_SPREAD = 0.03
_DISCS = 4608
# A spin image counts about this many of the discs.
_SPIN_POINTS = 1536
_RAYS_PER_SIDE = 5
# In disc radii: the thinnest wall whose far side is hidden.
_THINNEST_WALL = 0.3
# The sizes of the patches that are described: among all the points, and among the discs.
_FINE_PATCH = 40
_COARSE_PATCHES = (16, 80)
# From this many radii of the cloud on, the origin is no likely place for a sensor.
_FAR_ORIGIN = 20.0
_STATED_FACINGS = ("out", "in", "up", "origin")
# The rows of `Cues.directions`.
UP, Y_AXIS, ORIGIN, SCANNER, INSIDE = range(5)
DIRECTIONS = 5


class Setting(NamedTuple):
    """What the file and the user say. `origin` and the (3, 3) `axes` are the file's, in the tree's frame."""

    facing: Facing = "auto"
    up: Array | None = None
    origin: Array = np.zeros(3)
    axes: Array = np.eye(3)


class Cues(NamedTuple):
    """The network's input. All may have leading axes for a batch of clouds.

    `odd` is (V, O) and `even` (V, E). `points` are (V, 3) in units of the cloud's radius, with their `normals`.
    `parts` are (V,) labels of the parts that the shape connects, counted from 1, and signed by each voter's side there.
    `directions` is (V, DIRECTIONS, 3): where a viewer may have been.
    """

    odd: Array
    even: Array
    points: Array
    normals: Array
    parts: Array
    directions: Array


class _Columns:
    """Collects cues. A cue is a (V,) or (V, K) array, or one value for all the voters."""

    def __init__(self, count: int) -> None:
        self._count = count
        self.odd: list[Array] = []
        self.even: list[Array] = []

    def add_odd(self, *cues: Array) -> None:
        self.odd += [each.reshape(self._count, -1) for each in cues]

    def add_even(self, *cues: Array | float) -> None:
        self.even += [np.full((self._count, 1), each) if np.ndim(each) == 0 else each for each in cues]  # type: ignore[misc]

    def add_sides(self, in_front: Array, behind: Array) -> None:
        self.add_odd(in_front - behind)
        self.add_even((in_front + behind).reshape(self._count, -1) / 2)


class Sample:
    """A cloud's voters, and the cues that depend on its shape alone. Lengths are in units of the cloud's `radius`."""

    def __init__(
        self, cloud: FittedCloud, parts: Parts, even: int = _EVEN_VOTERS, smooth: int = _SMOOTH_VOTERS
    ) -> None:
        tree, surface, _ = cloud
        rows = even_sample(surface, _DISCS)
        even_rows = np.unique(rows[_DISCS // even // 2 :: _DISCS // even])
        voter_rows = np.union1d(even_rows, weighted_sample(1 / (1 + (surface.spread / _ROUGH_SPREAD) ** 2), smooth))
        rows = np.arange(len(surface.area)) if len(surface.area) <= _DISCS else np.union1d(rows, voter_rows)
        # These stand for the whole cloud.
        self.even_voters = np.searchsorted(voter_rows, even_rows)
        self.visibility = seen = Visibility(cloud, rows, voter_rows)
        self._tree, self._surface, self._parts = tree, surface, parts

        distances = np.linalg.norm(seen.discs.centres, axis=1)
        self.radius = float(np.sqrt(np.mean(np.minimum(distances, np.quantile(distances, 0.95)) ** 2))) + 1e-20
        self._columns = _Columns(len(voter_rows))
        for found in run_together(self._seen_cues, self._shape_cues):
            self._columns.odd += found.odd
            self._columns.even += found.even

    def voter_of_each_point(self) -> Array:
        """(N,): the voter that is nearest in the tree's order."""
        rows = self.visibility.voter_rows
        starts = np.r_[0, (rows[:-1] + rows[1:] + 1) // 2, len(self._surface.area)]
        return np.arange(len(rows), dtype=np.int16).repeat(np.diff(starts))

    def cues(self, setting: Setting) -> Cues:
        seen = self.visibility
        columns = _Columns(len(self.visibility.voters))
        directions = np.zeros((len(seen.voters), DIRECTIONS, 3), np.float32)
        has_up = setting.up is not None or setting.facing == "up"
        directions[:, UP] = setting.axes[2] if setting.up is None else setting.up
        directions[:, Y_AXIS] = 0 if has_up else setting.axes[1]
        directions[:, ORIGIN] = self._origin_cues(columns, setting, has_up)
        directions[:, SCANNER] = self._to_scanner
        directions[:, INSIDE] = self._to_inside
        self._axis_cues(columns, directions[0, UP])
        self._axis_cues(columns, directions[0, Y_AXIS])
        columns.add_even(has_up, *(setting.facing == each for each in _STATED_FACINGS))
        odd = np.column_stack(self._columns.odd + columns.odd).astype(np.float32)
        even = np.column_stack(self._columns.even + columns.even).astype(np.float32)
        parts = (self._parts.labels[seen.voter_rows] + 1) * self._parts.signs[seen.voter_rows].astype(np.int32)
        points = np.clip(seen.points / np.float32(self.radius), -100, 100)
        return Cues(np.clip(odd, -4, 4), np.clip(even, -4, 4), points, seen.normals, parts, directions)

    def _along_normals(self, vectors: Array) -> Array:
        return np.sum(vectors * self.visibility.normals, axis=-1)

    def _seen_cues(self) -> _Columns:
        """How open each side is, and what viewpoints inside the cloud and at its likeliest scanner would see."""
        seen = self.visibility
        columns = _Columns(len(self.visibility.voters))
        self.rays = rays = seen.rays_around(_RAYS_PER_SIDE, _THINNEST_WALL)
        columns.add_sides(*rays.openness)
        free = np.where(rays.hits < 0, 0, rays.distances / self.radius)
        columns.add_sides(*np.sqrt(free).mean(axis=2).T * 2)
        columns.add_sides(*np.mean((rays.hits >= 0) & (free < 0.15), axis=2).T)
        # Two sides that see each other both face the air, or both the material.
        ends = seen.rows[rays.hits]
        labels = self._parts.labels
        signs = self._parts.signs
        arrival = np.sign(np.sum(rays.directions[:, None] * self._surface.normals[ends], axis=3))
        is_own_part = (rays.hits >= 0) & (labels[ends] == labels[seen.voter_rows, None, None])
        columns.add_sides(*np.mean(-arrival * signs[ends] * signs[seen.voter_rows, None, None] * is_own_part, axis=2).T)

        self._density = Density(self._tree, self._surface.normals, seen.centre)
        self.scanner = scanner = self._density.best_place()
        directions, in_sight = seen.toward(np.vstack([scanner, seen.inside_viewpoints()]))
        self._to_scanner = directions[:, 0]
        self._to_inside = np.mean(directions[:, 1:] * in_sight[:, 1:, None], axis=1) * 2
        self._viewpoint_cues(columns, directions[:, 0], in_sight[:, 0], scanner)
        columns.add_odd(self._along_normals(self._to_inside), self._along_normals(directions[:, 1:].mean(axis=1)))
        columns.add_even(
            in_sight[:, 1:].mean(axis=1), in_sight[self.even_voters, 1:].mean(), np.std(self._density.log_areas) / 2
        )
        return columns

    def _viewpoint_cues(self, columns: _Columns, directions: Array, in_sight: Array, place: Array) -> None:
        cosines = self._along_normals(directions)
        explained = float(np.clip(self._density.explained_by(place[None])[0], -1, 1))
        ranges = np.linalg.norm(self.visibility.points - place, axis=1) / self.radius
        columns.add_odd(cosines, np.tanh(8 * cosines) * in_sight, np.tanh(8 * cosines) * max(explained, 0))
        columns.add_even(in_sight, in_sight[self.even_voters].mean(), explained, np.log(ranges + 0.05) / 2)

    def _shape_cues(self) -> _Columns:
        seen = self.visibility
        surface = self._surface
        columns = _Columns(len(self.visibility.voters))
        self._spin_cues(columns)
        self._patch_cues(columns, self._tree, surface.normals, seen.voter_rows, _FINE_PATCH)
        for size in _COARSE_PATCHES:
            self._patch_cues(columns, seen.tree, seen.discs.normals, seen.voters.astype(np.int64), size)
        points = seen.points / self.radius
        labels = self._parts.labels[seen.rows]
        part_shares = np.bincount(labels)[labels[seen.voters]] / len(labels)
        near = seen.discs.centres[np.linalg.norm(seen.discs.centres, axis=1) <= 3 * self.radius] / self.radius
        extents = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(near.T, bias=True))))
        columns.add_odd(self._along_normals(points))
        columns.add_even(np.linalg.norm(points, axis=1), np.sqrt(part_shares), *extents)
        columns.add_even(np.sqrt(self._parts.contradiction) * 5, np.sqrt(surface.spread[seen.voter_rows]) * 2)
        return columns

    def _spin_cues(self, columns: _Columns) -> None:
        seen = self.visibility
        chosen = np.linspace(0, len(seen.rows) - 1, min(_SPIN_POINTS, len(seen.rows))).astype(int)
        others = np.vstack([seen.discs.centres[chosen].T / np.float32(self.radius), seen.discs.normals[chosen].T])
        counts = np.zeros((len(seen.voters), RINGS * ELEVATIONS * 2), np.float32)
        spin_images(np.ascontiguousarray(others), seen.points / np.float32(self.radius), seen.normals, counts)
        images = np.log1p(counts * np.float32(_SPIN_POINTS / len(chosen))).reshape(-1, RINGS, ELEVATIONS, 2) / 3
        level = ELEVATIONS // 2
        columns.add_sides(images[:, :, level + 1 :], images[:, :, level - 1 :: -1])
        columns.add_even(images[:, :, level].reshape(len(images), -1))

    def _patch_cues(self, columns: _Columns, tree: Tree, normals: Array, centres: Array, size: int) -> None:
        members = np.empty((len(centres), min(size, len(normals))), np.int32)
        nearest_sets(*tree, centres, members)
        found = np.empty((len(centres), PATCH_DESCRIPTORS))
        describe_patches(tree.points, normals, centres, members, found)
        radii = found[:, -1] / self.radius
        columns.add_odd(np.tanh(found[:, :PATCH_ODD] * (4, 20, 4)))
        columns.add_even(found[:, PATCH_ODD:-1] * 2, np.log(radii + 0.02) / 2 + 1)

    def _origin_cues(self, columns: _Columns, setting: Setting, has_up: bool) -> Array:
        """Returns the (V, 3) directions to the origin, which are zero if that is far away."""
        seen = self.visibility
        origin = setting.origin - self.visibility.centre
        distance = float(np.linalg.norm(origin)) / self.radius
        is_near = distance < _FAR_ORIGIN or setting.facing == "origin"
        directions, in_sight = (each[:, 0] for each in seen.toward(origin[None]))
        own = _Columns(len(seen.voters))
        self._viewpoint_cues(own, directions, in_sight, origin)
        # A camera looks along its z axis.
        view = directions @ setting.axes.T * (not has_up)
        mean_view = view[self.even_voters].mean(axis=0)
        own.add_even(1.0, view[:, 1:], *mean_view[1:], abs(mean_view[0]), np.log(distance + 0.05) / 2)
        columns.add_odd(*(each * is_near for each in own.odd))
        columns.add_even(*(each * is_near for each in own.even))
        return directions * is_near

    def _axis_cues(self, columns: _Columns, axis: Array) -> None:
        """What would follow if this axis were vertical. All are zero for a zero axis."""
        seen = self.visibility
        is_used = bool(axis.any())
        is_open = seen.is_open_along(np.array([axis, -axis])) if is_used else np.zeros((len(seen.voters), 2))
        heights = seen.discs.centres @ axis / self.radius
        cosines = seen.normals @ axis
        low, high = np.quantile(heights, [0.02, 0.98])
        level = (heights[seen.voters] - low) / (high - low + 0.05)
        flatness = (seen.discs.normals @ axis) ** 2
        upright = np.mean((flatness > 0.95) | (flatness < 0.03))
        columns.add_odd(cosines, cosines[:, None] * is_open, cosines * (2 * level - 1))
        columns.add_even(
            is_open, np.abs(cosines), level, np.exp(-20 * np.abs(level)), np.exp(-20 * np.abs(1 - level)) * is_used
        )
        columns.add_even(
            high - low,
            flatness.mean(),
            upright * is_used,
            np.mean((heights - low).clip(0, high - low)) / (high - low + 0.05),
        )
