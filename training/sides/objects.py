"""Simulated objects: seen from all around, from a few sides, or standing on a floor."""

import numpy as np

from sg_normals.support.validation import Array

from ..solids import Solid, log_uniform, primitive, random_cluster
from . import props
from .outdoors import Terrain
from .props import Random, box, joined, placed
from .scene import Scene
from .sensors import Sensor, camera, directions_around, parallel_views, scanner


def _object(random: Random) -> Solid:
    """It stands on z = 0, and is 2 across."""
    kind = random.random()
    if kind < 0.42:
        parts = props.furniture(random) if kind < 0.3 else props.chair(random)
    elif kind < 0.68:
        parts = random_cluster(random, int(random.integers(1, 5)), smallest=0.1, low_poly=True)
    elif kind < 0.78:
        vertices, faces = primitive(str(random.choice(["ball", "ring", "can", "box", "cone"])), 16)
        parts = [Solid(vertices * (random.uniform(0.2, 1, 3) if random.random() < 0.6 else 1), faces)]
    else:
        parts = (props.figure, props.person, props.person, props.small_thing, props.car, props.rock)[
            random.integers(6)
        ](random)
    vertices, faces = joined(parts)
    low = vertices.min(axis=0)
    high = vertices.max(axis=0)
    return Solid((vertices - [*(low + high)[:2] / 2, low[2]]) * 2 / (high - low).max(), faces)


def _group(random: Random, count: int, spread: float) -> list[Solid]:
    solids = [placed([_object(random)], [0, 0, 0], random.uniform(0, 7) * (random.random() < 0.5))]
    for at in random.uniform(-spread, spread, (count - 1, 3)) * [1, 1, 0]:
        solids.append(placed([_object(random)], at, random.uniform(0, 7), log_uniform(random, 0.3, 1)))
    return solids


def _views_of(solids: list[Solid], directions: Array) -> list[Sensor]:
    vertices = joined(solids).vertices
    centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    return parallel_views(directions, centre, 0.9 * np.linalg.norm(vertices - centre, axis=1).max())


def closed_objects(random: Random) -> Scene:
    if random.random() < 0.08:
        # A hollow object: each shell faces the other way.
        outer = primitive(str(random.choice(["ball", "box", "can"])), 16)
        solids = [outer]
        inner = primitive("ball", 16) if random.random() < 0.5 else outer
        for level, scale in enumerate(np.cumprod(random.uniform(0.35, 0.95, random.choice([1, 1, 2])))):
            solids.append(Solid(inner.vertices * scale, inner.faces if level else inner.faces[:, ::-1]))
        return Scene(solids, [], ("out",), upright=0.5, is_closed=True)
    solids = _group(random, int(random.choice([1, 1, 1, 1, 3, 6])), 3.5)
    sensors = _views_of(solids, directions_around(random, 40, -1)) if random.random() < 0.6 else []
    return Scene(solids, sensors, ("out",), upright=0.7, is_closed=True)


def partial_object(random: Random) -> Scene:
    solids = _group(random, 1, 0)
    count = int(random.choice([1, 1, 1, 3, 12, 12, 12]))
    directions = directions_around(random, count, random.choice([-0.5, 0.1]), arc=random.choice([1.5, 4, 6.3]))
    sensors = _views_of(solids, directions)
    vertices = joined(solids).vertices
    if random.random() < 0.3:
        sensors = [camera(vertices.mean(axis=0) + 3.5 * each, vertices.mean(axis=0), 0.35) for each in directions]
    # A bust is cut off below, and a mask behind.
    bottom = random.uniform(0.1, 0.6) * vertices[:, 2].max() if count > 1 and random.random() < 0.5 else -np.inf
    return Scene(solids, sensors, ("out",), upright=0.6, bottom=bottom)


def close_up(random: Random) -> Scene:
    """A wall or a floor that fills a camera's view, perhaps with a picture or a small thing on it."""
    solids = [
        box([-9, -9, -1], [9, 9, 0]),
        *(
            placed(props.small_thing(random), at)
            for at in random.normal(0, 0.5, (random.choice([0, 0, 1, 4]), 3)) * [1, 1, 0]
        ),
    ]
    solids += [box([-0.3, -0.4, 0], [0.4, 0.2, random.uniform(0.005, 0.05)])] * int(random.random() < 0.3)
    place = directions_around(random, 1, 0.6)[0] * random.uniform(0.8, 2.5)
    sensors = [camera(place + shift, shift, 0.6, 4) for shift in random.normal(0, 0.15, (random.choice([1, 4]), 3))]
    return Scene(solids, sensors, ("origin",), upright=0, is_fragment=True)


def things_on_a_floor(random: Random) -> Scene:
    """On a floor, a table or rough ground, perhaps before a wall."""
    half = log_uniform(random, 1.3, 9)
    solids = _group(random, int(random.choice([1, 1, 3, 6, 12])), 0.8 * half)
    solids = solids[: len(solids) * (random.random() < 0.95)]
    solids.append(Terrain(random, half, random.choice([0, 0, 0, 0.02]), cells=8).solid)
    if has_wall := random.random() < 0.25:
        solids.append(
            box([-half, half * random.uniform(0.3, 1), 0], [half, half + 0.1, random.uniform(0.3, 1.2) * half])
        )
    count = int(random.choice([1, 1, 3, 10, 30]))
    places = directions_around(random, count, 0.25, 0.85, random.choice([1.5, 6.3, 6.3])) * random.uniform(
        2.5, 4 + half / 2
    )
    places[:, 1] = -np.abs(places[:, 1]) if has_wall else places[:, 1]
    if random.random() < 0.2:
        sensors = [scanner(random, place, 30) for place in places[:3]]
    else:
        targets = random.normal(0, 0.15 * half, (count, 3)) * [1, 1, 0] + [0, 0, 0.4]
        reach = random.choice([8, 12, 30])
        sensors = [camera(*pair, 0.6, reach) for pair in zip(places, targets, strict=True)]
    return Scene(solids, sensors, ("up", "up", "out"), upright=0.92)
