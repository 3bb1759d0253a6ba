"""The compiled loops that fit patches in batches, and cast their votes."""

import numpy as np

from ...jit.compiled import compiled, subroutine
from ...jit.simd64 import BATCH, add_row, as_batches, copy_row, maximum, transpose_block
from ...savgol.polynomial import VALUES, X, Y, fit_polynomial, term_count, workspace
from ...support.validation import Array
from .patches import TangentFrame, fit_quadric, height_and_slopes, least_axis, normal_of, to_principal_plane
from .weighting import Weighting

# A tensor's columns are xx, yy, zz, xy, yz and zx, and then the weight that the largest patches so far have added.
NEWEST = 6
# One more column pads a tensor to a SIMD vector.
TENSOR = BATCH


@compiled
def vote(
    points: Array,
    members: Array,
    start: int,
    stop: int,
    counts: Array,
    orders: Array,
    shares: Array,
    noise: Array,
    views: Array,
    weighting: Weighting,
    tensors: Array,
    shapes: Array,
) -> tuple[Array, Array]:
    """Add weight * n n^T, of each patch's normal above each member, to that member's tensor. Tensors need no sign.

    Each row of (C, K) `members` gives a patch for each of the rising `counts`. Only the points from `start` to `stop`
    are this thread's, and the votes for others are returned. (C, levels, 3) `shapes` get each patch's radius,
    narrowness and thickness. `views` are those of a `LineScanner`.
    """
    most = members.shape[1]
    last = len(members) - 1
    offsets, rows, sums = np.empty((3, most, BATCH)), np.empty((4, most, BATCH)), np.empty((most, TENSOR, BATCH))
    coefficients = np.zeros((max(term_count(orders[-1]), 6), BATCH))
    variance, elongation = np.empty((1, BATCH)), np.empty((1, BATCH))
    shape, view = np.empty((3, BATCH)), np.empty((4, BATCH))
    room = workspace(orders[-1], most)
    other_points, other_votes = np.empty(members.size, np.int32), np.empty((members.size, TENSOR), np.float32)
    rows_of_lanes = np.empty((BATCH, TENSOR), np.float32)
    others = 0
    for first in range(0, len(members), BATCH):
        # The last batch is filled up with its last patch.
        for lane in range(BATCH):
            _gather(points, members, min(first + lane, last), lane, offsets)
            variance[0, lane] = noise[min(first + lane, last)]
            for i in range(4):
                view[i, lane] = views[min(first + lane, last), i]
        _clear(as_batches(sums))
        as_batches(elongation)[0] = 0.0
        # A few scan lines show little of the curvature across them.
        evidence = weighting.curvature_evidence * (3 - 2 * as_batches(view)[3])
        for level in range(len(counts) - 1, -1, -1):
            count, order = counts[level], orders[level]
            batch_rows = as_batches(rows)
            batch_coefficients = as_batches(coefficients)
            _copy(as_batches(offsets), count, batch_rows)
            frame = to_principal_plane(batch_rows, count)
            if order > 2:
                _fit_each_lane(order, count, rows, room, coefficients, shape[0])
                left = as_batches(shape)[0]
            else:
                left = _fit_batch(order, count, evidence, batch_rows, batch_coefficients)
            residual = left / max(count - term_count(order), 1)
            own = as_batches(variance)[0] / (frame.radius * frame.radius)
            error = _expected_error(frame, residual, own, count, order, weighting)
            weight = shares[level] / (error + weighting.elongation * _longest(frame, as_batches(elongation)))
            weight = weight * _visible_share(frame, as_batches(view))
            scatter = residual + weighting.scatter * own + 1e-14
            newest = 1.0 if level == len(counts) - 1 else 0.0
            _sum_votes(
                frame,
                batch_coefficients,
                order,
                batch_rows,
                count,
                weight,
                scatter,
                weighting.fade,
                newest,
                as_batches(sums),
            )
            _describe(frame, residual, as_batches(shape))
            for lane in range(min(BATCH, len(members) - first)):
                for i in range(3):
                    shapes[first + lane, level, i] = shape[i, lane]
        batch = members[first : first + BATCH]
        others = _scatter(sums, rows_of_lanes, batch, start, stop, tensors, other_points, other_votes, others)
    return other_points[:others].copy(), other_votes[:others].copy()


@subroutine
def _gather(points: Array, members: Array, item: int, lane: int, offsets: Array) -> None:
    """Put a patch's offsets from its first member in one lane of the (3, K, BATCH) `offsets`."""
    x, y, z = points[0, members[item, 0]], points[1, members[item, 0]], points[2, members[item, 0]]
    for k in range(members.shape[1]):
        member = np.uint64(members[item, k])
        offsets[0, k, lane] = points[0, member] - x
        offsets[1, k, lane] = points[1, member] - y
        offsets[2, k, lane] = points[2, member] - z


@subroutine
def _clear(sums: Array) -> None:
    for k in range(len(sums)):
        for i in range(TENSOR):
            sums[k, i] = 0.0


