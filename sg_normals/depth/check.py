"""A plain check on the cascade, which puts back any slope that the noise cannot explain. It uses no trained weights.

The lost slope is the measured rise to the next pixel, less the cascade's slope there. Its mean over a tile is compared
with the noise. Lengths are in footprints, and tests/depth/check_twin.py is the same in plain NumPy.
"""

from typing import NamedTuple

import numpy as np

from ..jit.compiled import compiled, inlined
from ..jit.simd32 import (
    WIDTH,
    Lanes,
    is_number,
    load,
    maximum,
    minimum,
    or_else,
    positive_bits,
    splat,
    sqrt,
    store,
    sums_of_four,
)
from ..support.validation import Array
from .cascade.grids import PLANE, Footprint, Grid, clear_border, place
from .cascade.network import is_small
from .heights import BORDER_COLUMNS, BORDER_ROWS
from .noise import LEAST_NOISE, TILE, FrameNoise

# The lost slope that noise explains: for each unit of measured roughness, and of a stated deviation.
# `python -m training.depth_check` finds both on generated walls.
LOST_PER_ROUGHNESS = 1.9
LOST_PER_DEVIATION = 0.35
# The same for each squared unit of roughness, set by hand. A stereo matcher that errs by footprints also errs smoothly.
LOST_PER_SQUARE = 1.0
# With each further multiple of that, this share of the lost slope stays lost.
FADING = 0.2
# Sizes are pooled in cells of this side, which are then blurred so many times.
CELL = 2 * TILE
BLURS = 3
# A larger lost slope is ever more likely a depth jump, and counts ever less. A stated noise may raise that.
JUMP = 5.0
_JUMP_PER_DEVIATION = 8.0
# Fourth differences are held between rounding and a jump.
LEAST_FOURTH = 6 * LEAST_NOISE
LARGEST_FOURTH = 40.0
# The weights of the four nearest rises along an axis, and of the three rows across it.
ALONG = (0.125, 0.375, 0.375, 0.125)
ACROSS = (0.25, 0.5, 0.25)
# Where less of those weights is present, less is put back.
LEAST_WEIGHT = 0.3
# Roughness is trusted ever more between these shares of fourth differences that are free of holes.
COVERAGE = (0.08, 0.16)
# A pixel is level if it rises less than this to its neighbours. Coarsely rounded or repeated depth is level nearly
# everywhere, and its roughness understates its noise. So it is trusted ever less between these shares of level pixels.
LEVEL_RISE = 0.04
TERRACED = (0.35, 0.6)
# The mean square root of a fourth difference's size, under white noise of deviation 1.
ROOT_FOURTH_PER_DEVIATION = 0.822 * 70**0.25
# The slope's error that comes back with the relief, for each unit of noise.
_NOISE_GAIN = 0.3


class Sizes(NamedTuple):
    """For each cell: the typical lost slope and roughness, and the shares of the pixels with a roughness, and level."""

    lost: Array
    roughness: Array
    coverage: Array
    level: Array


class Verdict(NamedTuple):
    """For each cell: the share of the lost slope to put back, and the error of slope that may then be left."""

    share: Array
    doubt: Array


def jump_height(noise: FrameNoise) -> float:
    """The lost slope from which a rise is more likely a depth jump than relief or noise."""
    return max(JUMP, _JUMP_PER_DEVIATION * (noise.stated or 0) / noise.footprint)


