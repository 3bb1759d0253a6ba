"""A loose cloud's normals, and the rest of its fit, from checked options."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..geometry.surface_fit import SurfaceFit
from ..support.progress import Progress
from ..support.threads import keep_freed_memory, slices
from ..support.validation import Array
from .authority import Basis
from .fit import curvature, fixed, refinement, scales
from .fit.scales import FittedCloud, LocalSurface
from .fit.weighting import shipped
from .options import Options
from .range_image import is_one_layer, with_image_normals
from .search.tree import build
from .sides import signs
from .sides.camera import faces_camera
from .sides.cues import Setting
from .sides.stations import Stations, occluders_of

_SLICE = 1 << 16


class _Normals(NamedTuple):
    """(M, 3) in the tree's order. `surface` is the patches' own estimate, if anything needed it."""

    vectors: Array
    surface: LocalSurface | None


class LooseCloud:
    """`points` are (N, 3). The work is done on the M distinct finite ones, in their tree's order.

    A `guide` gives the signs in place of the options that would need the whole survey. A cloud that
    `is_part` of one is never taken for a camera's image.
    """

    def __init__(
        self, points: Array, options: Options, guide: signs.Guide | None = None, *, is_part: bool = False
    ) -> None:
        self._is_part = is_part
        keep_freed_memory()
        self._points, self._options, self._guide = points, options, guide
        self._tree, self._source, self._scale = build(np.require(points, float, ["C", "W"]))

    @property
    def has_surface(self) -> bool:
        return self._tree.points.shape[1] >= 2

    def normals(self, progress: Progress) -> Array:
        if not self.has_surface:
            return np.full(self._points.shape, np.nan, np.float32)
        return self._turned(self._for_each_point(self._estimate(progress, needs_surface=False).vectors))

    def fit(self, progress: Progress) -> SurfaceFit:
        if not self.has_surface:
            return SurfaceFit.missing((len(self._points),))
        vectors, surface = self._estimate(progress.stage(0, 0.4), needs_surface=True)
        assert surface is not None
        moved, turns = refinement.denoised(self._tree, surface, vectors, progress.stage(0.4, 0.7))
        curvatures, directions = curvature.estimate(self._tree, surface, moved, vectors, progress.stage(0.7, 1))
        error = np.exp(refinement.error_features(surface, turns) @ np.array(shipped().error, np.float32))
        if vectors is not surface.normals:
            # A fixed neighbourhood shows its error by how far it is from the votes.
            error = np.hypot(error, np.degrees(np.linalg.norm(np.cross(vectors, surface.normals), axis=1)))

        unturned = self._for_each_point(vectors)
        normals = self._turned(unturned.copy())
        curvatures = self._for_each_point(curvatures * np.float32(self._scale))
        directions = self._for_each_point(directions)
        is_reversed = np.einsum("ij,ij->i", normals, unturned) < 0
        curvatures[is_reversed] = -curvatures[is_reversed, ::-1]
        directions[is_reversed] = directions[is_reversed, ::-1]
        points = self._points + self._for_each_point((moved - self._tree.points.T) / self._scale)
        error = self._for_each_point(np.minimum(error, 60))
        return SurfaceFit(normals, points, curvatures, directions, error, np.zeros(len(error), bool))

    def fitted(self, progress: Progress) -> FittedCloud:
        """The directions alone."""
        order = None if self._options.is_fixed else self._options.order
        sensor = None if self._options.sensor is None else self._options.sensor * self._scale
        surface = scales.estimate(self._tree, order or 2, shipped().weighting, progress.stage(0, 0.85), sensor)
        if order is None and not self._options.is_fixed:
            fixed.refine(self._tree, surface, progress.stage(0.85, 1))
        return FittedCloud(self._tree, surface, self._scale)

    def signs(self, cloud: FittedCloud) -> Array:
        """(M,). Where rough or old normals say nothing, the shape decides."""
        options = self._options
        if self._guide is not None:
            return self._guide.signs(cloud)
        if options.basis is Basis.STATIONS and options.stations is not None:
            return Stations(options.stations, *occluders_of(cloud)).signs(cloud)
        setting = Setting(options.facing, options.up)
        known = self.agreement(options.old_normals if options.basis is Basis.NORMALS else options.side, cloud)
        if known.any() and (options.basis is not Basis.NORMALS or signs.can_keep_sides(cloud, known)):
            return signs.signs_from_sides(cloud, setting, known)
        return signs.guessed_signs(cloud, setting)

    def _remove_camera_noise(self, cloud: FittedCloud) -> None:
        """Replaces the normals of a cloud that one camera saw. Without a stated sensor, their signs must show that."""
        options, normals, points = self._options, cloud.surface.normals, cloud.tree.points
        if self._is_part or options.is_fixed or options.order is not None:
            return
        sensor = np.zeros(3) if options.sensor is None else options.sensor * self._scale
        is_seen = options.sensor is not None or faces_camera(points, normals)
        if is_seen and is_one_layer(points, normals, sensor):
            normals[:] = with_image_normals(points, normals, cloud.surface.spread, sensor)

    def agreement(self, rough: Array | None, cloud: FittedCloud) -> Array:
        """(M,): 1 or -1 where (N, 3) rough normals give a side, and else 0."""
        known = np.zeros(len(cloud.surface.normals), np.float32)
        if rough is not None:
            for part in slices(len(rough), _SLICE):
                rows = (self._source[part] >= 0) & np.isfinite(rough[part]).all(axis=1)
                places = self._source[part][rows]
                known[places] = np.sign(np.einsum("ij,ij->i", cloud.surface.normals[places], rough[part][rows]))
        return known

    @property
    def _needs_signs(self) -> bool:
        """False if `_turned` will give every sign."""
        side = self._options.side
        if self._options.viewpoint is not None:
            return False
        return side is None or not np.all(np.isfinite(side).all(axis=1) & side.any(axis=1), where=self._source >= 0)

    def _estimate(self, progress: Progress, *, needs_surface: bool) -> _Normals:
        options, needs_signs = self._options, self._needs_signs
        vectors, start = None, 0.1
        if options.is_fixed:
            start = 0.4 if needs_signs or needs_surface else 1
            vectors = fixed.normals(self._tree, options, self._scale, progress.stage(0.1, start))
            if start == 1:
                return _Normals(vectors, None)
        cloud = self.fitted(progress.stage(start, 0.9))
        normals = cloud.surface.normals
        if needs_signs:
            normals *= self.signs(cloud)[:, None]
        self._remove_camera_noise(cloud)
        if vectors is not None:
            turn_toward(vectors, lambda part: normals[part])
        return _Normals(normals if vectors is None else vectors, cloud.surface)

    def _for_each_point(self, values: Array) -> Array:
        result = values.take(self._source, axis=0)
        result[self._source < 0] = np.nan
        return result

    def _turned(self, normals: Array) -> Array:
        viewpoint, side = self._options.viewpoint, self._options.side
        if viewpoint is not None:
            turn_toward(
                normals, lambda part: (viewpoint if viewpoint.ndim == 1 else viewpoint[part]) - self._points[part]
            )
        elif side is not None:
            turn_toward(normals, lambda part: side[part])
        return normals


def turn_toward(normals: Array, toward: Callable[[slice], Array]) -> None:
    """Flip, in place, the normals that face away from `toward`. That is asked in pieces, to spare memory."""
    with np.errstate(all="ignore"):
        for part in slices(len(normals), _SLICE):
            normals[part] *= np.where(np.einsum("ij,ij->i", normals[part], toward(part)) < 0, -1, 1)[:, None]
