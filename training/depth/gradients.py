"""The gradient of the compiled cascade, written out by hand because it is then twenty times as fast as autograd's.

Each function redoes its step for 16 nodes, and then goes through it backward. `back` has the rows of `work`, and holds
the loss's gradient for each. The gates, and the logarithms that the networks see, count as constants.
"""

from sg_normals.depth.cascade import first_slopes as first
from sg_normals.depth.cascade import model
from sg_normals.depth.cascade.grids import (
    COARSER,
    FINER,
    OFFSET_U,
    OFFSET_V,
    OTHERS,
    OWN,
    PLANE,
    PLANES,
    Footprint,
    Grid,
    filling_share,
    gather,
    place,
)
from sg_normals.depth.cascade.model import (
    CONTEXTS,
    MOST_CONTEXT,
    MOST_GAIN,
    MOST_LOG_WEIGHT,
    NEIGHBOURS_U,
    NEIGHBOURS_V,
)
from sg_normals.depth.cascade.network import clamp
from sg_normals.depth.cascade.rounds import (
    FEATURE,
    HIDDEN,
    INPUTS,
    MATRIX,
    OUTPUT,
    OUTPUTS,
    PAIR_FEATURE,
    PAIR_INPUTS,
    PAIR_ROWS,
    PAIRS,
    RESULT,
    SEEN,
    WEIGHT,
    own_weight,
    pair_activation,
    update,
)
from sg_normals.jit.compiled import compiled, inlined
from sg_normals.jit.simd32 import (
    WIDTH,
    Lanes,
    get,
    load,
    load_every_other,
    load_one,
    maximum,
    positive_bits,
    put,
    splat,
    store,
)
from sg_normals.support.validation import Array

PARALLEL = Footprint(1.0, 0.0)
# The planes that have a gradient: the height, the slopes and the context.
FITTED = PLANE.present
_LN2 = 0.6931472


@inlined
def _add(work: Array, row: int, value: Lanes) -> None:
    put(work, row, get(work, row) + value)


@inlined
def _is_positive(value: Lanes) -> Lanes:
    return clamp(value * 1e30, 0, 1)


@inlined
def _through_clamp(gradient: Lanes, value: Lanes, low: float, high: float) -> Lanes:
    """Beyond a bound, only the gradient that leads back inside is kept."""
    leads_out = _is_positive(low - value) * _is_positive(gradient) + _is_positive(value - high) * _is_positive(
        0.0 - gradient
    )
    return gradient * (1.0 - leads_out)


@inlined
def _dense_back(
    work: Array, back: Array, inputs: int, outputs: int, shape: tuple[int, int], weights: Array, at: int, sums: Array
) -> None:
    """`sums` has a row for each weight."""
    width = shape[0]
    count = shape[1] - 1
    for k in range(count):
        value = get(work, inputs + k)
        total = splat(0)
        for row in range(width):
            gradient = get(back, outputs + row)
            index = at + row * (count + 1) + k
            total += gradient * load_one(weights, index)
            _add(sums, index, gradient * value)
        put(back, inputs + k, total)
    for row in range(width):
        _add(sums, at + row * (count + 1) + count, get(back, outputs + row))


@inlined
def _relu_back(work: Array, back: Array, rows: int, count: int) -> None:
    for row in range(rows, rows + count):
        put(back, row, get(back, row) * _is_positive(get(work, row)))


@inlined
def _pair_back(work: Array, back: Array, k: int, log_weight: Lanes, weights: Array, sums: Array) -> None:
    pair, other = PAIRS + k * PAIR_ROWS, OTHERS + k * PLANES
    _add(back, OUTPUT.log_weight, log_weight)
    for unit in range(model.PAIR_HIDDEN):
        activation = pair_activation(work, pair, weights, unit)
        start = MATRIX.pair_hidden + unit * PAIR_INPUTS
        _add(sums, MATRIX.pair_output + unit, log_weight * activation)
        gradient = log_weight * load_one(weights, MATRIX.pair_output + unit) * _is_positive(activation)
        _add(back, OUTPUT.pair_bias + unit, gradient)
        for row in range(PAIR_INPUTS):
            _add(sums, start + row, gradient * get(work, pair + row))
        for each in range(model.PAIR_CONTEXTS):
            by_context = gradient * load_one(weights, start + PAIR_FEATURE.pair_context + each)
            _add(back, other + PLANE.context + each, by_context)


