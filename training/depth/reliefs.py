"""Dense relief as (side, side) heights in pixels: heaps of parts, cells, grooves, rough textures and waves."""

import numpy as np
import scipy.ndimage
import scipy.spatial

from sg_normals.support.validation import Array

from ..solids import log_uniform
from ..views import smooth_field

Random = np.random.Generator


def _turned_grid(random: Random, side: int) -> tuple[Array, Array]:
    """Pixel positions along two axes, which are often nearly the image's own, and are slightly bent."""
    v, u = np.indices((side, side)) + random.uniform(0, side, (2, 1, 1))
    turn = random.uniform(0, np.pi) if random.random() < 0.6 else random.normal(0, 0.08)
    bend = smooth_field(random, u.shape, 40) * random.uniform(0, 5) * (random.random() < 0.4)
    return u * np.cos(turn) + v * np.sin(turn) + bend, v * np.cos(turn) - u * np.sin(turn) + bend


def _with_slope(relief: Array, slope: float) -> Array:
    """Scaled to this root-mean-square slope."""
    return (relief - relief.mean()) * slope / np.sqrt(np.mean(np.square(np.gradient(relief))) * 2 + 1e-12)


def heap(random: Random, side: int) -> Array:
    """Beads, pins or rubble, piled on one another."""
    radius = log_uniform(random, 2.5, 14)
    half_length = radius * log_uniform(random, 1, 8) * (random.random() < 0.6)
    variety, pile = random.uniform(0, 0.35), random.uniform(0.5, 3)
    count = random.uniform(0.6, 3) * side**2 / (radius * (3 * radius + 4 * half_length))
    heights = np.zeros((side, side))
    for _ in range(int(count) + 1):
        own_radius = radius * np.exp(random.normal(0, variety))
        centre = random.uniform(0, side, 2)
        reach = own_radius + half_length + 1
        window = tuple(slice(max(int(each - reach), 0), min(int(each + reach) + 1, side)) for each in centre)
        v, u = np.mgrid[window] - centre[:, None, None]
        turn = random.uniform(0, np.pi)
        along, across = u * np.cos(turn) + v * np.sin(turn), v * np.cos(turn) - u * np.sin(turn)
        room = own_radius**2 - across**2 - np.maximum(np.abs(along) - half_length, 0) ** 2
        top = random.uniform(0, pile) * radius + random.normal(0, 0.15) * along + np.sqrt(np.maximum(room, 0))
        heights[window] = np.maximum(heights[window], np.where(room > 0, top, 0))
    return -scipy.ndimage.gaussian_filter(heights, random.uniform(0.7, 2)) * log_uniform(random, 0.3, 1)


def cells(random: Random, side: int) -> Array:
    """Pebbles, scales or paving, each with its own height and tilt."""
    size = log_uniform(random, 7, 50)
    centres = random.uniform(0, side, (int((side / size) ** 2) + 2, 2))
    pixels = np.moveaxis(np.indices((side, side)), 0, 2)
    stretch = np.array([1, log_uniform(random, 0.5, 2)])
    distances, nearest = scipy.spatial.cKDTree(centres * stretch).query(pixels * stretch, 2)
    cell = nearest[..., 0]
    rim = log_uniform(random, 2, size)
    relief = -np.tanh((distances[..., 1] - distances[..., 0]) / rim)
    tilts = random.normal(0, random.random() ** 2 / size, centres.shape)
    relief *= 1 + random.normal(0, 0.3 * random.random(), len(centres))[cell]
    relief += np.sum(tilts[cell] * (pixels - centres[cell]), axis=2)
    relief = scipy.ndimage.gaussian_filter(relief, random.uniform(0.6, 1.5))
    return _with_slope(relief, log_uniform(random, 0.15, 0.9))


def grooves(random: Random, side: int) -> Array:
    """Thin lines in a flat face, or on it: seams, boards, tiles or cracks."""
    along, across = _turned_grid(random, side)
    spacing = log_uniform(random, 10, 90)
    distance = np.abs(across % spacing - spacing / 2)
    luck = random.random()
    if luck < 0.5:
        length = spacing * log_uniform(random, 1, 4)
        offsets = np.floor(across / spacing + 0.5) * random.random() * length
        distance = np.minimum(distance, np.abs((along + offsets) % length - length / 2))
    elif luck < 0.7:
        field = smooth_field(random, along.shape, spacing / 3)
        distance = np.abs(field) / (np.hypot(*np.gradient(field)) + 0.3 / spacing)
    width = log_uniform(random, 0.8, 6)
    profile = np.exp(-((distance / width) ** random.choice([2, 2, 4])))
    return profile * width * log_uniform(random, 0.3, 2.5) * (1 if random.random() < 0.7 else -1)


def rough(random: Random, side: int) -> Array:
    """Rock, bark or plaster: bumps of many sizes, which may have creases or flat tops."""
    relief = np.zeros((side, side))
    finest, growth = log_uniform(random, 0.9, 4), random.uniform(0.5, 1.4)
    for octave in range(random.integers(2, 6)):
        field = smooth_field(random, relief.shape, finest * 2**octave)
        shapes = (field, np.abs(field) * random.choice([-1.5, 1.5]), np.tanh(3 * field + random.normal()))
        relief += shapes[random.integers(3)] * 2 ** (growth * octave)
    return _with_slope(scipy.ndimage.gaussian_filter(relief, 0.6), log_uniform(random, 0.12, 0.9))


def waves(random: Random, side: int) -> Array:
    """Ribs, knurls, weaves or egg crates."""
    period = log_uniform(random, 7, 70)
    first, second = (
        np.sin(2 * np.pi * each / period * log_uniform(random, 0.7, 1.4)) for each in _turned_grid(random, side)
    )
    relief = (first, first * second, first + second, np.maximum(first, second))[random.integers(4)]
    relief = scipy.ndimage.gaussian_filter(np.tanh(relief * log_uniform(random, 0.3, 3)), 0.6)
    return _with_slope(relief, log_uniform(random, 0.15, 1))


# Each kind's share of the reliefs.
_KINDS = {heap: 0.16, cells: 0.16, grooves: 0.36, rough: 0.22, waves: 0.1}


def random_relief(random: Random, side: int) -> Array:
    kind = list(_KINDS)[random.choice(len(_KINDS), p=list(_KINDS.values()))]
    relief = kind(random, side)
    if kind is not rough and random.random() < 0.3:
        relief = relief + rough(random, side) * log_uniform(random, 0.1, 0.5)
    return (relief - np.median(relief)).astype(np.float32)
