"""A detailed mesh's offsets from the plain one, as an image on the plain mesh's UVs."""

from typing import NamedTuple

import numpy as np
import scipy

from ..errors import InputError
from ..support.notices import warn
from ..support.threads import slices
from ..support.validation import Array
from .api import DetailedMesh
from .vectors import areas, dots, norms, sides, unit

# The smallest side of a displacement map, in texels.
_SMALLEST_SIDE = 256
# The largest side.
_LARGEST_SIDE = 4096
# The most samples that are drawn into it, which bounds the time.
_MOST_SAMPLES = 40_000_000
# Faces that share texels disagree if their heights differ by this share of the heights' own spread.
_CONFLICT = 0.3


class HeightImage(NamedTuple):
    """(S, S) `heights`, top row first. They cover the UV tiles from the (2,) corner `low`, `tiles` along each axis."""

    heights: Array
    low: Array
    tiles: Array


def height_image(mesh: DetailedMesh, corners: Array, uv: Array, *, is_udim: bool) -> HeightImage:
    """`corners` (F, 3, 3) and `uv` (F, 3, 2) are the plain mesh's.

    UDIM tiles lie side by side, and other UVs repeat.
    """
    places = np.floor(uv.mean(axis=1)) * is_udim
    low = places.min(axis=0)
    tiles = np.ptp(places, axis=0) + 1
    return HeightImage(_heights(mesh, corners, (uv - low) / tiles, tiles.max() / np.sqrt(tiles.prod())), low, tiles)


def _heights(mesh: DetailedMesh, corners: Array, uv: Array, stretch: float) -> Array:
    plain, fine_uv = mesh.carry(corners), mesh.carry(uv)
    normals = unit(np.cross(plain[:, 1] - plain[:, 0], plain[:, 2] - plain[:, 0]))
    heights = dots(mesh.vertices[mesh.faces] - plain, normals[:, None])
    covered = areas(np.dstack([fine_uv, 0 * heights])).sum()
    if not covered > 0:
        raise InputError("the UV map has no area, so it cannot hold a displacement map; unwrap the model")
    side = int(
        2 ** np.ceil(np.log2(np.clip(stretch * np.sqrt(len(heights) / min(covered, 1)), _SMALLEST_SIDE, _LARGEST_SIDE)))
    )
    count, total, squares = _splatted(fine_uv * side, heights, side)
    mean = total / np.maximum(count, 1)
    if (squares - mean * total).sum() > _CONFLICT**2 * heights.var() * count.sum() > 0:
        warn("UVs overlap or repeat where the heights differ, so the displacement map has their mean; a mesh has both")
    nearest = scipy.ndimage.distance_transform_edt(count == 0, return_distances=False, return_indices=True)
    return mean[tuple(nearest)][::-1].astype(np.float32)


def _splatted(places: Array, heights: Array, side: int) -> Array:
    """(3, S, S): each texel's count, sum and sum of squares, over a lattice of points in each face."""
    wanted = norms(sides(places)).max(axis=1) + 1
    sums = np.zeros((3, side * side))
    steps = 2 ** np.ceil(np.log2(np.maximum(wanted * min(np.sqrt(_MOST_SAMPLES / np.sum(wanted**2)), 1), 1))).astype(
        int
    )
    for step in np.unique(steps):
        first, second = np.nonzero(np.add.outer(np.arange(step), np.arange(step)) < step)
        weights = (np.column_stack([first, second, step - 1 - first - second]) + 1 / 3) / step
        faces = np.flatnonzero(steps == step)
        for part in slices(len(faces), (1 << 21) // len(weights)):
            u, v = (np.floor(weights @ places[faces[part]]).astype(int) % side).reshape(-1, 2).T
            values = (heights[faces[part]] @ weights.T).ravel()
            for power in range(3):
                sums[power] += np.bincount(v * side + u, values**power, side * side)
    return sums.reshape(3, side, side)
