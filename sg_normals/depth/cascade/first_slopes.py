"""The nodes that the cascade starts from: each pixel's height, and slopes that reach across no jump.

Along each axis, the slope is a weighted mean of zero and of three candidates from either side. A small network weighs
them. The functions follow those of the same names in tests/depth/depth_twin.py.
"""

from ...jit.compiled import compiled, inlined
from ...jit.simd32 import (
    WIDTH,
    Lanes,
    dense_layer,
    exp2,
    get,
    is_number,
    load,
    maximum,
    minimum,
    or_else,
    positive_bits,
    put,
    splat,
    sqrt,
    store,
)
from ...support.validation import Array
from ..heights import BORDER_COLUMNS, BORDER_ROWS
from . import model
from .grids import PLANE, Footprint, Grid, clear_border, footprint_at, place
from .model import NEIGHBOURS_U, NEIGHBOURS_V, Candidates, Differences, SideFeatures, numbered, size_of
from .network import clamp, log_feature
from .sparse import is_sparse, sparse_slopes

MATRIX = model.starts_of(model.SIDE_SHAPES)
_hidden_layer = dense_layer(model.SIDE_SHAPES.side_hidden, relu=True)
_output_layer = dense_layer(model.SIDE_SHAPES.side_output, relu=False)
CANDIDATES = size_of(Candidates)
_DIFFERENCES = size_of(Differences)
# The work array has these rows for each of the four sides: right, left, down and up.
_SQUARE = numbered(Differences)
_LOG = numbered(Differences, _DIFFERENCES)
SLOPES = 2 * _DIFFERENCES
WEIGHTS = SLOPES + CANDIDATES
INPUTS = WEIGHTS + CANDIDATES
HIDDEN = INPUTS + size_of(SideFeatures)
OUTPUTS = HIDDEN + model.SIDE_HIDDEN
SIDE_ROWS = OUTPUTS + CANDIDATES
_CANDIDATE = numbered(Candidates)
_FEATURE = numbered(SideFeatures, INPUTS)
# Then two rows each, for the two axes: the slope, the sum of its weights, and the least second difference's logarithm.
AXIS_SLOPE = 4 * SIDE_ROWS
AXIS_WEIGHT = AXIS_SLOPE + 2
_AXIS_BEND = AXIS_WEIGHT + 2


@inlined
def _side_differences(work: Array, heights: Array, at: int, scale: Lanes) -> None:
    """Each side's squared differences and candidates. A candidate that lacks a pixel is NaN."""
    here = load(heights, at)
    for side in range(4):
        rows = side * SIDE_ROWS
        stride = NEIGHBOURS_V[side] * heights.shape[1] + NEIGHBOURS_U[side]
        near = load(heights, at + stride)
        further = load(heights, at + 2 * stride)
        rise = near - here
        bend = (further - near) - rise
        third = (load(heights, at + 3 * stride) - further) - (further - near) - bend
        middle = rise + (load(heights, at - stride) - here)
        put(work, rows + _SQUARE.rise, _square(rise * scale))
        put(work, rows + _SQUARE.bend, _square(bend * scale))
        put(work, rows + _SQUARE.third, _square(third * scale))
        put(work, rows + _SQUARE.middle, _square(middle * scale))
        sign = splat(1 - 2 * (side % 2))
        put(work, rows + SLOPES + _CANDIDATE.line, sign * rise)
        put(work, rows + SLOPES + _CANDIDATE.one_sided, sign * (rise - bend * 0.5))
        put(work, rows + SLOPES + _CANDIDATE.central, sign * (rise - middle * 0.5))


@inlined
def _square(difference: Lanes) -> Lanes:
    """A missing pixel looks like a jump."""
    return minimum(difference * difference, model.LONGEST**2)


@inlined
def _lesser_side(work: Array, axis: int, row: int) -> Lanes:
    return minimum(get(work, 2 * axis * SIDE_ROWS + row), get(work, (2 * axis + 1) * SIDE_ROWS + row))


@inlined
def _side_noise(work: Array, side: int) -> Lanes:
    rows = side * SIDE_ROWS
    return get(work, rows + _SQUARE.bend) + get(work, rows + _SQUARE.third) * model.RESIDUAL_PER_THIRD


@inlined
def _logarithms(work: Array) -> None:
    noise_u = minimum(_side_noise(work, 0), _side_noise(work, 1))
    noise_v = minimum(_side_noise(work, 2), _side_noise(work, 3))
    floor = sqrt(noise_u * noise_v) * model.SHARE_OF_SIDE_NOISE
    for rows in range(0, 4 * SIDE_ROWS, SIDE_ROWS):
        for k in range(_DIFFERENCES):
            put(work, rows + _LOG.rise + k, log_feature(get(work, rows + _SQUARE.rise + k) + floor))
    for axis in range(2):
        middle = get(work, 2 * axis * SIDE_ROWS + _LOG.middle)
        put(work, _AXIS_BEND + axis, minimum(_lesser_side(work, axis, _LOG.bend), middle))