@subroutine
def _copy(offsets: Array, count: int, rows: Array) -> None:
    for k in range(count):
        rows[X, k], rows[Y, k], rows[VALUES, k] = offsets[0, k], offsets[1, k], offsets[2, k]


@subroutine
def _fit_batch(order: int, count: int, evidence: float, rows: Array, coefficients: Array) -> float:
    """The squared residual of a quadric or, for the order 1, of the principal plane."""
    if order == 2:
        return fit_quadric(rows, count, evidence, coefficients)
    left = 0.0
    for k in range(count):
        left += rows[VALUES, k] * rows[VALUES, k]
    for term in range(6):
        coefficients[term] = 0.0
    return left


@subroutine
def _fit_each_lane(
    order: int, count: int, rows: Array, room: tuple[Array, Array, Array], coefficients: Array, left: Array
) -> None:
    """Higher orders are fitted one patch at a time. `left` gets the squared residuals."""
    spare, factor, found = room
    for lane in range(BATCH):
        for k in range(count):
            spare[X, k], spare[Y, k], spare[VALUES, k] = rows[X, k, lane], rows[Y, k, lane], rows[VALUES, k, lane]
        left[lane] = fit_polynomial(order, count, spare, factor, found)
        for term in range(term_count(order)):
            coefficients[term, lane] = found[term]


@subroutine
def _expected_error(
    frame: TangentFrame, residual: float, noise: float, count: int, order: int, weighting: Weighting
) -> float:
    """The squared slope error: noise, which averages out, and misfit beyond chance, which does not."""
    explained = (weighting.explained + weighting.chance / np.sqrt(count)) * noise
    misfit = maximum(residual - explained, 0.0) + weighting.bias * residual
    error = (noise / max(count - term_count(order), 1) + misfit) / frame.narrow
    return error + 1e-12


@subroutine
def _longest(frame: TangentFrame, so_far: Array) -> float:
    """The squared elongation of this patch or a larger one. A short piece of a noisy scan line may look round."""
    elongation = frame.wide / frame.narrow - 1
    so_far[0] = maximum(so_far[0], elongation * elongation)
    return so_far[0]


@subroutine
def _visible_share(frame: TangentFrame, view: Array) -> float:
    cosine = frame.normal[0] * view[0] + frame.normal[1] * view[1] + frame.normal[2] * view[2]
    squareness = cosine * cosine * cosine * cosine
    return (squareness + view[3]) / (squareness + 1)


@subroutine
def _describe(frame: TangentFrame, residual: float, shape: Array) -> None:
    shape[0] = frame.radius
    shape[1] = frame.narrow
    shape[2] = residual / frame.narrow


@subroutine
def _sum_votes(
    frame: TangentFrame,
    c: Array,
    order: int,
    rows: Array,
    count: int,
    weight: float,
    scatter: float,
    fade: float,
    newest: float,
    sums: Array,
) -> None:
    """To the (K, TENSOR) `sums`. A member that lies further off the patch than `scatter` belongs to another face."""
    for k in range(count):
        x, y = rows[X, k], rows[Y, k]
        if order > 2:
            height, slope_x, slope_y = height_and_slopes(c, order, x, y)
        else:
            height = c[0] + x * (c[1] + c[3] * x + c[4] * y) + y * (c[2] + c[5] * y)
            slope_x = c[1] + 2 * c[3] * x + c[4] * y
            slope_y = c[2] + c[4] * x + 2 * c[5] * y
        off = rows[VALUES, k] - height
        rim = 1 + fade * (x * x + y * y)
        length = 1 + slope_x * slope_x + slope_y * slope_y
        near = rim * (scatter + off * off)
        share = weight * scatter * scatter / (near * near * length)
        nx, ny, nz = normal_of(frame, slope_x, slope_y)
        sums[k, 0] += share * nx * nx
        sums[k, 1] += share * ny * ny
        sums[k, 2] += share * nz * nz
        sums[k, 3] += share * nx * ny
        sums[k, 4] += share * ny * nz
        sums[k, 5] += share * nz * nx
        sums[k, NEWEST] += newest * share * length


@subroutine
def _scatter(
    sums: Array,
    rows_of_lanes: Array,
    members: Array,
    start: int,
    stop: int,
    tensors: Array,
    other_points: Array,
    other_votes: Array,
    others: int,
) -> int:
    """Hand a batch's sums to its members, or append them to the `others`. Returns how many of those there are."""
    for k in range(members.shape[1]):
        transpose_block(sums, k, rows_of_lanes)
        for lane in range(len(members)):
            member = members[lane, k]
            if start <= member < stop:
                add_row(tensors, member, rows_of_lanes, lane)
            else:
                other_points[others] = member
                copy_row(other_votes, others, rows_of_lanes, lane)
                others += 1
    return others


@compiled
def add_votes(tensors: Array, points: Array, votes: Array) -> None:
    for k in range(len(points)):
        add_row(tensors, points[k], votes, k)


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
