"""The published kernel: a polynomial in pixel offsets, fitted to a pixel's 3D nearest neighbours."""

import numpy as np

from ..kernels.polynomial import VALUES, X, Y, fit_polynomial, workspace
from ..support.compiled import compiled
from ..support.validation import Array
from .search import INDEX_BITS, POOL_SIZE, Projection, nearest, nearest_by_guess, squared_distance

# A rescue fit leaves out neighbours this many times further than the closest two: they are across a jump.
_GATE = 9.0


@compiled
def fit_nearest(
    depth: Array,
    ranges: Array,
    projection: Projection,
    pixels: Array,
    order: int,
    count: int,
    slack: Array,
    normals: Array,
) -> None:
    """Write the normals of the flat indices `pixels`.

    With `slack` empty this is the published kernel. Otherwise it rescues pixels that no square fits: it looks
    only nearby, fits inverse depth, and drops far neighbours, allowing each pixel's `slack` squared footprints.
    """
    width, rescue = depth.shape[1], len(slack) > 0
    reach = 4 if rescue else depth.size
    keys, pool, guess = np.empty(count, np.int64), np.empty(POOL_SIZE, np.int64), float(count)
    rows, factor, coefficients = workspace(order, count)
    for item in range(len(pixels)):
        v, u = pixels[item] // width, pixels[item] % width
        own, found = depth[v, u], count
        if rescue or not nearest_by_guess(depth, projection, v, u, guess, pool, keys):
            found = nearest(depth, ranges, projection, v, u, reach, keys)
        guess = max(squared_distance(keys[found - 1]), 1.0)
        if found < 2:
            continue
        if rescue:
            closest = squared_distance(keys[1])
            limit = _GATE**2 * min(squared_distance(keys[min(2, found - 1)]), 4 * closest) + slack[item]
            while squared_distance(keys[found - 1]) > limit:
                found -= 1
        extent = 1.0
        for k in range(found):
            index = np.uint32(keys[k] & INDEX_BITS)
            row, column = np.int64(index // np.uint32(width)), np.int64(index % np.uint32(width))
            rows[X, k], rows[Y, k], rows[VALUES, k] = column - u, row - v, depth[row, column] - own
            if rescue and projection.perspective:
                rows[VALUES, k] *= own / depth[row, column]
            extent = max(extent, abs(rows[X, k]), abs(rows[Y, k]))
        for k in range(found):
            rows[X, k] /= extent
            rows[Y, k] /= extent
        fit_polynomial(order, found, rows, factor, coefficients)
        du, dv = coefficients[1] / extent, coefficients[2] / extent
        x, y = du / projection.pixel_width, dv / projection.pixel_height
        z = -(own + (u - projection.cx) * du + (v - projection.cy) * dv) if projection.perspective else -1.0
        scale = 1 / np.sqrt(x * x + y * y + z * z)
        normals[v, u, 0], normals[v, u, 1], normals[v, u, 2] = x * scale, y * scale, z * scale
