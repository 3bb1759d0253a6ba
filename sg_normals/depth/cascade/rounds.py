"""One round of the cascade: each node averages its neighbours' planes, with weights from two small networks.

The functions follow those of the same names in tests/depth/depth_twin.py, which has the equations.
"""

from ...jit.compiled import compiled, inlined
from ...jit.simd32 import (
    WIDTH,
    Lanes,
    dense_layer,
    exp2,
    get,
    load_one,
    maximum,
    minimum,
    positive_bits,
    put,
    splat,
    store,
)
from ...support.validation import Array
from . import model
from .grids import (
    GATHERED_ROWS,
    OFFSET_U,
    OFFSET_V,
    OTHERS,
    OWN,
    PLANE,
    PLANES,
    Footprint,
    Grid,
    clear_border,
    footprint_at,
    gather,
    place,
)
from .model import CONTEXTS, PAIR_HIDDEN, Comparison, NodeFeatures, NodeOutputs, PairFeatures, numbered, size_of
from .network import clamp, log_feature, square_of

MATRIX = model.starts_of(model.ROUND_SHAPES)
_hidden_layer = dense_layer(model.ROUND_SHAPES.node_hidden, relu=True)
_output_layer = dense_layer(model.ROUND_SHAPES.node_output, relu=False)
PAIR_INPUTS = size_of(PairFeatures)
# The rows of the work array, after those that were gathered.
INPUTS = GATHERED_ROWS
HIDDEN = INPUTS + size_of(NodeFeatures)
OUTPUTS = HIDDEN + model.NODE_HIDDEN
RESULT = OUTPUTS + size_of(NodeOutputs)
PAIRS = RESULT + PLANES
FEATURE = numbered(NodeFeatures, INPUTS)
OUTPUT = numbered(NodeOutputs, OUTPUTS)
# From PAIRS on, each neighbour has these.
PAIR_FEATURE = numbered(PairFeatures)
SEEN = numbered(Comparison, PAIR_INPUTS)
WEIGHT = PAIR_INPUTS + size_of(Comparison)
PAIR_ROWS = WEIGHT + 1
WORK_ROWS = PAIRS + 8 * PAIR_ROWS


@inlined
def _in_footprints(length: Lanes, scale: Lanes) -> Lanes:
    return clamp(length * scale, -model.LONGEST, model.LONGEST)


@inlined
def _compare(work: Array, count: int, step: float, scale: Lanes) -> None:
    """Also each neighbour's features, before they are made relative."""
    slope_u = get(work, OWN + PLANE.slope_u)
    slope_v = get(work, OWN + PLANE.slope_v)
    per_step = splat(1 / step)
    per_area = per_step * per_step
    clean_jump = splat((model.JUMP / step + 0.5) ** 2)
    for k in range(count):
        other = OTHERS + k * PLANES
        pair = PAIRS + k * PAIR_ROWS
        present = get(work, other + PLANE.present)
        du = get(work, OFFSET_U + k)
        dv = get(work, OFFSET_V + k)
        turn_u = get(work, other + PLANE.slope_u) - slope_u
        turn_v = get(work, other + PLANE.slope_v) - slope_v
        rise = (get(work, other + PLANE.height) - get(work, OWN + PLANE.height)) * per_step
        misfit = _in_footprints(rise - (slope_u + turn_u * 0.5) * du - (slope_v + turn_v * 0.5) * dv, scale * present)
        turn_u = _in_footprints(turn_u, scale * present)
        turn_v = _in_footprints(turn_v, scale * present)
        squared_misfit = misfit * misfit
        squared_turn = turn_u * turn_u + turn_v * turn_v
        residual = get(work, other + PLANE.residual) * per_area
        residuals = get(work, OWN + PLANE.residual) * per_area + residual
        evidence = residuals + squared_misfit + model.ROUNDING
        jump = minimum(clean_jump + residuals * model.JUMP_PER_RESIDUAL, model.LARGEST_JUMP**2)
        room = maximum(jump - squared_misfit, 0.0)
        gate = present * room * room * evidence / (jump * jump * (evidence + squared_turn * model.EXACTNESS))
        squared_distance = du * du + dv * dv
        # The squared distance is 0, 1 or 2, for which this is as good as its inverse.
        nearness = 1.5 - squared_distance * 0.5
        put(work, pair + SEEN.misfit, misfit)
        put(work, pair + SEEN.turn_u, turn_u)
        put(work, pair + SEEN.turn_v, turn_v)
        put(work, pair + SEEN.along_u, du * nearness)
        put(work, pair + SEEN.along_v, dv * nearness)
        put(work, pair + SEEN.squared_misfit, squared_misfit)
        put(work, pair + SEEN.squared_turn, squared_turn)
        put(work, pair + SEEN.gate, gate)

        floor = residuals * model.SHARE_OF_EVIDENCE
        share = model.SHARE_OF_OTHER_SQUARE
        put(work, pair + PAIR_FEATURE.misfit, log_feature(squared_misfit + squared_turn * share + floor))
        put(work, pair + PAIR_FEATURE.turn, log_feature(squared_turn + squared_misfit * share + floor))
        put(
            work, pair + PAIR_FEATURE.residual, log_feature(residual + squared_misfit * model.SHARE_IN_RESIDUAL + floor)
        )
        put(work, pair + PAIR_FEATURE.extra_reach, get(work, other + PLANE.reach) - get(work, OWN + PLANE.reach))
        put(work, pair + PAIR_FEATURE.extra_distance, squared_distance - 1.0)
        for each in range(model.PAIR_CONTEXTS):
            put(work, pair + PAIR_FEATURE.pair_context + each, get(work, other + PLANE.context + each))


