"""The things that stand in simulated places: furniture, machines, vehicles and plants. Metres, with z up."""

import numpy as np

from sg_normals.support.validation import Array

from ..solids import Solid, log_uniform, primitive, random_rotation

Random = np.random.Generator
Vector = Array | list[float]
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T
_BOX_FACES = np.array(
    [[0, 1, 3], [0, 3, 2], [4, 6, 7], [4, 7, 5], [0, 4, 5], [0, 5, 1],
     [2, 3, 7], [2, 7, 6], [0, 2, 6], [0, 6, 4], [1, 5, 7], [1, 7, 3]]
)  # fmt: skip


def box(low: Vector, high: Vector) -> Solid:
    return Solid(np.where(_CORNERS, np.maximum(low, high), np.minimum(low, high)).astype(float), _BOX_FACES)


def blob(centre: Vector, half: Vector, squareness: float = 1.0) -> Solid:
    """An ellipsoid, which becomes a rounded box as `squareness` falls toward 0."""
    vertices, faces = primitive("ball", 8)
    return Solid(np.sign(vertices) * np.abs(vertices) ** squareness * half + centre, faces)


def rod(start: Vector, end: Vector, radius: float, taper: float = 1.0) -> Solid:
    vertices, faces = primitive("can", 5)
    axis = np.subtract(end, start) + 1e-6
    first = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    first /= np.linalg.norm(first)
    along = (vertices[:, 2:] + 1) / 2
    across = vertices[:, :2] @ [first, np.cross(axis, first) / np.linalg.norm(axis)]
    return Solid(start + along * axis + across * radius * (1 + (taper - 1) * along), faces)


def joined(solids: list[Solid]) -> Solid:
    starts = np.cumsum([0, *(len(each.vertices) for each in solids)])
    faces = [each.faces.astype(np.int64) + start for each, start in zip(solids, starts, strict=False)]
    return Solid(np.concatenate([each.vertices for each in solids]), np.concatenate(faces))


def turn_about_z(angle: float) -> Array:
    cosine = np.cos(angle)
    sine = np.sin(angle)
    return np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])


def placed(solids: list[Solid], at: Vector, angle: float = 0.0, scale: float = 1.0) -> Solid:
    vertices, faces = joined(solids)
    return Solid(vertices @ turn_about_z(angle) * scale + at, faces)


def small_thing(random: Random) -> list[Solid]:
    """A carton, a bottle, a screen, a bowl or a lump, about 0.2 across."""
    half = random.uniform(0.03, 0.16, 3)
    kind = random.integers(5)
    if kind == 0:
        return [box(half * [-1, -1, 0], half * [1, 1, 2])]
    if kind == 1:
        return [rod([0, 0, 0], [0, 0, 2 * half[2]], half[0] / 2, random.choice([1, 0.4, 1.4]))]
    if kind == 2:
        return [box([-0.25, 0, 0.1], [0.25, 0.03, 0.45]), rod([0, 0.03, 0], [0, 0.03, 0.2], 0.04)]
    if kind == 3:
        vertices, faces = primitive("bowl", 10)
        return [Solid((vertices + np.array([0, 0, 1])) * half[[0, 0, 2]], faces)]
    return [blob([0, 0, half[2]], half, random.uniform(0.4, 1))]


def _clutter(random: Random, width: float, depth: float, height: float) -> list[Solid]:
    places = random.uniform(-0.8, 0.8, (random.choice([0, 0, 2, 5, 9]), 3)) * [width, depth, 0] + [0, 0, height]
    return [placed(small_thing(random), at, random.uniform(0, 7)) for at in places]


def _top_on_legs(random: Random, width: float, depth: float, height: float) -> list[Solid]:
    thickness = log_uniform(random, 0.012, 0.1)
    leg = random.uniform(0.012, 0.04)
    top = box([-width, -depth, height - thickness], [width, depth, height])
    kind = random.random()
    if kind < 0.15:
        return [rod([0, 0, height - thickness], [0, 0, height], width), rod([0, 0, 0], [0, 0, height], 2 * leg)]
    if kind < 0.35:
        return [top, *(box([x * width, -depth, 0], [x * (width - leg), depth, height]) for x in (-1, 1))]
    feet = (_CORNERS[::2] * 2 - 1) * [0.9 * width, 0.9 * depth, 0]
    return [top, *(rod(foot * random.uniform(1, 1.1), foot + np.array([0, 0, height - 0.01]), leg) for foot in feet)]


