"""The compiled loops that search, fit and vote in one pass."""

import numpy as np

from ..fitting.vectors import unit
from ..kernels.polynomial import VALUES, X, Y, fit_polynomial, term_count, workspace
from ..support.compiled import compiled, subroutine
from ..support.validation import Array
from .patches import Frame, fit_quadric, height_and_slopes, least_axis, localise, normal_of
from .tree import nearest, search_room
from .weighting import Weighting

# The columns of `measure`.
RADIUS, NARROW, RESIDUAL, GAP, FOLDED = range(5)
_FEWEST_FOLDED = 40
# What must be left of each monomial after the lower ones. On an even patch of 30, a quartic's keep 0.01.
_LEAST_SPREAD = 1e-4


@subroutine
def _expected_error(frame: Frame, residual: float, noise: float, count: int, order: int, weighting: Weighting) -> float:
    """The squared slope error: noise, which averages out, and misfit beyond chance, which does not."""
    explained = (weighting.explained + weighting.chance / np.sqrt(count)) * noise
    misfit = max(residual - explained, 0.0) + weighting.bias * residual
    error = (noise / max(count - term_count(order), 1) + misfit) / frame.narrow
    return error + weighting.elongation * (frame.wide / frame.narrow - 1) ** 2 + 1e-12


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
    (members, squares, stack), rows, reach = search_room(count), np.empty((4, count)), 0.0
    (spare, factor, _), coefficients = workspace(order, count), np.zeros(max(term_count(order), 6))
    kept = np.ones(len(centres), np.bool_)
    for item, centre in enumerate(centres):
        reach = nearest(points, boxes, depth, centre, count, reach, members, squares, stack)
        frame, slope_x, slope_y = localise(points, members, count, rows), 0.0, 0.0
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
    (members, squares, stack), rows, coefficients, reach = search_room(count), np.empty((4, count)), np.zeros(6), 0.0
    for item in range(len(centres)):
        reach = nearest(points, boxes, depth, centres[item], count, reach, members, squares, stack)
        frame = localise(points, members, count, rows)
        found[item, RESIDUAL] = fit_quadric(rows, count, 0.0, coefficients) / max(count - 6, 1) * frame.radius**2
        found[item, RADIUS], found[item, NARROW] = frame.radius, frame.narrow * frame.radius**2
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
        found[item, GAP], found[item, FOLDED] = 2 * gap * frame.radius, left * frame.radius**2