@inlined
def _average_back(work: Array, back: Array, count: int, weights: Array, step: float, sums: Array) -> None:
    total = splat(0)
    gain = clamp(get(work, OUTPUT.tilt_gain), 0, MOST_GAIN)
    for k in range(count):
        total += get(work, PAIRS + k * PAIR_ROWS + WEIGHT)
    for plane in (PLANE.height, PLANE.slope_u, PLANE.slope_v):
        put(back, OWN + plane, get(back, RESULT + plane))
    by_rise = get(back, RESULT + PLANE.height) * step / (total + own_weight(work))
    by_u, by_v = get(back, RESULT + PLANE.slope_u) / (total + 1.0), get(back, RESULT + PLANE.slope_v) / (total + 1.0)
    rise = (get(work, RESULT + PLANE.height) - get(work, OWN + PLANE.height)) / step
    change_u = get(work, RESULT + PLANE.slope_u) - get(work, OWN + PLANE.slope_u)
    change_v = get(work, RESULT + PLANE.slope_v) - get(work, OWN + PLANE.slope_v)
    by_gain = splat(0)
    for k in range(count):
        pair, other = PAIRS + k * PAIR_ROWS, OTHERS + k * PLANES
        weight, misfit = get(work, pair + WEIGHT), get(work, pair + SEEN.misfit)
        along = by_u * get(work, pair + SEEN.along_u) + by_v * get(work, pair + SEEN.along_v)
        turn = by_u * (get(work, pair + SEEN.turn_u) - change_u) + by_v * (get(work, pair + SEEN.turn_v) - change_v)
        by_weight = by_rise * (misfit - rise) + turn + gain * misfit * along
        by_log = _through_clamp(by_weight * weight * _LN2, weight, 0, 0.9 * 2**MOST_LOG_WEIGHT)
        _pair_back(work, back, k, by_log, weights, sums)
        by_gain += weight * misfit * along
        by_misfit = weight * (by_rise + gain * along)
        put(back, other + PLANE.height, by_misfit / step)
        _add(back, OWN + PLANE.height, 0.0 - by_misfit / step)
        for plane, offset, by_slope in ((PLANE.slope_u, OFFSET_U, by_u), (PLANE.slope_v, OFFSET_V, by_v)):
            trapezoid = by_misfit * get(work, offset + k) * -0.5
            put(back, other + plane, trapezoid + weight * by_slope)
            _add(back, OWN + plane, trapezoid - weight * by_slope)
    put(back, OUTPUT.tilt_gain, _through_clamp(by_gain, get(work, OUTPUT.tilt_gain), 0, MOST_GAIN))
    by_own = by_rise * rise * own_weight(work) * -_LN2
    put(
        back,
        OUTPUT.log_own_weight,
        _through_clamp(by_own, get(work, OUTPUT.log_own_weight), -MOST_LOG_WEIGHT, MOST_LOG_WEIGHT),
    )


@inlined
def _update_back(work: Array, back: Array, count: int, weights: Array, step: float, sums: Array) -> None:
    for row in range(OUTPUTS, RESULT):
        put(back, row, splat(0))
    present = splat(0)
    for k in range(count):
        present += get(work, OTHERS + k * PLANES + PLANE.present)
        for plane in range(CONTEXTS):
            put(back, OTHERS + k * PLANES + PLANE.context + plane, splat(0))
    _average_back(work, back, count, weights, step, sums)
    for k in range(CONTEXTS):
        context = get(work, OUTPUT.context + k)
        put(
            back,
            OUTPUT.context + k,
            _through_clamp(get(back, RESULT + PLANE.context + k), context, -MOST_CONTEXT, MOST_CONTEXT),
        )
    _dense_back(work, back, HIDDEN, OUTPUTS, model.ROUND_SHAPES.node_output, weights, MATRIX.node_output, sums)
    _relu_back(work, back, HIDDEN, model.NODE_HIDDEN)
    _dense_back(work, back, INPUTS, HIDDEN, model.ROUND_SHAPES.node_hidden, weights, MATRIX.node_hidden, sums)
    for plane in range(CONTEXTS):
        put(back, OWN + PLANE.context + plane, get(back, FEATURE.own_context + plane))
        shared = get(back, FEATURE.others_context + plane) / maximum(present, 1.0)
        for k in range(count):
            _add(back, OTHERS + k * PLANES + PLANE.context + plane, shared)


@inlined
def _scatter(back: Array, rows: int, grid: Grid, v: int, u: int) -> None:
    for plane in range(FITTED):
        at = place(grid, v, u) + plane * grid.values.shape[2]
        store(grid.values, at, load(grid.values, at) + get(back, rows + plane))


