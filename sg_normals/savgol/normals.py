"""The published kernel: a polynomial in pixel offsets, fitted to a pixel's 3D nearest neighbours."""

import numpy as np

from ..jit.compiled import compiled
from ..support.validation import Array
from .nearest_3d import INDEX_BITS, POOL_SIZE, Projection, nearest, nearest_by_guess, squared_distance
from .polynomial import VALUES, X, Y, fit_polynomial, workspace


@compiled
def fit_nearest(
    depth: Array,
    ranges: Array,
    projection: Projection,
    pixels: Array,
    order: int,
    count: int,
    normals: Array,
    derivatives: Array,
) -> None:
    """Write the (H, W, 3) `normals` of the flat indices `pixels`. `ranges` are the `block_ranges` of `depth`.

    Unless they are empty, the (6, H, W) `derivatives` get the polynomial's, in the order of `Derivatives`.
    """
    width = depth.shape[1]
    keys = np.empty(count, np.int64)
    pool = np.empty(POOL_SIZE, np.int64)
    guess = float(count)
    rows, factor, coefficients = workspace(order, count)
    for item in range(len(pixels)):
        v = pixels[item] // width
        u = pixels[item] % width
        own = depth[v, u]
        found = count
        if not nearest_by_guess(depth, projection, v, u, guess, pool, keys):
            found = nearest(depth, ranges, projection, v, u, keys)
        guess = max(squared_distance(keys[found - 1]), 1.0)
        if found < 2:
            continue
        extent = 1.0
        for k in range(found):
            index = np.uint32(keys[k] & INDEX_BITS)
            row, column = np.int64(index // np.uint32(width)), np.int64(index % np.uint32(width))
            rows[X, k], rows[Y, k], rows[VALUES, k] = column - u, row - v, depth[row, column] - own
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
        if len(derivatives):
            derivatives[0, v, u] = own + coefficients[0]
            derivatives[1, v, u] = du
            derivatives[2, v, u] = dv
            for term in range(3, 6):
                derivatives[term, v, u] = coefficients[term] * (1 if term == 4 else 2) / extent**2 if order > 1 else 0.0
