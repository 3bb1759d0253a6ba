"""Curvature from a quartic around each point, where a cloud is so clean that smoothing would only blur it."""

import numpy as np

from ...geometry.curvature import fit_curvature
from ...geometry.vectors import combined, dot, row, unit
from ...jit.compiled import compiled
from ...savgol.polynomial import X, Y, term_count, workspace
from ...support.validation import Array
from ..search.tree import nearest, search_room
from .patches import fit_quadric, height_and_slopes, localise, normal_of
from .single_fits import fit_patch, is_determined

NEIGHBOURS = 30
# A quartic's residual variance must be this many times smaller than a quadric's, which noise never makes it.
GAIN = 10.0
# In patch radii, the step over which the quartic's normal is seen to turn.
_STEP = 1e-4


@compiled
def jet_curvatures(
    by_axis: Array, boxes: Array, depth: int, centres: Array, normals: Array, curvatures: Array, directions: Array
) -> None:
    """Overwrite the rows `centres` of (N, 2) `curvatures` and (N, 2, 3) `directions`, where a quartic fits."""
    (members, squares, stack) = search_room(NEIGHBOURS)
    rows = np.empty((4, NEIGHBOURS))
    reach = 0.0
    (spare, factor, _) = workspace(4, NEIGHBOURS)
    coefficients = np.zeros(term_count(4))
    places = np.empty((3, 3))
    turned = np.empty((3, 3))
    beside = np.arange(1, 3)
    weights = np.ones(2)
    for centre in centres:
        reach = nearest(by_axis, boxes, depth, centre, NEIGHBOURS, reach, members, squares, stack)
        frame = localise(by_axis, members, NEIGHBOURS, rows)
        rough = fit_quadric(rows, NEIGHBOURS, 0.0, coefficients) / (NEIGHBOURS - 6)
        residual = fit_patch(4, NEIGHBOURS, 0.0, rows, factor, spare, coefficients)
        if not (GAIN * residual < rough - 1e-14 and is_determined(factor, 4)):
            continue
        own = np.argmin(squares[:NEIGHBOURS])
        side = np.sign(dot(frame.normal, row(normals, centre)))
        for k in range(3):
            x, y = rows[X, own] + _STEP * (k == 1), rows[Y, own] + _STEP * (k == 2)
            height, slope_x, slope_y = height_and_slopes(coefficients, 4, x, y)
            level = combined(x, frame.first, y, frame.second)
            places[k, 0], places[k, 1], places[k, 2] = combined(
                frame.radius, level, frame.radius * height, frame.normal
            )
            turned[k, 0], turned[k, 1], turned[k, 2] = unit(normal_of(frame, slope_x, slope_y))
        fit_curvature(places, turned * side, 0, beside, weights, curvatures[centre:], directions[centre:])
