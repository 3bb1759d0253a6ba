"""Simulated buildings, streets, forests and land, seen from the ground and from the air."""

import numpy as np
from scipy.spatial.transform import Rotation

from sg_normals.support.validation import Array

from ..solids import Solid, log_uniform
from . import props
from .props import Random, box, placed, rod
from .scene import Scene
from .sensors import Sensor, camera, directions_around, parallel_views, scanner


class Terrain:
    """A square of land with hills, perhaps a slope, and perhaps terraces, as in a quarry."""

    def __init__(self, random: Random, half: float, roughness: float, cells: int = 40) -> None:
        frequencies = np.geomspace(log_uniform(random, 0.5, 3), 25, 9)
        self._waves = random.normal(size=(2, 9)) * frequencies / half
        self._phases = random.uniform(0, 7, 9)
        self._sizes = roughness * half * (frequencies / frequencies[0]) ** -random.uniform(1, 1.8)
        self._slope = random.normal(0, 2 * roughness, 2) * (random.random() < 0.5)
        self._terrace = half * random.uniform(0.1, 0.5) * (roughness > 0.1 and random.random() < 0.3)
        places = (np.indices((cells + 1, cells + 1)).reshape(2, -1).T * 2 / cells - 1) * half
        corners = (np.arange(cells)[:, None] * (cells + 1) + np.arange(cells)).reshape(-1, 1)
        faces = np.vstack([corners + np.array([0, cells + 1, 1]), corners + np.array([1, cells + 1, cells + 2])])
        self.solid = Solid(self.on(places), faces)

    def on(self, places: Array) -> Array:
        """(K, 3) points of the ground at (K, 2) places."""
        heights = np.sin(places @ self._waves + self._phases) @ self._sizes + places @ self._slope
        if self._terrace:
            heights += np.sin(2 * np.pi * heights / self._terrace) * self._terrace / (2 * np.pi)
        return np.column_stack([places, heights])


def _facade(random: Random, half: float, height: float, relief: float) -> list[Solid]:
    """What stands out toward -y from a wall at y = 0: piers and bands between the windows, and balconies."""
    bays = np.linspace(-half, half, max(int(half / random.uniform(0.8, 2.5)), 1) + 1)
    floors = np.arange(0, height, 3.0)
    pier = random.uniform(0.25, 0.38) * (bays[1] - bays[0])
    band = random.uniform(1.2, 1.9)
    parts = [box([max(x - pier, -half), -relief, -2], [min(x + pier, half), 0, height]) for x in bays]
    parts += [box([-half, -relief, z - band / 2], [half, 0, min(z + band / 2, height)]) for z in (*floors, height)]
    for _ in range(random.choice([0, 0, 2, 6])):
        low = np.array([random.uniform(-half, max(half - 1, -half)), -random.uniform(0.3, 1.5), random.choice(floors)])
        parts.append(box(low, [min(low[0] + random.uniform(1, 6), half), 0, low[2] + random.choice([0.2, 1, 2.8])]))
    return parts


def _block(random: Random, half: Array, height: float, *, has_details: bool) -> list[Solid]:
    parts = [box([*-half, -5], [*half, height])]
    if has_details and random.random() < 0.45:
        # Windows and open bays show floors and what stands on them.
        middle = random.uniform(-0.4, 0.4) * half[0]
        bay = random.uniform(0.1, 0.55) * half[0]
        parts = [
            box([-half[0], -half[1], -5], [middle - bay, half[1], height]),
            box([middle + bay, -half[1], -5], [*half, height]),
        ]
        parts.append(box([middle - bay, half[1] * random.uniform(-0.6, 1), -5], [middle + bay, half[1], height]))
        for level in (*np.arange(0, height - 2, random.uniform(3, 8)), height):
            parts.append(box([*-half, level - 0.3], [*half, level]))
            places = random.uniform(-1, 1, (3 * (level < 5), 2)) * [bay, half[1]] + [middle, 0]
            parts += [placed(props.furniture(random), [*at, level], 0, 1.5) for at in places]
    if random.random() < 0.65:
        eaves = half + random.choice([0, 0.3, 0.8])
        rise = half[1] * random.uniform(0.3, 1.1)
        roof = box([*-eaves, height], [*eaves, height + rise])
        roof.vertices[1::2, :2] *= [random.choice([1, 1, 0.6]), 0.01]
        parts.append(roof)
    else:
        rise = 0.5
    for at in random.uniform(-0.7, 0.7, (random.choice([0, 1, 4]), 2)) * half:
        size = random.uniform(0.3, 1.2, 2)
        parts.append(box([*(at - size), height], [*(at + size), height + rise * random.uniform(0.7, 1.1) + 0.5]))
    relief = log_uniform(random, 0.05, 0.4)
    for k in range(4 * has_details):
        facade = placed(_facade(random, half[k % 2], height, relief), [0, -half[1 - k % 2], 0])
        parts.append(placed([facade], [0, 0, 0], k * np.pi / 2))
    return parts


