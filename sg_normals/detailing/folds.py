"""Taking the folds out of a displaced mesh. Directions that converge cross over if their vertices move too far."""

import numpy as np
import scipy

from ..support.validation import Array
from .subdivision import FineMesh
from .vectors import Neighbours, dots, face_crosses

# Seen along its old normal, a face keeps at least this share of its area.
_LEAST_AREA = 0.05
# Each round smooths the offsets around a fold and keeps this share of them.
_KEPT = 0.93
# After this many rounds, the offsets are dropped.
_GENTLE_ROUNDS = 40


def unfolded(mesh: FineMesh, directions: Array, offsets: Array, neighbours: Neighbours) -> Array:
    """(V,) offsets, none further from zero than it was, that turn no face over."""
    before = face_crosses(mesh.vertices.take(mesh.faces, axis=0))
    faces_at = _faces_at_vertices(mesh)
    found = offsets.copy()
    moved = mesh.vertices + found[:, None] * directions
    rounds = 0
    suspects = np.flatnonzero(dots(before, before) > 0)
    while len(suspects):
        faces, old = mesh.faces[suspects], before[suspects]
        after = face_crosses(moved.take(faces, axis=0))
        changed = np.unique(faces[dots(after, old) < _LEAST_AREA * dots(old, old)])
        rounds += 1
        if rounds <= _GENTLE_ROUNDS:
            smooth = _KEPT * (found[changed] + neighbours.mean_at(found, changed)) / 2
            found[changed] = smooth.clip(np.minimum(offsets[changed], 0), np.maximum(offsets[changed], 0))
        else:
            changed = changed[found[changed] != 0]
            found[changed] = 0
        moved[changed] = mesh.vertices[changed] + found[changed, None] * directions[changed]
        suspects = np.unique(faces_at[changed].indices)
    return found


def _faces_at_vertices(mesh: FineMesh) -> "scipy.sparse.csr_matrix":
    """A (V, F) matrix whose row for a vertex lists the faces that use it."""
    corners = mesh.faces.ravel()
    starts = np.arange(0, len(corners) + 1, 3)
    shape = (len(mesh.vertices), len(mesh.faces))
    return scipy.sparse.csc_matrix((np.ones(len(corners), bool), corners, starts), shape).tocsr()
