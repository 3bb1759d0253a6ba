"""Telling a map that was baked for one mesh from a texture that lies on it."""

from __future__ import annotations

import numpy as np
import scipy

from ..support.components import components
from ..support.validation import Array
from .vectors import next_corner, twin_sides

# The cells along each side of the grid on which UV coverage is measured.
_CELLS = 48
# Cells this near to a covered one may hold the bake's padding.
_MARGIN = 3
# Colours within this of each other are the same.
_ALIKE = 0.02


def is_atlas(pixels: Array, faces: Array, uv: Array) -> bool:
    """A bake has seams, and is either blank between its islands or has several islands and does not tile."""
    (first, second) = twin_sides(faces)
    corners = uv.reshape(-1, 2)
    gaps = [corners[a] - corners[next_corner(b)] for a, b in ((first, second), (second, first))]
    seam = np.abs(gaps).max(axis=(0, 2)) > 1e-4
    islands = components(first[~seam] // 3, second[~seam] // 3, len(faces))[0]
    if uv.min() < -1e-3 or uv.max() > 1 + 1e-3 or (islands == 1 and not seam.any()):
        return False

    weights = np.random.default_rng(0).dirichlet((1, 1, 1), max(200_000 // len(faces), 3))
    u, v = np.clip((weights @ uv).reshape(-1, 2) * _CELLS, 0, _CELLS - 1).astype(int).T
    covered = np.zeros((_CELLS, _CELLS), bool)
    covered[v, u] = True
    rows, columns = (((np.arange(_CELLS) + 0.5) / _CELLS * side).astype(int) for side in pixels.shape[:2])
    colours = pixels[::-1][np.ix_(rows, columns)][..., :2]
    between = colours[~scipy.ndimage.binary_dilation(covered, iterations=_MARGIN)]
    if len(between) > 0.03 * covered.size and np.ptp(between, axis=0).max() < _ALIKE:
        return bool(np.mean(np.abs(colours[covered] - between[0]).max(axis=1) > _ALIKE) > 0.03)
    image = pixels[..., :2]
    across = sum(np.abs(each[0] - each[-1]).mean() for each in (image, image.swapaxes(0, 1)))
    within = sum(
        np.abs(each[1::8][: len(each) // 8] - each[::8][: len(each) // 8]).mean()
        for each in (image, image.swapaxes(0, 1))
    )
    return bool(islands > 1 and seam.any() and across > 3 * within + _ALIKE)
