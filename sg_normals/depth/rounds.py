"""One round of the cascade: each node averages its neighbours' planes, with weights from two small networks.

For a neighbour j at the offset d, in steps, with heights h and slopes g:

    turn    t_j = g_j - g
    misfit  e_j = (h_j - h) / step - (g + g_j) . d / 2          (the trapezoid rule, so zero on a quadric)
    g += sum w_j (t_j + gain e_j d / |d|^2) / (1 + sum w_j)
    h += step sum w_j e_j / (own weight + sum w_j)
"""

from ..support.compiled import compiled, inlined
from ..support.lanes import WIDTH, Lanes, exp2, load_one, maximum, positive_bits, splat, store
from ..support.validation import Array
from .grids import (
    CONTEXT,
    CONTEXTS,
    GATHERED_ROWS,
    HEIGHT,
    OFFSET_U,
    OFFSET_V,
    OTHERS,
    OWN,
    PLANES,
    PRESENT,
    REACH,
    RESIDUAL,
    SLOPE_U,
    SLOPE_V,
    Footprint,
    Grid,
    footprint_at,
    gather,
    place,
)
from .network import EXACTNESS, FLOOR, STEEPEST, clamp, dense, feature, get, jump_penalty, put

# The node's network sees a summary of the neighbourhood. The pair's network weighs one neighbour.
STATISTICS, NODE_HIDDEN, PAIR_INPUTS, PAIR_HIDDEN = 12, 16, 7, 6
NODE_INPUTS, NODE_OUTPUTS = STATISTICS + 2 * CONTEXTS, PAIR_HIDDEN + 3 + CONTEXTS
# Where each matrix starts in a round's weights.
NODE_IN, NODE_OUT = 0, NODE_HIDDEN * (NODE_INPUTS + 1)
PAIR_IN = NODE_OUT + NODE_OUTPUTS * (NODE_HIDDEN + 1)
PAIR_OUT = PAIR_IN + PAIR_HIDDEN * PAIR_INPUTS
ROUND_WEIGHTS = PAIR_OUT + PAIR_HIDDEN
# Rows of the work array. The node's outputs are the pair network's biases, and then the four that are named.
INPUTS = GATHERED_ROWS
HIDDEN = INPUTS + NODE_INPUTS
OUTPUTS = HIDDEN + NODE_HIDDEN
LOG_WEIGHT, LOG_OWN_WEIGHT, TILT_GAIN, NEW_CONTEXT = (OUTPUTS + PAIR_HIDDEN + k for k in range(4))
RESULT = OUTPUTS + NODE_OUTPUTS
PAIRS = RESULT + PLANES
# Each neighbour's rows from PAIRS on, after the pair network's inputs. ALONG is d / |d|^2.
MISFIT, TURN_U, TURN_V, ALONG_U, ALONG_V, SQUARED, GATE, WEIGHT, PAIR_ROWS = range(PAIR_INPUTS, PAIR_INPUTS + 9)
WORK_ROWS = PAIRS + 8 * PAIR_ROWS
# Weights grow with this power of `smoothness`, which makes the smoothed width about proportional to it.
_WEIGHT_POWER = 3.0
# Bounds on the networks' outputs, which keep everything within float32.
LEAST_LOG_WEIGHT, MOST_LOG_WEIGHT, MOST_GAIN, MOST_CONTEXT = -40.0, 16.0, 4.0, 4.0