@inlined
def _scatter_spaced(back: Array, rows: int, grid: Grid, v: int, u: int, half_steps: int, rounding: int) -> None:
    """Lane k goes to the column u + (k * `half_steps` + `rounding`) // 2."""
    for plane in range(FITTED):
        target = grid.values[v - grid.top, plane, WIDTH + u :]
        source = back[rows + plane]
        for lane in range(WIDTH):
            target[(lane * half_steps + rounding) >> 1] += source[lane]


@inlined
def _gather_finer_back(work: Array, back: Array, fine: Grid, by_fine: Grid, v: int, u: int, step: float) -> None:
    at = place(fine, 2 * v, 2 * u) + PLANE.present * fine.values.shape[2]
    put(work, OWN + PLANE.present, load_every_other(fine.values, at))
    share = filling_share(work, fine.width, u)
    _scatter_spaced(back, OWN, by_fine, 2 * v, 2 * u, 4, 0)
    for k in range(8):
        other = OTHERS + k * PLANES
        by_height = share * get(back, OWN + PLANE.height) * -step
        for plane in range(FITTED):
            _add(back, other + plane, share * get(back, OWN + plane))
        _add(back, other + PLANE.slope_u, by_height * NEIGHBOURS_U[k])
        _add(back, other + PLANE.slope_v, by_height * NEIGHBOURS_V[k])
        _scatter_spaced(back, other, by_fine, 2 * v + NEIGHBOURS_V[k], 2 * u + NEIGHBOURS_U[k], 4, 0)


@compiled
def round_back(
    kind: int,
    own: Grid,
    others: Grid,
    by_own: Grid,
    by_others: Grid,
    by_result: Grid,
    weights: Array,
    step: float,
    noise: float,
    work: Array,
    back: Array,
    sums: Array,
) -> None:
    """Add to the gradients `by_own` and `by_others`, and to the weights' `sums`."""
    pitch = by_result.values.shape[2]
    for v in range(by_result.height):
        for u in range(0, by_result.width, WIDTH):
            count = gather(work, kind, own, others, v, u, step)
            if not positive_bits(get(work, OWN + PLANE.present)):
                continue
            update(work, count, weights, step, noise, PARALLEL, 0.0)
            for plane in range(FITTED):
                gradient = load(by_result.values, place(by_result, v, u) + plane * pitch)
                put(back, RESULT + plane, gradient * get(work, OWN + PLANE.present))
            _update_back(work, back, count, weights, step, sums)
            if kind == FINER:
                _gather_finer_back(work, back, others, by_others, v, u, step)
                continue
            _scatter(back, OWN, by_own, v, u)
            for k in range(count):
                if kind != COARSER:
                    _scatter(back, OTHERS + k * PLANES, by_own, v + NEIGHBOURS_V[k], u + NEIGHBOURS_U[k])
                else:
                    _scatter_spaced(back, OTHERS + k * PLANES, by_others, v // 2 + k // 2, u // 2, 1, k % 2)


@compiled
def first_nodes_back(
    heights: Array, nodes: Grid, by_nodes: Grid, weights: Array, work: Array, back: Array, sums: Array
) -> None:
    pitch = nodes.values.shape[2]
    shapes = model.SIDE_SHAPES
    for v in range(nodes.height):
        for u in range(0, nodes.width, WIDTH):
            first.first_slopes(work, heights, v, u, weights, PARALLEL)
            at = place(nodes, v, u)
            # The first context marks the sparse pixels, whose slopes come from elsewhere.
            used = load(nodes.values, at + PLANE.present * pitch) - load(nodes.values, at + PLANE.context * pitch)
            for side in range(4):
                rows = side * first.SIDE_ROWS
                axis = side // 2
                by_slope = load(by_nodes.values, at + (PLANE.slope_u + axis) * pitch) * used
                by_slope *= _LN2 / get(work, first.AXIS_WEIGHT + axis)
                for k in range(first.CANDIDATES):
                    off = get(work, rows + first.SLOPES + k) - get(work, first.AXIS_SLOPE + axis)
                    put(back, rows + first.OUTPUTS + k, by_slope * off * get(work, rows + first.WEIGHTS + k))
                inputs, hidden, outputs = rows + first.INPUTS, rows + first.HIDDEN, rows + first.OUTPUTS
                _dense_back(work, back, hidden, outputs, shapes.side_output, weights, first.MATRIX.side_output, sums)
                _relu_back(work, back, hidden, model.SIDE_HIDDEN)
                _dense_back(work, back, inputs, hidden, shapes.side_hidden, weights, first.MATRIX.side_hidden, sums)
