"""The names and constants of the depth cascade. tests/depth/depth_twin.py gives its equations in plain NumPy.

The twin fills these tuples with images. The compiled code fills them with row numbers, through `numbered`.

A height is depth, or minus inverse depth for a pinhole, in which planes in space are planes too. A footprint is a
pixel's width on the surface. Lengths are divided by it, so that neither the unit nor the distance matters.
"""

import math
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

Fields = TypeVar("Fields", bound=Any)

# Each grid has half the nodes of the last along a side, so the coarsest has one for 64 x 64 pixels.
LEVELS = 7
# The frame's noise is measured at the spacings of the first so many grids.
BANDS = 5
# A level's rounds, in their order.
BEFORE, BEFORE_AGAIN, DOWN, UP, AFTER_AGAIN, AFTER, STAGES = range(7)
# Right, left, down and up, and then the diagonals.
NEIGHBOURS_U = (1, -1, 0, 0, 1, -1, -1, 1)
NEIGHBOURS_V = (0, 0, 1, -1, 1, -1, 1, -1)

# How many numbers the networks pass from round to round, and how many of a neighbour's are used to weigh it.
CONTEXTS = 3
PAIR_CONTEXTS = 2
# The hidden units of each network.
SIDE_HIDDEN = 8
NODE_HIDDEN = 12
PAIR_HIDDEN = 5
FRAME_HIDDEN = 12

# A squared length, in footprints, that the networks cannot tell from zero.
SMALLEST_SQUARE = 2e-5
# A squared length that is rounding in float32.
ROUNDING = 1e-9
# In footprints. Longer differences are cut to this, so the distance to another surface does not matter.
LONGEST = 200.0
# The logarithm is steep near zero, where it would amplify rounding. So each square first gains these shares of the
# other squares, which do not vanish along with it.
SHARE_OF_OTHER_SQUARE = 0.1
SHARE_OF_EVIDENCE = 0.004
SHARE_IN_SQUARED_MEAN = 0.06
SHARE_IN_RESIDUAL = 0.02
SHARE_OF_SIDE_NOISE = 0.05
# A squared slope, or change of slope, counts for this much against the misfit that would excuse smoothing it.
# A quadric has no misfit, so this is what keeps the cascade exact on one.
EXACTNESS = 0.01
# In footprints: nothing is averaged across a misfit of this size in clean depth, whatever the networks say.
JUMP = 40.0
# In noisy depth its square grows by this many times the two nodes' residuals, but it stays below the second number.
JUMP_PER_RESIDUAL = 25.0
LARGEST_JUMP = 150.0
# In footprints a pixel: the steepest first slope.
STEEPEST = 40.0
# A pixel's first residual is this share of its least squared third difference, up to the second number.
RESIDUAL_PER_THIRD = 0.25
LARGEST_FIRST_RESIDUAL = 50.0
# The weight of a zero slope, for a pixel whose differences are all noise.
ZERO_SLOPE_WEIGHT = 1 / 16
REACH_PER_ROUND = 1 / 8
# Bounds on the networks' outputs, which keep everything within float32. Logarithms are to base 2.
MOST_SIDE_LOG_WEIGHT = 30.0
LEAST_LOG_WEIGHT = -40.0
MOST_LOG_WEIGHT = 16.0
MOST_GAIN = 4.0
MOST_CONTEXT = 4.0


class Node(NamedTuple):
    """A point of a grid. A missing one is zero in every field."""

    height: Any
    slope_u: Any
    slope_v: Any
    # Whatever training made of it. After the last round, the first is half the logarithm of the error in degrees.
    context: Any
    present: Any
    # The squared misfit that was averaged away, and how many rounds of averaging that took.
    residual: Any
    reach: Any


class Differences(NamedTuple):
    """Of heights, from a pixel toward one side: the first, second and third, and the second around the pixel."""

    rise: Any
    bend: Any
    third: Any
    middle: Any


class Candidates(NamedTuple):
    """Slopes toward one side: of the line to the next pixel, and of parabolas through two pixels or both neighbours."""

    line: Any
    one_sided: Any
    central: Any


class SideFeatures(NamedTuple):
    """What the side network sees: logarithms, all but the first relative to the first."""

    least_bend: Any
    rise: Any
    bend: Any
    third: Any
    middle: Any
    opposite_rise: Any
    opposite_bend: Any
    least_bend_across: Any


