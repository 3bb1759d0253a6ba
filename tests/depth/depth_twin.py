"""The depth cascade in plain NumPy, for a parallel view with pixels 1 wide. This is its specification.

It shares only names, constants and weights with the compiled code. Each field is an (H, W) image, or (K, H, W) for a
node's K neighbours. A field of several numbers, such as `context`, has one more axis in front.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sg_normals.depth.cascade import model
from sg_normals.depth.cascade.model import (
    Candidates,
    Comparison,
    Differences,
    FrameFeatures,
    Node,
    NodeFeatures,
    NodeOutputs,
    PairFeatures,
    RoundWeights,
    SideFeatures,
    SideWeights,
)
from sg_normals.depth.noise import LEAST_NOISE

STORED = dict(np.load(Path(model.__file__).with_name("weights.npz")))
SIDE_WEIGHTS = SideWeights(*(STORED[name] for name in SideWeights._fields))
OFFSETS = list(zip(model.NEIGHBOURS_U, model.NEIGHBOURS_V, strict=True))
# Of the four sides, right, left, down and up: the one opposite each, and one on the other axis.
OPPOSITE = [1, 0, 3, 2]
ACROSS = [2, 2, 0, 0]


class Neighbourhood(NamedTuple):
    """Nodes, and their K neighbours at the offsets (du, dv), in steps of the grid."""

    own: Node
    others: Node
    du: np.ndarray
    dv: np.ndarray


class Frame(NamedTuple):
    """The quiet noise in each band, the share of straight pixels, and the stated deviation or None."""

    quiet: np.ndarray
    straight: float
    stated: float | None = None


def frame_features(frame):
    bands = np.log2(frame.quiet)
    stated = 0 if frame.stated is None else np.log2(np.hypot(frame.stated, LEAST_NOISE)) - bands.mean()
    return FrameFeatures(
        finest_noise=bands[0] / 4 + 0.5,
        noise_growth=0.7 * np.diff(bands).clip(-4, 4),
        straight=0.7 * (np.log2(frame.straight + 0.05) + 2),
        is_stated=frame.stated is not None,
        stated_noise=0.7 * np.clip(stated, -4, 4),
    )


def round_weights(level, stage, frame):
    weights = RoundWeights(*(STORED[name][level, stage].astype(float) for name in RoundWeights._fields))
    hidden = np.tanh(STORED["frame_hidden"] @ [*stacked(frame_features(frame)), 1])
    weights.node_hidden[:, -1] += STORED["frame_output"][level, stage] @ hidden
    return weights


def each_field(function, *tuples):
    return type(tuples[0])(*(function(*fields) for fields in zip(*tuples, strict=True)))


def stacked(fields):
    """One array, with a row for each number."""
    sizes = model.field_sizes(fields)
    rows = [row for field, size in zip(fields, sizes, strict=True) for row in (field if size > 1 else [field])]
    return np.array(np.broadcast_arrays(*rows), float)


def unstacked(kind, rows):
    places = zip(model.numbered(kind), model.field_sizes(kind), strict=True)
    return kind(*(rows[start : start + size] if size > 1 else rows[start] for start, size in places))


def shifted(image, du, dv, fill=0.0):
    """The value at (u + du, v + dv), for offsets up to 3."""
    padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(3, 3)] * 2, constant_values=fill)
    return padded[..., 3 + dv : 3 + dv + image.shape[-2], 3 + du : 3 + du + image.shape[-1]]


def log_feature(square):
    """With a logarithm that is linear between powers of two."""
    mantissa, exponent = np.frexp(square + model.SMALLEST_SQUARE)
    return (exponent + 2 * mantissa - 2) / 8 + 0.5


def square_of(feature):
    return 2 ** (8 * (feature - 0.5))


def below(square, squared_limit):
    """1 at zero, falling smoothly to 0 at the limit."""
    return np.maximum(1 - square / squared_limit, 0) ** 2


def network(hidden_matrix, output_matrix, features):
    def layer(matrix, inputs):
        return np.tensordot(matrix, [*inputs, np.ones_like(inputs[0])], 1)

    return layer(output_matrix, np.maximum(layer(hidden_matrix, stacked(features)), 0))


# The first nodes. Fields are (4, H, W), for the four sides.


def side_differences(heights):
    behind, here, near, further, furthest = (
        np.array([shifted(heights, k * du, k * dv, np.nan) for du, dv in OFFSETS[:4]]) for k in range(-1, 4)
    )
    return Differences(
        rise=near - here,
        bend=further - 2 * near + here,
        third=furthest - 3 * further + 3 * near - here,
        middle=near - 2 * here + behind,
    )


def lesser_side(values):
    return np.minimum(values, values[OPPOSITE])


def side_features(squares):
    noise = lesser_side(squares.bend + squares.third * model.RESIDUAL_PER_THIRD)
    floor = model.SHARE_OF_SIDE_NOISE * np.sqrt(noise * noise[ACROSS])
    logs = each_field(lambda square: log_feature(square + floor), squares)
    least = np.minimum(lesser_side(logs.bend), logs.middle)
    return SideFeatures(
        least_bend=least,
        rise=logs.rise - least,
        bend=logs.bend - least,
        third=logs.third - least,
        middle=logs.middle - least,
        opposite_rise=logs.rise[OPPOSITE] - least,
        opposite_bend=logs.bend[OPPOSITE] - least,
        least_bend_across=least[ACROSS] - least,
    )


def first_slopes(differences, squares, features, side_weights):
    """(2, H, W): along each axis, a weighted mean of zero and of both sides' candidates."""
    candidates = Candidates(
        line=differences.rise,
        one_sided=differences.rise - differences.bend / 2,
        central=differences.rise - differences.middle / 2,
    )
    # On a quadric the third difference is zero, and a line, which would not be exact, gets no weight.
    evidence = squares.third + model.ROUNDING
    gates = Candidates(
        line=below(squares.rise, model.STEEPEST**2) * evidence / (evidence + model.EXACTNESS * squares.bend),
        one_sided=below(np.maximum(squares.rise, squares.bend), model.STEEPEST**2),
        central=below(np.maximum(squares.rise, squares.middle), model.STEEPEST**2),
    )
    log_weights = network(*side_weights, features).clip(-model.MOST_SIDE_LOG_WEIGHT, model.MOST_SIDE_LOG_WEIGHT)
    weights = 2**log_weights * stacked(gates)
    zero_weight = model.ZERO_SLOPE_WEIGHT * lesser_side(evidence) / (lesser_side(evidence) + lesser_side(squares.rise))
    sums = (weights * np.nan_to_num(stacked(candidates))).sum(0)
    totals = weights.sum(0)
    return ((sums - sums[OPPOSITE]) / (totals + totals[OPPOSITE] + zero_weight))[::2]


