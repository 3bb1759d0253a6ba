"""What a mesh's faces cannot hold of a normal map, as another normal map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ..support.validation import Array

# Smooth-shaded faces show their map as if it were blurred by this share of their longest side.
_BLUR_OF_SIDE = 0.42
# No normal is taken to be steeper than this cosine.
_STEEPEST = 0.2


class Residual(NamedTuple):
    """(H, W, 3) OpenGL `colours` in 0..1, top row first, and the (F, 3, 2) `uv` that place them on the plain mesh."""

    colours: Array
    uv: Array


def residual_tile(planes: list[Array], span: float, strength: float, green: int, wrap: str) -> Array:
    """(H, W, 3) colours, bottom row first, from a tangent-space map's x, y and z. Its faces are `span` texels long."""
    rise = np.maximum(planes[2], np.float32(_STEEPEST))
    slopes = [plane * np.float32(strength * sign) / rise for plane, sign in zip(planes[:2], (1, green), strict=True)]
    broad = [scipy.ndimage.gaussian_filter(each, _BLUR_OF_SIDE * span, mode=wrap, truncate=2.5) for each in slopes]
    # The fine slopes are taken relative to the tilted faces.
    tilt = 1 + slopes[0] * broad[0] + slopes[1] * broad[1]
    vectors = np.dstack([slopes[0] - broad[0], slopes[1] - broad[1], np.maximum(tilt, np.float32(_STEEPEST))])
    return vectors / (2 * np.linalg.norm(vectors, axis=2, keepdims=True)) + np.float32(0.5)


def stitched(tiles: dict[tuple[int, int], Array], uv: Array) -> Residual:
    """UDIM tiles, by column and row and with their bottom rows first, side by side in one image."""
    low = np.min(list(tiles), axis=0)
    counts = np.ptp(list(tiles), axis=0) + 1
    height, width = np.max([each.shape[:2] for each in tiles.values()], axis=0)
    image = np.empty((counts[1] * height, counts[0] * width, 3), np.float32)
    image[:] = 0.5, 0.5, 1
    for place, tile in tiles.items():
        column, row = place - low
        enlarged = tile[np.arange(height) * len(tile) // height][:, np.arange(width) * tile.shape[1] // width]
        image[row * height : (row + 1) * height, column * width : (column + 1) * width] = enlarged
    return Residual(image[::-1], (uv - low) / counts)