@inlined
def _features_of(work: Array, count: int, step: float, noise: float, scale: Lanes) -> None:
    """Logarithms are taken relative to the typical misfit, which stands for the local noise."""
    # Sums over the neighbours that are present. A missing one has zeros everywhere but in its logarithms.
    present = log_misfit = log_turn = log_residual = squared_misfit = squared_turn = splat(0)
    misfit = tilt_u = tilt_v = turn_u = turn_v = turn_uu = turn_uv = residual = reach = splat(0)
    for k in range(count):
        other = OTHERS + k * PLANES
        pair = PAIRS + k * PAIR_ROWS
        is_here = get(work, other + PLANE.present)
        present += is_here
        log_misfit += is_here * get(work, pair + PAIR_FEATURE.misfit)
        log_turn += is_here * get(work, pair + PAIR_FEATURE.turn)
        log_residual += is_here * get(work, pair + PAIR_FEATURE.residual)
        squared_misfit += get(work, pair + SEEN.squared_misfit)
        squared_turn += get(work, pair + SEEN.squared_turn)
        misfit += get(work, pair + SEEN.misfit)
        tilt_u += get(work, pair + SEEN.misfit) * get(work, pair + SEEN.along_u)
        tilt_v += get(work, pair + SEEN.misfit) * get(work, pair + SEEN.along_v)
        turn_u += get(work, pair + SEEN.turn_u)
        turn_v += get(work, pair + SEEN.turn_v)
        turn_uu += get(work, pair + SEEN.turn_u) * get(work, pair + SEEN.turn_u)
        turn_uv += get(work, pair + SEEN.turn_u) * get(work, pair + SEEN.turn_v)
        residual += get(work, other + PLANE.residual)
        reach += get(work, other + PLANE.reach)
        for each in range(CONTEXTS):
            total = get(work, FEATURE.others_context + each) if k else splat(0)
            put(work, FEATURE.others_context + each, total + get(work, other + PLANE.context + each))
    share = 1.0 / maximum(present, 1.0)
    typical = log_misfit * share
    own_residual = get(work, OWN + PLANE.residual) * (1 / step**2)
    floor = (own_residual * present + residual * (1 / step**2)) * model.SHARE_OF_EVIDENCE
    mean_square = (squared_misfit + squared_turn * model.SHARE_OF_OTHER_SQUARE + floor) * share
    misfit_floor = mean_square * model.SHARE_IN_SQUARED_MEAN
    turn_floor = (squared_turn + floor) * share * model.SHARE_IN_SQUARED_MEAN
    log_own_residual = log_feature(own_residual + square_of(typical) * model.SHARE_IN_RESIDUAL)
    slope_u = get(work, OWN + PLANE.slope_u) * scale
    slope_v = get(work, OWN + PLANE.slope_v) * scale
    steepness = minimum(slope_u * slope_u + slope_v * slope_v + 1.0, model.LONGEST**2)
    squared_share = share * share
    put(work, FEATURE.typical_misfit, typical)
    put(work, FEATURE.turn, log_turn * share - typical)
    put(work, FEATURE.others_residual, log_residual * share - typical)
    put(work, FEATURE.own_residual, log_own_residual - typical)
    put(work, FEATURE.mean_squared_misfit, log_feature(mean_square) - typical)
    put(work, FEATURE.mean_misfit, log_feature(misfit * misfit * squared_share + misfit_floor) - typical)
    squared_tilt = (tilt_u * tilt_u + tilt_v * tilt_v) * squared_share
    put(work, FEATURE.mean_tilt, log_feature(squared_tilt + misfit_floor) - typical)
    squared_mean_turn = (turn_u * turn_u + turn_v * turn_v) * squared_share
    put(work, FEATURE.mean_turn, log_feature(squared_mean_turn + turn_floor) - typical)
    frame_noise = minimum(scale * noise, model.LONGEST)
    put(work, FEATURE.frame_noise, log_feature(frame_noise * frame_noise) - typical)
    put(work, FEATURE.steepness, log_feature(steepness) - 0.5)
    imbalance = turn_uu * 2.0 - squared_turn
    all_turns = squared_turn + floor + model.SMALLEST_SQUARE * count
    put(work, FEATURE.coherence, (imbalance * imbalance + turn_uv * turn_uv * 4.0) / (all_turns * all_turns))
    put(work, FEATURE.missing_share, 1.0 - present * (1 / count))
    put(work, FEATURE.own_reach, get(work, OWN + PLANE.reach))
    put(work, FEATURE.others_reach, reach * share)
    for each in range(CONTEXTS):
        put(work, FEATURE.own_context + each, get(work, OWN + PLANE.context + each))
        put(work, FEATURE.others_context + each, get(work, FEATURE.others_context + each) * share)
    for pair in range(PAIRS, PAIRS + count * PAIR_ROWS, PAIR_ROWS):
        put(work, pair + PAIR_FEATURE.misfit, get(work, pair + PAIR_FEATURE.misfit) - typical)
        put(work, pair + PAIR_FEATURE.turn, get(work, pair + PAIR_FEATURE.turn) - typical)
        put(work, pair + PAIR_FEATURE.residual, get(work, pair + PAIR_FEATURE.residual) - log_own_residual)


