"""The nodes that the cascade starts from: each pixel's height, and slopes that reach across no jump.

Along each axis, the slope is a weighted mean of zero and of three candidates from either side: the line to the next
pixel, the parabola through the next two, and the parabola through both neighbours. A small network weighs them.
"""

from ..support.compiled import compiled, inlined
from ..support.lanes import WIDTH, Lanes, exp2, is_number, load, maximum, minimum, or_else, splat, store
from ..support.validation import Array
from .grids import (
    CONTEXT,
    HEIGHT,
    NEIGHBOURS_U,
    NEIGHBOURS_V,
    PRESENT,
    REACH,
    RESIDUAL,
    SLOPE_U,
    SLOPE_V,
    Footprint,
    Grid,
    footprint_at,
    place,
)
from .network import EXACTNESS, FLOOR, clamp, dense, feature, get, jump_penalty, put
from .sparse import is_sparse, sparse_slopes

# The rows and columns of NaN around an image of heights. Candidates reach three pixels, and loads a whole vector.
BORDER_ROWS, BORDER_COLUMNS = 3, WIDTH + 3
SIDE_INPUTS, SIDE_HIDDEN, SIDE_OUTPUTS, CANDIDATES = 8, 12, 4, 3
SIDE_IN, SIDE_OUT = 0, SIDE_HIDDEN * (SIDE_INPUTS + 1)
SIDE_WEIGHTS = SIDE_OUT + SIDE_OUTPUTS * (SIDE_HIDDEN + 1)
# The rows of the work array for each of the four sides: right, left, down and up. The first four are squared
# differences in footprints: first, second and third toward that side, and the second around the pixel.
RISE, BEND, THIRD, MIDDLE, LOGS, SLOPES = 0, 1, 2, 3, 4, 8
WEIGHTS = SLOPES + CANDIDATES
INPUTS = WEIGHTS + CANDIDATES
HIDDEN = INPUTS + SIDE_INPUTS
OUTPUTS = HIDDEN + SIDE_HIDDEN
SIDE_ROWS = OUTPUTS + SIDE_OUTPUTS
# For each axis: the slope, the sum of its weights, and the logarithm of the least second difference.
AXIS_SLOPE, AXIS_WEIGHT, AXIS_BEND = (4 * SIDE_ROWS + 2 * k for k in range(3))
# The squared difference to a missing pixel, which thus looks like a jump.
_MISSING = 1e6
_MOST_LOG_WEIGHT, _ZERO_WEIGHT, _LARGEST_RESIDUAL = 30.0, 1 / 16, 1e3


@inlined
def _differences(work: Array, heights: Array, at: int, scale: Lanes) -> None:
    """Each side's differences and candidates. A candidate that lacks a pixel is NaN."""
    here = load(heights, at)
    for side in range(4):
        rows, way = side * SIDE_ROWS, NEIGHBOURS_V[side] * heights.shape[1] + NEIGHBOURS_U[side]
        near, further, furthest = load(heights, at + way), load(heights, at + 2 * way), load(heights, at + 3 * way)
        rise, next_rise = near - here, further - near
        bend, middle = next_rise - rise, rise + (load(heights, at - way) - here)
        third = furthest - further - next_rise - bend
        for row, difference in ((RISE, rise), (BEND, bend), (THIRD, third), (MIDDLE, middle)):
            square = minimum(difference * difference * scale * scale, _MISSING)
            put(work, rows + row, square)
            put(work, rows + LOGS + row, feature(square))
        sign = splat(1 - 2 * (side % 2))
        put(work, rows + SLOPES, sign * rise)
        put(work, rows + SLOPES + 1, sign * (rise - bend * 0.5))
        put(work, rows + SLOPES + 2, sign * (rise - middle * 0.5))
    for axis in range(2):
        ahead, behind = 2 * axis * SIDE_ROWS + LOGS, (2 * axis + 1) * SIDE_ROWS + LOGS
        one_sided = minimum(get(work, ahead + BEND), get(work, behind + BEND))
        put(work, AXIS_BEND + axis, minimum(one_sided, get(work, ahead + MIDDLE)))


