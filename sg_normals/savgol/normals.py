"""Normals from depth: a polynomial in pixel offsets, fitted to each pixel's nearest neighbours in 3D.

A pixel's point is p = z ((u - cx) / fx, (v - cy) / fy, 1). The cross product of dp/du and dp/dv is parallel to
(fx z_u, fy z_v, -(z + (u - cx) z_u + (v - cy) z_v)), and in a parallel view to (z_u, z_v, -pixel_size).
"""

import numpy as np

from ..geometry.cameras import Pinhole, PlainCamera, Projection, projection_of, typical_depth
from ..jit.compiled import compiled, subroutine
from ..support.threads import map_spans
from ..support.validation import Array
from .curvature import Derivatives
from .nearest_3d import INDEX_BITS, POOL_SIZE, block_ranges, nearest, nearest_by_guess, squared_distance
from .polynomial import VALUES, X, Y, fit_polynomial, workspace

# The median length of a Gaussian vector in the plane, over its root mean square.
_MEDIAN_PER_RMS = 0.83


def savgol_normals(depth: Array, valid: Array, camera: PlainCamera, order: int, size: int) -> Array:
    """(H, W, 3) normals, for a camera without a lens."""
    return _fit_image(depth, valid, camera, order, size, np.empty((0, *depth.shape)))


def savgol_fit(
    depth: Array, valid: Array, camera: PlainCamera, order: int, size: int
) -> tuple[Array, Derivatives, Array]:
    """The normals, the polynomials' derivatives, and the (H, W) error in degrees that their residuals imply."""
    planes = np.full((len(Derivatives._fields) + 1, *depth.shape), np.nan)
    normals = _fit_image(depth, valid, camera, order, size, planes)
    if isinstance(camera, Pinhole):
        planes[:-1] *= typical_depth(depth, valid)
    else:
        planes[0] += typical_depth(depth, valid)
    return normals, Derivatives(*planes[:-1]), np.degrees(np.arctan(_MEDIAN_PER_RMS * planes[-1])).astype(np.float32)


def _fit_image(depth: Array, valid: Array, camera: PlainCamera, order: int, size: int, planes: Array) -> Array:
    centre = np.divide if isinstance(camera, Pinhole) else np.subtract
    centred = centre(depth, typical_depth(depth, valid), dtype=float, order="C")
    np.copyto(centred, np.nan, where=~valid)
    normals = np.full((*depth.shape, 3), np.nan, np.float32)
    ranges = block_ranges(centred)
    projection = projection_of(camera)
    pixels = np.flatnonzero(valid)

    def fit(start: int, stop: int) -> None:
        fit_nearest(centred, ranges, projection, pixels[start:stop], order, size * size, normals, planes)

    map_spans(fit, len(pixels), 4096)
    return normals


@subroutine
def _variance_gain(factor: Array, term: int, inverse: Array) -> float:
    """The variance of a coefficient under unit noise: that entry of the diagonal of (A^T A)^-1. `inverse` is room."""
    gain = 0.0
    for later in range(term, len(inverse)):
        inverse[later] = 1.0 if later == term else 0.0
        for earlier in range(term, later):
            inverse[later] -= inverse[earlier] * factor[earlier, later]
        gain += inverse[later] ** 2 * factor[later, later]
    return gain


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

    Unless they are empty, the (7, H, W) `derivatives` get the polynomial's `Derivatives`, and the normal's deviation.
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
        residual = fit_polynomial(order, found, rows, factor, coefficients)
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
            noise = residual / max(found - len(coefficients), 1)
            along_u = _variance_gain(factor, 1, coefficients) / projection.pixel_width**2
            along_v = _variance_gain(factor, 2, coefficients) / projection.pixel_height**2
            derivatives[6, v, u] = np.sqrt(noise * (along_u + along_v)) * scale / extent
