"""The smooth regions of a part, which its hard edges and its kept faces bound."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy

from ...support.components import components
from ...support.validation import Array
from ..model import Model
from ..subdivision import FineMesh
from ..vectors import Neighbours, areas, corner_angles, dots, edge_numbers, next_corner, norms, twin_sides, unit

# Faces that meet at more than 35 degrees form a hard edge.
_HARD_COSINE = 0.82
# A region is flat if the mean of its unit normals is this long.
_FLAT = 0.9999
# A path along the edges is at most this many times as long as the straight line.
_DETOUR = 1.5


class Regions:
    """`kept` is (F,): the faces of the plain `model` that must not move. `labels` is each face's region.

    `areas`, `mean_normals`, `is_flat` and `is_embossed` have a row for each region.
    """

    def __init__(self, model: Model, kept: Array) -> None:
        self.kept = kept
        self._model = model
        count = len(model.faces)
        edges = edge_numbers(model.faces)
        sharing = np.bincount(edges.ravel())[edges].ravel()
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
        self._smooth_sides = first, second

        self.labels = labels = components(first // 3, second // 3, count)[1]
        self.areas = np.bincount(labels, sizes)
        means = np.stack([np.bincount(labels, sizes * normals[:, axis]) for axis in range(3)], axis=1)
        self.is_flat = norms(means) > _FLAT * self.areas
        self.mean_normals = unit(means)
        self.is_embossed = np.bincount(labels, ~kept) > 0

    @cached_property
    def _corner_normals(self) -> Array:
        """(F, 3, 3). The corners around a vertex share a normal if no border lies between them."""
        model = self._model
        first, second = self._smooth_sides
        fans = components(np.r_[first, second], next_corner(np.r_[second, first]), model.faces.size)[1]
        weights = (corner_angles(model.corners) * np.sqrt(areas(model.corners))[:, None]).ravel()
        sums = [np.bincount(fans, weights * model.face_normals[:, axis].repeat(3)) for axis in range(3)]
        return unit(np.stack(sums, axis=1))[fans].reshape(-1, 3, 3)

    def directions(self, mesh: FineMesh) -> Array:
        """(V, 3) unit normals. On a border, where nothing moves, it is that of either embossed side."""
        normals = mesh.weights @ self._corner_normals.astype(np.float32)[mesh.source]
        return unit(self._at_vertices(mesh, normals).astype(mesh.vertices.dtype))

    def vertex_labels(self, mesh: FineMesh) -> Array:
        """(V,). A vertex on the border of an embossed region belongs to such a one."""
        return self._at_vertices(mesh, self.labels[mesh.source, None].astype(np.int32))

    def _at_vertices(self, mesh: FineMesh, values: Array) -> Array:
        """(V, ...) from the corners' (F, 3 or 1, ...) values. Embossed faces are written last, and so win."""
        found = np.empty((len(mesh.vertices), *values.shape[2:]), values.dtype)
        for faces in (self.kept[mesh.source], ~self.kept[mesh.source]):
            found[mesh.faces[faces]] = values[faces]
        return found

    def fade(self, mesh: FineMesh, neighbours: Neighbours, width: float) -> Array:
        """(V,): 0 on borders and kept faces, and rising smoothly to 1 at this distance from a border."""
        # A fine corner lies on the plain side k if the plain corner opposite that has no weight in it.
        borders = np.roll(self._is_border.reshape(-1, 3), 2, axis=1)[mesh.source]
        on_border = np.unique(mesh.faces[((mesh.weights == 0) & borders[:, None]).any(axis=2)])
        nearness = np.ones(len(mesh.vertices))
        if len(on_border):
            # The nearest border is sought along the surface, since one behind a thin wall must not show.
            lengths = norms(mesh.vertices[neighbours.own] - mesh.vertices[neighbours.others])
            graph = scipy.sparse.csr_matrix((lengths, (neighbours.own, neighbours.others)))
            found = scipy.sparse.csgraph.dijkstra(
                graph, indices=on_border, return_predecessors=True, limit=_DETOUR * width, min_only=True
            )[2]
            near = found >= 0
            nearness[near] = np.minimum(norms(mesh.vertices[near] - mesh.vertices[found[near]]) / width, 1)
        nearness[mesh.faces[self.kept[mesh.source]]] = 0
        return nearness**2 * (3 - 2 * nearness)
