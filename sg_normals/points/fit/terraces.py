"""The noise of rounded depth. It puts the points of a slanted surface on terraces, each of which is exactly flat."""

import numpy as np

from ...support.validation import Array
from ..search.neighbours import nearest_table
from ..search.tree import Tree

# Wide terraces show only in the larger patch.
_PATCHES = (160, 480)
# The ranks of the neighbours that span a terrace together with the centre.
_TRIANGLES = np.array([(1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (5, 7)])
# In the points' spacing: heights that differ by less are on one terrace.
_SAME_HEIGHT = 0.02
# Terraces are at least this many, and at most this many.
_FEWEST = 3
_MOST = 16
# Their steps agree within this share.
_EVEN = 0.25
# Rows of a grid lie on planes too, but across the surface. Terraces have at least this cosine to it.
_LEAST_COSINE = 0.4


def rounding_variance(tree: Tree, centres: Array) -> Array:
    """(C,): the square of half a step where the points around a centre lie on even terraces, and otherwise 0.

    That is the largest error, and a whole small patch may share it.
    """
    variance = np.zeros(len(centres))
    for size in _PATCHES:
        if size <= tree.points.shape[1] and len(rows := np.flatnonzero(variance == 0)):
            variance[rows] = _in_patches(tree, centres[rows], size)
    return variance


def _in_patches(tree: Tree, centres: Array, size: int) -> Array:
    offsets = tree.points.T[nearest_table(tree, centres, size)] - tree.points.T[centres, None]
    spacing = np.linalg.norm(offsets[:, -1], axis=1) * np.sqrt(np.pi / size)
    normals = np.cross(offsets[:, _TRIANGLES[:, 0]], offsets[:, _TRIANGLES[:, 1]])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True) + 1e-300
    centred = offsets - offsets.mean(axis=1, keepdims=True)
    surface = np.linalg.eigh(centred.swapaxes(1, 2) @ centred)[1][..., 0]
    cosines = np.abs(np.einsum("ctk,ck->ct", normals, surface))
    gaps = np.diff(np.sort(normals @ offsets.swapaxes(1, 2)))
    is_step = gaps > _SAME_HEIGHT * spacing[:, None, None]
    steps = is_step.sum(axis=2)
    least, most = np.where(is_step, gaps, np.inf).min(axis=2), gaps.max(axis=2)
    is_terraced = (steps + 1 >= _FEWEST) & (steps < _MOST) & (most < (1 + _EVEN) * least) & (cosines > _LEAST_COSINE)
    is_terraced &= np.sum(gaps * ~is_step, axis=2) < _EVEN * most
    return np.max(is_terraced * (most * cosines) ** 2, axis=1) / 4
