"""Splitting a mesh's longest edges until they are as fine as its map. Both sides split, so no crack opens."""

from typing import NamedTuple

import numpy as np

from ..support.progress import Progress
from ..support.validation import Array
from .vectors import edge_numbers, norms, sides

# In texels: a little over a texel's diagonal.
_FINEST_EDGE = 1.5


class FineMesh(NamedTuple):
    """Each face lies in a `source` face, and `weights` (F, 3, 3) blends its corners from that face's."""

    vertices: Array
    faces: Array
    source: Array
    weights: Array


def unsplit(vertices: Array, faces: Array) -> FineMesh:
    """Faces with a repeated vertex are left out."""
    source = np.flatnonzero((sides(faces) != 0).all(axis=1)).astype(np.int32)
    used, renumbered = np.unique(faces[source].ravel(), return_inverse=True)
    weights = np.tile(np.eye(3, dtype=np.float32), (len(source), 1, 1))
    return FineMesh(vertices[used], renumbered.reshape(-1, 3).astype(np.int32), source, weights)


def subdivided(coarse: FineMesh, density: Array, max_faces: int, progress: Progress) -> tuple[FineMesh, Array]:
    """`density` is each face's texels to a unit of length. Returns the new faces' too."""
    own = np.arange(len(coarse.faces), dtype=np.int32)
    mesh = _split_to(coarse._replace(source=own), density, max_faces, progress)
    return mesh._replace(source=coarse.source[mesh.source]), density[mesh.source]


def _split_to(mesh: FineMesh, density: Array, max_faces: int, progress: Progress) -> FineMesh:
    while True:
        progress(len(mesh.faces) / max_faces)
        lengths = norms(sides(mesh.vertices.take(mesh.faces, axis=0)))
        room = max_faces - len(mesh.faces)
        texels = (lengths * density[mesh.source, None]).ravel()
        if texels.max() <= _FINEST_EDGE or room <= 0:
            return mesh
        edges = edge_numbers(mesh.faces)
        longest = np.zeros(edges.max() + 1)
        np.maximum.at(longest, edges.ravel(), texels)
        texels, limit = longest[edges], max(texels.max() / 1.3, _FINEST_EDGE)
        # Each split side adds one face. Edges of one length split together, or the surface would look patchy.
        if last := np.count_nonzero(texels > limit) > room:
            limit = np.partition(texels.ravel(), -room - 1)[-room - 1] * 1.001
        mesh = split_edges(mesh, edges, longest > limit, lengths)
        if last:
            return mesh


def split_edges(mesh: FineMesh, edges: Array, marked: Array, lengths: Array) -> FineMesh:
    """Bisect the `marked` edges. `edges` and `lengths` are (F, 3): the number and the length of each side."""
    vertices, faces, source, weights = mesh
    middles = np.where(marked, len(vertices) + np.cumsum(marked) - 1, -1).astype(np.int32)[edges]
    added = np.empty((np.count_nonzero(marked), 3))
    split = middles >= 0
    added[middles[split] - len(vertices)] = (vertices[faces[split]] + vertices[np.roll(faces, -1, axis=1)[split]]) / 2
    finished = []
    while len(faces):
        whole = (middles < 0).all(axis=1)
        finished.append((faces[whole], source[whole], weights[whole]))
        rows = np.flatnonzero(~whole)[:, None]
        # Turn each face so that its longest marked side comes first.
        turned = rows, (np.where(middles >= 0, lengths, -1)[~whole].argmax(axis=1)[:, None] + np.arange(3)) % 3
        faces, source, weights, middles, lengths = (
            np.concatenate([each, each])
            for each in (faces[turned], source[~whole], weights[turned], middles[turned], lengths[turned])
        )
        for half, corner, lost in ((slice(len(rows)), 1, 1), (slice(len(rows), None), 0, 2)):
            faces[half, corner], weights[half, corner] = middles[half, 0], (weights[half, 0] + weights[half, 1]) / 2
            middles[half, 0] = middles[half, lost] = -1
    faces, source, weights = (np.concatenate(each) for each in zip(*finished, strict=True))
    return FineMesh(np.concatenate([vertices, added]), faces, source, weights)
