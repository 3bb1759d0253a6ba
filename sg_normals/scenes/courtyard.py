"""Chess pieces, a fluted vase and a gear on cobblestones, found by marching rays through distance fields.

The scene's frame has y up. Each shape is a function from (N, 3) points to their signed distances from it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.interpolate
import scipy.ndimage
import scipy.spatial
from scipy.spatial.transform import Rotation

from ..geometry.cameras import Pinhole
from ..support.validation import Array
from .simple import Scene, unit

Field = Callable[[Array], Array]
_MOST_STEPS = 150
_PRECISION = 1e-5
# The outlines of turned shapes, as pairs of radius and height from the foot up.
_FOOT = [(0.15, -0.05), (0.15, 0), (0.15, 0.03), (0.12, 0.05), (0.13, 0.07), (0.085, 0.11)]
_PAWN = [*_FOOT, (0.045, 0.24), (0.095, 0.26), (0.045, 0.29), (0.075, 0.33), (0.075, 0.38), (0.04, 0.42), (0, 0.428)]
_QUEEN = [
    *_FOOT, (0.05, 0.3), (0.045, 0.46), (0.11, 0.49), (0.06, 0.52),
    (0.06, 0.58), (0.11, 0.69), (0.03, 0.71), (0.035, 0.76), (0, 0.78),
]  # fmt: skip
_ROOK = [*_FOOT, (0.075, 0.2), (0.075, 0.32), (0.115, 0.36), (0.115, 0.48), (0.08, 0.48), (0.08, 0.42), (0, 0.42)]
_VASE = [
    (0.16, -0.05), (0.16, 0), (0.13, 0.05), (0.24, 0.25), (0.28, 0.48), (0.2, 0.68),
    (0.1, 0.8), (0.11, 0.9), (0.17, 0.97), (0.13, 0.97), (0.07, 0.85), (0, 0.8),
]  # fmt: skip
# The side of one tile of cobblestones, and their height.
_TILE = 1.6
_STONE_HEIGHT = 0.025


class _Shape(NamedTuple):
    """It stands at `place`, within a cylinder of this `radius` and `height`."""

    field: Field
    place: tuple[float, float, float]
    radius: float
    height: float


def _stone_heights(size: int, seed: int) -> Array:
    """(size, size) from 0 to 1, whose opposite borders meet."""
    centres = (np.indices((7, 7)).reshape(2, -1).T + np.random.default_rng(seed).uniform(0.15, 0.85, (49, 2))) / 7
    places = (np.indices((size, size)).reshape(2, -1).T + 0.5) / size
    distances = scipy.spatial.cKDTree(centres, boxsize=1).query(places, 4)[0]
    from_joint = 1 / np.sum(1 / (distances[:, 1:] - distances[:, :1] + 1e-6) ** 2, axis=1) ** 0.5
    heights = scipy.ndimage.gaussian_filter(np.tanh(from_joint / 0.035).reshape(size, size), size / 300, mode="wrap")
    return (heights - heights.min()) / np.ptp(heights)


def cobblestones(size: int = 512, *, seed: int = 0) -> Array:
    """The (size, size, 3) normals of a texture that tiles."""
    heights = _stone_heights(size, seed) * size * _STONE_HEIGHT / _TILE
    slopes = [(np.roll(heights, -1, axis) - np.roll(heights, 1, axis)) / 2 for axis in (1, 0)]
    return -unit(np.dstack([*slopes, np.ones_like(heights)])).astype(np.float32)


def _sampled(image: Array, rows: Array, columns: Array, mode: str) -> Array:
    return scipy.ndimage.map_coordinates(image, [rows, columns], order=1, mode=mode)


def _turned(outline: list[tuple[float, float]]) -> Field:
    """A solid of revolution, from a table of distances to its outline."""
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(outline, axis=0), axis=1))]
    curve = scipy.interpolate.PchipInterpolator(lengths, outline)(np.linspace(0, lengths[-1], 3000))
    # Rounded corners keep the sign below right.
    curve = scipy.ndimage.gaussian_filter1d(curve, 5, axis=0, mode="nearest")
    cells = np.indices((130, 370)).reshape(2, -1).T * 0.003 - [0, 0.05]
    distances, nearest = scipy.spatial.cKDTree(curve).query(cells)
    tangents = np.gradient(curve, axis=0)[nearest]
    offsets = cells - curve[nearest]
    table = (distances * np.sign(offsets[:, 0] * tangents[:, 1] - offsets[:, 1] * tangents[:, 0])).reshape(130, 370)
    return lambda p: _sampled(table, np.hypot(p[:, 0], p[:, 2]) / 0.003, (p[:, 1] + 0.05) / 0.003, "nearest")


def _turn(points: Array) -> Array:
    return np.arctan2(points[:, 2], points[:, 0])


def _fluted(plain: Field, p: Array) -> Array:
    return 0.8 * (plain(p) + 0.013 * np.sin(14 * _turn(p) + 9 * p[:, 1]) * np.exp(-(((p[:, 1] - 0.4) / 0.27) ** 4)))


def _notched(plain: Field, floor: float, count: int, p: Array) -> Array:
    notch = np.minimum(p[:, 1] - floor, 0.1 / count * (np.sin(count * _turn(p)) - 0.3))
    return np.maximum(plain(p), np.minimum(notch, np.hypot(p[:, 0], p[:, 2]) - 0.05))


def _gear(p: Array) -> Array:
    radius = np.hypot(p[:, 0], p[:, 2])
    turn = _turn(p)
    rim = radius - 0.26 - 0.028 * np.clip(1.8 * np.sin(14 * turn), -1, 1)
    holes = 0.045 - np.hypot(radius - 0.15, radius * np.sin(3 * turn) / 3)
    return 0.5 * np.max([rim, holes, 0.05 - radius, p[:, 1] - 0.08], axis=0)


def _shapes() -> list[_Shape]:
    pawn = _turned(_PAWN)
    return [
        _Shape(partial(_fluted, _turned(_VASE)), (0.5, 0, -0.35), 0.32, 1.0),
        _Shape(partial(_notched, _turned(_QUEEN), 0.66, 8), (-0.2, 0, -0.15), 0.17, 0.8),
        _Shape(partial(_notched, _turned(_ROOK), 0.435, 6), (-0.68, 0, 0.05), 0.17, 0.5),
        _Shape(pawn, (-0.33, 0, 0.45), 0.17, 0.45),
        _Shape(_gear, (0.3, 0, 0.45), 0.31, 0.1),
    ]


def _march(field: Field, origin: Array, rays: Array, near: Array, far: Array) -> Array:
    """How far along each (N, 3) unit ray the surface lies between `near` and `far`, or infinity."""
    distances = near.copy()
    active = np.flatnonzero(near < far)
    found = np.full(len(rays), np.inf)
    for _ in range(_MOST_STEPS):
        steps = field(origin + rays[active] * distances[active, None])
        distances[active] += steps
        is_hit = steps < _PRECISION
        found[active[is_hit]] = distances[active[is_hit]]
        active = active[~is_hit & (distances[active] < far[active])]
    found[active] = distances[active]
    return found


def _within_cylinder(shape: _Shape, origin: Array, rays: Array) -> tuple[Array, Array]:
    """Where each falling ray enters and leaves the shape's cylinder."""
    squares = np.sum(rays[:, ::2] ** 2, axis=1)
    along = rays[:, ::2] @ origin[::2]
    half = np.sqrt(np.maximum(along**2 - squares * (origin[::2] @ origin[::2] - shape.radius**2), 0))
    top = (shape.height - origin[1]) / rays[:, 1]
    return np.maximum((-along - half) / squares, top), (-along + half) / squares


