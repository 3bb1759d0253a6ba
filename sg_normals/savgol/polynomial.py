"""The compiled twin of `kernels`: one neighbourhood at a time, applied to values at once."""

import numpy as np

from ..jit.compiled import compiled, summation
from ..support.validation import Array
from .kernels import RANK_TOLERANCE

# The rows that a fit reads: the samples' two coordinates, and their values.
X = 1
Y = 2
VALUES = -1


@compiled
def term_count(order: int) -> int:
    return (order + 1) * (order + 2) // 2


@compiled
def workspace(order: int, samples: int) -> tuple[Array, Array, Array]:
    """Room for a fit: rows of samples, the triangular factor, and the coefficients."""
    terms = term_count(order)
    return np.empty((terms + 1, samples)), np.empty((terms + 1, terms + 1)), np.empty(terms)


@summation
def row_product(rows: Array, first: int, second: int, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += rows[first, k] * rows[second, k]
    return total


@compiled
def fit_polynomial(order: int, count: int, rows: Array, factor: Array, coefficients: Array) -> float:
    """Fit values rows[VALUES] over rows[X] and rows[Y], of about unit size. Returns the squared residual.

    Coefficients come in the order 1, x, y, x^2, xy, ...; those that the samples cannot determine are zero.
    """
    terms = term_count(order)
    for k in range(count):
        rows[0, k] = 1.0
    for degree in range(2, order + 1):
        start = term_count(degree - 1)
        for j in range(degree + 1):
            lower = start - degree + min(j, degree - 1)
            axis = 1 if j < degree else 2
            for k in range(count):
                rows[start + j, k] = rows[lower, k] * rows[axis, k]
    values = rows.shape[0] - 1
    left = 0.0
    for term in range(terms + 1):
        row = term if term < terms else values
        removed = 0.0
        for earlier in range(term):
            overlap = row_product(rows, row, earlier, count)
            share = overlap * factor[earlier, earlier]
            for k in range(count):
                rows[row, k] -= share * rows[earlier, k]
            factor[earlier, term] = share
            removed += share * overlap
        left = row_product(rows, row, row, count)
        factor[term, term] = 1 / left if left > RANK_TOLERANCE**2 * (left + removed) else 0.0
    for term in range(terms - 1, -1, -1):
        coefficient = factor[term, terms]
        for later in range(term + 1, terms):
            coefficient -= factor[term, later] * coefficients[later]
        coefficients[term] = coefficient
    if factor[2, 2] == 0 and factor[1, 1] > 0:
        # Samples on a slanted line: make the gradient point along it.
        tangent = factor[1, 2]
        coefficients[1] /= 1 + tangent**2
        coefficients[2] = coefficients[1] * tangent
    return left