def sparse_slopes(heights, v, u):
    """A robust plane through a pixel that has no neighbour along a row or a column. See sparse.py for the numbers."""
    rows, columns = np.nonzero(np.isfinite(heights))
    offsets = np.c_[columns - u, rows - v]
    radius = 2
    while radius < max(heights.shape):
        near = offsets[np.abs(offsets).max(axis=1) <= radius]
        if len(near) > 6 and (radius >= 16 or round(np.linalg.det(near.T @ near)) > radius**2 * np.sum(near**2)):
            break
        radius *= 2
    used = (np.abs(offsets).max(axis=1) <= radius) & offsets.any(axis=1)
    rise = heights[rows, columns][used] - heights[v, u]
    offsets = offsets[used]
    slopes = np.zeros(2)
    tolerance = 8
    for _ in range(4):
        squares = np.sum(offsets**2, axis=1)
        weighted = offsets.T * squares / (squares + ((rise - offsets @ slopes) / tolerance) ** 2) ** 2
        slopes = np.linalg.solve(weighted @ offsets + 1e-5 * np.eye(2), weighted @ rise)
        tolerance = max(tolerance / 3, 0.3 * (1 + np.hypot(*slopes)))
    return slopes


def first_nodes(heights, side_weights=SIDE_WEIGHTS):
    present = np.isfinite(heights)
    differences = side_differences(heights)
    # A missing pixel looks like a jump.
    squares = each_field(lambda each: np.fmin(each**2, model.LONGEST**2), differences)
    features = side_features(squares)
    slopes = first_slopes(differences, squares, features, side_weights)
    is_sparse = present & (np.isnan(differences.rise) & np.isnan(differences.rise[OPPOSITE])).any(0)
    for v, u in np.argwhere(is_sparse):
        slopes[:, v, u] = sparse_slopes(heights, v, u)
    least_bend = features.least_bend.mean(0)
    residual = np.minimum(model.RESIDUAL_PER_THIRD * squares.third.min(0), model.LARGEST_FIRST_RESIDUAL)
    nodes = Node(
        height=np.nan_to_num(heights),
        slope_u=slopes[0],
        slope_v=slopes[1],
        context=np.array([is_sparse, least_bend / 2, (least_bend + features.middle.mean(0)) / 2]),
        present=1.0,
        residual=np.where(is_sparse, model.RESIDUAL_PER_THIRD, residual),
        reach=0.0,
    )
    return each_field(lambda each: each * present, nodes)


