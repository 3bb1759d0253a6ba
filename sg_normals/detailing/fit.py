"""Fitting a subdivided mesh to its maps: what holds it in place, and where each face reads its normal."""

import numpy as np

from ..support.progress import Progress
from ..support.validation import Array
from .maps import Sampler
from .model import Model
from .offsets import OffsetSolver
from .subdivision import FineMesh
from .vectors import areas, dots, sides, unit

_SAMPLES = (np.eye(3, dtype=np.float32) * 3 + 1) / 6
# A normal within this cosine of its face's is level ground, if this share of the face is so. It is held in place.
_LEVEL, _LEVEL_SHARE, _LEVEL_STIFFNESS = 0.9997, 0.3, 100.0
_FIXED = 1e3
_REPROJECTIONS = 4


class Fit:
    """The offsets that the maps ask of one fine mesh."""

    def __init__(self, model: Model, mesh: FineMesh, samplers: list[Sampler]) -> None:
        self._model, self._mesh, self._samplers = model, mesh, samplers
        self.directions = np.empty_like(mesh.vertices)
        self.directions[mesh.faces] = mesh.weights @ model.directions[mesh.source]
        self.directions = unit(self.directions)
        self._solver = OffsetSolver(mesh, self.directions)

    def solve(self, progress: Progress) -> tuple[Array, float]:
        """The offsets, and their misfit."""
        points = _SAMPLES @ self._mesh.weights
        rounds = 1 + _REPROJECTIONS * self._was_baked_along_split_normals()
        normals, offsets = self._normals(self._mesh.source, points), np.zeros(len(self.directions))
        anchor = self._anchor(normals)
        for done in range(rounds):
            if done:
                normals = self._normals(self._mesh.source, points + self._slide(offsets)[:, None])
            offsets = self._solver.solve(normals, *anchor, offsets, progress.stage(done / rounds, (done + 1) / rounds))
        return offsets, self._solver.misfit(normals, offsets)

    def _normals(self, source: Array, points: Array) -> Array:
        normals = self._model.face_normals[source]
        for sampler in self._samplers:
            rows = sampler.faces[source]
            normals[rows] = sampler.normals(source[rows], points[rows])
        return normals

    def _anchor(self, normals: Array) -> tuple[Array, Array]:
        """Normals leave each part's thickness open. Level ground fixes it, or else the plain mesh's own vertices."""
        model, source, sizes = self._model, self._mesh.source, self._solver.areas
        level = dots(normals, model.face_normals[source]) > _LEVEL
        total = np.bincount(source, sizes, len(model.faces))
        flat = (np.bincount(source, sizes * level, len(total)) > _LEVEL_SHARE * total)[source]
        parts = self._solver.parts()
        part_areas = np.maximum(np.bincount(parts, sizes), 1e-300)
        # On a round part, a few faces are level by chance.
        flat &= (np.bincount(parts, sizes * flat) > _LEVEL_SHARE * part_areas)[parts]
        # A stiffness of 1 in all over a part is felt only across the whole of it.
        stiffness = sizes / part_areas[parts] * np.where(flat & level, _LEVEL_STIFFNESS, 1) + 1e-12
        mapped = np.any([each.faces for each in self._samplers], axis=0)[source]
        return np.where(mapped, stiffness, _FIXED), np.where(mapped & ~flat, model.bulges()[source], 0)

    def _was_baked_along_split_normals(self) -> bool:
        """Without a cage, both sides of a hard edge see the whole bevel, so their normals cross over at the edge."""
        found = []
        for side in self._model.hard_sides():
            faces, middle = side // 3, (1 - np.eye(3)[(side + 2) % 3][:, None]) / 2
            found.append((self._normals(faces, middle), unit((middle @ self._model.normals[faces])[:, 0])))
        mapped, shading = (first - second for first, second in zip(*found, strict=True))
        # 1 on an edge that stays sharp, and 0 on one that the map rounds without overlap.
        kept = dots(mapped, shading) / np.maximum(dots(shading, shading), 1e-9)
        return bool(np.count_nonzero(kept < 0) > np.count_nonzero(kept < 0.6) / 2)

    def _slide(self, offsets: Array) -> Array:
        """In barycentric terms, from each face's old place to where the baker's ray through its new place began."""
        model, (_, faces, source, weights) = self._model, self._mesh
        moved = (offsets[:, None] * self.directions)[faces].mean(axis=1)
        ray, up = (weights.mean(axis=1, keepdims=True) @ model.normals[source])[:, 0], model.face_normals[source]
        moved -= ray * (dots(moved, up) / np.maximum(dots(ray, up), 0.3))[:, None]
        inward = np.cross(model.face_normals[:, None], np.roll(sides(model.corners), -1, axis=1))
        gradients = inward / np.maximum(2 * areas(model.corners), 1e-30)[:, None, None]
        return dots(gradients[source], moved[:, None])
