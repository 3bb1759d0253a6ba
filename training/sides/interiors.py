"""Simulated rooms, flats, corridors, halls, tunnels and caves, seen from inside."""

import numpy as np

from sg_normals.support.validation import Array

from ..solids import Solid, log_uniform, primitive
from . import props
from .props import Random, box, placed, rod
from .scene import Scene
from .sensors import Sensor, camera, scanner


def _wall(random: Random, length: float, height: float, thickness: float, *, is_outer: bool) -> list[Solid]:
    """Along x, from y = 0 to `thickness`, with doors and windows that are open or set back."""
    parts = []
    done = -thickness
    spacing = log_uniform(random, 0.8, 8)
    while (start := done + random.uniform(0.3, 1) * spacing) + 1.2 < length:
        is_window = is_outer and random.random() < 0.5
        stop = min(start + random.uniform(0.8, 2.2 if is_window else 1.3), length)
        sill = random.uniform(0.6, 1.1) * is_window
        lintel = min(random.uniform(2, 2.3), height)
        parts += [box([done, 0, 0], [start, thickness, height]), box([start, 0, lintel], [stop, thickness, height])]
        parts.append(box([start, 0, -0.1], [stop, thickness, sill - 1e-3]))
        if random.random() < (0.7 if is_outer else 0.4):
            parts.append(box([start, thickness * random.uniform(0.2, 0.7), 0], [stop, 0.8 * thickness, height]))
        done = stop
    return [*parts, box([done, 0, 0], [length + thickness, thickness, height])]


def _floor_plan(random: Random, room: Array, splits: int, height: float) -> tuple[list[Array], list[Solid]]:
    """Divide the (2, 2) corners of `room`. Returns the rooms, and the walls between them."""
    size = room[1] - room[0]
    axis = int(size.argmax() if random.random() < 0.7 else size.argmin())
    if not splits or size[axis] < 3:
        return [room], []
    cut = room[0, axis] + random.uniform(1.3, size[axis] - 1.3)
    wall = _wall(random, size[1 - axis], height, random.uniform(0.1, 0.3), is_outer=False)
    walls = [placed(wall, [room[0, 0], cut, 0]) if axis else placed(wall, [cut, room[0, 1], 0], np.pi / 2)]
    rooms: list[Array] = []
    for end in (0, 1):
        half = room.copy()
        half[end, axis] = cut
        more_rooms, more_walls = _floor_plan(random, half, splits - int(random.integers(1, splits + 1)), height)
        rooms, walls = rooms + more_rooms, walls + more_walls
    return rooms, walls


def _sides(room: Array) -> list[tuple[Array, float, float]]:
    """Each wall's start, angle and length. The outside lies on its left."""
    (x0, y0), (x1, y1) = room
    starts = ([x0, y1, 0], [x0, y0, 0], [x1, y0, 0], [x1, y1, 0])
    return [(np.array(start), k * np.pi / 2, (x1 - x0, y1 - y0)[k % 2]) for k, start in enumerate(starts)]


def _furnished(random: Random, room: Array, height: float, per_area: float) -> list[Solid]:
    parts = []
    area = float(np.prod(room[1] - room[0]))
    for _ in range(min(random.poisson(per_area * area), 24)):
        start, angle, length = _sides(room)[random.integers(4)]
        along = random.uniform(0, length)
        kind = random.random()
        if kind < 0.5:
            parts.append(placed([placed(props.furniture(random), [along, -0.35, 0])], start, angle))
        elif kind < 0.68:
            low = np.array([along, -log_uniform(random, 0.03, 0.4), random.uniform(0, 1.8)])
            parts.append(placed([box(low, low * [1, 0, 1] + random.uniform(0.2, 1.2, 3) * [1, 0, 1])], start, angle))
        else:
            parts.append(placed(props.furniture(random), np.r_[random.uniform(*room), 0], random.uniform(0, 7)))
    for at in random.uniform(room[0], room[1], (random.choice([0, 0, 0, 2, 6]), 2)):
        half = random.uniform(0.1, 0.3)
        beam = box([at[0] - half, room[0, 1], height - 2 * half], [at[0] + half, room[1, 1], height])
        pipe = rod([room[0, 0], at[1], height - 0.3], [room[1, 0], at[1], height - 0.3], half / 2)
        lamp = box([*(at - 2 * half), height - 0.15], [*(at + half), height])
        parts.append((beam, pipe, lamp, box([*(at - half), 0], [*(at + half), height]))[random.integers(4)])
    return parts