@inlined
def _compare(work: Array, count: int, step: float, scale: Lanes) -> None:
    """Each neighbour's misfit and turn, and its `GATE`: the share of its weight that it may keep."""
    height, slope_u, slope_v = get(work, OWN + HEIGHT), get(work, OWN + SLOPE_U), get(work, OWN + SLOPE_V)
    per_step, per_area, square_scale = splat(1 / step), splat(1 / step**2), scale * scale
    # A jump is a jump on any grid, but coarse nodes may lie a little further off each other's planes.
    jump_scale = splat((step / (1 + step / (2 * STEEPEST))) ** 2)
    for k in range(count):
        other, pair = OTHERS + k * PLANES, PAIRS + k * PAIR_ROWS
        present, du, dv = get(work, other + PRESENT), get(work, OFFSET_U + k), get(work, OFFSET_V + k)
        turn_u = (get(work, other + SLOPE_U) - slope_u) * present
        turn_v = (get(work, other + SLOPE_V) - slope_v) * present
        expected = (slope_u + turn_u * 0.5) * du + (slope_v + turn_v * 0.5) * dv
        misfit = ((get(work, other + HEIGHT) - height) * per_step - expected) * present
        squared, turn = misfit * misfit * square_scale, (turn_u * turn_u + turn_v * turn_v) * square_scale
        residual, distance = get(work, other + RESIDUAL) * per_area, du * du + dv * dv
        evidence = get(work, OWN + RESIDUAL) * per_area + residual + squared + FLOOR / 1000
        # The squared distance is 0, 1 or 2, for which this is as good as its inverse.
        nearness = 1.5 - distance * 0.5
        put(work, pair, feature(squared))
        put(work, pair + 1, feature(turn))
        put(work, pair + 2, feature(residual))
        put(work, pair + 3, get(work, other + REACH) - get(work, OWN + REACH))
        put(work, pair + 4, distance - 1.0)
        put(work, pair + 5, get(work, other + CONTEXT))
        put(work, pair + 6, get(work, other + CONTEXT + 1))
        put(work, pair + MISFIT, misfit)
        put(work, pair + TURN_U, turn_u)
        put(work, pair + TURN_V, turn_v)
        put(work, pair + ALONG_U, du * nearness)
        put(work, pair + ALONG_V, dv * nearness)
        put(work, pair + SQUARED, squared)
        put(
            work, pair + GATE, present * evidence / ((evidence + turn * EXACTNESS) * jump_penalty(squared * jump_scale))
        )


@inlined
def _summarise(work: Array, count: int, step: float, scale: Lanes) -> None:
    """The node network's inputs. Logarithms are taken relative to the typical misfit, which stands for local noise."""
    present = log_misfit = log_turn = log_residual = squared = misfit = tilt_u = tilt_v = turn_u = turn_v = splat(0)
    for k in range(count):
        here, pair = get(work, OTHERS + k * PLANES + PRESENT), PAIRS + k * PAIR_ROWS
        present += here
        log_misfit += here * get(work, pair)
        log_turn += here * get(work, pair + 1)
        log_residual += here * get(work, pair + 2)
        squared += get(work, pair + SQUARED)
        misfit += get(work, pair + MISFIT)
        tilt_u += get(work, pair + MISFIT) * get(work, pair + ALONG_U)
        tilt_v += get(work, pair + MISFIT) * get(work, pair + ALONG_V)
        turn_u += get(work, pair + TURN_U)
        turn_v += get(work, pair + TURN_V)
    share = 1.0 / maximum(present, 1.0)
    typical, mean_square = log_misfit * share, share * share * scale * scale
    own_residual = feature(get(work, OWN + RESIDUAL) * (1 / step**2))
    slope_u, slope_v = get(work, OWN + SLOPE_U) * scale, get(work, OWN + SLOPE_V) * scale
    put(work, INPUTS, typical)
    put(work, INPUTS + 1, log_turn * share - typical)
    put(work, INPUTS + 2, log_residual * share - typical)
    put(work, INPUTS + 3, own_residual - typical)
    put(work, INPUTS + 4, feature(squared * share) - typical)
    put(work, INPUTS + 5, feature(misfit * misfit * mean_square) - typical)
    put(work, INPUTS + 6, feature((tilt_u * tilt_u + tilt_v * tilt_v) * mean_square) - typical)
    put(work, INPUTS + 7, feature((turn_u * turn_u + turn_v * turn_v) * mean_square) - typical)
    put(work, INPUTS + 8, feature(slope_u * slope_u + slope_v * slope_v + 1.0) - 0.5)
    put(work, INPUTS + 9, 1.0 - present * (1 / count))
    put(work, INPUTS + 10, get(work, OWN + REACH))
    put(work, INPUTS + 11, _neighbours_sum(work, count, REACH) * share)
    for k in range(CONTEXTS):
        put(work, INPUTS + STATISTICS + k, get(work, OWN + CONTEXT + k))
        put(work, INPUTS + STATISTICS + CONTEXTS + k, _neighbours_sum(work, count, CONTEXT + k) * share)
    for k in range(count):
        pair = PAIRS + k * PAIR_ROWS
        put(work, pair, get(work, pair) - typical)
        put(work, pair + 1, get(work, pair + 1) - typical)
        put(work, pair + 2, get(work, pair + 2) - own_residual)


@inlined
def _neighbours_sum(work: Array, count: int, plane: int) -> Lanes:
    total = splat(0)
    for k in range(count):
        total += get(work, OTHERS + k * PLANES + plane)
    return total