@inlined
def pair_activation(work: Array, pair: int, weights: Array, unit: int) -> Lanes:
    total = get(work, OUTPUT.pair_bias + unit)
    for k in range(PAIR_INPUTS):
        total += get(work, pair + k) * load_one(weights, MATRIX.pair_hidden + unit * PAIR_INPUTS + k)
    return maximum(total, 0.0)


@inlined
def _weigh(work: Array, count: int, weights: Array, log_gain: float) -> None:
    _hidden_layer(work, INPUTS, HIDDEN, weights, MATRIX.node_hidden)
    _output_layer(work, HIDDEN, OUTPUTS, weights, MATRIX.node_output)
    for pair in range(PAIRS, PAIRS + count * PAIR_ROWS, PAIR_ROWS):
        log_weight = get(work, OUTPUT.log_weight) + log_gain
        for unit in range(PAIR_HIDDEN):
            log_weight += pair_activation(work, pair, weights, unit) * load_one(weights, MATRIX.pair_output + unit)
        put(work, pair + WEIGHT, log_weight)
    # In a loop of its own, so that the processor overlaps the neighbours.
    for pair in range(PAIRS, PAIRS + count * PAIR_ROWS, PAIR_ROWS):
        weight = exp2(clamp(get(work, pair + WEIGHT), model.LEAST_LOG_WEIGHT, model.MOST_LOG_WEIGHT))
        # Two corners stand for four.
        put(work, pair + WEIGHT, weight * get(work, pair + SEEN.gate) * (2.0 if count == 2 else 1.0))


