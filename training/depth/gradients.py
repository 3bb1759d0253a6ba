"""The gradient of the compiled cascade, written out by hand because it is then twenty times as fast as autograd's.

Each function redoes its step for 16 nodes, and then goes through it backward. `back` has the rows of `work`, and holds
the loss's gradient for each. The logarithms that the networks see count as constants: their gradients are mostly noise.
"""

from sg_normals.depth import first_slopes as first
from sg_normals.depth.grids import (
    COARSER,
    CONTEXT,
    CONTEXTS,
    FINER,
    HEIGHT,
    NEIGHBOURS_U,
    NEIGHBOURS_V,
    OFFSET_U,
    OFFSET_V,
    OTHERS,
    OWN,
    PLANES,
    PRESENT,
    SLOPE_U,
    SLOPE_V,
    Footprint,
    Grid,
    filling_share,
    gather,
    place,
)
from sg_normals.depth.network import clamp, get, put
from sg_normals.depth.rounds import (
    ALONG_U,
    ALONG_V,
    HIDDEN,
    INPUTS,
    LOG_OWN_WEIGHT,
    LOG_WEIGHT,
    MISFIT,
    MOST_CONTEXT,
    MOST_GAIN,
    MOST_LOG_WEIGHT,
    NEW_CONTEXT,
    NODE_HIDDEN,
    NODE_IN,
    NODE_INPUTS,
    NODE_OUT,
    NODE_OUTPUTS,
    OUTPUTS,
    PAIR_HIDDEN,
    PAIR_IN,
    PAIR_INPUTS,
    PAIR_OUT,
    PAIR_ROWS,
    PAIRS,
    RESULT,
    STATISTICS,
    TILT_GAIN,
    TURN_U,
    TURN_V,
    WEIGHT,
    own_weight,
    pair_activation,
    update,
)
from sg_normals.support.compiled import compiled, inlined
from sg_normals.support.lanes import (
    WIDTH,
    Lanes,
    load,
    load_every_other,
    load_one,
    maximum,
    positive_bits,
    splat,
    store,
)
from sg_normals.support.validation import Array

PARALLEL = Footprint(1.0, 0.0)
# The planes that have a gradient: the height, the slopes and the context.
_FITTED = PRESENT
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
    work: Array, back: Array, inputs: int, count: int, outputs: int, width: int, weights: Array, at: int, sums: Array
) -> None:
    """`sums` has a row for each weight."""
    for k in range(count):
        value, total = get(work, inputs + k), splat(0)
        for row in range(width):
            gradient, index = get(back, outputs + row), at + row * (count + 1) + k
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
    _add(back, LOG_WEIGHT, log_weight)
    for unit in range(PAIR_HIDDEN):
        activation, start = pair_activation(work, pair, weights, unit), PAIR_IN + unit * PAIR_INPUTS
        _add(sums, PAIR_OUT + unit, log_weight * activation)
        gradient = log_weight * load_one(weights, PAIR_OUT + unit) * _is_positive(activation)
        _add(back, OUTPUTS + unit, gradient)
        for row in range(PAIR_INPUTS):
            _add(sums, start + row, gradient * get(work, pair + row))
        # The last two inputs are the neighbour's context.
        _add(back, other + CONTEXT, gradient * load_one(weights, start + PAIR_INPUTS - 2))
        _add(back, other + CONTEXT + 1, gradient * load_one(weights, start + PAIR_INPUTS - 1))


@inlined
def _average_back(work: Array, back: Array, count: int, weights: Array, step: float, sums: Array) -> None:
    total, gain = splat(0), clamp(get(work, TILT_GAIN), 0, MOST_GAIN)
    for k in range(count):
        total += get(work, PAIRS + k * PAIR_ROWS + WEIGHT)
    for plane in (HEIGHT, SLOPE_U, SLOPE_V):
        put(back, OWN + plane, get(back, RESULT + plane))
    by_rise = get(back, RESULT + HEIGHT) * step / (total + own_weight(work))
    by_u, by_v = get(back, RESULT + SLOPE_U) / (total + 1.0), get(back, RESULT + SLOPE_V) / (total + 1.0)
    rise = (get(work, RESULT + HEIGHT) - get(work, OWN + HEIGHT)) / step
    change_u = get(work, RESULT + SLOPE_U) - get(work, OWN + SLOPE_U)
    change_v = get(work, RESULT + SLOPE_V) - get(work, OWN + SLOPE_V)
    by_gain = splat(0)
    for k in range(count):
        pair, other = PAIRS + k * PAIR_ROWS, OTHERS + k * PLANES
        weight, misfit = get(work, pair + WEIGHT), get(work, pair + MISFIT)
        along = by_u * get(work, pair + ALONG_U) + by_v * get(work, pair + ALONG_V)
        turn = by_u * (get(work, pair + TURN_U) - change_u) + by_v * (get(work, pair + TURN_V) - change_v)
        by_weight = by_rise * (misfit - rise) + turn + gain * misfit * along
        by_log = _through_clamp(by_weight * weight * _LN2, weight, 0, 0.9 * 2**MOST_LOG_WEIGHT)
        _pair_back(work, back, k, by_log, weights, sums)
        by_gain += weight * misfit * along
        by_misfit = weight * (by_rise + gain * along)
        put(back, other + HEIGHT, by_misfit / step)
        _add(back, OWN + HEIGHT, 0.0 - by_misfit / step)
        for plane, offset, by_slope in ((SLOPE_U, OFFSET_U, by_u), (SLOPE_V, OFFSET_V, by_v)):
            trapezoid = by_misfit * get(work, offset + k) * -0.5
            put(back, other + plane, trapezoid + weight * by_slope)
            _add(back, OWN + plane, trapezoid - weight * by_slope)
    put(back, TILT_GAIN, _through_clamp(by_gain, get(work, TILT_GAIN), 0, MOST_GAIN))
    by_own = by_rise * rise * own_weight(work) * -_LN2
    put(back, LOG_OWN_WEIGHT, _through_clamp(by_own, get(work, LOG_OWN_WEIGHT), -MOST_LOG_WEIGHT, MOST_LOG_WEIGHT))


