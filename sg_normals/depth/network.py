"""Small dense networks on 16 pixels at a time. A `work` array holds one row of 16 values for each quantity."""

from ..support.compiled import inlined
from ..support.lanes import WIDTH, Lanes, load, load_one, log2, maximum, minimum, splat, store
from ..support.validation import Array

# Squared lengths below this, in footprints, are rounding in float32.
FLOOR = 1e-6
# A squared slope, or change of slope, counts for this much against the misfit that would excuse smoothing it.
# A quadric has no misfit, so this is what keeps the cascade exact on one.
EXACTNESS = 0.01
# In footprints. Any larger misfit is a jump, whatever the network says.
STEEPEST = 20.0


@inlined
def get(work: Array, row: int) -> Lanes:
    return load(work, row * WIDTH)


@inlined
def put(work: Array, row: int, value: Lanes) -> None:
    store(work, row * WIDTH, value)


@inlined
def clamp(value: Lanes, low: float, high: float) -> Lanes:
    return minimum(maximum(value, low), high)


@inlined
def feature(square: Lanes) -> Lanes:
    """A squared length as the networks see it: its logarithm, brought to about -2..2."""
    return log2(square + FLOOR) * 0.125 + 0.5


@inlined
def jump_penalty(square: Lanes) -> Lanes:
    """A divisor that is 1 up to `STEEPEST`, and then rises steeply."""
    ratio = square * STEEPEST**-2
    return (ratio * ratio) * (ratio * ratio) + 1.0


@inlined
def dense(work: Array, inputs: int, count: int, outputs: int, width: int, weights: Array, at: int, relu: bool) -> None:
    """Fill `width` rows from `count` rows. From `at` on, `weights` holds a (width, count + 1) matrix, its biases last.

    `width` is a multiple of four, so that each input is loaded once for four sums.
    """
    stride = count + 1
    for row in range(0, width, 4):
        start = at + row * stride
        first, second = load_one(weights, start + count), load_one(weights, start + stride + count)
        third, fourth = load_one(weights, start + 2 * stride + count), load_one(weights, start + 3 * stride + count)
        for k in range(count):
            value = get(work, inputs + k)
            first += value * load_one(weights, start + k)
            second += value * load_one(weights, start + stride + k)
            third += value * load_one(weights, start + 2 * stride + k)
            fourth += value * load_one(weights, start + 3 * stride + k)
        zero = splat(0)
        put(work, outputs + row, maximum(first, zero) if relu else first)
        put(work, outputs + row + 1, maximum(second, zero) if relu else second)
        put(work, outputs + row + 2, maximum(third, zero) if relu else third)
        put(work, outputs + row + 3, maximum(fourth, zero) if relu else fourth)