# One round. `step` is the grid's spacing in pixels.


def compare(near, step):
    own, others, du, dv = near
    turn_u = others.slope_u - own.slope_u
    turn_v = others.slope_v - own.slope_v
    # The trapezoid rule, so the misfit is zero on a quadric.
    misfit = (others.height - own.height) / step - (own.slope_u + turn_u / 2) * du - (own.slope_v + turn_v / 2) * dv
    misfit, turn_u, turn_v = np.clip([misfit, turn_u, turn_v], -model.LONGEST, model.LONGEST) * others.present
    squared_turn = turn_u**2 + turn_v**2
    residuals = (own.residual + others.residual) / step**2
    evidence = residuals + misfit**2 + model.ROUNDING
    # Coarse nodes may lie a little further off each other's planes.
    squared_jump = (model.JUMP / step + 0.5) ** 2 + model.JUMP_PER_RESIDUAL * residuals
    is_same_surface = below(misfit**2, np.minimum(squared_jump, model.LARGEST_JUMP**2))
    return Comparison(
        misfit=misfit,
        turn_u=turn_u,
        turn_v=turn_v,
        along_u=du / np.maximum(du**2 + dv**2, 1),
        along_v=dv / np.maximum(du**2 + dv**2, 1),
        squared_misfit=misfit**2,
        squared_turn=squared_turn,
        gate=others.present * is_same_surface * evidence / (evidence + model.EXACTNESS * squared_turn),
    )


def features_of(near, seen, step, noise):
    """The inputs of the node network and of the pair network."""
    own, others, du, dv = near

    def mean(values):
        return (values * others.present).sum(-3) / np.maximum(others.present.sum(0), 1)

    def log_mean_square(*components, floor):
        return log_feature(sum(mean(each) ** 2 for each in components) + model.SHARE_IN_SQUARED_MEAN * floor)

    floor = model.SHARE_OF_EVIDENCE * (own.residual + others.residual) / step**2
    log_misfit = log_feature(seen.squared_misfit + model.SHARE_OF_OTHER_SQUARE * seen.squared_turn + floor)
    log_turn = log_feature(seen.squared_turn + model.SHARE_OF_OTHER_SQUARE * seen.squared_misfit + floor)
    mean_square = mean(seen.squared_misfit + model.SHARE_OF_OTHER_SQUARE * seen.squared_turn + floor)
    log_residual = log_feature(others.residual / step**2 + model.SHARE_IN_RESIDUAL * seen.squared_misfit + floor)
    typical = mean(log_misfit)
    log_own_residual = log_feature(own.residual / step**2 + model.SHARE_IN_RESIDUAL * square_of(typical))
    tilt_u = seen.misfit * seen.along_u
    tilt_v = seen.misfit * seen.along_v
    anisotropy = np.hypot((seen.turn_u**2 - seen.turn_v**2).sum(0), 2 * (seen.turn_u * seen.turn_v).sum(0))
    all_turns = (seen.squared_turn + floor * others.present + model.SMALLEST_SQUARE).sum(0)
    node = NodeFeatures(
        typical_misfit=typical,
        turn=mean(log_turn) - typical,
        others_residual=mean(log_residual) - typical,
        own_residual=log_own_residual - typical,
        mean_squared_misfit=log_feature(mean_square) - typical,
        mean_misfit=log_mean_square(seen.misfit, floor=mean_square) - typical,
        mean_tilt=log_mean_square(tilt_u, tilt_v, floor=mean_square) - typical,
        mean_turn=log_mean_square(seen.turn_u, seen.turn_v, floor=mean(seen.squared_turn + floor)) - typical,
        frame_noise=log_feature(noise**2) - typical,
        steepness=log_feature(np.minimum(1 + own.slope_u**2 + own.slope_v**2, model.LONGEST**2)) - 0.5,
        coherence=(anisotropy / all_turns) ** 2,
        missing_share=1 - others.present.mean(0),
        own_reach=own.reach,
        others_reach=mean(others.reach),
        own_context=own.context,
        others_context=mean(others.context),
    )
    pair = PairFeatures(
        misfit=log_misfit - typical,
        turn=log_turn - typical,
        residual=log_residual - log_own_residual,
        extra_reach=others.reach - own.reach,
        extra_distance=du**2 + dv**2 - 1,
        pair_context=others.context[: model.PAIR_CONTEXTS],
    )
    return node, pair