def measure_sizes(heights: Array, fitted: Grid, footprint: Footprint, jump: float) -> Sizes:
    """Sizes are means of square roots, squared, so that a lone crease or jump counts for little."""
    rows, columns = -(-fitted.height // CELL), -(-fitted.width // CELL)
    sums = np.zeros((5, rows, CELL * columns + WIDTH), np.float32)
    _sum_columns(heights, fitted, footprint, jump, sums)
    in_cells = np.einsum("kvuc->kvu", sums[..., : CELL * columns].reshape(5, rows, columns, CELL))
    root_lost, rises, root_fourths, fourths, level = _blurred(in_cells / CELL**2)
    roughness = (root_fourths / (fourths * ROOT_FOURTH_PER_DEVIATION + 1e-9)) ** 2
    return Sizes((root_lost / (rises + 1e-9)) ** 2, roughness, fourths / 2, level / (rises + 1e-9))


def judge(sizes: Sizes, smoothness: float, stated: Array | None, cell_side: int = CELL) -> Verdict:
    """`stated` is the user's deviation at each pixel, or NaN. `cell_side` of those pixels lie along a cell."""
    if stated is None:
        noise = np.maximum(sizes.roughness, LEAST_NOISE)
        trust = _ramp(sizes.coverage, *COVERAGE) * (1 - _ramp(sizes.level, *TERRACED))
        ratio = sizes.lost / ((LOST_PER_ROUGHNESS + LOST_PER_SQUARE * noise) * noise)
        beyond_noise = trust * _unexplained(ratio)
        share = trust * _unexplained(ratio / smoothness)
    else:
        noise = _cell_means(stated, cell_side) + LEAST_NOISE
        beyond_noise = share = _unexplained(sizes.lost / (LOST_PER_DEVIATION * noise))
    return Verdict(share, beyond_noise * ((1 - share) * sizes.lost + _NOISE_GAIN * noise))


def _unexplained(ratio: Array) -> Array:
    """The share to put back of a lost slope that is `ratio` times what noise explains."""
    return 1 - FADING ** (np.maximum(ratio, 1) - 1)


def _ramp(values: Array, start: float, end: float) -> Array:
    """Rises smoothly from 0 at `start` to 1 at `end`."""
    part = np.clip((values - start) / (end - start), 0, 1)
    return part * part * (3 - 2 * part)


def _blurred(cells: Array) -> Array:
    """(K, rows, columns), blurred with the weights 1, 2, 1. Outside the image they are zero."""
    cells = np.pad(cells, ((0, 0), (BLURS, BLURS), (BLURS, BLURS)))
    for _ in range(2 * BLURS):
        cells = cells[:, 1:] + cells[:, :-1]
        cells = cells[..., 1:] + cells[..., :-1]
    return cells / 16**BLURS


def _cell_means(image: Array, side: int) -> Array:
    sums = np.stack([np.nan_to_num(image), np.isfinite(image)])
    for axis in (1, 2):
        sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], side), axis=axis)
    total, count = _blurred(sums)
    return total / (count + 1e-9)


def interpolated(cells: Array, count: int, axis: int, cell_side: int = CELL) -> Array:
    """The values of `count` pixels along this axis, linear between the cells' centres."""
    position = np.clip((np.arange(count, dtype=np.float32) + 0.5) / cell_side - 0.5, 0, cells.shape[axis] - 1)
    before = position.astype(np.intp)
    part = np.expand_dims(position % 1, 1 - axis)
    return cells.take(before, axis) * (1 - part) + cells.take(before + 1, axis, mode="clip") * part


def shares_by_column(verdict: Verdict, width: int) -> Array:
    """What `put_back` takes: the shares of each row of cells, for every column and a whole vector more."""
    return np.ascontiguousarray(interpolated(verdict.share, width + WIDTH, axis=1), np.float32)


@inlined
def _pixel(heights: Array, v: int, u: int) -> int:
    return (v + BORDER_ROWS) * heights.shape[1] + BORDER_COLUMNS + u


@inlined
def _fitted(fitted: Grid, plane: int, v: int, u: int) -> Lanes:
    """Rows further outside the image repeat its border."""
    return load(fitted.values, place(fitted, min(max(v, -1), fitted.height), u) + plane * fitted.values.shape[2])


@inlined
def _lost_slope(heights: Array, fitted: Grid, axis: int, v: int, u: int) -> Lanes:
    """Toward the next column for the axis 0, and the next row for 1. In the unit of height, and NaN where missing."""
    rise = load(heights, _pixel(heights, v + axis, u + 1 - axis)) - load(heights, _pixel(heights, v, u))
    slopes = _fitted(fitted, PLANE.slope_u + axis, v, u) + _fitted(fitted, PLANE.slope_u + axis, v + axis, u + 1 - axis)
    return rise - slopes * 0.5