@inlined
def pair_activation(work: Array, pair: int, weights: Array, unit: int) -> Lanes:
    total = get(work, OUTPUTS + unit)
    for k in range(PAIR_INPUTS):
        total += get(work, pair + k) * load_one(weights, PAIR_IN + unit * PAIR_INPUTS + k)
    return maximum(total, 0.0)


@inlined
def _weigh(work: Array, count: int, weights: Array, octaves: float) -> None:
    dense(work, INPUTS, NODE_INPUTS, HIDDEN, NODE_HIDDEN, weights, NODE_IN, True)
    dense(work, HIDDEN, NODE_HIDDEN, OUTPUTS, NODE_OUTPUTS, weights, NODE_OUT, False)
    for k in range(count):
        pair, log_weight = PAIRS + k * PAIR_ROWS, get(work, LOG_WEIGHT) + _WEIGHT_POWER * octaves
        for unit in range(PAIR_HIDDEN):
            log_weight += pair_activation(work, pair, weights, unit) * load_one(weights, PAIR_OUT + unit)
        weight = exp2(clamp(log_weight, LEAST_LOG_WEIGHT, MOST_LOG_WEIGHT))
        # Two corners stand for four.
        put(work, pair + WEIGHT, weight * get(work, pair + GATE) * (2.0 if count == 2 else 1.0))


@inlined
def own_weight(work: Array) -> Lanes:
    return exp2(clamp(get(work, LOG_OWN_WEIGHT), -MOST_LOG_WEIGHT, MOST_LOG_WEIGHT))


@inlined
def _average(work: Array, count: int, step: float) -> None:
    gain, area = clamp(get(work, TILT_GAIN), 0, MOST_GAIN), splat(step * step)
    total = rise = turn_u = turn_v = splat(0)
    residual, reach = get(work, OWN + RESIDUAL), get(work, OWN + REACH)
    for k in range(count):
        other, pair = OTHERS + k * PLANES, PAIRS + k * PAIR_ROWS
        weight, misfit = get(work, pair + WEIGHT), get(work, pair + MISFIT)
        total += weight
        rise += weight * misfit
        turn_u += weight * (get(work, pair + TURN_U) + gain * misfit * get(work, pair + ALONG_U))
        turn_v += weight * (get(work, pair + TURN_V) + gain * misfit * get(work, pair + ALONG_V))
        residual += weight * (get(work, other + RESIDUAL) + get(work, pair + SQUARED) * area)
        reach += weight * (get(work, other + REACH) + 0.125)
    present = get(work, OWN + PRESENT)
    share = present / (total + 1.0)
    put(work, RESULT + HEIGHT, get(work, OWN + HEIGHT) + present * rise * step / (total + own_weight(work)))
    put(work, RESULT + SLOPE_U, get(work, OWN + SLOPE_U) + turn_u * share)
    put(work, RESULT + SLOPE_V, get(work, OWN + SLOPE_V) + turn_v * share)
    for k in range(CONTEXTS):
        put(work, RESULT + CONTEXT + k, clamp(get(work, NEW_CONTEXT + k), -MOST_CONTEXT, MOST_CONTEXT) * present)
    put(work, RESULT + PRESENT, present)
    put(work, RESULT + RESIDUAL, residual * share)
    put(work, RESULT + REACH, reach * share)


@inlined
def update(work: Array, count: int, weights: Array, step: float, footprint: Footprint, octaves: float) -> None:
    """From the gathered rows to `RESULT`. `octaves` is the base 2 logarithm of `smoothness`."""
    scale = 1.0 / footprint_at(footprint, get(work, OWN + HEIGHT), get(work, OWN + PRESENT))
    _compare(work, count, step, scale)
    _summarise(work, count, step, scale)
    _weigh(work, count, weights, octaves)
    _average(work, count, step)


@compiled
def run_round(
    kind: int,
    own: Grid,
    others: Grid,
    result: Grid,
    first: int,
    last: int,
    weights: Array,
    step: float,
    footprint: Footprint,
    octaves: float,
    work: Array,
) -> None:
    """Write the rows from `first` to `last` of `result`. `step` is the finer grid's spacing, in pixels."""
    pitch = result.values.shape[2]
    for v in range(first, last):
        for u in range(0, result.width, WIDTH):
            count = gather(work, kind, own, others, v, u, step)
            is_used = positive_bits(get(work, OWN + PRESENT))
            if is_used:
                update(work, count, weights, step, footprint, octaves)
            for plane in range(PLANES):
                value = get(work, RESULT + plane) if is_used else splat(0)
                store(result.values, place(result, v, u) + plane * pitch, value)
