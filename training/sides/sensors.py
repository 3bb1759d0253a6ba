"""The rays of simulated sensors, and the points that they return."""

from typing import NamedTuple

import numpy as np
import open3d as o3d
from numpy.typing import ArrayLike

from sg_normals.scenes import unit
from sg_normals.support.validation import Array

from ..solids import Solid, log_uniform, ray_caster
from .props import Random, turn_about_z


class Sensor(NamedTuple):
    """`kind` is "panorama", "rings", "camera" or "parallel". The rows of `axes` are its own x, y and z.

    `width` is the tangent of half a camera's view, or half the width of a parallel view. `reach` is the longest range.
    """

    kind: str
    position: Array
    axes: Array
    width: float = 0.0
    reach: float = np.inf


class Scan(NamedTuple):
    """(N, 3) `points`, and `sides`: unit vectors that point to the side from which each was seen."""

    points: Array
    sides: Array

    def select(self, rows: Array) -> "Scan":
        return Scan(self.points[rows], self.sides[rows])


def scanner(random: Random, position: ArrayLike, reach: float, kind: str = "panorama") -> Sensor:
    return Sensor(kind, np.array(position, float), turn_about_z(random.uniform(0, 7)), reach=reach)


def camera(position: Array, target: Array, width: float, reach: float = np.inf, kind: str = "camera") -> Sensor:
    """With x right, y down and z forward."""
    forward = unit(target - position + 1e-6)
    right = unit(np.cross(forward, [1e-3, 0, 1]))
    return Sensor(kind, position, np.array([right, np.cross(forward, right), forward]), width, reach)


def parallel_views(directions: Array, centre: Array, width: float) -> list[Sensor]:
    return [camera(centre + 4 * width * each, centre, width, kind="parallel") for each in directions]


def directions_around(random: Random, count: int, lowest: float, highest: float = 1.0, arc: float = 2 * np.pi) -> Array:
    """(count, 3) unit vectors whose z lies between `lowest` and `highest`, within an `arc` around the vertical."""
    heights = random.uniform(lowest, highest, count)
    turns = random.uniform(0, 7) + arc * (np.arange(count) + random.random(count)) / count
    widths = np.sqrt(1 - heights**2)
    return np.column_stack([widths * np.cos(turns), widths * np.sin(turns), heights])


class _Pattern(NamedTuple):
    """What the sensors of one scan share."""

    is_regular: bool
    rings: int
    lowest: float
    highest: float


def _rays(random: Random, sensor: Sensor, pattern: _Pattern, count: int) -> Array:
    """(R, 6) starts and unit directions."""
    rows = (
        pattern.rings
        if sensor.kind == "rings"
        else max(int((count / (2 if sensor.kind == "panorama" else 1.3)) ** 0.5), 2)
    )
    columns = max(count // rows, 2)
    cells = np.indices((columns, rows)).reshape(2, -1).T + 0.5
    if not pattern.is_regular and sensor.kind != "rings":
        cells = random.random(cells.shape) * [columns, rows]
    u, v = (cells / [columns, rows]).T
    starts = np.broadcast_to(sensor.position, (len(u), 3))
    if sensor.kind == "parallel":
        starts = starts + np.column_stack([2 * u - 1, 2 * v - 1]) @ sensor.axes[:2] * sensor.width
        local = np.broadcast_to([0, 0, 1.0], starts.shape)
    elif sensor.kind == "camera":
        local = unit(np.column_stack([(2 * u - 1) * sensor.width, (1.5 * v - 0.75) * sensor.width, np.ones(len(u))]))
    else:
        rise = pattern.lowest + v * (pattern.highest - pattern.lowest)
        rise = rise * 0.36 if sensor.kind == "rings" else rise
        local = np.column_stack(
            [np.cos(rise) * np.cos(2 * np.pi * u), np.cos(rise) * np.sin(2 * np.pi * u), np.sin(rise)]
        )
    return np.hstack([starts, local @ sensor.axes]).astype(np.float32)


def scanned(random: Random, scene: Solid, sensors: list[Sensor], rays: int) -> Scan:
    """With noise in range, no returns at grazing angles, and errors in each sensor's pose."""
    pattern = _Pattern(
        random.random() < 0.6, int(random.choice([16, 32, 64, 64])), *random.uniform([-1.5, 0.1], [-0.7, 1.57])
    )
    each_sensor = [_rays(random, sensor, pattern, rays // len(sensors)) for sensor in sensors]
    owners = np.repeat(np.arange(len(sensors)), [len(each) for each in each_sensor])
    cast = np.concatenate(each_sensor)
    hits = ray_caster([scene]).cast_rays(o3d.core.Tensor(cast), nthreads=1)
    ranges, normals = hits["t_hit"].numpy(), hits["primitive_normals"].numpy()
    cosines = np.einsum("ij,ij->i", normals, cast[:, 3:])
    returned = ranges < np.array([each.reach for each in sensors])[owners]
    # The back of a face is seen only from inside a solid, or from under the ground.
    returned &= -cosines > random.choice([0, 0, 0.15, 0.3]) * (sensors[0].kind == "camera")
    if returned.sum() < 10:
        return Scan(np.empty((0, 3)), np.empty((0, 3)))
    cast = cast[returned]
    ranges = ranges[returned].astype(float)
    owners = owners[returned]
    sides = unit(normals[returned] - 0.7 * cast[:, 3:])
    points = cast[:, :3] + cast[:, 3:] * ranges[:, None]

    size = np.median(np.linalg.norm(points[::10] - np.median(points[::10], axis=0), axis=1))
    growth = np.minimum(ranges / np.median(ranges), 3) ** (2 if sensors[0].kind == "camera" else 0)
    noise = size * log_uniform(random, 3e-4, 1e-2) * (random.random() < 0.85)
    points += cast[:, 3:] * (random.normal(size=len(points)) * noise * growth)[:, None]
    if sensors[0].kind != "parallel" and random.random() < 0.5:
        drift = random.normal(size=(len(sensors), 3)) * size * log_uniform(random, 1e-3, 1.2e-2)
        points += drift[owners] * growth[:, None] ** 0.5
    return Scan(points, sides)


def on_faces(random: Random, scene: Solid, count: int) -> Scan:
    """Evenly over every face, hidden ones too, as when a CAD model is sampled."""
    corners = scene.vertices[scene.faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    faces = random.choice(len(areas), count, p=areas / areas.sum())
    return Scan(np.einsum("ij,ijk->ik", random.dirichlet([1, 1, 1], count), corners[faces]), unit(normals[faces]))
