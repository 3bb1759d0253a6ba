"""Principal curvatures from how the normal turns between a point and its neighbours.

With tangents a and b, each neighbour's offset p and change of normal n give two rows of a least-squares problem
for the symmetric shape operator S:   (n.a, n.b) = S (p.a, p.b).   That is exact on spheres and cylinders.
"""

import numpy as np

from ..jit.compiled import subroutine
from ..support.validation import Array
from .vectors import Vector, combined, cross, dot, perpendicular, row

# A neighbour's weight halves where the line to it leaves the tangent planes by this sine, as across a jump.
_OFF_SURFACE = 0.15
# It also halves where its normal has turned by this much, as across a crease.
_SHARP_TURN = 0.7


@subroutine
def fit_curvature(
    points: Array, normals: Array, centre: int, others: Array, weights: Array, curvatures: Array, directions: Array
) -> None:
    """Write the row `centre` of (N, 2) `curvatures` and (N, 2, 3) `directions`. `points` and `normals` are (N, 3).

    Neighbours whose normals are NaN are left out, and those that face the other way are reversed.
    """
    here, normal = row(points, centre), row(normals, centre)
    first = perpendicular(normal)
    second = cross(normal, first)
    xx = xy = yy = xa = ya = xb = yb = 0.0
    for k in range(len(others)):
        offset = combined(1.0, row(points, others[k]), -1.0, here)
        other = row(normals, others[k])
        cosine, squared = dot(normal, other), dot(offset, offset)
        if not (squared > 0 and abs(cosine) > 0):
            continue
        sign = np.sign(cosine)
        off = dot(offset, combined(0.5, normal, 0.5 * sign, other)) ** 2 / (squared * _OFF_SURFACE**2)
        turn = 2 * (1 - abs(cosine)) / _SHARP_TURN**2
        weight = weights[k] / (squared * (1 + off * off) * (1 + turn * turn))
        x = dot(offset, first)
        y = dot(offset, second)
        a = sign * dot(other, first)
        b = sign * dot(other, second)
        xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
        xa, ya, xb, yb = xa + weight * x * a, ya + weight * y * a, xb + weight * x * b, yb + weight * y * b
    # Across a single line of points nothing is known, and the curvature is taken as zero.
    ridge = 1e-4 * (xx + yy) + 1e-300
    xx, yy = xx + ridge, yy + ridge
    twist = (ya + xb - xy * (xa / xx + yb / yy)) / ((xx + yy) * (1 - (xy / xx) * (xy / yy)))
    along_first, along_second = (xa - xy * twist) / xx, (yb - xy * twist) / yy

    mean = (along_first + along_second) / 2
    spread = np.hypot((along_first - along_second) / 2, twist)
    angle = np.arctan2(2 * twist, along_first - along_second) / 2
    largest = combined(np.cos(angle), first, np.sin(angle), second)
    curvatures[centre, 0] = mean + spread
    curvatures[centre, 1] = mean - spread
    _store(directions[centre, 0], largest)
    _store(directions[centre, 1], cross(normal, largest))


@subroutine
def _store(target: Array, vector: Vector) -> None:
    target[0], target[1], target[2] = vector
