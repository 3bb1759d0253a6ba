"""The plain model: its shading normals, and the direction in which each point may move."""

from __future__ import annotations

import numpy as np
import scipy

from ..support.components import components
from ..support.validation import Array
from .vectors import dots, edge_numbers, next_corner, norms, shared_mean, sides, twin_sides, unit

# Open edges nearer than this share of the model's size are one seam.
_SEAM_GAP = 1e-6
# An edge is hard if the cosine between its two sides' normals is below this.
_HARD = 0.985
# The cosine of the largest angle across a face that is taken as round.
_ROUND = 0.6
# A face bulges by at most this share of its shortest side.
_ROUNDEST = 0.1


class Model:
    """Corner arrays are (F, 3, 3). `directions` agree wherever corners meet, so that nothing can open."""

    def __init__(self, vertices: Array, faces: Array, normals: Array | None) -> None:
        self.vertices = vertices
        self.faces = _welded(vertices, faces)
        self.corners = vertices[self.faces]
        edges = sides(self.corners)
        self.face_normals = unit(np.cross(edges[:, 0], edges[:, 1]))
        flat = np.broadcast_to(self.face_normals[:, None], edges.shape)
        # Bakers cast their rays along the shape's own mean normals, whatever the custom ones are.
        self.directions = shared_mean(self.corners, self.faces, flat)
        self.normals = self.directions if normals is None else unit(normals)

    def hard_sides(self) -> tuple[Array, Array]:
        first, second = twin_sides(self.faces)
        normals = self.normals.reshape(-1, 3)
        hard = dots(normals[first], normals[next_corner(second)]) < _HARD
        return first[hard], second[hard]

    def bulges(self) -> Array:
        """How far, on average, a round surface through each face's corners lies above it."""
        gentle = dots(self.normals, np.roll(self.normals, -1, axis=1)) > _ROUND
        edges = sides(self.corners)
        most = _ROUNDEST * norms(edges).min(axis=1)
        return np.clip((dots(sides(self.normals), edges) * gentle).mean(axis=1) / 8, -most, most)


def _welded(vertices: Array, faces: Array) -> Array:
    """Game formats split their vertices along seams."""
    edges = edge_numbers(faces)
    is_open = np.bincount(edges.ravel())[edges] == 1
    rim = np.union1d(faces[is_open], np.roll(faces, -1, axis=1)[is_open])
    if not len(rim):
        return faces
    gap = _SEAM_GAP * float(norms(np.ptp(vertices, axis=0)))
    pairs = scipy.spatial.cKDTree(vertices[rim]).query_pairs(gap, output_type="ndarray")
    groups = components(pairs[:, 0], pairs[:, 1], len(rim))[1]
    same = np.arange(len(vertices))
    same[rim] = rim[np.unique(groups, return_index=True)[1][groups]]
    return same[faces].astype(np.int32)