def weigh(node_features, pair_features, gate, weights):
    """The node network's outputs, and each neighbour's weight."""
    outputs = unstacked(NodeOutputs, network(weights.node_hidden, weights.node_output, node_features))
    hidden = np.maximum(np.tensordot(weights.pair_hidden, stacked(pair_features), 1) + outputs.pair_bias[:, None], 0)
    log_weight = outputs.log_weight + np.tensordot(weights.pair_output[0], hidden, 1)
    return outputs, gate * 2 ** log_weight.clip(model.LEAST_LOG_WEIGHT, model.MOST_LOG_WEIGHT)


def average(near, seen, outputs, weight, step):
    own, others, _, _ = near
    own_weight = 2 ** outputs.log_own_weight.clip(-model.MOST_LOG_WEIGHT, model.MOST_LOG_WEIGHT)
    tilt = outputs.tilt_gain.clip(0, model.MOST_GAIN) * seen.misfit

    def blend(own_value, others_values, own_share=1):
        return (own_share * own_value + (weight * others_values).sum(0)) / (own_share + weight.sum(0))

    nodes = Node(
        height=own.height + step * blend(0, seen.misfit, own_weight),
        slope_u=own.slope_u + blend(0, seen.turn_u + tilt * seen.along_u),
        slope_v=own.slope_v + blend(0, seen.turn_v + tilt * seen.along_v),
        context=outputs.context.clip(-model.MOST_CONTEXT, model.MOST_CONTEXT),
        present=1.0,
        residual=blend(own.residual, others.residual + seen.squared_misfit * step**2),
        reach=blend(own.reach, others.reach + model.REACH_PER_ROUND),
    )
    return each_field(lambda each: each * own.present, nodes)


def run_round(near, level, stage, frame):
    step = 2.0**level
    seen = compare(near, step)
    noise = frame.quiet[min(level, model.BANDS - 1)] / step
    outputs, weight = weigh(*features_of(near, seen, step, noise), seen.gate, round_weights(level, stage, frame))
    return average(near, seen, outputs, weight, step)


# Where a round takes its neighbours from.


def around(nodes, count=8):
    du, dv = np.array(OFFSETS[:count]).T[..., None, None]
    others = each_field(lambda each: np.stack([shifted(each, *offset) for offset in OFFSETS[:count]], -3), nodes)
    return Neighbourhood(nodes, others, du, dv)


def from_finer(nodes, step):
    """Every other node, among its own neighbours. A missing one starts as the mean of their planes."""
    own, others, du, dv = around(nodes)
    own = each_field(lambda each: each[..., ::2, ::2], own)
    others = each_field(lambda each: each[..., ::2, ::2], others)
    planes = others._replace(height=others.height - (others.slope_u * du + others.slope_v * dv) * step)
    means = each_field(lambda each: each.sum(-3) / np.maximum(others.present.sum(0), 1), planes)
    return Neighbourhood(each_field(lambda node, mean: np.where(own.present, node, mean), own, means), others, du, dv)


def from_coarser(nodes, coarse):
    """The corners of each node's coarse cell. Those that coincide count twice, which makes equal weights bilinear."""
    v, u = np.indices(nodes.height.shape)
    down, right = np.indices((2, 2)).reshape(2, 4, 1, 1)
    padded = each_field(lambda each: np.pad(each, [(0, 0)] * (each.ndim - 2) + [(0, 1)] * 2), coarse)
    corners = each_field(lambda each: each[..., (v + down) // 2, (u + right) // 2], padded)
    return Neighbourhood(nodes, corners, du=(2 * right - 1) * (u % 2), dv=(2 * down - 1) * (v % 2))


def smoothed(nodes, level, frame):
    for stage in model.stages_before(level):
        nodes = run_round(around(nodes), level, stage, frame)
    if level + 1 < model.LEVELS and max(nodes.height.shape) > 2:
        coarse = run_round(from_finer(nodes, 2.0**level), level, model.DOWN, frame)
        coarse = smoothed(coarse, level + 1, frame)
        nodes = run_round(from_coarser(nodes, coarse), level, model.UP, frame)
    for stage in model.stages_after(level):
        nodes = run_round(around(nodes, 8 if level else 4), level, stage, frame)
    return nodes


def cascade(heights, frame):
    """The finished nodes of an (H, W) image of heights that is NaN where missing."""
    return smoothed(first_nodes(heights), 0, frame)
