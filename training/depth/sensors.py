"""What depth cameras do to a true depth image. Depth and noise are in pixel footprints, and NaN is missing."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.ndimage

from sg_normals.support.validation import Array

from ..solids import log_uniform
from .stereo import matched_stereo

Random = np.random.Generator
Sensor = Callable[[Random, Array], Array]
_FIELD_SIDE = 1280


@cache
def _noise_field(half_octaves: int) -> Array:
    white = np.random.default_rng(half_octaves + 100).normal(size=(_FIELD_SIDE, _FIELD_SIDE))
    spectrum = scipy.ndimage.fourier_gaussian(np.fft.rfft2(white), 2 ** (half_octaves / 2), _FIELD_SIDE)
    field = np.fft.irfft2(spectrum)
    return (field / field.std()).astype(np.float32)


def blotches(random: Random, shape: tuple[int, ...], width: float, strides: tuple[int, int] | None = None) -> Array:
    """Noise of unit variance that is correlated over about `width` pixels, and sometimes more along one axis.

    With `strides`, it is squeezed by these factors down and across.
    """
    stride_v, stride_u = strides or ((1, 1), (1, 2), (2, 1))[random.choice(3, p=[0.7, 0.15, 0.15])]
    field = _noise_field(round(2 * np.log2(width * np.sqrt(stride_v * stride_u))))[::stride_v, ::stride_u]
    if (missing := max(np.subtract(shape, field.shape))) > 0:
        field = np.pad(field, (0, missing), "reflect")
    top, left = (random.integers(whole - part + 1) for whole, part in zip(field.shape, shape, strict=True))
    return field[top : top + shape[0], left : left + shape[1]] * float(random.choice([-1, 1]))


def _white(random: Random, shape: tuple[int, ...]) -> Array:
    return random.standard_normal(shape, np.float32)


def _uneven(random: Random, depth: Array) -> Array:
    """A gain on the noise, which changes with place, distance and slant."""
    gain = np.exp(random.uniform(0, 0.35) * blotches(random, depth.shape, 32))
    gain = gain * np.exp(random.uniform(-0.2, 0.5) * np.tanh((depth - np.median(depth)) / 100))
    if random.random() < 0.4:
        slope = scipy.ndimage.uniform_filter(np.minimum(np.hypot(*np.gradient(depth)), 4), 5)
        gain = gain * (1 + random.uniform(0, 0.6) * slope)
    return gain


def _ragged(random: Random, depth: Array, pixels: float) -> Array:
    """Matching moves outlines about."""
    width = log_uniform(random, 1, 4)
    shifts = np.array([blotches(random, depth.shape, width) for _ in range(2)]) * pixels
    return scipy.ndimage.map_coordinates(depth, np.indices(depth.shape) + shifts, order=0, mode="nearest")


def rounded_off(random: Random, depth: Array, width: float) -> Array:
    """A matching window rounds corners and bridges small jumps."""
    blurred = scipy.ndimage.gaussian_filter(depth, width)
    reach = log_uniform(random, 1, 12)
    return depth + (blurred - depth) / (1 + ((blurred - depth) / reach) ** 4)


def _quantised(random: Random, depth: Array, step: float) -> Array:
    offset = random.random()
    return (np.round(depth / step + offset) - offset) * step


def clean(random: Random, depth: Array) -> Array:
    return depth if random.random() < 0.75 else _quantised(random, depth, log_uniform(random, 0.005, 0.15))


def white_noise(random: Random, depth: Array) -> Array:
    noise = _white(random, depth.shape)
    if random.random() < 0.2:
        # A line scanner, or a sensor that is read line by line, offsets each row or column as a whole.
        share = random.random()
        lines = _white(random, (len(depth), 1) if random.random() < 0.5 else (1, depth.shape[1]))
        noise = (1 - share) * noise + share * lines
    return depth + log_uniform(random, 0.08, 4) * _uneven(random, depth) * noise


def industrial(random: Random, depth: Array) -> Array:
    """Fringe projection or a laser line: slightly smoothed, with noise far below a footprint."""
    size = log_uniform(random, 0.015, 0.3)
    if random.random() < 0.5:
        depth = rounded_off(random, depth, random.uniform(0.4, 1.2))
    share = random.random()
    grain = blotches(random, depth.shape, log_uniform(random, 0.7, 2))
    depth = depth + size * _uneven(random, depth) * (share * _white(random, depth.shape) + (1 - share) * grain)
    return _quantised(random, depth, min(size * log_uniform(random, 0.5, 5), 0.4)) if random.random() < 0.4 else depth


def steps(random: Random, depth: Array) -> Array:
    """From millimetres to 8 bits."""
    return _quantised(random, depth, log_uniform(random, 0.3, 3) if random.random() < 0.6 else random.uniform(3, 14))


def structured_light(random: Random, depth: Array) -> Array:
    step = log_uniform(random, 0.6, 6)
    depth = _ragged(random, rounded_off(random, depth, random.uniform(0.5, 2.5)), random.uniform(0.2, 1.2))
    noise = blotches(random, depth.shape, log_uniform(random, 0.7, 3)) + random.random() * _white(random, depth.shape)
    noise = noise + max(random.uniform(-0.4, 0.8), 0) * blotches(random, depth.shape, log_uniform(random, 4, 12))
    if random.random() < 0.3:
        noise = noise + 0.5 * blotches(random, depth.shape, 4)[:1]
    return _quantised(random, depth + step * log_uniform(random, 0.1, 0.6) * noise, step)


def stereo(random: Random, depth: Array) -> Array:
    """Active or passive: blotches of several sizes, and patches that are wrongly matched."""
    is_far = random.random() < 0.3
    size = log_uniform(random, 3, 30) if is_far else log_uniform(random, 0.08, 3)
    width = log_uniform(random, 2, 8) if is_far else log_uniform(random, 0.8, 6)
    if random.random() < 0.7:
        depth = rounded_off(random, depth, random.uniform(0.5, 1 + width / 2))
    if random.random() < 0.5:
        depth = _ragged(random, depth, random.uniform(0, 1.2))
    # Matching along rows leaves streaks.
    strides = (int(random.integers(2, 5)), 1) if random.random() < 0.35 else None
    noise = blotches(random, depth.shape, width, strides) + 0.6 * random.random() ** 3 * _white(random, depth.shape)
    for wider, most in ((0.45, 0.6), (2.3, 0.8 if is_far else 1.5), (5, 0.4 if is_far else 1.2)):
        noise = noise + most * random.random() ** 1.5 * blotches(random, depth.shape, min(wider * width, 16), strides)
    # More of these would teach the networks to erase small things.
    if random.random() < 0.06:
        wrong = blotches(random, depth.shape, log_uniform(random, 1.5, 5)) > random.uniform(1.6, 2.8)
        noise = noise + wrong * random.uniform(2, 12) * blotches(random, depth.shape, 8)
    # A dark, glossy or plain surface is matched much worse than the rest.
    noise = noise * np.exp(random.uniform(0, 0.6) * blotches(random, depth.shape, 22))
    depth = depth + 0.75 * size * _uneven(random, depth) * noise
    if random.random() < 0.15:
        # Sub-pixel matching is drawn to whole disparities.
        period = size * random.uniform(4, 15)
        depth = depth + random.uniform(0.3, 1) * period / (2 * np.pi) * np.sin(2 * np.pi * depth / period)
    return _quantised(random, depth, size * log_uniform(random, 0.1, 3)) if random.random() < 0.75 else depth


def smoothed_stereo(random: Random, depth: Array) -> Array:
    """A camera that smooths its own matches and stores whole millimetres: rounding is its only fine noise."""
    step = log_uniform(random, 0.25, 1.8)
    width = log_uniform(random, 1.5, 6)
    depth = rounded_off(random, depth, random.uniform(0.8, 3))
    strides = (int(random.integers(2, 5)), 1) if random.random() < 0.4 else None
    noise = blotches(random, depth.shape, width, strides)
    for wider, most in ((0.5, 0.5), (2.3, 1.6), (5, 1.2)):
        noise = noise + most * random.random() * blotches(random, depth.shape, min(wider * width, 16), strides)
    noise = noise * np.exp(random.uniform(0, 0.6) * blotches(random, depth.shape, 22))
    slope = step * log_uniform(random, 0.08, 0.5)
    return _quantised(random, depth + slope * width * _uneven(random, depth) * noise, step)


def time_of_flight(random: Random, depth: Array) -> Array:
    """Fine noise, and flying pixels, which mix the two sides of a jump."""
    size = log_uniform(random, 0.08, 1.5)
    mixed = scipy.ndimage.gaussian_filter(depth, random.uniform(0.3, 0.9))
    depth = depth + (mixed - depth) * random.uniform(0, 2, depth.shape).astype(np.float32)
    noise = _white(random, depth.shape) + random.random() * blotches(random, depth.shape, log_uniform(random, 0.7, 2))
    depth = depth + size * _uneven(random, depth) * noise
    if random.random() < 0.3:
        depth = rounded_off(random, depth, random.uniform(0.6, 2))
    return _quantised(random, depth, log_uniform(random, 0.05, 0.6))


# Each sensor's share of the examples.
SENSORS: dict[Sensor, float] = {
    clean: 0.07,
    industrial: 0.06,
    white_noise: 0.11,
    steps: 0.09,
    structured_light: 0.12,
    stereo: 0.2,
    smoothed_stereo: 0.15,
    matched_stereo: 0.12,
    time_of_flight: 0.08,
}
# Those whose noise is fine-grained, so that dense relief can be told from it.
FINE_SENSORS: dict[Sensor, float] = {industrial: 0.4, white_noise: 0.38, time_of_flight: 0.22}


def _enlarged(random: Random, depth: Array, sensor: Sensor) -> Array:
    """Measured on a coarser grid, and then aligned to colour or enlarged."""
    is_slight = sensor is matched_stereo or random.random() < 0.5
    factor = random.uniform(1.1, 2) if is_slight else float(random.choice([2, 3, 3, 4, 4, 6, 8]))
    shape = tuple(int(np.ceil(side / factor)) + 1 for side in depth.shape)
    shift = random.uniform(0, factor)
    small = scipy.ndimage.affine_transform(depth, [factor] * 2, -shift, shape, order=int(factor < 2), mode="nearest")
    gain = factor ** random.random()
    small = sensor(random, small / gain) * gain
    order = int(random.random() < 0.3)
    large = scipy.ndimage.affine_transform(
        small, [1 / factor] * 2, shift / factor, depth.shape, order=order, mode="nearest"
    )
    return _quantised(random, large, log_uniform(random, 0.05, 1)) if order and random.random() < 0.8 else large


def _lidar(random: Random, depth: Array) -> Array:
    """Returns along scan lines, or scattered, each put in its nearest pixel."""
    v, u = np.indices(depth.shape)
    seen: Any
    if random.random() < 0.7:
        spacing = random.uniform(2.5, 8)
        turn = random.normal(0, 0.06)
        seen = ((v + turn * u) % spacing < 1) & ((u + 0.37 * v) % random.uniform(1, 3.5) < 1)
    else:
        seen = random.random(depth.shape) < log_uniform(random, 0.02, 0.5)
    down, across = np.clip(np.gradient(depth), -12, 12)
    rounding = down * random.uniform(-0.5, 0.5, depth.shape) + across * random.uniform(-0.5, 0.5, depth.shape)
    noise = _white(random, depth.shape) + random.random() * _white(random, (len(depth), 1))
    return np.where(seen, depth + (random.random() < 0.7) * rounding + log_uniform(random, 0.05, 1.5) * noise, np.nan)


def _with_holes(random: Random, depth: Array) -> Array:
    missing = np.zeros(depth.shape, bool)
    if random.random() < 0.35:
        missing |= blotches(random, depth.shape, log_uniform(random, 0.7, 5)) > random.uniform(1, 2.5)
    if random.random() < 0.3:
        missing |= np.hypot(*np.gradient(depth)) > random.uniform(3, 20)
    if random.random() < 0.15:
        missing |= blotches(random, depth.shape, 32) > random.uniform(0, 1)
    return np.where(missing, np.nan, depth)


def measured(random: Random, truth: Array, shares: dict[Sensor, float] = SENSORS) -> Array:
    """`truth` as one of these sensors gives it."""
    background = np.isnan(truth)
    depth = truth
    if background.any():
        nearest = scipy.ndimage.distance_transform_edt(background, return_distances=False, return_indices=True)
        depth = truth[tuple(nearest)]
    sensor = list(shares)[random.choice(len(shares), p=list(shares.values()))]
    luck = random.random()
    if luck < 0.06:
        depth = _lidar(random, depth)
    elif luck < 0.32 and sensor is not clean:
        depth = _with_holes(random, _enlarged(random, depth, sensor))
    else:
        depth = _with_holes(random, sensor(random, depth))
    return np.where(background, np.nan, depth).astype(np.float32)