def _places_in(random: Random, rooms: list[Array], count: int) -> Array:
    chosen = np.array([rooms[k] for k in random.integers(len(rooms), size=count)])
    places = chosen[:, 0] + random.uniform(0.2, 0.8, (count, 2)) * (chosen[:, 1] - chosen[:, 0])
    return np.column_stack([places, random.uniform(1.2, 1.8, count)])


def _hand_held(random: Random, rooms: list[Array]) -> list[Sensor]:
    """One frame, a sweep over a corner, or a walk through the rooms."""
    count = int(random.choice([1, 1, 4, 12, 30, 30]))
    wander = random.choice([0.15, 0.4, 1]) if count > 1 else 0
    places = _places_in(random, rooms, count)
    places = places[0] + wander * (places - places[0])
    turns = random.uniform(0, 7) + random.uniform(-1, 1, count) * random.choice(
        [0.4, 1, 3.2] if wander < 1 else [1.5, 3.2]
    )
    slopes = random.uniform(-0.7, 0) + random.normal(0, random.uniform(0.05, 0.35), count)
    views = np.column_stack([np.cos(turns), np.sin(turns), slopes])
    width = random.uniform(0.5, 0.8)
    reach = random.choice([3, 4, 6, 10])
    return [camera(place, place + view, width, reach) for place, view in zip(places, views, strict=True)]


def rooms(random: Random) -> Scene:
    kind = random.choice(["room", "flat", "corridor", "hall"], p=[0.45, 0.2, 0.23, 0.12])
    smallest, largest = {
        "room": ([2.5, 2, 2.3], [9, 6, 3.3]),
        "flat": ([7, 5, 2.3], [18, 12, 3.3]),
        "corridor": ([8, 1.4, 2.2], [45, 3.5, 3.6]),
        "hall": ([8, 6, 3], [35, 20, 9]),
    }[kind]
    length, width, height = random.uniform(np.array(smallest), np.array(largest))
    outline = np.array([[0, 0], [length, width]])
    seen, solids = _floor_plan(random, outline, {"flat": 4, "room": int(random.random() < 0.2)}.get(kind, 0), height)
    for start, angle, side in _sides(outline):
        solids.append(placed(_wall(random, side, height, random.uniform(0.1, 0.5), is_outer=True), start, angle))
    margin = random.choice([0.5, 0.5, 3, 8])
    solids.append(box([-margin, -margin, -0.3], [length + margin, width + margin, 0]))
    ceiling = box([-margin, -margin, height], [length + margin, width + margin, height + 0.3])
    if kind in ("hall", "room") and random.random() < 0.12:
        ceiling.vertices[:, 2] -= np.where(ceiling.vertices[:, 1] > 0, 0.5 * height, 0)
    solids.append(ceiling)
    if margin > 1:
        solids.append(box([-margin, -margin, -1], [length + margin, width + margin, height + 1]))
    per_area = random.choice([0, 0.15, 0.3, 0.6, 0.6, 1]) * (0.25 if kind == "corridor" else 1)
    solids += [part for room in seen for part in _furnished(random, room, height, per_area)]

    manner = random.random()
    if manner < (0.6 if kind in ("room", "flat") else 0.15):
        sensors = _hand_held(random, seen)
    else:
        places = _places_in(random, seen, int(random.choice([1, 1, 2, 3, 5, 14])))
        places[:, 2] *= random.choice([1, 1, 0.35])
        places = places[0] + (places - places[0]) * (random.choice([0.2, 1]) if len(seen) == 1 else 1)
        reach = random.choice([8, 20, 60])
        sensor_kind = "rings" if random.random() < 0.12 else "panorama"
        sensors = [scanner(random, place, reach, sensor_kind) for place in places]
    top = random.uniform(0.5, 0.95) * height if random.random() < 0.3 else np.inf
    return Scene(solids, sensors, ("in",) if top > height else ("in", "in", "up"), top=top, upright=0.88)


