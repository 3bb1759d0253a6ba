"""Covering a part with a repeating tile. Each projection gives (V,) heights from 0 to 1."""

from __future__ import annotations

import numpy as np

from ...support.notices import note
from ...support.validation import Array
from ..model import Model
from ..subdivision import FineMesh
from .regions import Regions
from .sheets import END_COSINE, Wall, axis_of, round_axis, seen_along, uv_sheet
from .tiles import Tile

# Two projections are blended while their cosines differ by less than this. A wide blend would show both patterns.
_BLEND = 0.07
# The share of that in which the higher pattern wins, so that the border runs between the pattern's features.
_HEIGHT_LEAD = 0.7
# Unequal, so that a face at 45 degrees takes one projection and not a mean of two.
_AXIS_WEIGHTS = (1.0, 1.17, 0.85)
# So many of the largest curved regions are checked for being round walls.
_MOST_WALLS = 16
# A wall must be this many tiles around for the tile to be fitted to it.
_LEAST_TILES = 0.75


def box_heights(tile: Tile, model: Model, regions: Regions, mesh: FineMesh, normals: Array) -> Array:
    """Each region has a tile in its middle. A flat one is projected squarely, and a round wall is unrolled."""
    labels = regions.vertex_labels(mesh)
    found = np.zeros(len(labels), np.float32)
    is_flat = regions.is_flat[labels]
    places = seen_along(regions.mean_normals[labels[is_flat]], mesh.vertices[is_flat])
    found[is_flat] = tile.at(places - _middles(np.c_[places.real, places.imag], labels[is_flat]) @ [1, 1j])

    is_left = ~is_flat & regions.is_embossed[labels]
    curved_areas = regions.areas * (regions.is_embossed & ~regions.is_flat)
    for rank, label in enumerate(np.argsort(-curved_areas)[: min(np.count_nonzero(curved_areas), _MOST_WALLS)]):
        own = labels == label
        if own.any() and (axis := round_axis(model.corners[regions.labels == label])) is not None:
            wall = Wall(axis, mesh.vertices[own], normals[own], circular=False)
            # On a thin rod, a seam is better than a tile that is far smaller than was asked for.
            wall.is_closed &= wall.length > _LEAST_TILES * tile.size
            found[own] = _wrapped(tile, wall, mesh.vertices[own], normals[own], tell=rank == 0)
            is_left &= ~own

    points = mesh.vertices[is_left] - _middles(mesh.vertices[is_left], labels[is_left])
    heights = [_from_axis(tile, axis, points, normals[is_left]) for axis in np.eye(3)]
    found[is_left] = _blended(heights, list((np.abs(normals[is_left]) * _AXIS_WEIGHTS).T))
    return found


def cylinder_heights(tile: Tile, model: Model, regions: Regions, mesh: FineMesh, normals: Array) -> Array:
    own = regions.is_embossed[regions.vertex_labels(mesh)]
    wall = Wall(axis_of(model.corners[~regions.kept]), mesh.vertices[own], normals[own], circular=True)
    return _wrapped(tile, wall, mesh.vertices, normals, tell=True)


def uv_heights(tile: Tile, model: Model, mesh: FineMesh, uv: Array, kept: Array) -> Array:
    """On a seam, the mean of the two sides."""
    places, scale = uv_sheet(model.corners, uv, kept)
    repeats = scale / tile.size
    # A whole number keeps the pattern unbroken where the UVs wrap around.
    places = places * (round(repeats) if repeats > 2 else repeats) * tile.size
    # As in a material, a tile's corner lies at the UVs' origin.
    places = places - complex(*tile.heights.shape[::-1]) * tile.pixel / 2
    heights = tile.at(np.einsum("fck,fk->fc", mesh.weights, places[mesh.source]).ravel())
    return np.bincount(mesh.faces.ravel(), heights) / np.bincount(mesh.faces.ravel())


def _wrapped(tile: Tile, wall: Wall, points: Array, normals: Array, *, tell: bool) -> Array:
    """The side takes the tile without a seam, and the ends take it along the axis."""
    axis = wall.axis
    fitted = tile.around(wall.length) if wall.is_closed else tile
    if tell and wall.is_closed:
        direction = ", ".join(f"{each + 0:.2g}" for each in axis.direction.round(2))
        count = wall.length / fitted.size
        note(f"The tile size was set to {fitted.size:.3g}, so that {count:.3g} tiles fit around the axis ({direction})")
    along = np.abs(normals @ axis.direction)
    on_side = fitted.at(wall.places(points, normals))
    on_ends = _from_axis(tile._replace(size=fitted.size), axis.direction, points - axis.point, normals)
    end_weight = np.sqrt(1 - END_COSINE**2) / END_COSINE
    return _blended([on_side, on_ends], [np.sqrt(np.maximum(1 - along**2, 0)), end_weight * along])


def _from_axis(tile: Tile, axis: Array, points: Array, normals: Array) -> Array:
    """Projected along an axis, from the side that each point faces."""
    return tile.at(np.where(normals @ axis >= 0, seen_along(axis, points), seen_along(-axis, points)))


def _blended(heights: list[Array], cosines: list[Array]) -> Array:
    scores = np.array(cosines) + _HEIGHT_LEAD * _BLEND * np.array(heights)
    weights = np.maximum(scores - scores.max(axis=0) + _BLEND, 0) ** 2
    return np.sum(weights * heights, axis=0) / weights.sum(axis=0)


def _middles(points: Array, labels: Array) -> Array:
    """For each of the (V, C) points, the middle of the box around those with its label."""
    order = np.argsort(labels, kind="stable")
    _, starts, groups = np.unique(labels[order], return_index=True, return_inverse=True)
    found = np.empty_like(points)
    if len(points):
        found[order] = (np.minimum.reduceat(points[order], starts) + np.maximum.reduceat(points[order], starts))[groups]
    return found / 2
