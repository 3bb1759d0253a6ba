"""Normals with the kernel chosen per pixel: square windows first, 3D neighbours where none fits."""

from functools import partial

import numpy as np

from ..cameras import Camera, Pinhole
from ..threads import map_spans
from ..validation import Array
from .nearest_kernel import fit_pixels
from .noise import noise_maps
from .search import block_ranges, lens_of
from .windows import NOISE_CELL, TILE_HEIGHT, vote_band

P = np.array([1.3, 2.7, 0.2, 2e-05, 45, 0.002, 0.04, 0.12, 0.007, 0.8, -2, -1.5, 17, 0.3, 0.04, 0.5, 210, 0.023, 0.03, 1.3, 0.12, 600, 45, 3, 0.1, 0.33, 0.085, 12], np.float32)
_CELLS = (8, 4, 2, 1)


def adaptive_normals(depth: Array, camera: Camera) -> Array:
    """`depth` is float64, NaN where missing, and near 1 (pinhole) or 0 (orthographic)."""
    lens = lens_of(camera)
    level = (-1 / lens[0]) / depth if isinstance(camera, Pinhole) else depth / lens[0]
    noise = noise_maps(depth, level, camera, P)
    totals = np.empty((0, 0, 3), np.float32)
    for cell in _CELLS:
        rows, columns = (-(-side // cell) for side in depth.shape)
        coarser, totals = totals, np.zeros((3, rows + 2, columns + 2), np.float32) if cell > 1 else np.empty((rows, columns, 3), np.float32)
        band = partial(vote_band, level, noise, lens, cell)
        map_spans(lambda a, b: band(a, b, coarser, totals, P), rows, min(TILE_HEIGHT, 2 * TILE_HEIGHT * 4 // (3*cell)))
    normals = totals

    pixels = np.flatnonzero(np.isnan(normals[..., 2]) & (depth == depth))
    if len(pixels):
        v, u = np.divmod(pixels, depth.shape[1])
        variance, step = noise[v // NOISE_CELL, u // NOISE_CELL].T
        slack = (25 * variance + 2 * step) * (depth[v, u] ** 2 if isinstance(camera, Pinhole) else 1.0)
        ranges = block_ranges(depth)
        map_spans(lambda a, b: fit_pixels(depth, ranges, lens, pixels[a:b], 1, int(P[12]), slack[a:b].astype(float), normals, float(P[22])), len(pixels), 2048)
    return normals
