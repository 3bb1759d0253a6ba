"""What a printer needs to know of a mesh: whether it is closed, and how thin it gets."""

from typing import NamedTuple

import numpy as np

from ..support.validation import Array
from .rays import TriangleTree, nearest
from .vectors import edge_numbers, norms, unit

_PROBES = 6000
# The two sides of a wall are parallel within this cosine. Beyond it they form an edge, which is thin by nature.
_PARALLEL = 0.85


class PrintCheck(NamedTuple):
    """`thinnest_wall` is the least among a sample of faces, and infinite if none has another side."""

    open_edges: int
    thinnest_wall: float


def print_check(vertices: Array, faces: Array) -> PrintCheck:
    corners = vertices[faces]
    some = corners[:: len(faces) // _PROBES + 1]
    normals = unit(np.cross(some[:, 1] - some[:, 0], some[:, 2] - some[:, 0]))
    reach = np.full(len(some), float(norms(np.ptp(vertices, axis=0))))
    hits = TriangleTree(corners).crossings(some.mean(axis=1), normals, reach)
    walls = nearest(hits, (hits.distance < 0) & (hits.cosine < -_PARALLEL), len(some))
    return PrintCheck(int(np.count_nonzero(np.bincount(edge_numbers(faces).ravel()) == 1)), float(walls.min()))
