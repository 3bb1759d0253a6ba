"""Small dense networks on 16 pixels at a time. A `work` array holds one row of 16 values for each quantity."""

from ..support.compiled import inlined
from ..support.simd32 import WIDTH, Lanes, exp2, load, load_one, log2, maximum, minimum, splat, store
from ..support.validation import Array
from .model import SMALLEST_SQUARE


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
def log_feature(square: Lanes) -> Lanes:
    """A squared length as the networks see it: its logarithm, brought to about -2..2."""
    return log2(square + SMALLEST_SQUARE) * 0.125 + 0.5


@inlined
def square_of(feature: Lanes) -> Lanes:
    return exp2(feature * 8.0 - 4.0)


@inlined
def dense(work: Array, inputs: int, outputs: int, shape: tuple[int, int], weights: Array, at: int, relu: bool) -> None:
    """Fill the rows from `outputs` on. From `at` on, `weights` holds a matrix of this `shape`, with its biases last.

    Four sums are made at once, so that each input is loaded once for all of them.
    """
    width, stride = shape
    count = stride - 1
    for row in range(0, width, 4):
        start = at + row * stride
        # A last group of three repeats its third row.
        last = min(3, width - 1 - row)
        first = load_one(weights, start + count)
        second = load_one(weights, start + stride + count)
        third = load_one(weights, start + 2 * stride + count)
        fourth = load_one(weights, start + last * stride + count)
        for k in range(count):
            value = get(work, inputs + k)
            first += value * load_one(weights, start + k)
            second += value * load_one(weights, start + stride + k)
            third += value * load_one(weights, start + 2 * stride + k)
            fourth += value * load_one(weights, start + last * stride + k)
        zero = splat(0)
        put(work, outputs + row, maximum(first, zero) if relu else first)
        put(work, outputs + row + 1, maximum(second, zero) if relu else second)
        put(work, outputs + row + 2, maximum(third, zero) if relu else third)
        put(work, outputs + row + last, maximum(fourth, zero) if relu else fourth)