@inlined
def own_weight(work: Array) -> Lanes:
    return exp2(clamp(get(work, OUTPUT.log_own_weight), -model.MOST_LOG_WEIGHT, model.MOST_LOG_WEIGHT))


@inlined
def _average(work: Array, count: int, step: float, footprint: Lanes) -> None:
    gain = clamp(get(work, OUTPUT.tilt_gain), 0, model.MOST_GAIN)
    area = splat(step * step)
    total = rise = turn_u = turn_v = splat(0)
    residual = get(work, OWN + PLANE.residual)
    reach = get(work, OWN + PLANE.reach)
    for k in range(count):
        other = OTHERS + k * PLANES
        pair = PAIRS + k * PAIR_ROWS
        weight = get(work, pair + WEIGHT)
        tilt = gain * get(work, pair + SEEN.misfit)
        total += weight
        rise += weight * get(work, pair + SEEN.misfit)
        turn_u += weight * (get(work, pair + SEEN.turn_u) + tilt * get(work, pair + SEEN.along_u))
        turn_v += weight * (get(work, pair + SEEN.turn_v) + tilt * get(work, pair + SEEN.along_v))
        residual += weight * (get(work, other + PLANE.residual) + get(work, pair + SEEN.squared_misfit) * area)
        reach += weight * (get(work, other + PLANE.reach) + model.REACH_PER_ROUND)
    present = get(work, OWN + PLANE.present)
    share = present / (total + 1.0)
    move = present * footprint * rise * step / (total + own_weight(work))
    put(work, RESULT + PLANE.height, get(work, OWN + PLANE.height) + move)
    put(work, RESULT + PLANE.slope_u, get(work, OWN + PLANE.slope_u) + turn_u * share * footprint)
    put(work, RESULT + PLANE.slope_v, get(work, OWN + PLANE.slope_v) + turn_v * share * footprint)
    for each in range(CONTEXTS):
        context = clamp(get(work, OUTPUT.context + each), -model.MOST_CONTEXT, model.MOST_CONTEXT)
        put(work, RESULT + PLANE.context + each, context * present)
    put(work, RESULT + PLANE.present, present)
    put(work, RESULT + PLANE.residual, residual * share)
    put(work, RESULT + PLANE.reach, reach * share)


@inlined
def update(
    work: Array, count: int, weights: Array, step: float, noise: float, footprint: Footprint, log_gain: float
) -> None:
    """From the gathered rows to `RESULT`. Every neighbour's weight is multiplied by 2 ** `log_gain`."""
    width = footprint_at(footprint, get(work, OWN + PLANE.height), get(work, OWN + PLANE.present))
    scale = 1.0 / width
    _compare(work, count, step, scale)
    _features_of(work, count, step, noise, scale)
    _weigh(work, count, weights, log_gain)
    _average(work, count, step, width)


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
    noise: float,
    footprint: Footprint,
    log_gain: float,
    work: Array,
) -> None:
    """Write the rows from `first` to `last` of `result`.

    `step` is the finer grid's spacing in pixels, and `noise` the frame's at that spacing, as a slope.
    """
    pitch = result.values.shape[2]
    for v in range(first, last):
        for u in range(0, result.width, WIDTH):
            count = gather(work, kind, own, others, v, u, step)
            is_used = positive_bits(get(work, OWN + PLANE.present))
            if is_used:
                update(work, count, weights, step, noise, footprint, log_gain)
            for plane in range(result.values.shape[1]):
                value = get(work, RESULT + plane) if is_used else splat(0)
                store(result.values, place(result, v, u) + plane * pitch, value)
        clear_border(result, v)
