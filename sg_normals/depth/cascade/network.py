"""What the networks share, on 16 pixels at a time. A `work` array holds one row of 16 values for each quantity."""

from ...jit.compiled import inlined
from ...jit.simd32 import Lanes, bits_as_number, exp2, maximum, minimum, or_else
from .model import SMALLEST_SQUARE


@inlined
def clamp(value: Lanes, low: float, high: float) -> Lanes:
    return minimum(maximum(value, low), high)


@inlined
def is_small(value: Lanes) -> Lanes:
    """Falls smoothly from 1 to 0 as the size of the value passes 1. It is 0 for NaN."""
    square = value * value
    return or_else(1.0 / (square * square + 1.0), 0.0)


@inlined
def log_feature(square: Lanes) -> Lanes:
    """A squared length as the networks see it: log2(square) / 8 + 0.5, which is about -2..2.

    The bits of a float32 are 2^23 (log2 + 127) at each power of two, and linear in between, which is near enough.
    """
    return bits_as_number(square + SMALLEST_SQUARE) * 2.0**-26 + (0.5 - 127 / 8)


@inlined
def square_of(feature: Lanes) -> Lanes:
    return exp2(feature * 8.0 - 4.0)
