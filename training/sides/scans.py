"""A simulated place as a cloud in a file: scanned, cropped, thinned, and put into some frame."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from sg_normals.points.sides.cues import Setting
from sg_normals.scenes import unit
from sg_normals.support.validation import Array

from ..solids import log_uniform, random_rotation
from . import interiors, objects, outdoors
from .props import Random, joined, turn_about_z
from .scene import Scene
from .sensors import Scan, on_faces, scanned

Places = dict[Callable[[Random], Scene], float]
# Each kind of place, and its share of the scans.
PLACES: Places = {
    objects.closed_objects: 0.17,
    objects.partial_object: 0.1,
    objects.things_on_a_floor: 0.09,
    interiors.rooms: 0.23,
    interiors.tunnel: 0.015,
    interiors.cave: 0.035,
    outdoors.building: 0.1,
    outdoors.street: 0.08,
    outdoors.reconstruction: 0.06,
    outdoors.forest_plot: 0.05,
    outdoors.land: 0.07,
}
# More of the places that are mistaken most often.
HARD_PLACES: Places = {
    objects.close_up: 0.25,
    outdoors.building: 0.4,
    interiors.rooms: 0.15,
    objects.closed_objects: 0.2,
}
_FEWEST_POINTS = 400
_Y_UP = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0.0]])


def random_scan(random: Random, places: Places) -> tuple[str, Scene, Scan]:
    """The kind of place, the place, and its cloud in the place's own frame."""
    make = list(places)[random.choice(len(places), p=list(places.values()))]
    while True:
        scene = make(random)
        is_object = make in (objects.closed_objects, objects.partial_object)
        count = int(log_uniform(random, 700 if is_object else 2500, 18_000 if is_object else 24_000))
        if scene.sensors:
            scan = scanned(random, joined(scene.solids), scene.sensors, min(4 * count + 12_000, 70_000))
        else:
            scan = on_faces(random, joined(scene.solids), count)
        scan = _cropped(random, scene, scan)
        if scene.is_sparse and len(scan.points) >= _FEWEST_POINTS:
            scan = _features(random, scene, scan)
        if len(scan.points) >= _FEWEST_POINTS:
            return make.__name__, scene, _spoilt(random, _uneven(random, _thinned(random, scan, count)))


def _cropped(random: Random, scene: Scene, scan: Scan) -> Scan:
    points = scan.points
    is_within = (np.abs(points[:, 0]) < scene.half_widths[0]) & (np.abs(points[:, 1]) < scene.half_widths[1])
    scan = scan.select(is_within & (points[:, 2] < scene.top) & (points[:, 2] > scene.bottom))
    if scene.is_closed or len(scan.points) < _FEWEST_POINTS:
        return scan
    if random.random() < 0.2:
        offsets = scan.points - scan.points[random.integers(len(scan.points))]
        distances = np.abs(offsets @ turn_about_z(random.choice([0, random.random()])))[:, :2].max(axis=1)
        scan = scan.select(distances < np.quantile(distances, random.uniform(0.25, 0.9)))
    if random.random() < 0.35 and len(scan.points):
        # Dark and glossy surfaces return nothing.
        waves = random.normal(0, log_uniform(random, 1.5, 6) / scan.points.std(axis=0).max(), (3, 4))
        scan = scan.select(np.sin(scan.points @ waves + random.uniform(0, 7, 4)).sum(axis=1) < random.uniform(1, 2.5))
    return scan


def _features(random: Random, scene: Scene, scan: Scan) -> Scan:
    """Only textured patches are matched, and their depth from the cameras is uncertain."""
    size = scan.points.std(axis=0).max()
    centres = random.choice(scan.points, int(log_uniform(random, 8, 300)))
    distances = cKDTree(centres).query(scan.points)[0]
    reach = np.quantile(distances, random.uniform(0.05, 0.5)) + 1e-9
    scan = scan.select(
        random.random(len(distances)) < log_uniform(random, 1e-3, 0.05) + np.exp(-((distances / reach) ** 2))
    )
    cameras = np.array([each.position for each in scene.sensors])
    rays = unit(scan.points - cameras[cKDTree(cameras).query(scan.points)[1]])
    errors = random.standard_t(2.5, (len(rays), 1)) * size * log_uniform(random, 1e-3, 0.02)
    return Scan(scan.points + errors * rays, scan.sides)


def _thinned(random: Random, scan: Scan, count: int) -> Scan:
    """At random, which keeps a scanner's density, or to one point a voxel."""
    scan = scan.select(random.permutation(len(scan.points)))
    if random.random() < 0.35:
        return scan.select(np.arange(min(count, len(scan.points))))
    turned = scan.points @ turn_about_z(random.uniform(0, 7))
    side = 3 * turned.std(axis=0).max() / count**0.5
    wanted = min(count, 0.7 * len(turned))
    for _ in range(2):
        cells = np.floor(turned / side).astype(np.int64) @ [1, 1 << 20, 1 << 40]
        _, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
        side *= (len(first) / wanted) ** 0.6
    if random.random() < 0.5:
        return scan.select(np.sort(first)[: 2 * count])
    means = [np.bincount(inverse, each) / np.bincount(inverse) for each in scan.points.T]
    return Scan(np.column_stack(means), scan.sides[first]).select(np.argsort(first)[: 2 * count])


