"""Fitting a subdivided mesh to its maps: what holds it in place, and where each face reads its normal."""

from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..support.progress import Progress
from ..support.validation import Array
from .folds import unfolded
from .limits import DETAILED, Limits, Room
from .maps import Sampler, mapped_normals
from .model import Model
from .offsets import OffsetSolver, Pull
from .subdivision import FineMesh
from .vectors import Neighbours, areas, dots, norms, sides, unit

_SAMPLES = (np.eye(3, dtype=np.float32) * 3 + 1) / 6
# A normal within this cosine of its face's normal is level.
_LEVEL = 0.9997
# A face has level ground if this share of it is level.
_LEVEL_SHARE = 0.3
# How firmly level ground is held in place.
_LEVEL_STIFFNESS = 100.0
_FIXED = 1e3
_REPROJECTIONS = 4
# A hard edge is rounded below this sharpness. A map is a bake if it rounds this share of the hard edges.
_ROUNDED = 0.6
_ROUNDED_SHARE = 0.4
# A vertex is pulled back once it has moved by this share of its limit.
_NEAR_LIMIT = 0.8
# The first pull leaves the normals in control within this many limits.
_FIRST_REACH = 8.0
# How often the pull is tightened.
_PULLING_ROUNDS = 3
# The share of the area that may still pass its limit, and is then pressed flat.
_PRESSED = 0.004
# The share of the plain mesh's misfit that the map of a true surface leaves.
_CONSISTENT = 0.1
# A map that leaves this share is not trusted.
_CONTRADICTORY = 0.16


class Result(NamedTuple):
    """(V,) offsets, the mean sine between the result and the maps, and the share of the area that limits held back.

    `plain_misfit` is the `misfit` of the mesh before it moved.
    """

    offsets: Array
    misfit: float
    held_back: float
    plain_misfit: float