def tunnel(random: Random) -> Scene:
    """A bent tube or a cave, smooth or rough, mostly with a floor."""
    length = log_uniform(random, 3, 40)
    radius = random.uniform(1.5, 4)
    vertices, faces = primitive("ball", 24)
    bend = random.normal(0, 0.3 * length)
    vertices = vertices * [length, radius, radius * random.uniform(0.7, 1.2)]
    for frequency in (0.5, 2):
        vertices = (
            vertices + np.sin(vertices @ random.normal(0, frequency, (3, 3))) * random.choice([0, 0.15]) / frequency
        )
    vertices[:, 1] += bend * (vertices[:, 0] / length) ** 2
    vertices[:, 2] = np.maximum(vertices[:, 2], -radius * random.uniform(0.3, 1.1))
    along = random.uniform(-0.6, 0.6, random.choice([1, 2, 4, 10]))
    reach = random.choice([0.5, 3]) * length + 2 * radius
    sensors = [scanner(random, [each * length, bend * each**2, 0], reach) for each in along]
    return Scene([Solid(vertices, faces[:, ::-1])], sensors, ("in",), upright=0.95)


def cave(random: Random) -> Scene:
    """A winding, rugged passage that widens into chambers, with boulders and dripstones. Its ends may be cut off."""
    length = log_uniform(random, 8, 60)
    radius = log_uniform(random, 1.5, 8)
    ball, faces = primitive("ball", 48)
    ball = ball[:, [2, 0, 1]]
    waves, phases = random.uniform(1.5, 7, 3), random.uniform(0, 7, 3)
    swings = random.uniform(0, [0.6, 0.2 * length, 0.08 * length])

    def passage(unit_points: Array) -> Array:
        widening, sideways, upward = (swings * np.sin(unit_points[:, :1] * waves + phases)).T
        across = unit_points[:, 1:] * radius * (1 + widening[:, None])
        return np.column_stack([unit_points[:, 0] * length, across + np.column_stack([sideways, upward])])

    shape = ball * [1, 1, log_uniform(random, 0.4, 1.8)]
    shape[:, 2] = np.maximum(shape[:, 2], -random.uniform(0.3, 1.5))
    vertices = passage(shape)
    for frequency in np.array([1, 2.5, 6]) / radius:
        vertices = (
            vertices + np.sin(vertices @ random.normal(0, frequency, (3, 3))) * random.uniform(0, 0.2) / frequency
        )
    solids = [Solid(vertices, faces[:, ::-1])]
    floor, roof = vertices[ball[:, 2] < -0.6], vertices[ball[:, 2] > 0.6]
    solids += [placed(props.rock(random), at, 0, radius / 4) for at in random.choice(floor, random.choice([0, 10, 40]))]
    for at in random.choice(roof, random.choice([0, 0, 25])):
        solids.append(props.rod(at, at - [0, 0, radius * random.uniform(0.2, 0.8)], radius / 15, 0.1))
    along = random.uniform(-0.8, 0.8, random.choice([1, 3, 8, 20]))
    sensors = [scanner(random, at, 3 * length) for at in passage(np.outer(along, [1, 0, 0]))]
    return Scene(solids, sensors, ("in",), upright=0.8, half_widths=(length * random.choice([0.4, 0.8, 2]), np.inf))