def _building(random: Random, size: float, *, has_details: bool) -> list[Solid]:
    """A block, perhaps with wings or a tower."""
    half = size * random.uniform([0.5, 0.2], [1.6, 0.6])
    height = max(size * log_uniform(random, 0.3, 1.5), 3)
    parts = _block(random, half, height, has_details=has_details)
    for _ in range(random.choice([0, 0, 1, 2])):
        wing = _block(
            random,
            half.mean() * random.uniform(0.2, 0.7, 2),
            height * random.uniform(0.4, 1.4),
            has_details=has_details,
        )
        parts.append(placed(wing, np.r_[random.uniform(-1, 1, 2) * half, 0], random.integers(2) * np.pi / 2))
    return parts


def _trees(random: Random, places: Array, leaf_count: int) -> list[Solid]:
    height = log_uniform(random, 5, 28)
    bare = random.uniform(0.2, 0.75)
    kinds = [props.joined(props.tree(random, height, bare, leaf_count)) for _ in range(min(len(places), 5))]
    return [placed([kinds[k % 5]], at, random.uniform(0, 7), random.uniform(0.6, 1.2)) for k, at in enumerate(places)]


def _scattered(random: Random, places: Array) -> list[Solid]:
    makers = (props.bush, props.bush, props.rock, props.car, props.figure)
    return [placed(makers[random.integers(5)](random), at, random.uniform(0, 7)) for at in places]


def building(random: Random) -> Scene:
    """From a drone or from the ground, all around or one facade, with its ground or cut out of it."""
    size = log_uniform(random, 4, 22)
    solids = _building(random, size, has_details=random.random() < 0.8)
    has_ground = random.random() < 0.6
    footprint = np.abs(props.joined(solids).vertices[:, :2]).max(axis=0) + random.uniform(0, 1.5)
    is_cut_out = not has_ground or random.random() < 0.3
    if has_ground:
        land = Terrain(random, size * random.uniform(1.5, 3), random.choice([0, 0.02]), cells=10)
        places = land.on(random.uniform(-2, 2, (12, 2)) * size)
        solids += [
            land.solid,
            *_trees(random, places[: random.choice([0, 0, 4])], 100),
            *_scattered(random, places[8:]),
        ]
    count = int(random.choice([1, 3, 10, 24, 24, 24]))
    arc = random.choice([1, 3, 6.3, 6.3, 6.3]) if count > 3 else 6.3
    if random.random() < 0.65:
        directions = directions_around(random, count, 0, random.choice([0.15, 0.6, 0.9]), arc)
        sensors = [camera(3.5 * size * each + [0, 0, 2], np.array([0, 0, size / 2]), 0.5) for each in directions]
    else:
        places = directions_around(random, min(count, 6), 0, 0, arc) * size * random.uniform(1.7, 2.6) + [0, 0, 1.7]
        sensors = (
            [scanner(random, at, 6 * size) for at in places]
            if has_ground
            else [camera(at, at * [0, 0, 3], 0.9) for at in places]
        )
    scene = Scene(solids, sensors, ("out", "up"), upright=0.9, is_survey=random.random() < 0.5)
    return scene._replace(facings=("out",), half_widths=tuple(footprint), bottom=-0.5) if is_cut_out else scene


def street(random: Random) -> Scene:
    """From a vehicle's spinning lidar, which may be tilted, from its cameras, or from tripods."""
    land = Terrain(random, 70, random.choice([0, 0.004, 0.015]), cells=12)
    half_width = random.uniform(4, 16)
    solids = [land.solid]
    for side in (-1, 1):
        solids.append(box([-70, side * (half_width - 2), -1], [70, side * 70, 0.15]))
        for x in np.arange(-50, 50, 18)[random.random(6) < random.choice([0.2, 0.7, 1])]:
            at = np.array([x, side * (half_width + random.uniform(5, 9)), 0])
            solids.append(
                placed(_building(random, 9, has_details=abs(x) < 20), at, random.choice([0, 0, random.normal()]))
            )
        kerb = land.on(random.uniform([-40, -1], [40, 1], (22, 2)) + np.array([0, side * (half_width - 2.5)]))
        solids += [placed(props.car(random), at) for at in kerb[: random.integers(8)]]
        solids += [rod(at, at + np.array([0, 0, 6]), 0.1) for at in kerb[8:11]]
        solids += _trees(random, kerb[11 : random.integers(11, 18)], 150) + _scattered(random, kerb[18:])
    count = int(random.choice([1, 1, 3, 8, 24]))
    kind = "rings" if random.random() < 0.6 else "panorama"
    route = land.on(
        np.outer(np.arange(count) * log_uniform(random, 0.7, min(8, 60 / count)), [1, 0]) + random.normal(0, 1, 2)
    )
    reach = random.choice([20, 30, 50, 80])
    sensors = [scanner(random, at + np.array([0, 0, 1.9]), reach, kind) for at in route]
    if count > 3 and random.random() < 0.5:
        tilt = Rotation.from_euler("y", random.uniform(0.5, 1.57)).as_matrix()
        sensors = [each._replace(kind="rings", axes=tilt) for each in sensors]
    elif count > 1 and random.random() < 0.3:
        ahead = np.array([1, random.choice([0, random.normal()]), 0])
        sensors = [camera(each.position, each.position + ahead, 0.9, reach) for each in sensors]
    return Scene(solids, sensors, ("up",), upright=0.9, is_survey=random.random() < 0.7)