@inlined
def _side_features(work: Array, side: int) -> None:
    rows = side * SIDE_ROWS
    opposite = (side ^ 1) * SIDE_ROWS
    least = get(work, _AXIS_BEND + side // 2)
    put(work, rows + _FEATURE.least_bend, least)
    put(work, rows + _FEATURE.rise, get(work, rows + _LOG.rise) - least)
    put(work, rows + _FEATURE.bend, get(work, rows + _LOG.bend) - least)
    put(work, rows + _FEATURE.third, get(work, rows + _LOG.third) - least)
    put(work, rows + _FEATURE.middle, get(work, rows + _LOG.middle) - least)
    put(work, rows + _FEATURE.opposite_rise, get(work, opposite + _LOG.rise) - least)
    put(work, rows + _FEATURE.opposite_bend, get(work, opposite + _LOG.bend) - least)
    put(work, rows + _FEATURE.least_bend_across, get(work, _AXIS_BEND + 1 - side // 2) - least)


@inlined
def _below_steepest(square: Lanes) -> Lanes:
    # Subtracting first leaves exactly zero for a missing pixel.
    room = maximum(model.STEEPEST**2 - square, 0.0) * model.STEEPEST**-2
    return room * room


@inlined
def _weigh_candidate(work: Array, rows: int, candidate: int, gate: Lanes) -> None:
    log_weight = clamp(get(work, rows + OUTPUTS + candidate), -model.MOST_SIDE_LOG_WEIGHT, model.MOST_SIDE_LOG_WEIGHT)
    put(work, rows + WEIGHTS + candidate, exp2(log_weight) * gate)
    put(work, rows + SLOPES + candidate, or_else(get(work, rows + SLOPES + candidate), 0.0))


@inlined
def _weigh_side(work: Array, side: int, weights: Array) -> None:
    rows = side * SIDE_ROWS
    _hidden_layer(work, rows + INPUTS, rows + HIDDEN, weights, MATRIX.side_hidden)
    _output_layer(work, rows + HIDDEN, rows + OUTPUTS, weights, MATRIX.side_output)
    rise = get(work, rows + _SQUARE.rise)
    bend = get(work, rows + _SQUARE.bend)
    evidence = get(work, rows + _SQUARE.third) + model.ROUNDING
    is_inexact = evidence / (evidence + bend * model.EXACTNESS)
    _weigh_candidate(work, rows, _CANDIDATE.line, _below_steepest(rise) * is_inexact)
    _weigh_candidate(work, rows, _CANDIDATE.one_sided, _below_steepest(maximum(rise, bend)))
    _weigh_candidate(work, rows, _CANDIDATE.central, _below_steepest(maximum(rise, get(work, rows + _SQUARE.middle))))


@inlined
def first_slopes(work: Array, heights: Array, v: int, u: int, weights: Array, footprint: Footprint) -> Lanes:
    """Fill in `AXIS_SLOPE` for 16 pixels, and return their heights."""
    at = (v + BORDER_ROWS) * heights.shape[1] + BORDER_COLUMNS + u
    here = load(heights, at)
    _side_differences(work, heights, at, 1.0 / footprint_at(footprint, or_else(here, 0.0), is_number(here)))
    _logarithms(work)
    for side in range(4):
        _side_features(work, side)
        _weigh_side(work, side, weights)
    for axis in range(2):
        evidence = _lesser_side(work, axis, _SQUARE.third) + model.ROUNDING
        total = evidence / (evidence + _lesser_side(work, axis, _SQUARE.rise)) * model.ZERO_SLOPE_WEIGHT
        slope = splat(0)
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
    values = result.values
    pitch = values.shape[2]
    inner = heights[BORDER_ROWS:-BORDER_ROWS, BORDER_COLUMNS:-BORDER_COLUMNS]
    for v in range(first, last):
        may_be_sparse = 0
        for u in range(0, result.width, WIDTH):
            here = first_slopes(work, heights, v, u, weights, footprint)
            at = place(result, v, u)
            present = is_number(here)
            third = minimum(_lesser_side(work, 0, _SQUARE.third), _lesser_side(work, 1, _SQUARE.third))
            residual = minimum(third * model.RESIDUAL_PER_THIRD, model.LARGEST_FIRST_RESIDUAL)
            least_bend = get(work, _AXIS_BEND) + get(work, _AXIS_BEND + 1)
            middle_bend = get(work, _LOG.middle) + get(work, 2 * SIDE_ROWS + _LOG.middle)
            store(values, at + PLANE.height * pitch, or_else(here, 0.0))
            store(values, at + PLANE.slope_u * pitch, get(work, AXIS_SLOPE))
            store(values, at + PLANE.slope_v * pitch, get(work, AXIS_SLOPE + 1))
            store(values, at + PLANE.context * pitch, 0.0)
            store(values, at + (PLANE.context + 1) * pitch, least_bend * present * 0.25)
            store(values, at + (PLANE.context + 2) * pitch, middle_bend * present * 0.25)
            store(values, at + PLANE.present * pitch, present)
            store(values, at + PLANE.residual * pitch, residual * present)
            store(values, at + PLANE.reach * pitch, 0.0)
            rise = maximum(_lesser_side(work, 0, _SQUARE.rise), _lesser_side(work, 1, _SQUARE.rise))
            may_be_sparse |= positive_bits((rise - model.STEEPEST**2) * present)
        clear_border(result, v)
        row = values[v - result.top, :, WIDTH:]
        for u in range(result.width if may_be_sparse else 0):
            if is_sparse(inner, v, u):
                width = footprint.constant + footprint.per_height * inner[v, u]
                row[PLANE.slope_u, u], row[PLANE.slope_v, u] = sparse_slopes(inner, v, u, width)
                row[PLANE.context, u] = 1
                row[PLANE.residual, u] = model.RESIDUAL_PER_THIRD
