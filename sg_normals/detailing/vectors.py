"""Small sums over triangles."""

import numpy as np
import scipy

from ..support.validation import Array


def dots(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)


def norms(vectors: Array) -> Array:
    return np.sqrt(dots(vectors, vectors))


def unit(vectors: Array) -> Array:
    """Zero stays zero."""
    return vectors / np.maximum(norms(vectors), 1e-30)[..., None]


def sides(corners: Array) -> Array:
    """Side k of a triangle runs from its corner k to the next."""
    return np.roll(corners, -1, axis=1) - corners


def face_crosses(corners: Array) -> Array:
    """(F, 3) normals, each as long as twice its face's area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def areas(corners: Array) -> Array:
    return norms(face_crosses(corners)) / 2


def edge_numbers(faces: Array) -> Array:
    """(F, 3): the same number for the sides that share an edge."""
    first = faces.astype(np.int64)
    second = np.roll(faces, -1, axis=1)
    keys = np.minimum(first, second) << 32 | np.maximum(first, second)
    return np.unique(keys.ravel(), return_inverse=True)[1].reshape(-1, 3)


def twin_sides(faces: Array) -> tuple[Array, Array]:
    """Pairs of sides, as flat indices, that run along one edge in opposite directions."""
    edges = edge_numbers(faces).ravel()
    ranked = np.argsort(edges, kind="stable")
    first = ranked[:-1]
    second = ranked[1:]
    twins = (edges[first] == edges[second]) & (faces.ravel()[first] != faces.ravel()[second])
    return first[twins], second[twins]


def next_corner(corners: Array) -> Array:
    return corners - corners % 3 + (corners + 1) % 3


def open_edge_count(faces: Array) -> int:
    """A mesh that has none is closed, as a printer needs it to be."""
    return int(np.count_nonzero(np.bincount(edge_numbers(faces).ravel()) == 1))


def corner_angles(corners: Array) -> Array:
    """(F, 3) in radians."""
    directions = unit(sides(corners))
    return np.arccos(np.clip(-dots(directions, np.roll(directions, 1, axis=1)), -1, 1))


def shared_mean(corners: Array, groups: Array, vectors: Array) -> Array:
    """For each corner, the unit mean of its group's `vectors`, weighted by the corners' angles."""
    angles = corner_angles(corners)
    sums = [np.bincount(groups.ravel(), (angles * vectors[..., axis]).ravel()) for axis in range(3)]
    return unit(np.stack(sums, axis=1))[groups]


class Neighbours:
    """Every edge in both directions, as (E,) `own` and `others` ends, ordered by the first. No vertex is unused."""

    def __init__(self, faces: Array) -> None:
        first, second = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
        links = scipy.sparse.csr_matrix((np.ones(len(first), bool), (first, second)), (faces.max() + 1,) * 2)
        links = links + links.T
        self._starts = links.indptr[:-1]
        self._counts = np.diff(links.indptr)
        self.others = links.indices
        self.own = np.arange(len(self._counts), dtype=np.int32).repeat(self._counts)

    def least(self, on_edges: Array) -> Array:
        return np.minimum.reduceat(on_edges, self._starts)

    def mean(self, values: Array) -> Array:
        return np.add.reduceat(values[self.others], self._starts) / self._counts

    def mean_at(self, values: Array, vertices: Array) -> Array:
        """`mean(values)[vertices]`, in a time that depends only on the number of `vertices`."""
        counts = self._counts[vertices]
        starts = np.cumsum(counts) - counts
        edges = np.arange(counts.sum()) + np.repeat(self._starts[vertices] - starts, counts)
        return np.add.reduceat(values[self.others[edges]], starts) / counts