def table(random: Random) -> list[Solid]:
    width, depth, height = random.uniform([0.3, 0.25, 0.4], [1.2, 0.55, 0.95])
    return _top_on_legs(random, width, depth, height) + _clutter(random, width, depth, height)


def chair(random: Random) -> list[Solid]:
    half, seat, top = random.uniform([0.18, 0.4, 0.75], [0.3, 0.5, 1.2])
    back = box([-half, half - log_uniform(random, 0.015, 0.1), seat + random.choice([0, 0.15])], [half, half, top])
    if random.random() < 0.5:
        return [*_top_on_legs(random, half, half, seat), back]
    # Of bent plywood.
    thickness = log_uniform(random, 0.003, 0.02)
    bend = random.uniform(0, 0.8)
    lean = random.uniform(0, 0.3)
    board = blob([0, 0, seat], [half, half, thickness], 0.3)
    board.vertices[:, 2] += bend * board.vertices[:, 0] ** 2
    back = blob([0, half, (seat + top) / 2 + 0.05], [half, thickness, (top - seat) * random.uniform(0.25, 0.5)], 0.3)
    back.vertices[:, 1] += lean * (back.vertices[:, 2] - seat) - bend * back.vertices[:, 0] ** 2
    feet = (_CORNERS[::2] * 2 - 1) * [half, half, 0]
    return [board, back, *(rod(foot, foot * 0.8 + [0, 0, seat + 0.3 * (foot[1] > 0)], 0.015) for foot in feet)]


def sofa(random: Random) -> list[Solid]:
    width, depth, squareness = random.uniform([0.35, 0.35, 0.15], [1.1, random.choice([0.5, 1]), 0.6])
    parts = [
        blob([0, 0, 0.27], [width, depth, 0.22], squareness),
        blob([0, depth, 0.5], [width, 0.12, 0.42], squareness),
    ]
    return parts + [blob([x * width, 0, 0.35], [0.1, depth, 0.3], squareness) for x in (-1, 1)]


def cabinet(random: Random) -> list[Solid]:
    width, depth, height = random.uniform([0.2, 0.15, 0.4], [random.choice([0.6, 1.8]), 0.35, random.choice([1, 2.1])])
    parts = [box([-width, -depth, random.choice([0, 0.1])], [width, depth, height])]
    if height < 1 and random.random() < 0.5:
        parts.append(box([-width, 0, 1.4], [width * random.uniform(0, 1), depth, 2.1]))
    return parts + _clutter(random, width, depth, height)


def shelves(random: Random) -> list[Solid]:
    width, depth, height = random.uniform([0.3, 0.12, 0.8], [1, 0.25, 2.1])
    parts = [box([x * width, -depth, 0], [x * (width - 0.02), depth, height]) for x in (-1, 1)]
    parts += [box([-width, depth - 0.02, 0], [width, depth, height])] * int(random.random() < 0.6)
    for level in np.linspace(0.05, height, random.integers(3, 7)):
        parts.append(box([-width, -depth, level - 0.02], [width, depth, level]))
        left, right = random.uniform(-width, width, 2)
        parts += [box([left, -0.6 * depth, level], [right, depth, level + 0.2])] * int(random.random() < 0.6)
    return parts


def figure(random: Random) -> list[Solid]:
    """A person, an animal or a statue: a body with limbs."""
    half = random.uniform([0.12, 0.1, 0.15], [random.choice([0.25, 0.7]), 0.25, 0.4])
    centre = np.array([0, 0, half[2] + random.uniform(0, 0.8)])
    parts = [blob(centre, half, random.uniform(0.6, 1)), blob(centre + half * [random.random(), 0, 1.2], [0.11] * 3)]
    for joint in centre + random.uniform(-0.7, 0.7, (random.integers(2, 7), 3)) * half:
        end = joint * [1.3, 1.3, 0] if random.random() < 0.6 else joint + random.normal(0, 0.3, 3)
        parts.append(rod(joint, end, random.uniform(0.04, 0.1), 0.6))
    return parts


