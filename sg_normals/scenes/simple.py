"""A ray-traced scene of plain solids, and the noise of a depth sensor."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..geometry.cameras import Pinhole
from ..support.validation import Array

Hit = tuple[Array, Array]


class Scene(NamedTuple):
    depth: Array
    normals: Array
    camera: Pinhole


def unit(vectors: ArrayLike) -> Array:
    array = np.asarray(vectors, float)
    return array / np.linalg.norm(array, axis=-1, keepdims=True)


def angles(estimate: Array, truth: ArrayLike) -> Array:
    """Degrees between vectors; a missing estimate counts as 90."""
    cosine = np.nan_to_num(np.sum(unit(estimate) * unit(truth), axis=-1))
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def still_life(width: int = 640, height: int = 480, *, field_of_view: float = 55, seed: int = 0) -> Scene:
    """Balls, boxes, cans and a thin pole on a floor before a wall. The camera backs off to frame them."""
    focal = width / 2 / np.tan(np.radians(field_of_view) / 2)
    camera = Pinhole(focal, focal, (width - 1) / 2, (height - 1) / 2)
    v, u = np.indices((height, width))
    to_world = Rotation.from_euler("xy", [-27, 14], degrees=True).as_matrix()
    rays = camera.back_project(u, v, np.ones(u.shape)) @ to_world.T
    viewpoint = np.array([0, -0.22, 0]) - to_world[:, 2] * (0.5 + 2 * focal / width)
    depth = np.full(u.shape, np.inf)
    normals = np.zeros(rays.shape)
    with np.errstate(all="ignore"):
        for distance, normal in _hits(viewpoint, rays, np.random.default_rng(seed)):
            closer = (distance > 0) & (distance < depth)
            depth[closer], normals[closer] = distance[closer], np.broadcast_to(normal, rays.shape)[closer]
    missed = np.isinf(depth)
    depth[missed], normals[missed] = np.nan, np.nan
    return Scene(depth, normals @ to_world, camera)


def _hits(viewpoint: Array, rays: Array, random: np.random.Generator) -> Iterator[Hit]:
    yield -viewpoint[1] / rays[..., 1], np.array([0, -1.0, 0])
    yield (1 - viewpoint[2]) / rays[..., 2], np.array([0, 0, -1.0])
    yield _can(viewpoint - [0.98, 0, 0.1], rays, 0.012, 0.9)
    places = [(x, z) for z in (-0.45, 0.35) for x in (-0.7, -0.05, 0.6)]
    for kind, (x, z) in zip((0, 1, 2, 1, 2, 0), places, strict=True):
        radius = random.uniform(0.17, 0.27)
        origin = viewpoint - [x + random.uniform(-0.08, 0.08), 0, z + random.uniform(-0.1, 0.1)]
        if kind == 0:
            yield _ball(origin + np.array([0, radius, 0]), rays, radius)
        elif kind == 1:
            yield _box(origin, rays, radius * np.array([0.9, random.uniform(1, 2), 0.7]), random.uniform(0.2, 1.3))
        else:
            yield _can(origin, rays, 0.7 * radius, random.uniform(0.3, 0.6))


def _ball(origin: Array, rays: Array, radius: float) -> Hit:
    a = np.sum(rays**2, axis=-1)
    b = rays @ origin
    distance = (-b - np.sqrt(b**2 - a * (origin @ origin - radius**2))) / a
    return distance, (origin + rays * distance[..., None]) / radius


def _can(origin: Array, rays: Array, radius: float, height: float) -> Hit:
    flat = np.array([1, 0, 1])
    side, normal = _ball(origin * flat, rays * flat, radius)
    side = np.where(origin[1] + side * rays[..., 1] >= -height, side, np.nan)
    lid = (-height - origin[1]) / rays[..., 1]
    on_lid = np.linalg.norm((origin + rays * lid[..., None]) * flat, axis=-1) <= radius
    return np.where(on_lid, lid, side), np.where(on_lid[..., None], [0, -1.0, 0], normal)


def _box(origin: Array, rays: Array, half_sides: Array, turn: float) -> Hit:
    axes = Rotation.from_euler("y", turn).as_matrix()
    start, direction = origin @ axes, rays @ axes
    enter, leave = ((side * np.sign(direction) * half_sides - start) / direction for side in (-1, 1))
    distance = enter.max(axis=-1)
    normal = -np.sign(direction) * (enter == distance[..., None])
    return np.where(distance <= leave.min(axis=-1), distance, np.nan), unit(normal) @ axes.T


def sensor_depth(
    scene: Scene, *, noise: float = 0, correlation: float = 0, step: float = 0, holes: float = 0, seed: int = 0
) -> Array:
    """Depth as a stereo sensor gives it, with errors that grow as distance squared.

    `noise` and `step` are in pixel footprints at the median depth; `correlation` is in pixels; `holes` is a share.
    """
    random = np.random.default_rng(seed)
    disparity = scene.camera.fx * np.nanmedian(scene.depth) / scene.depth
    error = scipy.ndimage.gaussian_filter(random.normal(size=disparity.shape), correlation)
    disparity = disparity + noise * error / error.std()
    if step:
        disparity = np.round(disparity / step) * step
    if holes:
        field = scipy.ndimage.gaussian_filter(random.normal(size=disparity.shape), 3)
        disparity[field > np.quantile(field, 1 - holes)] = np.nan
    return scene.camera.fx * np.nanmedian(scene.depth) / disparity
