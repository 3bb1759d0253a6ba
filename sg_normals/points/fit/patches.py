"""A polynomial patch over some points, in its own tangent frame.

But for `localise`, each function takes one patch, or a batch of them.
"""

from typing import NamedTuple

import numpy as np

from ...geometry.vectors import Vector, cross, dot, perpendicular, unit, vector_if_above
from ...jit.compiled import subroutine, summation
from ...jit.simd64 import any_above, if_above, maximum, sqrt
from ...savgol.polynomial import VALUES, X, Y
from ...support.validation import Array

# Below this ratio of variances, points lie on a line.
_COLLINEAR = 1e-9
# Below this difference of variances, a patch has no longer axis. On a regular grid most are so.
_ROUND = 1e-12


class TangentFrame(NamedTuple):
    """Two tangents and the normal, the unit of the local coordinates, and the variances along the surface in it."""

    first: Vector
    second: Vector
    normal: Vector
    radius: float
    wide: float
    narrow: float


@subroutine
def least_axis(xx: float, yy: float, zz: float, xy: float, yz: float, zx: float) -> Vector:
    """The eigenvector of the least eigenvalue of a positive semidefinite matrix whose trace is 1."""
    minors = xx * yy + yy * zz + zz * xx - xy * xy - yz * yz - zx * zx
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * zx) + zx * (xy * yz - yy * zx)
    least = 0.0
    # From below the least root, Newton's steps rise to it without overshooting.
    for _ in range(30):
        slope = minors + least * (3 * least - 2)
        step = if_above(slope, _COLLINEAR, (determinant - least * (minors + least * (least - 1))) / slope, 0.0)
        least += step
        if not any_above(step, 1e-7 * slope):
            break
    a, b, c = (xx - least, xy, zx), (xy, yy - least, yz), (zx, yz, zz - least)
    best, other, third = cross(a, b), cross(b, c), cross(c, a)
    best = vector_if_above(dot(other, other), dot(best, best), other, best)
    best = vector_if_above(dot(third, third), dot(best, best), third, best)
    if any_above(_COLLINEAR**2, dot(best, best)):
        longest = vector_if_above(maximum(yy, zz), xx, vector_if_above(zz, yy, c, b), a)
        across = vector_if_above(dot(longest, longest), 1e-20, perpendicular(longest), (0.0, 0.0, 1.0))
        best = vector_if_above(_COLLINEAR**2, dot(best, best), across, best)
    return unit(best)


@summation
def _second_moments(rows: Array, count: int) -> tuple[float, ...]:
    mx = my = mz = xx = yy = zz = xy = yz = zx = 0.0
    for k in range(count):
        x, y, z = rows[X, k], rows[Y, k], rows[VALUES, k]
        mx = mx + x
        my = my + y
        mz = mz + z
        xx = xx + x * x
        yy = yy + y * y
        zz = zz + z * z
        xy, yz, zx = xy + x * y, yz + y * z, zx + z * x
    return mx, my, mz, xx, yy, zz, xy, yz, zx


@subroutine
def localise(points: Array, members: Array, count: int, rows: Array) -> TangentFrame:
    """Write the members' coordinates over their principal plane to the rows X, Y and VALUES."""
    ox, oy, oz = points[0, members[0]], points[1, members[0]], points[2, members[0]]
    for k in range(count):
        member = np.uint64(members[k])
        rows[X, k], rows[Y, k], rows[VALUES, k] = points[0, member] - ox, points[1, member] - oy, points[2, member] - oz
    return to_principal_plane(rows, count)


@subroutine
def to_principal_plane(rows: Array, count: int) -> TangentFrame:
    """Turn the rows X, Y and VALUES from offsets in space into coordinates over their principal plane."""
    mx, my, mz, xx, yy, zz, xy, yz, zx = _second_moments(rows, count)
    share = 1 / count
    mx, my, mz = mx * share, my * share, mz * share
    xx, yy, zz = xx * share - mx * mx, yy * share - my * my, zz * share - mz * mz
    xy, yz, zx = xy * share - mx * my, yz * share - my * mz, zx * share - mz * mx
    trace = xx + yy + zz + 1e-300
    by_trace = 1 / trace
    xx, yy, zz, xy, yz, zx = xx * by_trace, yy * by_trace, zz * by_trace, xy * by_trace, yz * by_trace, zx * by_trace
    normal = least_axis(xx, yy, zz, xy, yz, zx)
    a = perpendicular(normal)
    b = cross(normal, a)
    turned = dot((xx, xy, zx), a), dot((xy, yy, yz), a), dot((zx, yz, zz), a)
    aa, ab = dot(turned, a), dot(turned, b)
    bb = dot((dot((xx, xy, zx), b), dot((xy, yy, yz), b), dot((zx, yz, zz), b)), b)
    gap, radius = sqrt((aa - bb) * (aa - bb) + 4 * ab * ab), sqrt(2 * trace * (aa + bb))
    # The first tangent is the longer axis, so that a scan line's shorter axis has terms of its own.
    along, across = if_above(bb, aa, 2 * ab, gap + (aa - bb)), if_above(bb, aa, gap + (bb - aa), 2 * ab)
    along, across = if_above(gap, _ROUND, along, 1.0), if_above(gap, _ROUND, across, 0.0)
    a = unit((along * a[0] + across * b[0], along * a[1] + across * b[1], along * a[2] + across * b[2]))
    b = cross(normal, a)
    narrow = (1 - gap / (aa + bb)) / 4
    scale = 1 / radius
    flat = if_above(narrow, _COLLINEAR, 1 / radius, 0.0)
    for k in range(count):
        offset = rows[X, k] - mx, rows[Y, k] - my, rows[VALUES, k] - mz
        rows[X, k], rows[Y, k], rows[VALUES, k] = (
            dot(offset, a) * scale,
            dot(offset, b) * flat,
            dot(offset, normal) * flat,
        )
    return TangentFrame(a, b, normal, radius, 0.5 - narrow, maximum(narrow, _COLLINEAR))