def person(random: Random) -> list[Solid]:
    girth = random.uniform(0.8, 1.4)
    parts = [
        blob([0, 0, 1.2], np.array([0.19, 0.12, 0.36]) * [girth, girth, 1], 0.7),
        blob([0, 0, 1.67], [0.09, 0.1, 0.13]),
    ]
    for side in (-1, 1):
        for joint, length, radius in (([0.1 * side, 0, 0.92], 0.45, 0.09), ([0.24 * side, 0, 1.45], 0.33, 0.055)):
            middle = joint + (random.normal(0, random.choice([0.1, 0.5]), 3) - [0, 0, 1]) * length
            end = middle + (random.normal(0, 0.2, 3) - [0, 0, 1]) * length
            parts += [rod(joint, middle, radius * girth, 0.8), rod(middle, end, 0.8 * radius * girth, 0.7)]
            parts.append(blob(end, radius * random.uniform(0.5, 1.5, 3)))
    return parts


def machine(random: Random) -> list[Solid]:
    parts = []
    for _ in range(random.integers(2, 9)):
        start = random.uniform([-0.6, -0.6, 0], [0.6, 0.6, 1]) * [1, 1, random.random() < 0.5]
        end = start + np.eye(3)[random.choice([0, 1, 2, 2])] * random.uniform(0.3, 1.8)
        size = log_uniform(random, 0.03, 0.35)
        parts.append(rod(start, end, size) if random.random() < 0.7 else box(start - size, end + size))
    return parts


def leaves(random: Random, centres: Array, size: float) -> Solid:
    vertices = centres[:, None] + random.normal(0, size, (len(centres), 3, 3))
    return Solid(vertices.reshape(-1, 3), np.arange(3 * len(centres)).reshape(-1, 3))


def bush(random: Random) -> list[Solid]:
    half = random.uniform(0.2, 0.7, 3)
    return [leaves(random, (random.normal(0, 0.5, (80, 3)) + np.array([0, 0, 1])) * half, half.mean() / 5)]


def tree(random: Random, height: float, bare: float, leaf_count: int) -> list[Solid]:
    """The lowest share `bare` of the stem has twigs, but no crown."""
    top = np.r_[random.normal(0, 0.03, 2), 1] * height
    parts = [rod([0, 0, -1], top * 0.95, height * log_uniform(random, 0.005, 0.02), 0.4)]
    levels = random.uniform(bare, 1, leaf_count)
    shape = (
        (1.1 - levels) / (1.1 - bare) if random.random() < 0.5 else np.sin(np.pi * (levels - bare) / (1 - bare)) ** 0.5
    )
    width = height * random.uniform(0.08, 0.3)
    outward = random.normal(size=(leaf_count, 3)) * [1, 1, 0]
    outward *= (width * shape * random.uniform(0.4, 1, leaf_count) / np.linalg.norm(outward, axis=1))[:, None]
    parts.append(leaves(random, levels[:, None] * top + outward, width * random.uniform(0.4, 1.6) / leaf_count**0.5))
    joints = random.uniform(0.1, 0.9, (random.choice([0, 8, 40]), 1, 1)) * top
    twigs = joints + random.normal(size=(len(joints), 3, 3)) * [[0.03], [0.03], [width / 3]] * [1, 1, 0.6]
    return [*parts, Solid(twigs.reshape(-1, 3), np.arange(3 * len(joints)).reshape(-1, 3))]


def car(random: Random) -> list[Solid]:
    length, height = random.uniform([1.8, 0.35], [2.6, 0.6])
    return [
        blob([0, 0, 0.25 + height], [length, 0.9, height], 0.35),
        blob([-0.3, 0, 2.4 * height], [1.2, 0.8, 0.45], 0.5),
    ]


def rock(random: Random) -> list[Solid]:
    vertices, faces = blob([0, 0, 0], random.uniform(0.2, 0.8, 3), random.uniform(0.5, 1.2))
    return [Solid((vertices + 0.08 * np.sin(vertices @ random.normal(0, 5, (3, 3)))) @ random_rotation(random), faces)]


def furniture(random: Random) -> list[Solid]:
    """One piece, with its back toward +y."""
    makers = (table, table, chair, chair, sofa, cabinet, cabinet, cabinet, shelves, figure, person, machine)
    return makers[random.integers(len(makers))](random)
