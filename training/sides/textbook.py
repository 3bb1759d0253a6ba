"""The plain shapes that people generate to try a library. No sensor saw them, so their sides are a convention.

Solids and tubes face out, sheets face up, and a box with furniture in it or without a lid is a room.
"""

import numpy as np

from sg_normals.scenes import unit

from ..solids import Solid, log_uniform, primitive
from . import props
from .outdoors import Terrain
from .props import Random, box, joined, placed, rod
from .scene import Scene
from .sensors import Scan, on_faces, scanned, scanner


def _solid(random: Random) -> Solid:
    vertices, faces = primitive(str(random.choice(["ball", "ball", "ball", "box", "box", "can", "ring"])), 24)
    half_axes = np.array([log_uniform(random, 0.3, 1), log_uniform(random, 0.3, 1), log_uniform(random, 0.02, 2)])
    return Solid(vertices * (half_axes if random.random() < 0.45 else 1), faces)


def solids(random: Random, count: int) -> tuple[Scene, Scan]:
    parts = [_solid(random)]
    kind = random.random()
    if kind < 0.12:
        parts += [placed([_solid(random)], random.normal(0, 6, 3), 0, log_uniform(random, 0.2, 3)) for _ in range(3)]
    elif kind < 0.3:
        inner = primitive("ball", 24) if np.abs(parts[0].vertices).max(axis=0).min() > 0.9 else parts[0]
        for level, scale in enumerate(np.cumprod(random.uniform(0.35, 0.96, random.choice([1, 1, 2])))):
            parts.append(Solid(inner.vertices * scale, inner.faces if level else inner.faces[:, ::-1]))
    scans = [on_faces(random, each, count // len(parts)) for each in parts]
    scan = Scan(*map(np.concatenate, zip(*scans, strict=True)))
    if 0.3 < kind < 0.45:
        # A radius for each direction.
        directions = unit(random.normal(size=(count, 3)))
        waves = random.normal(0, log_uniform(random, 0.7, 4), (3, 3))
        scan = Scan(
            directions * (1 + random.uniform(0, 0.2) * np.sin(directions @ waves + 1).sum(axis=1))[:, None], directions
        )
    elif 0.45 < kind < 0.55:
        vertices = primitive("ball", int(np.sqrt(count / 2)) // 10 * 10 + 10).vertices
        scan = Scan(vertices * random.uniform(0.6, 1, 3) ** random.integers(2), vertices)
    elif 0.55 < kind < 0.65:
        cells, first = np.unique(np.rint(scan.points * np.sqrt(count) / 6), axis=0, return_index=True)
        scan = Scan(cells, scan.sides[first])
    return Scene([], [], ("out",), upright=0.8, is_closed=True), scan


def open_shells(random: Random, count: int) -> tuple[Scene, Scan]:
    """A tube, perhaps along scan lines, or a dome."""
    turns = random.uniform(0, 2 * np.pi, count)
    heights = random.random(count)
    if random.random() < 0.4:
        heights = np.rint(heights * random.integers(8, 40)) / 20
    sides = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    points = sides + np.outer(heights * log_uniform(random, 0.7, 10), [0, 0, 1])
    if random.random() < 0.35:
        sides = unit(random.normal(size=(2 * count, 3)))
        points = sides = sides[sides[:, 2] > random.uniform(-0.7, 0.5)]
    return Scene([], [], ("out",), upright=0.85), Scan(points, sides)


def sheets(random: Random, count: int) -> tuple[Scene, Scan]:
    """A plane or a height field, perhaps with roofs, or as a canopy that rays enter."""
    land = Terrain(random, 1, random.choice([0, 0, 0.02, 0.1, 0.25]), cells=1)
    slope = random.normal(0, random.choice([0, 0, 0.3]), 2)
    bend = random.normal(0, 0.35) * (random.random() < 0.3)
    places = random.uniform(-1, 1, (count, 2))
    if random.random() < 0.3:
        places = np.indices((int(count**0.5),) * 2).reshape(2, -1).T * 2 / count**0.5 - 1
    places *= [1, random.choice([1, log_uniform(random, 0.15, 1)])]
    heights = [
        land.on(at)[:, 2] + at @ slope + bend * np.sum(at**2, axis=1) for at in places + np.eye(3)[:, None, 1:] * 1e-4
    ]
    sides = unit(np.column_stack([heights[0] - heights[1], heights[0] - heights[2], np.full(len(places), 1e-4)]))
    points = np.column_stack([places, heights[0]])
    for _ in range(random.choice([0, 0, 0, 1, 4])):
        is_roof = (np.abs(places - random.uniform(-0.7, 0.7, 2)) < random.uniform(0.1, 0.3, 2)).all(axis=1)
        points[is_roof, 2] += random.uniform(0.1, 0.8)
    if random.random() < 0.2:
        crowns = 1 + random.uniform(0.2, 0.6) * np.prod(np.sin(places * log_uniform(random, 8, 40)), axis=1)
        above = (crowns - random.exponential(0.12, len(places))).clip(0) * random.uniform(0.1, 0.6)
        points[:, 2] += above * (random.random(len(places)) > random.uniform(0.05, 0.5))
    return Scene([], [], ("up",), upright=1, is_survey=True), Scan(points, sides)


def woods(random: Random, count: int) -> tuple[Scene, Scan]:
    height = random.uniform(0.4, 1.6)
    feet = random.uniform(-0.5, 0.5, (random.integers(5, 25), 3)) * [1, 1, 0]
    stems = [rod(foot, foot + np.array([0, 0, height]), random.uniform(0.008, 0.025)) for foot in feet]
    shares = random.dirichlet([3, 3, 2]) * count + 50
    ground = on_faces(random, Terrain(random, 0.55, random.choice([0, 0.02]), cells=8).solid, int(shares[0]))
    foliage = random.uniform(
        [-0.55, -0.55, random.uniform(0.5, 1.3) * height], [0.55, 0.55, 1.5 * height], (int(shares[2]), 3)
    )
    scans = (ground, on_faces(random, joined(stems), int(shares[1])), Scan(foliage, 0 * foliage))
    return Scene([], [], ("up",), upright=1, is_survey=True), Scan(*map(np.concatenate, zip(*scans, strict=True)))


def box_rooms(random: Random, count: int) -> tuple[Scene, Scan]:
    half = np.array([log_uniform(random, 2, 15), random.uniform(1, 4), random.uniform(1.2, 1.7)])
    walls = box(-half, half)
    kind = random.random()
    parts = [Solid(walls.vertices, walls.faces[:, ::-1])]
    for at in random.uniform(-0.75, 0.75, (random.integers(kind < 0.3, 4), 3)) * half * [1, 1, 0] - half * [0, 0, 1]:
        size = random.uniform(0.2, 0.7, 3)
        parts.append(
            placed(
                props.furniture(random) if random.random() < 0.3 else [box(size * [-1, -1, 0], size * [1, 1, 2])], at
            )
        )
    if kind > 0.45:
        sensors = [
            scanner(random, at, 99) for at in random.uniform(-0.5, 0.5, (random.choice([1, 1, 1, 2, 3]), 3)) * half
        ]
        return Scene([], sensors, ("in",), upright=0.9), scanned(random, joined(parts), sensors, count)
    scan = on_faces(random, joined(parts), count)
    is_kept = (scan.sides[:, 2] > -0.9) | ((scan.points[:, 2] > 0) & (kind < 0.3))
    return Scene([], [], ("in",), upright=1), scan.select(is_kept)


# Each kind, and its share of the plain shapes.
KINDS = {solids: 0.42, open_shells: 0.08, sheets: 0.25, woods: 0.06, box_rooms: 0.19}


def random_shape(random: Random) -> tuple[str, Scene, Scan]:
    make = list(KINDS)[random.choice(len(KINDS), p=list(KINDS.values()))]
    fewest = {solids: 150, sheets: 30, open_shells: 500}.get(make, 3000)
    scene, (points, sides) = make(random, int(log_uniform(random, fewest, 12_000 if random.random() < 0.8 else 30_000)))
    size = points.std(axis=0).max()
    points = points + random.normal(size=points.shape) * size * log_uniform(random, 5e-4, 0.07) * (
        random.random() < 0.5
    )
    strays = (
        random.uniform(-1, 1, (len(points) // 100 * (random.random() < 0.12), 3)) * size * log_uniform(random, 2, 40)
    )
    scan = Scan(np.vstack([points, points.mean(axis=0) + strays]), np.vstack([sides, 0 * strays]))
    return make.__name__, scene._replace(is_textbook=True), scan