@summation
def _quadric_moments(rows: Array, count: int) -> tuple[float, ...]:
    xx = yy = xxx = xxy = xyy = yyy = x4 = x3y = x2y2 = xy3 = y4 = zxx = zxy = zyy = zz = 0.0
    for k in range(count):
        x, y, z = rows[X, k], rows[Y, k], rows[VALUES, k]
        a, b, c = x * x, x * y, y * y
        xx = xx + a
        yy = yy + c
        xxx = xxx + a * x
        xxy = xxy + a * y
        xyy = xyy + c * x
        yyy = yyy + c * y
        x4, x3y, x2y2, xy3, y4 = x4 + a * a, x3y + a * b, x2y2 + a * c, xy3 + b * c, y4 + c * c
        zxx, zxy, zyy, zz = zxx + z * a, zxy + z * b, zyy + z * c, zz + z * z
    return xx, yy, xxx, xxy, xyy, yyy, x4, x3y, x2y2, xy3, y4, zxx, zxy, zyy, zz


@subroutine
def fit_quadric(rows: Array, count: int, evidence: float, coefficients: Array) -> float:
    """`fit_polynomial` of order 2 on localised rows, several times as fast. Returns the squared residual.

    Curvature that explains less than `evidence` times the residual variance is shrunk toward a plane.
    """
    xx, yy, xxx, xxy, xyy, yyy, x4, x3y, x2y2, xy3, y4, zxx, zxy, zyy, zz = _quadric_moments(rows, count)
    # In the principal frame, 1, x, y and z are orthogonal already. Take them out of x^2, xy and y^2.
    by_x = 1 / xx
    by_y = if_above(yy, 0.0, 1 / yy, 0.0)
    aa = x4 - xx * xx / count - xxx * xxx * by_x - xxy * xxy * by_y
    bb = x2y2 - xxy * xxy * by_x - xyy * xyy * by_y
    cc = y4 - yy * yy / count - xyy * xyy * by_x - yyy * yyy * by_y
    ab = x3y - xxx * xxy * by_x - xxy * xyy * by_y
    ac = x2y2 - xx * yy / count - xxx * xyy * by_x - xxy * yyy * by_y
    bc = xy3 - xxy * xyy * by_x - xyy * yyy * by_y
    least = 1e-10 + 0.003 * evidence
    by_a = if_above(aa, least * x4, 1 / aa, 0.0)
    bb, bc, zxy = bb - ab * ab * by_a, bc - ab * ac * by_a, zxy - ab * zxx * by_a
    by_b = if_above(bb, least * x2y2, 1 / bb, 0.0)
    cc, zyy = cc - ac * ac * by_a - bc * bc * by_b, zyy - ac * zxx * by_a - bc * zxy * by_b
    # Two scan lines cannot show the curvature across them, though their noise may seem to.
    by_c = if_above(cc, (1e-10 + 0.018 * evidence) * y4, 1 / cc, 0.0)
    explained = zxx * zxx * by_a + zxy * zxy * by_b + zyy * zyy * by_c
    residual = maximum(zz - explained, 0.0)
    kept = explained / (explained + evidence * residual / max(count - 6, 1) + 1e-300)
    c = kept * zyy * by_c
    b = (kept * zxy - bc * c) * by_b
    a = (kept * zxx - ab * b - ac * c) * by_a
    coefficients[0] = -(a * xx + c * yy) / count
    coefficients[1], coefficients[2] = -(a * xxx + b * xxy + c * xyy) * by_x, -(a * xxy + b * xyy + c * yyy) * by_y
    coefficients[3], coefficients[4], coefficients[5] = a, b, c
    return residual


@subroutine
def height_and_slopes(coefficients: Array, order: int, x: float, y: float) -> Vector:
    """By Horner's rule in y, over polynomials in x."""
    height = slope_x = slope_y = 0.0
    for j in range(order, -1, -1):
        value = slope = 0.0
        for degree in range(order, j - 1, -1):
            slope = slope * x + value
            value = value * x + coefficients[degree * (degree + 1) // 2 + j]
        slope_y, slope_x, height = slope_y * y + height, slope_x * y + slope, height * y + value
    return height, slope_x, slope_y


@subroutine
def normal_of(frame: TangentFrame, slope_x: float, slope_y: float) -> Vector:
    """Its squared length is 1 plus the squared slopes."""
    n, a, b = frame.normal, frame.first, frame.second
    return (
        n[0] - slope_x * a[0] - slope_y * b[0],
        n[1] - slope_x * a[1] - slope_y * b[1],
        n[2] - slope_x * a[2] - slope_y * b[2],
    )
