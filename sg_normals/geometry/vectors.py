"""Vectors as tuples, for compiled loops. Their components may be numbers or batches."""

import numpy as np

from ..jit.compiled import subroutine
from ..jit.simd64 import if_above, sqrt
from ..support.validation import Array

Vector = tuple[float, float, float]


@subroutine
def row(vectors: Array, index: int) -> Vector:
    return np.float64(vectors[index, 0]), np.float64(vectors[index, 1]), np.float64(vectors[index, 2])


@subroutine
def combined(s: float, a: Vector, t: float, b: Vector) -> Vector:
    """s a + t b."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@subroutine
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subroutine
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subroutine
def unit(a: Vector) -> Vector:
    scale = 1 / sqrt(dot(a, a))
    return a[0] * scale, a[1] * scale, a[2] * scale


@subroutine
def vector_if_above(x: float, y: float, a: Vector, b: Vector) -> Vector:
    """`a if x > y else b`."""
    return if_above(x, y, a[0], b[0]), if_above(x, y, a[1], b[1]), if_above(x, y, a[2], b[2])


@subroutine
def perpendicular(a: Vector) -> Vector:
    return unit(vector_if_above(a[0] * a[0], a[2] * a[2], (-a[1], a[0], 0.0), (0.0, -a[2], a[1])))