@inlined
def _weigh_side(work: Array, side: int, weights: Array) -> None:
    rows, opposite, least = side * SIDE_ROWS, (side ^ 1) * SIDE_ROWS, get(work, AXIS_BEND + side // 2)
    put(work, rows + INPUTS, least)
    for k in range(4):
        put(work, rows + INPUTS + 1 + k, get(work, rows + LOGS + k) - least)
    put(work, rows + INPUTS + 5, get(work, opposite + LOGS + RISE) - least)
    put(work, rows + INPUTS + 6, get(work, opposite + LOGS + BEND) - least)
    put(work, rows + INPUTS + 7, get(work, AXIS_BEND + 1 - side // 2) - least)
    dense(work, rows + INPUTS, SIDE_INPUTS, rows + HIDDEN, SIDE_HIDDEN, weights, SIDE_IN, True)
    dense(work, rows + HIDDEN, SIDE_HIDDEN, rows + OUTPUTS, SIDE_OUTPUTS, weights, SIDE_OUT, False)

    # On a quadric the third difference is zero, and a line, which would not be exact, gets no weight.
    rise, evidence = get(work, rows + RISE), get(work, rows + THIRD) + FLOOR / 1000
    line = evidence / ((evidence + get(work, rows + BEND) * EXACTNESS) * jump_penalty(rise))
    one_sided = 1.0 / jump_penalty(maximum(rise, get(work, rows + BEND)))
    central = 1.0 / jump_penalty(maximum(rise, get(work, rows + MIDDLE)))
    for k, gate in ((0, line), (1, one_sided), (2, central)):
        weight = exp2(clamp(get(work, rows + OUTPUTS + k), -_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT))
        put(work, rows + WEIGHTS + k, weight * gate * is_number(get(work, rows + SLOPES + k)))
        put(work, rows + SLOPES + k, or_else(get(work, rows + SLOPES + k), 0.0))


@inlined
def _least(work: Array, axis: int, row: int) -> Lanes:
    return minimum(get(work, 2 * axis * SIDE_ROWS + row), get(work, (2 * axis + 1) * SIDE_ROWS + row))


@inlined
def find_slopes(work: Array, heights: Array, v: int, u: int, weights: Array, footprint: Footprint) -> Lanes:
    """Fill in `AXIS_SLOPE` for 16 pixels, and return their heights."""
    at = (v + BORDER_ROWS) * heights.shape[1] + BORDER_COLUMNS + u
    here = load(heights, at)
    _differences(work, heights, at, 1.0 / footprint_at(footprint, or_else(here, 0.0), is_number(here)))
    for side in range(4):
        _weigh_side(work, side, weights)
    for axis in range(2):
        evidence = _least(work, axis, THIRD) + FLOOR / 1000
        total, slope = evidence / (evidence + _least(work, axis, RISE)) * _ZERO_WEIGHT, splat(0)
        for rows in (2 * axis * SIDE_ROWS, (2 * axis + 1) * SIDE_ROWS):
            for k in range(CANDIDATES):
                total += get(work, rows + WEIGHTS + k)
                slope += get(work, rows + WEIGHTS + k) * get(work, rows + SLOPES + k)
        put(work, AXIS_SLOPE + axis, slope / total)
        put(work, AXIS_WEIGHT + axis, total)
    return here


@compiled
def first_nodes(
    heights: Array, result: Grid, first: int, last: int, weights: Array, footprint: Footprint, work: Array
) -> None:
    """Write the rows from `first` to `last` of `result`. `heights` has its border, and is NaN where missing."""
    values, pitch = result.values, result.values.shape[2]
    inner = heights[BORDER_ROWS:-BORDER_ROWS, BORDER_COLUMNS:-BORDER_COLUMNS]
    for v in range(first, last):
        for u in range(0, result.width, WIDTH):
            here, at = find_slopes(work, heights, v, u, weights, footprint), place(result, v, u)
            present = is_number(here)
            residual = minimum(minimum(_least(work, 0, THIRD), _least(work, 1, THIRD)), _LARGEST_RESIDUAL)
            least_bend = get(work, AXIS_BEND) + get(work, AXIS_BEND + 1)
            middle_bend = get(work, LOGS + MIDDLE) + get(work, 2 * SIDE_ROWS + LOGS + MIDDLE)
            store(values, at + HEIGHT * pitch, or_else(here, 0.0))
            store(values, at + SLOPE_U * pitch, get(work, AXIS_SLOPE))
            store(values, at + SLOPE_V * pitch, get(work, AXIS_SLOPE + 1))
            store(values, at + CONTEXT * pitch, 0.0)
            store(values, at + (CONTEXT + 1) * pitch, least_bend * present * 0.25)
            store(values, at + (CONTEXT + 2) * pitch, middle_bend * present * 0.25)
            store(values, at + PRESENT * pitch, present)
            store(values, at + RESIDUAL * pitch, residual * present * 0.25)
            store(values, at + REACH * pitch, 0.0)
        row = values[v - result.top, :, WIDTH:]
        for u in range(result.width):
            if is_sparse(inner, v, u):
                width = footprint.constant + footprint.per_height * inner[v, u]
                row[SLOPE_U, u], row[SLOPE_V, u] = sparse_slopes(inner, v, u, width)
                row[CONTEXT, u], row[RESIDUAL, u] = 1, 0.25
