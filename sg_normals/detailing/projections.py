"""Laying a tile's heights on a part: from three sides, around an axis, or by UVs. Each gives (V,) heights in 0..1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ..errors import InputError
from ..support.notices import note
from ..support.validation import Array
from .model import Model
from .subdivision import FineMesh
from .vectors import areas, dots, norms, unit

# Two projections are blended while their cosines differ by less than this. A wide blend would show both patterns.
_BLEND = 0.07
# The share of that in which the higher pattern wins, so that the border runs between the pattern's features.
_HEIGHT_LEAD = 0.7
# Unequal, so that a face at 45 degrees takes one projection and not a mean of two.
_AXIS_WEIGHTS = (1.0, 1.17, 0.85)
# Around a cylinder's axis, a face is an end and not the side if its normal is this much more along the axis.
_END_WEIGHT = 0.7
_AXIS_ROUNDS = 5


class Tile(NamedTuple):
    """(H, W) `heights`, top row first, that repeat every `size` along x."""

    heights: Array
    size: float

    def at(self, x: Array, y: Array) -> Array:
        """With y up."""
        per_length = self.heights.shape[1] / self.size
        places = [(-y * per_length - 0.5) % self.heights.shape[0], (x * per_length - 0.5) % self.heights.shape[1]]
        return scipy.ndimage.map_coordinates(self.heights, places, order=1, mode="grid-wrap")

    def seen_along(self, normals: Array, points: Array) -> Array:
        """On planes with these (V, 3) unit normals. The tile stands upright and unmirrored, seen from outside."""
        up = np.where(np.abs(normals[:, 2:]) > 0.999, [0, 1.0, 0], [0, 0, 1.0])
        right = unit(np.cross(up, normals))
        return self.at(dots(points, right), dots(points, np.cross(normals, right)))


def _blended(heights: list[Array], cosines: list[Array]) -> Array:
    scores = np.array(cosines) + _HEIGHT_LEAD * _BLEND * np.array(heights)
    weights = np.maximum(scores - scores.max(axis=0) + _BLEND, 0) ** 2
    return np.sum(weights * heights, axis=0) / weights.sum(axis=0)


def _from_axis(tile: Tile, axis: Array, points: Array, cosines: Array) -> Array:
    """Projected along an axis, from the side that each point faces."""
    in_front, behind = (
        tile.seen_along(sign * axis[None], points[rows]) for sign, rows in ((1, cosines >= 0), (-1, cosines < 0))
    )
    found = np.empty(len(points), np.float32)
    found[cosines >= 0], found[cosines < 0] = in_front, behind
    return found


def box_heights(tile: Tile, points: Array, normals: Array, flat_normals: Array) -> Array:
    """A flat region, which has a `flat_normal`, is projected squarely whichever way it faces."""
    is_flat = flat_normals.any(axis=1)
    found = np.empty(len(points), np.float32)
    found[is_flat] = tile.seen_along(flat_normals[is_flat], points[is_flat])
    points, normals = points[~is_flat], normals[~is_flat]
    heights = [_from_axis(tile, axis, points, normals @ axis) for axis in np.eye(3)]
    found[~is_flat] = _blended(heights, list((np.abs(normals) * _AXIS_WEIGHTS).T))
    return found


def cylinder_heights(tile: Tile, model: Model, points: Array, normals: Array, kept: Array) -> Array:
    axis, centre = _axis_of(model)
    first = unit(np.cross(np.eye(3)[np.abs(axis).argmin()], axis))
    frame = np.array([first, np.cross(axis, first), axis])
    # The tile has its size on the outer side.
    middles = (model.corners - centre) @ frame.T
    outward = dots(unit(middles.mean(axis=1)[:, :2]), model.face_normals @ frame[:2].T)
    weights = areas(model.corners) * np.maximum(outward, 0) ** 4 * ~kept + 1e-30
    radius = np.average(norms(middles[..., :2]).mean(axis=1), weights=weights)
    repeats = max(round(2 * np.pi * radius / tile.size), 1)
    fitted = tile._replace(size=2 * np.pi * radius / repeats)
    direction = ", ".join(f"{each + 0:.2g}" for each in axis.round(2))
    note(f"The tile size was set to {fitted.size:.3g}, so that {repeats} tiles fit around the axis ({direction})")
    x, y, z = frame @ (points - centre).T
    along = normals @ axis
    heights = [fitted.at(np.arctan2(y, x) * radius, z), _from_axis(fitted, axis, points - centre, along)]
    return _blended(heights, [np.sqrt(np.maximum(1 - along**2, 0)), _END_WEIGHT * np.abs(along)])


def _axis_of(model: Model) -> tuple[Array, Array]:
    """The direction, and a point, of the axis that the most normals pass through. Of equally good ones, z."""
    sizes = areas(model.corners)
    middles = model.corners.mean(axis=1)
    centroid = np.average(middles, axis=0, weights=sizes)
    size = np.sqrt(np.average(dots(middles - centroid, middles - centroid), weights=sizes)) + 1e-300
    places = (middles - centroid) / size
    normals = model.face_normals
    principal = [np.linalg.eigh((each.T * sizes) @ each)[1].T for each in (normals, places)]
    found = []
    for rank, axis in enumerate(np.vstack([np.eye(3)[::-1], *principal])):
        # A normal meets the axis through c if (n x a) . (p - c) = 0. Reweighting ignores a handle.
        rows = np.cross(normals, axis)
        weights = sizes / sizes.sum()
        for _ in range(_AXIS_ROUNDS):
            centre = np.linalg.lstsq((rows.T * weights) @ rows, (rows.T * weights) @ dots(rows, places), rcond=1e-6)[0]
            misses = np.abs(dots(rows, places - centre))
            weights = sizes / sizes.sum() / (misses + 0.02)
        found.append(
            (np.average(misses, weights=sizes) + 0.002 * rank, axis * np.sign(axis[np.abs(axis).argmax()]), centre)
        )
    _, axis, centre = min(found, key=lambda each: each[0])
    return axis, centroid + size * centre


def uv_heights(tile: Tile, model: Model, mesh: FineMesh, uv: Array, kept: Array) -> Array:
    """On a seam, the mean of the two sides."""
    in_uv = areas(np.dstack([uv, np.zeros(uv.shape[:2])]))[~kept].sum()
    if not in_uv > 0:
        raise InputError("the UV map has no area; unwrap the part, or choose another projection")
    repeats = np.sqrt(areas(model.corners)[~kept].sum() / in_uv) / tile.size
    # A whole number keeps the pattern unbroken where the UVs wrap around.
    fine = mesh.weights @ uv[mesh.source] * (round(repeats) if repeats > 2 else repeats) * tile.size
    heights = tile.at(fine[..., 0].ravel(), fine[..., 1].ravel())
    return np.bincount(mesh.faces.ravel(), heights) / np.bincount(mesh.faces.ravel())