def _uneven(random: Random, scan: Scan) -> Scan:
    """The density of photogrammetry follows the texture, and that of a mesh's vertices the detail."""
    if random.random() > 0.25 or len(scan.points) < 4 * _FEWEST_POINTS:
        return scan
    waves = random.normal(0, log_uniform(random, 0.7, 6) / scan.points.std(axis=0).max(), (3, 3))
    texture = np.sin(scan.points @ waves + random.uniform(0, 7, 3)).sum(axis=1)
    return scan.select(random.random(len(texture)) < 0.1 + 1 / (1 + np.exp(-random.uniform(1, 4) * texture)))


def _spoilt(random: Random, scan: Scan) -> Scan:
    """With noise in all directions, and stray points, which have no side."""
    points = scan.points
    size = scan.points.std(axis=0).max()
    points = points + random.normal(size=points.shape) * size * log_uniform(random, 5e-4, 0.02) * (
        random.random() < 0.4
    )
    if random.random() < 0.12:
        # Gaussian splats and translucent things have points well under the surface.
        depths = random.exponential(size * log_uniform(random, 0.01, 0.08), len(points))
        points = points - scan.sides * (depths * (random.random(len(points)) < random.uniform(0.1, 0.6)))[:, None]
    count = int(len(points) * log_uniform(random, 0.002, 0.06)) * (random.random() < 0.3)
    strays = random.choice(points, count) + random.normal(size=(count, 3)) * size * log_uniform(random, 0.03, 1)
    return Scan(np.vstack([points, strays]), np.vstack([scan.sides, np.zeros_like(strays)]))


def random_setting(random: Random, scene: Scene, points: Array) -> Setting:
    """The axes and origin of a file, in the place's frame, and what its user says."""
    centre = points.mean(axis=0)
    size = points.std(axis=0).max()
    facings = scene.facings
    sensor = scene.sensors[0] if scene.sensors else None
    kind = "none" if sensor is None or scene.is_closed else sensor.kind
    share_in_own_frame = {"none": 0, "parallel": 0 if scene.is_survey else 0.5, "camera": 0.6}.get(kind, 0.5)
    share_in_own_frame = 1 if scene.is_fragment else share_in_own_frame
    if sensor is not None and random.random() < share_in_own_frame * (1 if len(scene.sensors) < 5 else 0.6):
        axes, origin = sensor.axes, sensor.position
        if kind == "parallel" or (kind == "camera" and random.random() < 0.25):
            # Range scanners and OpenGL have z toward the viewer.
            axes = axes * [[1], [-1], [-1]]
        if kind == "parallel":
            origin = centre + random.normal(size=3) * size * 0.7
            facings = (*facings, "up") if len(scene.sensors) == 1 else facings
        else:
            # A fused volume's origin is a corner of the volume, near its first camera.
            origin = origin + random.normal(size=3) * size * random.choice([0, 0, 0, 0.3, 1]) * (kind == "camera")
            if scene.is_fragment and random.random() < 0.4:
                origin = sensor.position - np.array([1, 1, -0.15]) * random.uniform(1, 2.5) @ axes
            facings = ("origin", "origin", *(each for each in facings if each != "up" or kind != "camera"))
        facing = str(random.choice(facings)) if random.random() < 0.3 else "auto"
        return Setting(facing, None, origin, axes)  # type: ignore[arg-type]

    axes = turn_about_z(random.uniform(0, 7) * (random.random() < 0.6))
    is_upright = random.random() < scene.upright
    if not is_upright:
        axes = random_rotation(random) if random.random() < 0.7 else _Y_UP * [[1], [-1], [-1]] @ axes
    elif random.random() < (0.04 if scene.is_survey else 0.3):
        axes = _Y_UP @ axes
    if random.random() < 0.15:
        axes = axes @ Rotation.from_rotvec(random.normal(0, 0.06, 3)).as_matrix()
    origins = [centre, points.min(axis=0), centre + random.normal(size=3) * size * log_uniform(random, 0.3, 4)]
    origins += [np.zeros(3), centre if sensor is None or kind == "parallel" else sensor.position, centre - 1e4 * size]
    shares = [0.08, 0.12, 0.15, 0.08, 0.07, 0.5] if scene.is_survey else [0.17, 0.13, 0.28, 0.15, 0.12, 0.15]
    if scene.is_textbook:
        shares = [0.1, 0.2, 0.15, 0.35, 0.05, 0.15]
    origin = origins[random.choice(len(origins), p=shares)] + random.normal(size=3) * size * 0.03
    if scene.is_textbook and random.random() < 0.4:
        origin = origins[3] if scene.is_closed or random.random() < 0.5 else np.r_[points.min(axis=0)[:2], centre[2]]
    facing = str(random.choice(facings)) if random.random() < 0.3 else "auto"
    needs_up = facing == "up" and axes[2, 2] < 0.95
    up = np.array([0, 0, 1.0]) if needs_up or random.random() < 0.1 else None
    return Setting(facing, up, origin, axes)  # type: ignore[arg-type]