class Comparison(NamedTuple):
    """A neighbour against a node's plane, in footprints for each step of the grid."""

    misfit: Any
    turn_u: Any
    turn_v: Any
    # The neighbour's offset d as d / |d|^2, which turns a misfit into a tilt.
    along_u: Any
    along_v: Any
    squared_misfit: Any
    squared_turn: Any
    # The share of its weight that the neighbour may keep.
    gate: Any


class NodeFeatures(NamedTuple):
    """What the node network sees. Those from `turn` to `frame_noise` are logarithms relative to `typical_misfit`."""

    typical_misfit: Any
    turn: Any
    others_residual: Any
    own_residual: Any
    mean_squared_misfit: Any
    mean_misfit: Any
    mean_tilt: Any
    mean_turn: Any
    frame_noise: Any
    steepness: Any
    # Near 1 where the slopes turn about one axis, as on a rod or a groove, and lower among lumps.
    coherence: Any
    missing_share: Any
    own_reach: Any
    others_reach: Any
    own_context: Any
    others_context: Any


class NodeOutputs(NamedTuple):
    pair_bias: Any
    log_weight: Any
    log_own_weight: Any
    tilt_gain: Any
    context: Any


class PairFeatures(NamedTuple):
    """What the pair network, which weighs one neighbour, sees. The first three are relative logarithms."""

    misfit: Any
    turn: Any
    residual: Any
    extra_reach: Any
    extra_distance: Any
    pair_context: Any


class FrameFeatures(NamedTuple):
    """What the frame network sees, once for a frame. It shifts the biases of every round's node network."""

    # Logarithms of the quiet noise: in the finest band, and in each further band relative to the one before.
    finest_noise: Any
    noise_growth: Any
    # The logarithm of the share of straight pixels.
    straight: Any
    # 1 if the user stated the noise, and then its logarithm relative to the mean of the bands'. Else both are 0.
    is_stated: Any
    stated_noise: Any


class SideWeights(NamedTuple):
    """Matrices of (outputs, inputs + 1), with the biases last."""

    side_hidden: Any
    side_output: Any


class RoundWeights(NamedTuple):
    """Likewise, but the pair network has no biases of its own: the node network gives them."""

    node_hidden: Any
    node_output: Any
    pair_hidden: Any
    pair_output: Any


class FrameWeights(NamedTuple):
    """`frame_hidden` has its biases last. `frame_output` has none, and is one matrix for each level and stage."""

    frame_hidden: Any
    frame_output: Any


# The fields that hold several numbers.
_SIZES = {
    "context": CONTEXTS,
    "own_context": CONTEXTS,
    "others_context": CONTEXTS,
    "pair_context": PAIR_CONTEXTS,
    "pair_bias": PAIR_HIDDEN,
    "noise_growth": BANDS - 1,
}


def field_sizes(kind: Any) -> list[int]:
    return [_SIZES.get(name, 1) for name in kind._fields]


def size_of(kind: Any) -> int:
    return sum(field_sizes(kind))


def numbered(kind: type[Fields], start: int = 0) -> Fields:
    """The first row of each field, when the fields lie one after another from the row `start`."""
    return kind(*accumulate(field_sizes(kind)[:-1], initial=start))


SIDE_SHAPES = SideWeights(
    side_hidden=(SIDE_HIDDEN, size_of(SideFeatures) + 1),
    side_output=(size_of(Candidates), SIDE_HIDDEN + 1),
)
ROUND_SHAPES = RoundWeights(
    node_hidden=(NODE_HIDDEN, size_of(NodeFeatures) + 1),
    node_output=(size_of(NodeOutputs), NODE_HIDDEN + 1),
    pair_hidden=(PAIR_HIDDEN, size_of(PairFeatures)),
    pair_output=(1, PAIR_HIDDEN),
)
FRAME_SHAPES = FrameWeights(
    frame_hidden=(FRAME_HIDDEN, size_of(FrameFeatures) + 1),
    frame_output=(NODE_HIDDEN, FRAME_HIDDEN),
)


def starts_of(shapes: Fields) -> Fields:
    """Where each matrix starts when all are flattened into one array."""
    return type(shapes)(*accumulate(map(math.prod, shapes[:-1]), initial=0))


def stages_before(level: int) -> tuple[int, ...]:
    """The finest levels cost the most, and so leave rounds out."""
    return (BEFORE, BEFORE_AGAIN)[:level]


def stages_after(level: int) -> tuple[int, ...]:
    return (AFTER_AGAIN, AFTER) if level > 1 else (AFTER,)
