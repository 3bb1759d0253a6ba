"""Embossing a picture once: which side takes it, how large it is, and where its pixels fall."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...support.notices import named, warn
from ...support.validation import Array
from ..model import Model
from ..subdivision import FineMesh
from ..vectors import areas, dots, norms, sides
from .regions import Regions
from .sheets import END_COSINE, Wall, axis_of, middle_of, round_axis, seen_along, sheet_areas, uv_sheet
from .tiles import Placement, Tile

# The directions from which a curved region may be seen.
_VIEWS = np.vstack([np.eye(3), -np.eye(3)])
# Of nearly equal sides, the top is taken, and then the front.
_PREFERENCE = np.array([0.001, -0.005, 0.01])
# The picture fades out between these cosines, as the surface turns away from its view.
_TURNED_AWAY = (0.15, 0.35)
# A picture of no stated size fills this share of its side.
_FILLED = 0.8
# A picture of no stated size reaches around at most this share of a round wall, so that it is seen whole.
_OF_ROUND_WALL = 0.4
# The user is told if more than this share of the picture's relief misses the part.
_MISSED_SHARE = 0.1


class Stamp:
    """The sheet for one picture, centred on the largest embossed side. `mesh` is an even subdivision of `model`."""

    def __init__(self, model: Model, regions: Regions, mesh: FineMesh, projection: str, uv: Array | None) -> None:
        self._regions = regions
        self._wall: Wall | None = None
        self._uv: Array | None = None
        self._view: Array | None = None
        self._middle = 0j
        self._is_side = ~regions.kept
        axis = None
        if uv is not None:
            places, scale = uv_sheet(model.corners, uv, regions.kept)
            self._uv = places * scale
        elif projection == "cylinder":
            axis = axis_of(model.corners[self._is_side])
        else:
            label, self._view = _largest_side(model, regions)
            self._is_side = regions.labels == label
            axis = None if regions.is_flat[label] else round_axis(model.corners[self._is_side])
            axis = None if axis is None or abs(axis.direction @ self._view) > END_COSINE else axis
        normals = regions.directions(mesh)
        if axis is not None:
            own = np.unique(mesh.faces[self._is_side[mesh.source]])
            self._wall = Wall(axis, mesh.vertices[own], normals[own], circular=projection == "cylinder")

        places, strength = self._places(mesh, normals)
        shown = places[strength.max(axis=1) > 0]
        if not len(shown):
            raise InputError(f"no face to emboss lies around an axis; choose another {named('projection')}")
        if self._wall is None:
            self._middle = middle_of(shown)
        self._extent = np.array([np.ptp(shown.real), np.ptp(shown.imag)])
        # A round face has less room than the rectangle around it.
        self._fullness = min(sheet_areas(shown).sum() / (self._extent.prod() + 1e-300), 1) if axis is None else 1
        if self._wall is not None:
            self._extent[0] = min(self._extent[0], _OF_ROUND_WALL * self._wall.length)

    def _places(self, mesh: FineMesh, normals: Array) -> tuple[Array, Array]:
        """(F, 3) for the corners: their places on the sheet, and how much of the picture they take."""
        strength = np.ones(len(normals))
        if self._uv is not None:
            places = np.einsum("fck,fk->fc", mesh.weights, self._uv[mesh.source])
        elif self._wall is not None:
            places = self._wall.places(mesh.vertices, normals)[mesh.faces]
            outward = self._wall.axis.polar(mesh.vertices, normals)[2]
            strength = np.interp(np.abs(normals @ self._wall.axis.direction), (END_COSINE, 0.95), (1, 0))
            strength *= (outward > 0) == self._wall.faces_out
        elif self._view is not None:
            places = seen_along(self._view, mesh.vertices)[mesh.faces]
            strength = np.interp(normals @ self._view, _TURNED_AWAY, (0, 1))
        return places - self._middle, strength[mesh.faces] * self._is_side[mesh.source, None]

    def fitting_size(self, shape: tuple[int, ...], placement: Placement) -> float:
        """The width at which a picture of this shape fits its side."""
        turn = np.radians(placement.rotation)
        cosine, sine = abs(np.cos(turn)), abs(np.sin(turn))
        aspect = shape[0] / shape[1]
        needed = np.array([cosine + aspect * sine, sine + aspect * cosine])
        return float(_FILLED * np.sqrt(self._fullness) * (self._extent / needed).min())

    def covers(self, tile: Tile, mesh: FineMesh) -> Array:
        """(F,): the faces that the picture may reach."""
        places, strength = self._places(mesh, self._regions.directions(mesh))
        pixels = tile.from_middle(places)
        reach = norms(sides(mesh.vertices[mesh.faces])).max(axis=1) / tile.pixel + 1
        is_covered = strength.max(axis=1) > 0
        for along, count in zip((pixels.imag, pixels.real), tile.heights.shape, strict=True):
            is_covered &= np.abs(along).min(axis=1) < count / 2 + reach
        if not is_covered.any():
            raise InputError(f"the picture misses the part; reduce {named('offset')}")
        return is_covered

    def heights(self, tile: Tile, mesh: FineMesh, normals: Array) -> Array:
        """(V,). On a seam, the mean of the two sides."""
        places, strength = self._places(mesh, normals)
        heights = tile.at(places.ravel()).reshape(-1, 3) * strength
        landed = dots(sheet_areas(places), np.abs(heights).mean(axis=1))
        if (missed := 1 - landed / (np.abs(tile.heights).sum(dtype=float) * tile.pixel**2)) > _MISSED_SHARE:
            warn(f"{missed:.0%} of the picture lies beyond its side; reduce {named('tile_size')} or {named('offset')}")
        counts = np.bincount(mesh.faces.ravel(), strength.ravel() > 0)
        return np.bincount(mesh.faces.ravel(), heights.ravel()) / np.maximum(counts, 1)


def _largest_side(model: Model, regions: Regions) -> tuple[int, Array]:
    """The region and the direction from which the most of one region is seen."""
    sizes = areas(model.corners) * ~regions.kept
    views = np.vstack([_VIEWS, regions.mean_normals[(regions.areas * regions.is_embossed).argmax()]])
    seen = np.stack([np.bincount(regions.labels, sizes * np.maximum(model.face_normals @ each, 0)) for each in views])
    seen *= 1 + (views @ _PREFERENCE)[:, None]
    as_flat = regions.areas * regions.is_embossed * (1 + regions.mean_normals @ _PREFERENCE)
    label = int(np.where(regions.is_flat, as_flat, seen.max(axis=0)).argmax())
    return label, regions.mean_normals[label] if regions.is_flat[label] else views[seen[:, label].argmax()]
