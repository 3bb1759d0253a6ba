"""Unfolding a part onto a sheet: squarely, around an axis, or by UVs. Places on the sheet are complex, x + iy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...support.validation import Array
from ..vectors import areas, dots, norms, sides, unit

_AXIS_ROUNDS = 5
# An axis is fitted to at most this many faces.
_AXIS_FACES = 20_000
# A wall's length is measured in this many sectors.
_SECTORS = 90
# A face belongs to an end, and not to the side, if the cosine between its normal and the axis is above this.
END_COSINE = 0.82
# The normals of an extruded wall have less than this mean square along its axis.
_EXTRUDED = 0.002
# A wall is upright, or faces its axis, within this cosine.
_SQUARE_ON = 0.5
# A round wall has this share of its area upright and facing its axis, flat ends aside.
_WALL_SHARE = 0.75
# It also has this share turned from the coordinate axes by more than that cosine, which a box with fillets has not.
_TURNED_SHARE = 0.25
_TURNED_COSINE = 0.94


def seen_along(normals: Array, points: Array) -> Array:
    """Places of (V, 3) points on planes with these unit normals. From outside, a sheet is upright and unmirrored."""
    up = np.where(np.abs(normals[..., 2:]) > 0.999, [0, 1.0, 0], [0, 0, 1.0])
    right = unit(np.cross(up, normals))
    return dots(points, right) + 1j * dots(points, np.cross(normals, right))


def middle_of(places: Array) -> complex:
    """The middle of the rectangle around them."""
    return complex(places.real.min() + places.real.max(), places.imag.min() + places.imag.max()) / 2


def sheet_areas(places: Array) -> Array:
    """(F,), from the (F, 3) places of the corners."""
    steps = sides(places)
    return np.abs((steps[:, 0].conj() * steps[:, 1]).imag) / 2


class Axis(NamedTuple):
    direction: Array
    point: Array

    def polar(self, points: Array, normals: Array) -> tuple[Array, Array, Array]:
        """Each point across the axis as a complex number, its height along it, and its normal's outward cosine.

        Angles start at the part's front, and grow counter-clockwise.
        """
        front = np.array([0, 0, 1.0] if abs(self.direction[1]) > 0.7 else [0, -1.0, 0])
        second = unit(np.cross(self.direction, front))
        across = np.cross(second, self.direction) + 1j * second
        places = (points - self.point) @ across
        outward = np.cos(np.angle(normals @ across) - np.angle(places))
        return places, (points - self.point) @ self.direction, outward


class Wall:
    """The side of a part, unrolled around an axis. `points` and `normals` are (V, 3) samples of it.

    A wall that is not `circular` is measured along its own outline, so that an oval does not stretch the pattern.
    """

    def __init__(self, axis: Axis, points: Array, normals: Array, *, circular: bool) -> None:
        self.axis = axis
        places, heights, outward = axis.polar(points, normals)
        is_side = np.abs(normals @ axis.direction) < END_COSINE
        is_side |= ~is_side.any()
        # The tile has its size on the outer side.
        is_outer = is_side & (outward > 0)
        self.faces_out = bool(is_outer.sum() > is_side.sum() / 10)
        chosen = is_outer if self.faces_out else is_side
        places, heights, outward = places[chosen], heights[chosen], np.abs(outward[chosen])
        self._height = (heights.min() + heights.max()) / 2

        angles = np.sort(np.angle(places))
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        self.is_closed = bool(gaps.max() < np.pi / 6)
        self._start = 1 if self.is_closed else -np.exp(1j * (angles[gaps.argmax()] + gaps.max() / 2))
        self._angles = np.linspace(-np.pi, np.pi, _SECTORS + 1)
        if circular:
            rates = np.full(_SECTORS, np.average(np.abs(places), weights=outward**4 + 1e-30))
        else:
            sectors = np.digitize(np.angle(places / self._start), self._angles[1:-1])
            counts = np.bincount(sectors)
            sums = np.bincount(sectors, np.abs(places) / np.maximum(outward, _SQUARE_ON / 2))
            filled = np.flatnonzero(counts)
            rates = np.interp(np.arange(_SECTORS), filled, sums[filled] / counts[filled], period=_SECTORS)
        lengths = np.append(0, np.cumsum(rates)) * 2 * np.pi / _SECTORS
        self.length = float(lengths[-1])
        self._lengths = lengths - lengths[_SECTORS // 2]

    def places(self, points: Array, normals: Array) -> Array:
        across, heights, outward = self.axis.polar(points, normals)
        along = np.interp(np.angle(across / self._start), self._angles, self._lengths)
        # The inside of a ring is read from its axis.
        return np.where(outward < -_SQUARE_ON, -along, along) + 1j * (heights - self._height)


def axis_of(corners: Array) -> Axis:
    """The axis that the most normals of these (F, 3, 3) faces pass through. Of equally good ones, z."""
    middles, normals, shares = _weighted_faces(corners)
    centroid = shares @ middles
    size = np.sqrt(shares @ dots(middles - centroid, middles - centroid)) + 1e-300
    places = (middles - centroid) / size
    principal = [np.linalg.eigh((each.T * shares) @ each)[1].T for each in (normals, places)]
    found = []
    for rank, axis in enumerate(np.vstack([np.eye(3)[::-1], *principal])):
        # A normal meets the axis through c if (n x a) . (p - c) = 0. Reweighting ignores a handle.
        rows = np.cross(normals, axis)
        weights = shares
        for _ in range(_AXIS_ROUNDS):
            centre = np.linalg.lstsq((rows.T * weights) @ rows, (rows.T * weights) @ dots(rows, places), rcond=1e-6)[0]
            misses = np.abs(dots(rows, places - centre))
            weights = shares / (misses + 0.02)
        found.append((shares @ misses + 0.002 * rank, axis, centre))
    _, axis, centre = min(found, key=lambda each: each[0])
    return Axis(_upward(axis), centroid + size * centre)


def round_axis(corners: Array) -> Axis | None:
    """The axis of these (F, 3, 3) faces if they form a round wall, which three flat views would smear."""
    middles, normals, shares = _weighted_faces(corners)
    spreads, directions = np.linalg.eigh((normals.T * shares) @ normals)
    axis = axis_of(corners)
    if spreads[0] < _EXTRUDED and abs(axis.direction @ directions[:, 0]) < 0.999:
        axis = Axis(_upward(directions[:, 0]), shares @ middles)
    along = np.abs(normals @ axis.direction)
    is_wall = (along < _SQUARE_ON) & (np.abs(axis.polar(middles, normals)[2]) > _SQUARE_ON)
    is_turned = np.abs(normals).max(axis=1) < _TURNED_COSINE
    is_round = shares @ is_wall > _WALL_SHARE * (shares @ (along < _TURNED_COSINE))
    return axis if is_round and shares @ (is_wall & is_turned) > _TURNED_SHARE * (shares @ is_wall) else None


def _weighted_faces(corners: Array) -> tuple[Array, Array, Array]:
    """The middles and normals of a sample of the faces, and their shares of its area."""
    corners = corners[:: len(corners) // _AXIS_FACES + 1]
    edges = sides(corners)
    crosses = np.cross(edges[:, 0], edges[:, 1])
    sizes = norms(crosses) + 1e-300
    return corners.mean(axis=1), unit(crosses), sizes / sizes.sum()


def _upward(direction: Array) -> Array:
    return direction * np.sign(direction[np.abs(direction).argmax()])


def uv_sheet(corners: Array, uv: Array, kept: Array) -> tuple[Array, float]:
    """The (F, 3) places of the corners in UV units, and the length on the part of one such unit."""
    places = uv @ [1, 1j]
    in_uv = sheet_areas(places[~kept]).sum()
    if not in_uv > 0:
        raise InputError("the UV map has no area; unwrap the part, or choose another projection")
    scale = float(np.sqrt(areas(corners[~kept]).sum() / in_uv))
    return places, scale