@compiled
def _sum_columns(heights: Array, fitted: Grid, footprint: Footprint, jump: float, sums: Array) -> None:
    """For each column of each row of cells: the roots of both sizes, each with their count, and the level pixels."""
    for top in range(0, fitted.height, TILE):
        for u in range(0, fitted.width, WIDTH):
            lost_u = lost_v = rises = root_fourths = fourths = level = splat(0)
            for v in range(top, min(top + TILE, fitted.height)):
                at = _pixel(heights, v, u)
                here = load(heights, at)
                scale = 1.0 / (here * footprint.per_height + footprint.constant)
                squared_rise = splat(0)
                for axis in range(2):
                    lost = _lost_slope(heights, fitted, axis, v, u) * scale
                    weight = is_small(lost * (1 / jump))
                    lost = or_else(lost * weight, 0.0)
                    lost_u += lost * (1 - axis)
                    lost_v += lost * axis
                    rises += weight * 0.5
                    stride = heights.shape[1] if axis else 1
                    rise = (load(heights, at + stride) - here) * scale
                    squared_rise += rise * rise
                    near = rise + (load(heights, at - stride) - here) * scale
                    far = (load(heights, at - 2 * stride) - here) + (load(heights, at + 2 * stride) - here)
                    fourth = far * scale - near * 4.0
                    square = minimum(fourth * fourth + LEAST_FOURTH**2, LARGEST_FOURTH**2)
                    root_fourths += sqrt(sqrt(square)) * is_number(fourth)
                    fourths += is_number(fourth)
                level += is_small(sqrt(squared_rise) * (1 / LEVEL_RISE))
            lost_u, lost_v = sums_of_four(lost_u), sums_of_four(lost_v)
            # The root of the tile's mean, times its count, which four columns share.
            root_lost = sqrt(sqrt(lost_u * lost_u + lost_v * lost_v) * sums_of_four(rises)) * 0.25
            at = top // CELL * sums.shape[2] + u
            for each in (root_lost, rises, root_fourths, fourths, level):
                store(sums, at, load(sums, at) + each)
                at += sums.shape[1] * sums.shape[2]


@inlined
def _smoothed_loss(heights: Array, fitted: Grid, axis: int, v: int, u: int, per_jump: Lanes) -> Lanes:
    """What was lost of a slope, averaged over the nearest pixels on the same surface."""
    total = weights = splat(0)
    for across in range(-1, 2):
        for along in range(-2, 2):
            row, column = (v + along, u + across) if axis else (v + across, u + along)
            lost = _lost_slope(heights, fitted, axis, row, column)
            weight = is_small(lost * per_jump) * (ACROSS[across + 1] * ALONG[along + 2])
            total += or_else(lost * weight, 0.0)
            weights += weight
    return total / maximum(weights, LEAST_WEIGHT)


@compiled
def put_back(
    heights: Array, fitted: Grid, shares: Array, footprint: Footprint, jump: float, result: Grid, first: int, last: int
) -> None:
    """Write these rows of `result`: the `fitted` nodes, with their `shares_by_column` of what they lost."""
    for v in range(first, last):
        position = min(max((v + 0.5) / CELL - 0.5, 0.0), len(shares) - 1.0)
        above = int(position)
        below = min(above + 1, len(shares) - 1)
        for u in range(0, fitted.width, WIDTH):
            share = load(shares, above * shares.shape[1] + u) * (1 - (position - above))
            share += load(shares, below * shares.shape[1] + u) * (position - above)
            here = load(heights, _pixel(heights, v, u))
            for plane in range(result.values.shape[1]):
                value = _fitted(fitted, plane, v, u)
                if plane == PLANE.height:
                    # Heights go back sooner than slopes, since noise does them less harm.
                    value += share * (2.0 - share) * or_else(here - value, 0.0)
                elif plane <= PLANE.slope_v and positive_bits(share):
                    width = here * footprint.per_height + footprint.constant
                    value += share * _smoothed_loss(heights, fitted, plane - PLANE.slope_u, v, u, 1.0 / (width * jump))
                store(result.values, place(result, v, u) + plane * result.values.shape[2], value)
        clear_border(result, v)