@compiled
def vote(
    points: Array,
    boxes: Array,
    depth: int,
    centres: Array,
    start: int,
    stop: int,
    counts: Array,
    orders: Array,
    shares: Array,
    noise: Array,
    weighting: Weighting,
    tensors: Array,
    links: Array,
    shapes: Array,
) -> tuple[Array, Array]:
    """Add weight * n n^T, of each patch's normal above each member, to that member's tensor. Tensors need no sign.

    One search serves a patch for each of the rising `counts`. Only the points from `start` to `stop` are this
    thread's, and the votes for others are returned. Each centre also gets `links`, which are its nearest points if
    there are several counts, and `shapes`: the middle patch's radius, narrowness and thickness.
    """
    most, room = counts[-1], len(centres) * counts.sum()
    (members, squares, stack), rows, votes, reach = search_room(most), np.empty((4, most)), np.empty((4, most)), 0.0
    (spare, factor, _), coefficients = workspace(orders[-1], most), np.zeros(max(term_count(orders[-1]), 6))
    other_points, other_votes, others = np.empty(room, np.int32), np.empty((room, 4), np.float32), 0
    ranked, nested = np.empty_like(members), len(counts) > 1
    for item, centre in enumerate(centres):
        reach = nearest(points, boxes, depth, centre, most, reach, members, squares, stack)
        for k in range(most):
            rank = 0 if nested else k
            for other in range(most if nested else 0):
                rank += (squares[other] < squares[k]) | ((squares[other] == squares[k]) & (other < k))
            ranked[rank] = members[k]
        for k in range(links.shape[1]):
            links[item, k] = ranked[k if nested else most - 1 - k * most // links.shape[1]]

        for level, count in enumerate(counts):
            frame, order = localise(points, ranked, count, rows), orders[level]
            residual = fit_patch(order, count, weighting.curvature_evidence, rows, factor, spare, coefficients)
            if level == len(counts) // 2:
                shapes[item, 0], shapes[item, 1], shapes[item, 2] = frame.radius, frame.narrow, residual / frame.narrow
            own = noise[item] / frame.radius**2
            weight = shares[level] / _expected_error(frame, residual, own, count, order, weighting)
            scatter = residual + weighting.scatter * own + 1e-14
            _member_votes(frame, coefficients, order, rows, count, weight, scatter, weighting.fade, votes)
            for k in range(count):
                if start <= ranked[k] < stop:
                    _add(tensors, ranked[k], votes[0, k], votes[1, k], votes[2, k], votes[3, k])
                else:
                    other_points[others] = ranked[k]
                    for i in range(4):
                        other_votes[others, i] = votes[i, k]
                    others += 1
    return other_points[:others].copy(), other_votes[:others].copy()


@subroutine
def _member_votes(
    frame: Frame,
    c: Array,
    order: int,
    rows: Array,
    count: int,
    weight: float,
    scatter: float,
    fade: float,
    votes: Array,
) -> None:
    """Each member's normal and weight. One that lies further off the patch than `scatter` belongs to another face."""
    if order == 1:
        for k in range(count):
            votes[0, k], votes[1, k], votes[2, k] = 0.0, 0.0, rows[VALUES, k]
    elif order == 2:
        c0, c1, c2, c3, c4, c5 = c[0], c[1], c[2], c[3], c[4], c[5]
        for k in range(count):
            x, y = rows[X, k], rows[Y, k]
            votes[0, k], votes[1, k] = c1 + 2 * c3 * x + c4 * y, c2 + c4 * x + 2 * c5 * y
            votes[2, k] = rows[VALUES, k] - c0 - x * (c1 + c3 * x + c4 * y) - y * (c2 + c5 * y)
    else:
        for k in range(count):
            height, votes[0, k], votes[1, k] = height_and_slopes(c, order, rows[X, k], rows[Y, k])
            votes[2, k] = rows[VALUES, k] - height
    for k in range(count):
        a, b, rim = votes[0, k], votes[1, k], 1 + fade * (rows[X, k] ** 2 + rows[Y, k] ** 2)
        votes[3, k] = weight * scatter / (rim * rim * (1 + a * a + b * b) * (scatter + votes[2, k] ** 2))
        votes[0, k], votes[1, k], votes[2, k] = normal_of(frame, a, b)


@subroutine
def _add(tensors: Array, point: int, x: float, y: float, z: float, weight: float) -> None:
    row = np.uint64(point)
    tensors[row, 0] += weight * x * x
    tensors[row, 1] += weight * y * y
    tensors[row, 2] += weight * z * z
    tensors[row, 3] += weight * x * y
    tensors[row, 4] += weight * y * z
    tensors[row, 5] += weight * z * x


@compiled
def add_votes(tensors: Array, points: Array, votes: Array) -> None:
    for k in range(len(points)):
        _add(tensors, points[k], votes[k, 0], votes[k, 1], votes[k, 2], votes[k, 3])


@compiled
def principal_axes(tensors: Array, normals: Array, spread: Array) -> None:
    """Each tensor's main axis, and the mean squared sine between that and the votes."""
    for item in range(len(tensors)):
        xx, yy, zz = np.float64(tensors[item, 0]), np.float64(tensors[item, 1]), np.float64(tensors[item, 2])
        scale = -0.5 / (xx + yy + zz + 1e-300)
        xy, yz, zx = tensors[item, 3] * scale, tensors[item, 4] * scale, tensors[item, 5] * scale
        axis = least_axis(0.5 + xx * scale, 0.5 + yy * scale, 0.5 + zz * scale, xy, yz, zx)
        normals[item, 0], normals[item, 1], normals[item, 2] = axis
        x, y, z = axis
        along = (xx * x * x + yy * y * y + zz * z * z) * scale + 2 * (xy * x * y + yz * y * z + zx * z * x)
        spread[item] = max(1 + 2 * along, 0.0)