def reconstruction(random: Random) -> Scene:
    """The features that structure from motion matched on a building or in a street, in a frame of its own choice."""
    while True:
        scene = (building if random.random() < 0.75 else street)(random)
        if scene.sensors[0].kind == "camera":
            return scene._replace(upright=0.3, is_survey=False, is_sparse=True)


def _tripods(random: Random, land: Terrain, spread: float, reach: float) -> list[Sensor]:
    places = land.on(random.uniform(-spread, spread, (random.choice([1, 1, 3, 5, 12]), 2)))
    return [scanner(random, at + np.array([0, 0, 1.6]), reach) for at in places]


def forest_plot(random: Random) -> Scene:
    half = log_uniform(random, 4, 16)
    land = Terrain(random, 1.3 * half, random.choice([0, 0.02, 0.05, 0.12]), cells=20)
    count = int(np.clip(4 * half**2 * log_uniform(random, 0.03, 0.4), 3, 70))
    solids = [land.solid, *_trees(random, land.on(random.uniform(-1.1, 1.1, (count, 2)) * half), 200)]
    undergrowth = land.on(random.uniform(-half, half, (random.choice([0, 5, 30]), 2)))
    solids += [placed(props.bush(random), at) for at in undergrowth]
    top = random.uniform(3, 12) + land.solid.vertices[:, 2].max() if random.random() < 0.4 else np.inf
    sensors = _tripods(random, land, 0.8 * half, 60)
    if random.random() < 0.5:
        # Many merged scans, or a walk with a scanner, show the stems from all sides.
        middle = land.on(np.zeros((1, 2)))[0] + np.array([0, 0, 0.7 * max(half, 6)])
        sensors = parallel_views(
            directions_around(random, 16, -0.1, random.uniform(0.3, 0.8)), middle, 1.2 * max(half, 6)
        )
    return Scene(solids, sensors, ("up",), upright=0.97, is_survey=True, top=top, half_widths=(half, half))


def land(random: Random) -> Scene:
    """Bare, wooded or built on; flat or steep; mostly from the air."""
    half = log_uniform(random, 20, 120)
    roughness = random.choice([0, 0.01, 0.03, 0.08, 0.15, 0.3])
    ground = Terrain(random, half, roughness)
    places = ground.on(random.uniform(-half, half, (330, 2)))
    if random.random() < 0.15:
        # A closed canopy, which some rays pass through.
        small = Terrain(random, half := random.uniform(12, 40), roughness / 2, cells=12)
        solids = [small.solid, *_trees(random, small.on(random.uniform(-half, half, (int(half**2 / 6), 2))), 150)]
        sensors = parallel_views(directions_around(random, 4, 0.95), small.on(np.zeros((1, 2)))[0], 1.2 * half)
        return Scene(solids, sensors, ("up",), upright=0.97, is_survey=True, half_widths=(half, half))
    angle = random.uniform(0, 7)
    houses = random.choice([0, 0, 3, 10, 30])
    solids = [
        placed(_building(random, log_uniform(random, 4, 14), has_details=False), at, angle) for at in places[:houses]
    ]
    solids += [ground.solid, *_trees(random, places[30 : 30 + random.choice([0, 0, 10, 60, 300])], 50)]
    if random.random() < 0.2:
        sensors = _tripods(random, ground, 0.6 * half, 2 * half)
    else:
        directions = directions_around(random, int(random.choice([1, 2, 6])), random.choice([0.99, 0.95, 0.7]))
        sensors = parallel_views(directions, places.mean(axis=0), 1.1 * half)
    return Scene(solids, sensors, ("up",), upright=0.97, is_survey=True)
