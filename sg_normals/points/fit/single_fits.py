"""The compiled loops that fit one patch around each of some centres."""

import numpy as np

from ...geometry.vectors import unit
from ...jit.compiled import compiled, subroutine
from ...savgol.polynomial import VALUES, X, Y, fit_polynomial, term_count, workspace
from ...support.validation import Array
from ..search.tree import nearest, search_room
from .patches import fit_quadric, height_and_slopes, localise, normal_of

# The columns of `measure`.
RADIUS, NARROW, RESIDUAL, GAP, FOLDED = range(5)
_FEWEST_FOLDED = 40
# What must be left of each monomial after the lower ones. On an even patch of 30, a quartic's keep 0.01.
_LEAST_SPREAD = 1e-4


@subroutine
def fit_patch(
    order: int, count: int, evidence: float, rows: Array, factor: Array, spare: Array, coefficients: Array
) -> float:
    """The residual variance. The rows are kept."""
    left = 0.0
    if order == 1:
        for k in range(count):
            left += rows[VALUES, k] ** 2
    elif order == 2:
        left = fit_quadric(rows, count, evidence, coefficients)
    else:
        for k in range(count):
            spare[X, k], spare[Y, k], spare[VALUES, k] = rows[X, k], rows[Y, k], rows[VALUES, k]
        left = fit_polynomial(order, count, spare, factor, coefficients)
    return left / max(count - term_count(order), 1)


@subroutine
def is_determined(factor: Array, order: int) -> bool:
    """A few scan lines are fitted perfectly by any surface through them."""
    determined = True
    for term in range(term_count(order)):
        determined &= 0 < factor[term, term] < 1 / _LEAST_SPREAD
    return determined


@compiled
def fixed_normals(
    points: Array, boxes: Array, depth: int, centres: Array, count: int, order: int, gain: float, normals: Array
) -> Array:
    """One fit to each centre's `count` nearest. Returns which were kept: those `gain` times as close as a quadric."""
    (members, squares, stack) = search_room(count)
    rows = np.empty((4, count))
    reach = 0.0
    (spare, factor, _) = workspace(order, count)
    coefficients = np.zeros(max(term_count(order), 6))
    kept = np.ones(len(centres), np.bool_)
    for item, centre in enumerate(centres):
        reach = nearest(points, boxes, depth, centre, count, reach, members, squares, stack)
        frame = localise(points, members, count, rows)
        slope_x = 0.0
        slope_y = 0.0
        if order > 1:
            rough = fit_quadric(rows, count, 0.0, coefficients) / (count - 6) if gain else np.inf
            kept[item] = gain * fit_patch(order, count, 0.0, rows, factor, spare, coefficients) < rough - 1e-14
            kept[item] &= not gain or is_determined(factor, order)
            own = 0
            for k in range(count):
                own += k * (members[k] == centre)
            _, slope_x, slope_y = height_and_slopes(coefficients, order, rows[X, own], rows[Y, own])
        if kept[item]:
            normals[centre, 0], normals[centre, 1], normals[centre, 2] = unit(normal_of(frame, slope_x, slope_y))
    return kept


@compiled
def measure(points: Array, boxes: Array, depth: int, centres: Array, count: int, found: Array) -> None:
    """Each centre's quadric: its radius, narrow and residual variances, and the last as two sheets `GAP` apart."""
    spare, factor, _ = workspace(2, count)
    (members, squares, stack) = search_room(count)
    rows = np.empty((4, count))
    coefficients = np.zeros(6)
    reach = 0.0
    for item in range(len(centres)):
        reach = nearest(points, boxes, depth, centres[item], count, reach, members, squares, stack)
        frame = localise(points, members, count, rows)
        found[item, RESIDUAL] = fit_quadric(rows, count, 0.0, coefficients) / max(count - 6, 1) * frame.radius**2
        found[item, RADIUS] = frame.radius
        found[item, NARROW] = frame.narrow * frame.radius**2
        # Move both sides onto one sheet, and fit again.
        gap = left = 0.0
        for _ in range(3 if count >= _FEWEST_FOLDED else 0):
            for k in range(count):
                rows[0, k] = rows[VALUES, k] - height_and_slopes(coefficients, 2, rows[X, k], rows[Y, k])[0]
            gap = np.abs(rows[0]).mean()
            for k in range(count):
                spare[X, k], spare[Y, k], spare[VALUES, k] = (
                    rows[X, k],
                    rows[Y, k],
                    rows[VALUES, k] - np.sign(rows[0, k]) * gap,
                )
            left = fit_polynomial(2, count, spare, factor, coefficients) / (count - 7)
        found[item, GAP] = 2 * gap * frame.radius
        found[item, FOLDED] = left * frame.radius**2
