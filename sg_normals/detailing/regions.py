"""The smooth regions of a part, which its hard edges and its kept faces bound."""

from __future__ import annotations

import numpy as np
import scipy

from ..support.components import components
from ..support.validation import Array
from .model import Model
from .subdivision import FineMesh
from .vectors import areas, corner_angles, dots, edge_numbers, next_corner, norms, twin_sides, unit

# Faces that meet at more than 35 degrees form a hard edge.
_HARD_COSINE = 0.82
# A region is flat if the mean of its unit normals is this long.
_FLAT = 0.9999


class Regions:
    """`kept` is (F,): the faces of the plain `model` that must not move."""

    def __init__(self, model: Model, kept: Array) -> None:
        self._kept = kept
        count = len(model.faces)
        edges = edge_numbers(model.faces)
        sharing = np.bincount(edges.ravel())[edges].ravel()
        self.is_closed = bool((sharing > 1).all())
        sizes = areas(model.corners)
        normals = model.face_normals
        first, second = twin_sides(model.faces)
        # A face without area has no normal, and makes no edge hard.
        is_sliver = sizes <= 1e-12 * sizes.max()
        is_smooth = dots(normals[first // 3], normals[second // 3]) > _HARD_COSINE
        is_smooth |= is_sliver[first // 3] | is_sliver[second // 3]
        is_smooth &= (sharing[first] == 2) & (kept[first // 3] == kept[second // 3])
        first, second = first[is_smooth], second[is_smooth]
        self._is_border = sharing > 1
        self._is_border[first] = self._is_border[second] = False

        # The corners around a vertex share a normal if no border lies between them.
        fans = components(np.r_[first, second], next_corner(np.r_[second, first]), 3 * count)[1]
        weights = (corner_angles(model.corners) * np.sqrt(sizes)[:, None]).ravel()
        sums = [np.bincount(fans, weights * normals[:, axis].repeat(3)) for axis in range(3)]
        self._corner_normals = unit(np.stack(sums, axis=1))[fans].reshape(-1, 3, 3)

        labels = components(first // 3, second // 3, count)[1]
        means = np.stack([np.bincount(labels, sizes * normals[:, axis]) for axis in range(3)], axis=1)
        is_flat = norms(means) > _FLAT * np.bincount(labels, sizes)
        self._flat_normals = (unit(means) * is_flat[:, None])[labels]

    def directions(self, mesh: FineMesh) -> Array:
        """(V, 3) unit normals. On a border, where nothing moves, it is that of either side."""
        found = np.empty_like(mesh.vertices)
        found[mesh.faces] = mesh.weights @ self._corner_normals.astype(np.float32)[mesh.source]
        return unit(found)

    def flat_normals(self, mesh: FineMesh) -> Array:
        """(V, 3): the normal of each vertex's region if that is flat, and else zero."""
        sources = np.empty(len(mesh.vertices), np.int32)
        sources[mesh.faces] = mesh.source[:, None]
        return self._flat_normals[sources]

    def fade(self, mesh: FineMesh, width: float) -> Array:
        """(V,): 0 on borders and kept faces, and rising smoothly to 1 at this distance from a border."""
        # A fine corner lies on the plain side k if the plain corner opposite that has no weight in it.
        borders = np.roll(self._is_border.reshape(-1, 3), 2, axis=1)[mesh.source]
        on_border = np.unique(mesh.faces[((mesh.weights == 0) & borders[:, None]).any(axis=2)])
        nearness = np.ones(len(mesh.vertices))
        if len(on_border):
            tree = scipy.spatial.cKDTree(mesh.vertices[on_border])
            nearness = np.minimum(tree.query(mesh.vertices, distance_upper_bound=width)[0] / width, 1)
        nearness[mesh.faces[self._kept[mesh.source]]] = 0
        return nearness**2 * (3 - 2 * nearness)
