"""Curvature on an image's grid. The noisier a normal is, the further its neighbours are taken from."""

import numpy as np

from ..geometry.curvature import fit_curvature
from ..jit.compiled import compiled
from ..support.threads import map_spans
from ..support.validation import Array
from .cascade.model import NEIGHBOURS_U, NEIGHBOURS_V

# Eight neighbours are taken at each of these distances, in pixels.
_RINGS = (1, 2, 4, 8, 14)
# The ring that counts most lies this many pixels away, times the root of the expected error in degrees.
_REACH = 12.0


def grid_curvatures(points: Array, normals: Array, error: Array) -> tuple[Array, Array]:
    """(H, W, 2) curvatures and (H, W, 2, 3) directions, from (H, W, 3) points and normals and an (H, W) error."""
    curvatures, directions = (np.full((*error.shape, *each), np.nan, np.float32) for each in ((2,), (2, 3)))
    flat = points.reshape(-1, 3), normals.reshape(-1, 3), curvatures.reshape(-1, 2), directions.reshape(-1, 2, 3)
    map_spans(lambda top, bottom: _fit_rows(error, top, bottom, *flat), len(error), 32)
    return curvatures, directions


@compiled
def _fit_rows(
    error: Array, top: int, bottom: int, points: Array, normals: Array, curvatures: Array, directions: Array
) -> None:
    height, width = error.shape
    others, weights = np.empty(8 * len(_RINGS), np.int64), np.empty(8 * len(_RINGS))
    for v in range(top, bottom):
        for u in range(width):
            if np.isnan(normals[v * width + u, 0]):
                continue
            count = 0
            reach = 1 + _REACH**2 * error[v, u]
            for ring in _RINGS:
                weight = ring**2 * np.exp(-(ring**2) / reach)
                for k in range(8 if ring**2 < 6 * reach else 0):
                    row, column = v + ring * NEIGHBOURS_V[k], u + ring * NEIGHBOURS_U[k]
                    if 0 <= row < height and 0 <= column < width:
                        others[count] = row * width + column
                        weights[count] = weight
                        count = count + 1
            fit_curvature(points, normals, v * width + u, others[:count], weights[:count], curvatures, directions)