def courtyard(width: int = 640, height: int = 480) -> Scene:
    """A scene with fine detail, curved and sharp shapes, and depth jumps. Lengths are metres."""
    camera = Pinhole.from_fov(42, (height, width))
    v, u = np.indices((height, width)).reshape(2, -1)
    to_world = Rotation.from_euler("x", 180 - 27, degrees=True).as_matrix()
    rays = unit(camera.back_project(u, v, np.ones(len(u)))) @ to_world.T
    viewpoint = np.array([0, 0.36, 0.1]) - 2.85 * to_world[:, 2]
    stones = _stone_heights(384, 0)

    def ground(p: Array) -> Array:
        rows, columns = (p[:, ::2] * len(stones) / _TILE).T
        return 0.9 * (p[:, 1] + _STONE_HEIGHT * (1 - _sampled(stones, rows, columns, "grid-wrap")))

    def wall(p: Array) -> Array:
        course = (p[:, 1] + 0.03) / 0.16
        joints = np.minimum(
            np.abs(np.sin(np.pi * course)), 2 * np.abs(np.sin(np.pi * (p[:, 0] / 0.36 + np.floor(course) / 2)))
        )
        return 0.9 * (p[:, 2] + 0.85 + 0.018 * np.exp(-((joints / 0.3) ** 2)))

    ranges = np.full(len(rays), np.inf)
    normals = np.zeros(rays.shape)

    def add(field: Field, origin: Array, near: Array, far: Array) -> None:
        found = _march(field, origin, rays, near, np.minimum(far, ranges))
        rows = np.flatnonzero(found < ranges)
        ranges[rows], points = found[rows], origin + rays[rows] * found[rows, None]
        normals[rows] = np.column_stack([field(points + step) - field(points - step) for step in 2e-3 * np.eye(3)])

    add(wall, viewpoint, (-0.85 - viewpoint[2]) / rays[:, 2], ranges)
    add(ground, viewpoint, -viewpoint[1] / np.minimum(rays[:, 1], -1e-9), ranges)
    for shape in _shapes():
        add(shape.field, viewpoint - shape.place, *_within_cylinder(shape, viewpoint - shape.place, rays))
    depth = ranges * (rays @ to_world[:, 2])
    return Scene(depth.reshape(height, width), (unit(normals + 1e-12) @ to_world).reshape(height, width, 3), camera)