class Fit:
    """The offsets that the maps ask of one fine mesh, within its limits."""

    _limits: Limits

    def __init__(self, model: Model, mesh: FineMesh, samplers: list[Sampler], max_move: float | None) -> None:
        self._model, self._mesh, self._samplers = model, mesh, samplers
        self.directions = np.empty_like(mesh.vertices)
        self.directions[mesh.faces] = mesh.weights @ model.directions[mesh.source]
        self.directions = unit(self.directions)
        self._solver = OffsetSolver(mesh, self._rises())
        self._neighbours = Neighbours(mesh.faces)
        self._parts = self._solver.parts()
        self._areas = self._solver.on_vertices(self._solver.areas)
        self._tilts = self._part_tilts()
        self._room = Room(model, mesh, self.directions, self._tilts, max_move)

    def solve(self, progress: Progress) -> Result:
        points = _SAMPLES @ self._mesh.weights
        normals = self._normals(self._mesh.source, points)
        pull, held_back, offsets = self._within_limits(normals, progress.stage(0.1, 0.8))
        for done in range(_REPROJECTIONS * self._was_baked_along_split_normals()):
            normals = self._normals(self._mesh.source, points + self._slide(self._pressed(offsets))[:, None])
            stage = progress.stage(0.8, 0.95).stage(done / _REPROJECTIONS, (done + 1) / _REPROJECTIONS)
            offsets = self._solver.solve(normals, pull, offsets, stage)[0]
        offsets = unfolded(self._mesh, self.directions, self._pressed(offsets), self._neighbours)
        return Result(
            offsets, self._solver.misfit(normals, offsets), held_back, self._solver.misfit(normals, 0 * offsets)
        )

    def _within_limits(self, normals: Array, progress: Progress) -> tuple[Pull, float, Array]:
        """Pull harder wherever a solution nears its limit. That drops the map's drift and keeps its fine detail."""
        pull = self._anchor(normals)
        offsets, converged = self._solver.solve(normals, pull, np.zeros(len(self.directions)), progress.stage(0, 0.4))
        inward, outward = self._limits = self._room.limits(self._trust(normals, offsets), self._neighbours)
        # Where the map is flat, only the rounding of faces is held back, which the map did not ask for.
        is_held = (np.abs(offsets) > self._limits.on_side_of(offsets)) & (self._tilts > DETAILED / 2)
        for done in range(1, _PULLING_ROUNDS + 1):
            limits = self._limits.on_side_of(offsets)
            used = np.abs(offsets) / limits
            if converged and np.average(used > 1, weights=self._areas) < _PRESSED:
                break
            excess = self._neighbours.mean(np.clip(used - _NEAR_LIMIT, 0 if converged else 0.3, 1))
            added = np.minimum(self._areas * excess * 6 ** (done - 1) / (_FIRST_REACH * limits) ** 2, _FIXED)
            pull = Pull(pull.stiffness + added, pull.rest.clip(-_NEAR_LIMIT * inward, _NEAR_LIMIT * outward))
            stage = progress.stage(1 - 0.6**done, 1 - 0.6 ** (done + 1))
            offsets, converged = self._solver.solve(normals, pull, self._pressed(offsets), stage)
        if not converged:
            raise ConvergenceError("no surface fits this map on this mesh; check its space, and the mesh's normals")
        return pull, float(np.average(is_held, weights=self._areas)), offsets

    def _trust(self, normals: Array, offsets: Array) -> float:
        left = self._solver.misfit(normals, offsets) / (self._solver.misfit(normals, 0 * offsets) + 1e-30)
        return float(np.interp(left, [_CONSISTENT, _CONTRADICTORY], [1, 0]))

    def _pressed(self, offsets: Array) -> Array:
        """Offsets near their limit approach it smoothly."""
        limits = self._limits.on_side_of(offsets)
        over = np.maximum(np.abs(offsets) / limits - _NEAR_LIMIT, 0)
        return offsets - np.sign(offsets) * limits * (over - (1 - _NEAR_LIMIT) * np.tanh(over / (1 - _NEAR_LIMIT)))

    def _normals(self, source: Array, points: Array) -> Array:
        return mapped_normals(self._model, self._samplers, source, points)

    def _part_tilts(self) -> Array:
        some = slice(None, None, len(self._mesh.faces) // 50_000 + 1)
        source = self._mesh.source[some]
        middles = self._mesh.weights[some].mean(axis=1, keepdims=True)
        sizes = self._solver.areas[some]
        tilts = norms(self._normals(source, middles) - unit((middles @ self._model.normals[source])[:, 0]))
        parts = self._parts[self._mesh.faces[some, 0]]
        count = self._parts.max() + 1
        squares, total = np.bincount(parts, sizes * tilts**2, count), np.bincount(parts, sizes, count)
        return np.sqrt(squares / np.maximum(total, 1e-300))[self._parts]

    def _anchor(self, normals: Array) -> Pull:
        """Normals leave each part's thickness open. Level ground fixes it, or else the plain mesh's own vertices."""
        model, source, sizes = self._model, self._mesh.source, self._solver.areas
        level = dots(normals, model.face_normals[source]) > _LEVEL
        total = np.bincount(source, sizes, len(model.faces))
        flat = (np.bincount(source, sizes * level, len(total)) > _LEVEL_SHARE * total)[source]
        parts = self._parts[self._mesh.faces[:, 0]]
        part_areas = np.maximum(np.bincount(parts, sizes), 1e-300)
        # On a round part, a few faces are level by chance.
        flat &= (np.bincount(parts, sizes * flat) > _LEVEL_SHARE * part_areas)[parts]
        # A stiffness of 1 in all over a part is felt only across the whole of it.
        stiffness = sizes / part_areas[parts] * np.where(flat & level, _LEVEL_STIFFNESS, 1) + 1e-12
        mapped = np.any([each.faces for each in self._samplers], axis=0)[source]
        stiffness, rest = np.where(mapped, stiffness, _FIXED), np.where(mapped & ~flat, model.bulges()[source], 0)
        total = self._solver.on_vertices(stiffness)
        return Pull(total, self._solver.on_vertices(stiffness * rest) / total)

    def _rises(self) -> Array:
        """(F, 3, 3): the part of each corner's direction that the maps describe.

        A bake rounds hard edges, and sees the surface along the directions. A texture leaves them sharp, and gives
        heights over the shading normal; a bump on an edge would otherwise be steepened into a horn.
        """
        directions = self.directions[self._mesh.faces]
        sharpness = self._edge_sharpness()
        if not len(sharpness) or np.mean(sharpness < _ROUNDED) > _ROUNDED_SHARE:
            return directions
        shading = unit(self._mesh.weights @ self._model.normals[self._mesh.source])
        return shading * dots(directions, shading)[..., None]

    def _was_baked_along_split_normals(self) -> bool:
        """Without a cage, both sides of a hard edge see the whole bevel, so their normals cross over at the edge."""
        sharpness = self._edge_sharpness()
        return bool(np.count_nonzero(sharpness < 0) > np.count_nonzero(sharpness < _ROUNDED) / 2)

    def _edge_sharpness(self) -> Array:
        """For each hard edge: 1 if it stays sharp under the maps, and 0 if they round it without overlap."""
        found = []
        for side in self._model.hard_sides():
            faces = side // 3
            middle = (1 - np.eye(3)[(side + 2) % 3][:, None]) / 2
            found.append((self._normals(faces, middle), unit((middle @ self._model.normals[faces])[:, 0])))
        mapped, shading = (first - second for first, second in zip(*found, strict=True))
        return dots(mapped, shading) / np.maximum(dots(shading, shading), 1e-9)

    def _slide(self, offsets: Array) -> Array:
        """In barycentric terms, from each face's old place to where the baker's ray through its new place began."""
        model, (_, faces, source, weights) = self._model, self._mesh
        moved = (offsets[:, None] * self.directions)[faces].mean(axis=1)
        ray = (weights.mean(axis=1, keepdims=True) @ model.normals[source])[:, 0]
        up = model.face_normals[source]
        moved -= ray * (dots(moved, up) / np.maximum(dots(ray, up), 0.3))[:, None]
        inward = np.cross(model.face_normals[:, None], np.roll(sides(model.corners), -1, axis=1))
        gradients = inward / np.maximum(2 * areas(model.corners), 1e-30)[:, None, None]
        return dots(gradients[source], moved[:, None])
