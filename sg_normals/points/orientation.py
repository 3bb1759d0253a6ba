"""Consistent signs: clusters merge along their strongest total agreement, then each part is turned outward.

Summing all the links between two clusters outvotes the single bad link that misleads a spanning tree
(after Jakob et al. 2019), and ties, as on an exact plane, cost nothing.
"""

import numpy as np
import scipy

from ..support.compiled import compiled
from ..support.validation import Array
from .scales import LocalSurface

# A part whose normals point away from its centroid by less than this, on average, is an open sheet.
_OPEN_SHEET = 0.1
_FAR_LINK_WEIGHT = 0.01


@compiled
def _agreement(points: Array, normals: Array, noise: Array, first: Array, second: Array) -> Array:
    """The dot product of two normals after mirroring one in the plane between the points (Xie et al. 2003).

    Mirroring carries the sign around sharp edges and thin sheets. It fades out where the gap could be noise.
    """
    result = np.empty(len(first), np.float32)
    for link in range(len(first)):
        a, b = first[link], second[link]
        dot = along_a = along_b = squared = 0.0
        for i in range(3):
            gap = points[b, i] - points[a, i]
            dot += normals[a, i] * normals[b, i]
            along_a, along_b, squared = (
                along_a + gap * normals[a, i],
                along_b + gap * normals[b, i],
                squared + gap * gap,
            )
        mirrored = dot - 2 * along_a * along_b / (squared + 25 * (noise[a] + noise[b]) + 1e-300)
        result[link] = mirrored * abs(mirrored)
    return result


@compiled
def _root(parent: Array, flipped: Array, node: int) -> int:
    """Find the node's root and hang the node from it, so that `flipped[node]` is relative to the root."""
    root, flip = node, False
    while parent[root] != root:
        flip, root = flip ^ flipped[root], parent[root]
    while parent[node] != root:
        above, own = parent[node], flipped[node]
        parent[node], flipped[node] = root, flip
        flip, node = flip ^ own, above
    return root


@compiled
def _merge_strongest(count: int, first: Array, second: Array, agreement: Array, least: float) -> tuple[Array, Array]:
    """Join each cluster along its strongest link, if that reaches `least`. Returns roots and flips."""
    best = np.full(count, -1, np.int64)
    for link in range(len(first)):
        for node in (first[link], second[link]):
            if abs(agreement[link]) >= least and (best[node] < 0 or abs(agreement[link]) > abs(agreement[best[node]])):
                best[node] = link
    parent, flipped = np.arange(count), np.zeros(count, np.bool_)
    for node in range(count):
        link = best[node]
        if link >= 0:
            a, b = np.int64(first[link]), np.int64(second[link])
            root_a, root_b = _root(parent, flipped, a), _root(parent, flipped, b)
            if root_a != root_b:
                parent[max(root_a, root_b)] = min(root_a, root_b)
                flipped[max(root_a, root_b)] = flipped[a] ^ flipped[b] ^ (agreement[link] < 0)
    for node in range(count):
        _root(parent, flipped, node)
    return parent, flipped


def orient(points: Array, surface: LocalSurface) -> Array:
    count = len(points)
    first = np.concatenate(
        [np.arange(count, dtype=np.int32).repeat(surface.neighbours.shape[1]), surface.far_links[:, 0]]
    )
    second = np.concatenate([surface.neighbours.ravel(), surface.far_links[:, 1]])
    agreement = _agreement(points, surface.normals, surface.noise, first, second)
    agreement[surface.neighbours.size :] *= _FAR_LINK_WEIGHT
    part, flipped, least = np.arange(count, dtype=np.int32), np.zeros(count, bool), 0.5
    while len(first):
        roots, flips = _merge_strongest(count, first, second, agreement, least)
        merged = (np.cumsum(roots == np.arange(count), dtype=np.int32) - 1)[roots]
        # Weak links wait until the strong ones are spent, by when they have been summed into better evidence.
        least = least if merged.max() + 1 < count else least / 30 if least > 1e-3 else 0.0
        flipped, part, count = flipped ^ flips[part], merged[part], int(merged.max()) + 1
        agreement[flips[first] ^ flips[second]] *= -1
        first, second = merged[first], merged[second]
        apart = first != second
        first, second, agreement = first[apart], second[apart], agreement[apart]
        links = scipy.sparse.coo_matrix(
            (agreement, (np.minimum(first, second), np.maximum(first, second))), (count, count)
        )
        links = links.tocsr().tocoo()
        first, second, agreement = links.row.astype(np.int32), links.col.astype(np.int32), links.data
    normals = np.where(flipped[:, None], -surface.normals, surface.normals)
    return normals * _outward_signs(points, normals, surface.area, part)[part, None]


def _outward_signs(points: Array, normals: Array, area: Array, part: Array) -> Array:
    """By the sign of the enclosed volume. A flat sheet encloses none, and faces +z, or else +y or +x."""

    def totals(vectors: Array) -> Array:
        return np.stack([np.bincount(part, area * column) for column in vectors.T], axis=1)

    offsets = points - (totals(points) / np.maximum(np.bincount(part, area), 1e-300)[:, None])[part]
    volume = np.bincount(part, area * np.einsum("ij,ij->i", offsets, normals))
    extent = np.bincount(part, area * np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))
    mean = totals(normals)
    # Irrational weights make it unlikely that a sheet lies exactly on the boundary between two choices.
    leading = np.take_along_axis(mean, np.argmax(np.abs(mean) * [1, np.sqrt(2), np.pi], axis=1)[:, None], axis=1)[:, 0]
    closed = np.linalg.norm(mean, axis=1) < 0.3 * np.bincount(part, area)
    decided = closed | (np.abs(volume) > _OPEN_SHEET * extent)
    return np.where(np.where(decided, volume, leading) < 0, -1, 1).astype(np.float32)
