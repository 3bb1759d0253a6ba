"""Normals with the kernel chosen per pixel: square windows first, 3D neighbours where none fits."""

import numpy as np

from ..cameras import Camera, Pinhole
from ..support.threads import map_spans
from ..support.validation import Array
from .nearest_kernel import fit_pixels
from .noise import noise_maps
from .search import Lens, block_ranges, lens_of
from .windows import NOISE_CELL, TILE_HEIGHT, vote_band

_CELLS = (8, 4, 2, 1)
_RESCUE_NEIGHBOURS = 17


def adaptive_normals(depth: Array, camera: Camera) -> Array:
    """`depth` is float64, NaN where missing, and near 1 (pinhole) or 0 (orthographic)."""
    lens = lens_of(camera)
    level = (-1 / lens[0]) / depth if isinstance(camera, Pinhole) else depth / lens[0]
    noise = noise_maps(depth, level, camera)
    result = np.empty((0, 0, 3), np.float32)
    for cell in _CELLS:
        result = _add_votes(level, noise, lens, cell, result)
    _rescue(depth, noise, camera, result)
    return result


def _add_votes(level: Array, noise: Array, lens: Lens, cell: int, coarser: Array) -> Array:
    rows, columns = (-(-side // cell) for side in level.shape)
    result = np.zeros((3, rows + 2, columns + 2), np.float32) if cell > 1 else np.empty((rows, columns, 3), np.float32)

    def vote(top: int, bottom: int) -> None:
        vote_band(level, noise, lens, cell, top, bottom, coarser, result)

    # Large cells make few rows, so their bands are thinner: every thread gets some.
    map_spans(vote, rows, min(TILE_HEIGHT, 128 // cell))
    return result


def _rescue(depth: Array, noise: Array, camera: Camera, normals: Array) -> None:
    """Fill in the valid pixels that no clean window covers."""
    pixels = np.flatnonzero(np.isnan(normals[..., 2]) & (depth == depth))
    if not len(pixels):
        return
    v, u = np.divmod(pixels, depth.shape[1])
    variance, step, _ = noise[v // NOISE_CELL, u // NOISE_CELL].T.astype(float)
    slack = (25 * variance + 2 * step) * (depth[v, u] ** 2 if isinstance(camera, Pinhole) else 1.0)
    ranges, lens = block_ranges(depth), lens_of(camera)

    def fit(start: int, stop: int) -> None:
        fit_pixels(depth, ranges, lens, pixels[start:stop], 1, _RESCUE_NEIGHBOURS, slack[start:stop], normals)

    map_spans(fit, len(pixels), 2048)
