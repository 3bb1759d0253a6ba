"""Taking the folds out of a displaced mesh. Directions that converge cross over if their vertices move too far."""

import numpy as np

from ..support.validation import Array
from .subdivision import FineMesh
from .vectors import Neighbours, dots

# Seen along its old normal, a face keeps at least this share of its area.
_LEAST_AREA = 0.05
# Each round smooths the offsets around a fold and keeps this share of them.
_KEPT = 0.93
# After this many rounds, the offsets are dropped.
_GENTLE_ROUNDS = 40


def unfolded(mesh: FineMesh, directions: Array, offsets: Array, neighbours: Neighbours) -> Array:
    """(V,) offsets, none further from zero than it was, that turn no face over."""
    before = _cross(mesh.vertices[mesh.faces])
    found = offsets.copy()
    rounds = 0
    suspects = np.flatnonzero(dots(before, before) > 0)
    while len(suspects):
        faces, old = mesh.faces[suspects], before[suspects]
        after = _cross(mesh.vertices[faces] + found[faces, None] * directions[faces])
        changed = np.zeros(len(found), bool)
        changed[faces[dots(after, old) < _LEAST_AREA * dots(old, old)]] = True
        rounds += 1
        if rounds <= _GENTLE_ROUNDS:
            smooth = _KEPT * (found + neighbours.mean(found)) / 2
            found[changed] = smooth.clip(np.minimum(offsets, 0), np.maximum(offsets, 0))[changed]
        else:
            changed &= found != 0
            found[changed] = 0
        suspects = np.flatnonzero(changed[mesh.faces[:, 0]] | changed[mesh.faces[:, 1]] | changed[mesh.faces[:, 2]])
    return found


def _cross(corners: Array) -> Array:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