@inlined
def _update_back(work: Array, back: Array, count: int, weights: Array, step: float, sums: Array) -> None:
    for row in range(NODE_OUTPUTS):
        put(back, OUTPUTS + row, splat(0))
    present = splat(0)
    for k in range(count):
        present += get(work, OTHERS + k * PLANES + PRESENT)
        for plane in range(CONTEXTS):
            put(back, OTHERS + k * PLANES + CONTEXT + plane, splat(0))
    _average_back(work, back, count, weights, step, sums)
    for k in range(CONTEXTS):
        context = get(work, NEW_CONTEXT + k)
        put(
            back, NEW_CONTEXT + k, _through_clamp(get(back, RESULT + CONTEXT + k), context, -MOST_CONTEXT, MOST_CONTEXT)
        )
    _dense_back(work, back, HIDDEN, NODE_HIDDEN, OUTPUTS, NODE_OUTPUTS, weights, NODE_OUT, sums)
    _relu_back(work, back, HIDDEN, NODE_HIDDEN)
    _dense_back(work, back, INPUTS, NODE_INPUTS, HIDDEN, NODE_HIDDEN, weights, NODE_IN, sums)
    for plane in range(CONTEXTS):
        put(back, OWN + CONTEXT + plane, get(back, INPUTS + STATISTICS + plane))
        shared = get(back, INPUTS + STATISTICS + CONTEXTS + plane) / maximum(present, 1.0)
        for k in range(count):
            _add(back, OTHERS + k * PLANES + CONTEXT + plane, shared)


@inlined
def _scatter(back: Array, rows: int, grid: Grid, v: int, u: int) -> None:
    for plane in range(_FITTED):
        at = place(grid, v, u) + plane * grid.values.shape[2]
        store(grid.values, at, load(grid.values, at) + get(back, rows + plane))


@inlined
def _scatter_spaced(back: Array, rows: int, grid: Grid, v: int, u: int, half_steps: int, rounding: int) -> None:
    """Lane k goes to the column u + (k * `half_steps` + `rounding`) // 2."""
    for plane in range(_FITTED):
        target, source = grid.values[v - grid.top, plane, WIDTH + u :], back[rows + plane]
        for lane in range(WIDTH):
            target[(lane * half_steps + rounding) >> 1] += source[lane]


@inlined
def _gather_finer_back(work: Array, back: Array, fine: Grid, by_fine: Grid, v: int, u: int, step: float) -> None:
    at = place(fine, 2 * v, 2 * u) + PRESENT * fine.values.shape[2]
    put(work, OWN + PRESENT, load_every_other(fine.values, at))
    share = filling_share(work, fine.width, u)
    _scatter_spaced(back, OWN, by_fine, 2 * v, 2 * u, 4, 0)
    for k in range(8):
        other, by_height = OTHERS + k * PLANES, share * get(back, OWN + HEIGHT) * -step
        for plane in range(_FITTED):
            _add(back, other + plane, share * get(back, OWN + plane))
        _add(back, other + SLOPE_U, by_height * NEIGHBOURS_U[k])
        _add(back, other + SLOPE_V, by_height * NEIGHBOURS_V[k])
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
    work: Array,
    back: Array,
    sums: Array,
) -> None:
    """Add to the gradients `by_own` and `by_others`, and to the weights' `sums`."""
    pitch = by_result.values.shape[2]
    for v in range(by_result.height):
        for u in range(0, by_result.width, WIDTH):
            count = gather(work, kind, own, others, v, u, step)
            if not positive_bits(get(work, OWN + PRESENT)):
                continue
            update(work, count, weights, step, PARALLEL, 0.0)
            for plane in range(_FITTED):
                gradient = load(by_result.values, place(by_result, v, u) + plane * pitch)
                put(back, RESULT + plane, gradient * get(work, OWN + PRESENT))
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
    for v in range(nodes.height):
        for u in range(0, nodes.width, WIDTH):
            first.find_slopes(work, heights, v, u, weights, PARALLEL)
            at = place(nodes, v, u)
            # The first context marks the sparse pixels, whose slopes come from elsewhere.
            used = load(nodes.values, at + PRESENT * pitch) - load(nodes.values, at + CONTEXT * pitch)
            for side in range(4):
                rows, axis = side * first.SIDE_ROWS, side // 2
                by_slope = load(by_nodes.values, at + (SLOPE_U + axis) * pitch) * used
                by_slope *= _LN2 / get(work, first.AXIS_WEIGHT + axis)
                for k in range(first.CANDIDATES):
                    off = get(work, rows + first.SLOPES + k) - get(work, first.AXIS_SLOPE + axis)
                    put(back, rows + first.OUTPUTS + k, by_slope * off * get(work, rows + first.WEIGHTS + k))
                inputs, hidden, outputs = rows + first.INPUTS, rows + first.HIDDEN, rows + first.OUTPUTS
                _dense_back(
                    work, back, hidden, first.SIDE_HIDDEN, outputs, first.CANDIDATES, weights, first.SIDE_OUT, sums
                )
                _relu_back(work, back, hidden, first.SIDE_HIDDEN)
                _dense_back(
                    work, back, inputs, first.SIDE_INPUTS, hidden, first.SIDE_HIDDEN, weights, first.SIDE_IN, sums
                )
