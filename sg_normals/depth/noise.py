"""Measuring a frame's noise, from fine to coarse. tests/depth/check_twin.py is the same in plain NumPy.

Roughness is the size of third differences, which are zero on planes and quadrics. Relief only adds to it, so the
quietest part of a frame shows the sensor's noise.
"""

from typing import NamedTuple

import numpy as np

from ..jit.compiled import compiled
from ..jit.simd32 import WIDTH, absolute, is_number, load, load_every_other, or_else, splat, store, sums_of_four
from ..support.validation import Array
from .cascade.model import BANDS
from .cascade.network import is_small
from .heights import BORDER_COLUMNS, BORDER_ROWS, inside_of, new_heights

# The side of the squares in which roughness is averaged, in pixels.
TILE = 4
# The share of the tiles that are taken to hold nothing but noise.
QUIET_SHARE = 0.25
# In footprints: noise below this is the rounding of stored depth.
LEAST_NOISE = 0.02
# In footprints: a second difference is about zero if it is less than this.
STRAIGHT = 0.08
# In footprints: more than this is a depth jump, whose height must not matter.
LARGEST_THIRD = 100.0
# The mean size of a third difference, under white noise of deviation 1.
THIRD_PER_DEVIATION = (40 / np.pi) ** 0.5


class FrameNoise(NamedTuple):
    """In the unit of height: the quietest tiles' roughness in each band, and a typical footprint.

    Roughness is scaled to equal the deviation of white noise. `straight` is the share of second differences that are
    about zero, which is large if the fine noise comes from rounding. `stated` is the user's typical deviation, if any.
    """

    quiet: Array
    straight: float
    footprint: float
    stated: float | None = None


def measure_noise(heights: Array, footprint: float = 1.0) -> FrameNoise:
    """The noise of an image of heights that has its border."""
    quiet = np.zeros(BANDS)
    straight = 0.0
    for band in range(BANDS):
        (sizes, zeros, counts), halved = _tile_sums_and_half(heights, STRAIGHT * footprint)
        is_used = (counts >= TILE * TILE / 2) & ~_is_far_plane(heights, sizes)
        means = np.minimum(sizes[is_used] / counts[is_used], LARGEST_THIRD * footprint)
        # A band that is too small or too full of holes to measure repeats the last one.
        quiet[band] = _quantile(means, QUIET_SHARE) / THIRD_PER_DEVIATION if len(means) else quiet[band - 1]
        if band == 0 and len(means):
            straight = float(zeros[is_used].sum() / counts[is_used].sum())
        heights = halved
    return FrameNoise(np.hypot(quiet, LEAST_NOISE * footprint), straight, footprint)


def _quantile(values: Array, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def _is_far_plane(heights: Array, sizes: Array) -> Array:
    """The tiles of a constant, furthest value. It fills in for a background, and no sensor measured it."""
    corners = inside_of(heights)[::TILE, ::TILE]
    furthest = np.fmax.reduce(corners, axis=None)
    # Averaging for `downscale` rounds it.
    rounding = 1e-6 * abs(furthest)
    return (sizes <= rounding * TILE**2 * 8) & (corners >= furthest - rounding)


def _tile_sums_and_half(heights: Array, straight: float) -> tuple[Array, Array]:
    """(3, rows, columns) sums of third differences, of straight pixels, and their count; and the image at half size."""
    height, width = inside_of(heights).shape
    rows, columns = -(-height // TILE), -(-width // TILE)
    sums = np.empty((3, rows, TILE * columns + WIDTH), np.float32)
    halved = new_heights(-(-height // 2), -(-width // 2))[0]
    _sum_tiles_and_halve(heights, straight, sums, halved)
    return np.ascontiguousarray(sums[..., : TILE * columns : TILE]), halved


@compiled
def _sum_tiles_and_halve(heights: Array, straight: float, sums: Array, halved: Array) -> None:
    """`sums` gets each tile's three numbers once for each of its columns."""
    pitch = heights.shape[1]
    height, width = len(heights) - 2 * BORDER_ROWS, pitch - 2 * BORDER_COLUMNS
    for top in range(0, height, TILE):
        for u in range(0, width, WIDTH):
            sizes = zeros = count = splat(0)
            for v in range(top, min(top + TILE, height)):
                at = (v + BORDER_ROWS) * pitch + BORDER_COLUMNS + u
                for stride in (1, pitch):
                    rise = load(heights, at + stride) - load(heights, at)
                    bend = rise - (load(heights, at) - load(heights, at - stride))
                    third = (load(heights, at + 2 * stride) - load(heights, at + stride)) - rise - bend
                    sizes += or_else(absolute(third), 0.0)
                    zeros += is_small(bend * (1 / straight)) * is_number(third)
                    count += is_number(third)
            at = top // TILE * sums.shape[2] + u
            for each in (sizes, zeros, count):
                store(sums, at, sums_of_four(each))
                at += sums.shape[1] * sums.shape[2]
    for v in range(0, height, 2):
        for u in range(0, width, 2 * WIDTH):
            at = (v + BORDER_ROWS) * pitch + BORDER_COLUMNS + u
            # Either diagonal's mean lies on the block's plane, so one missing pixel does no harm.
            falling = load_every_other(heights, at) + load_every_other(heights, at + pitch + 1)
            rising = load_every_other(heights, at + 1) + load_every_other(heights, at + pitch)
            mean = (or_else(falling, rising) + or_else(rising, falling)) * 0.25
            store(halved, (v // 2 + BORDER_ROWS) * halved.shape[1] + BORDER_COLUMNS + u // 2, mean)
