"""A loose cloud's normals, and the rest of its fit, from checked options."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..fitting.result import SurfaceFit
from ..support.notices import note, warn
from ..support.progress import Progress
from ..support.threads import keep_freed_memory, slices
from ..support.validation import Array
from . import curvature, fixed, refinement, scales, signs
from .options import Options
from .tree import build
from .weighting import shipped


class _Normals(NamedTuple):
    """(M, 3) in the tree's order. `surface` is the patches' own estimate, if anything needed it."""

    vectors: Array
    surface: scales.LocalSurface | None


class LooseCloud:
    """`points` are (N, 3). The work is done on the M distinct finite ones, in their tree's order."""

    def __init__(self, points: Array, options: Options) -> None:
        keep_freed_memory()
        self._points, self._options = points, options
        self._tree, self._source, self._scale = build(np.require(points, float, ["C", "W"]))

    def normals(self, progress: Progress) -> Array:
        if self._tree.points.shape[1] < 2:
            return np.full(self._points.shape, np.nan, np.float32)
        return self._turned(self._for_each_point(self._estimate(progress, needs_surface=False).vectors))

    def fit(self, progress: Progress) -> SurfaceFit:
        if self._tree.points.shape[1] < 2:
            return SurfaceFit.missing((len(self._points),))
        vectors, surface = self._estimate(progress.stage(0, 0.4), needs_surface=True)
        assert surface is not None
        moved, turns = refinement.denoised(self._tree, surface, vectors, progress.stage(0.4, 0.7))
        curvatures, directions = curvature.estimate(self._tree, surface, moved, vectors, progress.stage(0.7, 1))
        error = np.exp(refinement.error_features(surface, turns) @ np.array(shipped().error, np.float32))
        if vectors is not surface.normals:
            # A fixed neighbourhood shows its error by how far it is from the votes.
            error = np.hypot(error, np.degrees(np.linalg.norm(np.cross(vectors, surface.normals), axis=1)))

        unturned, scale = self._for_each_point(vectors), self._scale
        normals, curvatures = self._turned(unturned.copy()), self._for_each_point(curvatures * np.float32(scale))
        directions, is_reversed = self._for_each_point(directions), np.einsum("ij,ij->i", normals, unturned) < 0
        curvatures[is_reversed], directions[is_reversed] = -curvatures[is_reversed, ::-1], directions[is_reversed, ::-1]
        points = self._points + self._for_each_point((moved - self._tree.points.T) / scale)
        return SurfaceFit(normals, points, curvatures, directions, self._for_each_point(np.minimum(error, 60)))

    def _estimate(self, progress: Progress, *, needs_surface: bool) -> _Normals:
        """With their signs, unless `_turned` will give every one."""
        options, tree = self._options, self._tree
        needs_signs = options.viewpoint is None and not _says_everywhere(options.side, self._source >= 0)
        needs_votes = needs_signs or needs_surface or not options.is_fixed
        middle = 0.1 if not options.is_fixed else 0.4 if needs_votes else 1
        vectors = fixed.normals(tree, options, self._scale, progress.stage(0.1, middle)) if options.is_fixed else None
        if vectors is not None and not needs_votes:
            return _Normals(vectors, None)
        surface = self._voted(progress.stage(middle, 0.9))
        if needs_signs:
            surface.normals[:] *= self._signs(surface)[:, None]
        if vectors is not None:
            _turn(vectors, lambda part: surface.normals[part])
        return _Normals(surface.normals if vectors is None else vectors, surface)

    def _voted(self, progress: Progress) -> scales.LocalSurface:
        order = None if self._options.is_fixed else self._options.order
        surface = scales.estimate(self._tree, order or 2, shipped().weighting, progress.stage(0, 0.85))
        if order is None and not self._options.is_fixed:
            fixed.refine(self._tree, surface, progress.stage(0.85, 1))
        return surface

    def _signs(self, surface: scales.LocalSurface) -> Array:
        options, tree = self._options, self._tree
        hints = signs.Hints(options.facing, np.zeros(3), options.up)
        known = self._agreement(options.old_normals if options.side is None else options.side, surface.normals)
        if known.any() and options.side is None:
            if signs.are_coherent(tree, surface, known):
                note("signs: on the side of the cloud's own normals or faces", "facing")
                return (
                    np.where(known == 0, signs.signs_from_sides(tree, surface, hints, known), known)
                    if not known.all()
                    else known
                )
            warn("the cloud's own normals or faces point to both sides at random, so their signs were not kept")
        elif known.any():
            return signs.signs_from_sides(tree, surface, hints, known)
        return signs.signs_from_viewers(tree, surface, hints)

    def _agreement(self, rough: Array | None, normals: Array) -> Array:
        """(M,): 1 or -1 where (N, 3) rough normals give a side, and else 0."""
        known = np.zeros(len(normals), np.float32)
        for part in slices(0 if rough is None else len(rough), 1 << 16):
            assert rough is not None
            rows = (self._source[part] >= 0) & np.isfinite(rough[part]).all(axis=1)
            places = self._source[part][rows]
            known[places] = np.sign(np.einsum("ij,ij->i", normals[places], rough[part][rows]))
        return known

    def _for_each_point(self, values: Array) -> Array:
        result = values.take(self._source, axis=0)
        result[self._source < 0] = np.nan
        return result

    def _turned(self, normals: Array) -> Array:
        eye, side = self._options.viewpoint, self._options.side
        if eye is not None:
            _turn(normals, lambda part: (eye if eye.ndim == 1 else eye[part]) - self._points[part])
        elif side is not None:
            _turn(normals, lambda part: side[part])
        return normals


def _says_everywhere(side: Array | None, rows: Array) -> bool:
    return side is not None and bool(np.all(np.isfinite(side).all(axis=1) & side.any(axis=1), where=rows))


def _turn(normals: Array, toward: Callable[[slice], Array]) -> None:
    """Flip, in place, the normals that face away from `toward`. That is asked in pieces, to spare memory."""
    with np.errstate(all="ignore"):
        for part in slices(len(normals), 1 << 16):
            normals[part] *= np.where(np.einsum("ij,ij->i", normals[part], toward(part)) < 0, -1, 1)[:, None]
