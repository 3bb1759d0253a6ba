"""How far each vertex may move: by its wall's thickness, the gap before it, and the size of the mesh and its faces."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..support.validation import Array
from .model import Model
from .rays import Hits, TriangleTree, nearest
from .subdivision import FineMesh
from .vectors import Neighbours, areas, dots, norms, sides

# The default limit is at least this share of the model's longest side.
_OF_MODEL = 0.022
# It is also at least this share of a plain face's shortest side.
_OF_FACE = 0.1
# The map of a true surface may go this many default limits further.
_TRUSTED = 2.0
# A surface may cross this share of its wall or of a gap, since the other side moves too.
OF_GAP = 0.35
# A rod may swell by this share of its radius.
_OF_RADIUS = 0.4
# Detail on a sheet may rise by this many times its thickness.
_OF_WALL = 4.0
# Smooth shading alone may round a face by this share of its shortest side.
_ROUNDING = 0.15
# It may use this share of the default limit.
_ROUNDING_OF_LIMIT = 0.85
# A map that tilts a part's normals by this many radians on average may use the whole of its limit.
DETAILED = 0.03
_MOST_LINES = 30_000
# A limit changes by no more than this slope, so that it leaves no step of its own.
_SLOPE = 0.3
# That slope is enforced over this many edges.
_SPREADING_ROUNDS = 6


class Limits(NamedTuple):
    """(V,) positive lengths."""

    inward: Array
    outward: Array

    def on_side_of(self, offsets: Array) -> Array:
        return np.where(offsets < 0, self.inward, self.outward)


class Room:
    """`tilt` is (V,): the mean angle by which the maps turn the normals of each vertex's part."""

    def __init__(self, model: Model, mesh: FineMesh, directions: Array, tilt: Array, max_move: float | None) -> None:
        size = float(np.ptp(model.vertices, axis=0).max())
        self._vertices = mesh.vertices
        shortest = _blended(model, mesh, norms(sides(model.corners)).min(axis=1))
        self._usual = np.maximum(_OF_MODEL * size, _OF_FACE * shortest)
        self._max_move = max_move
        self._rounding = np.minimum(_ROUNDING * shortest, _ROUNDING_OF_LIMIT * self._usual)
        self._detail = tilt / DETAILED
        self._least = 1e-9 * size
        reach = self._largest(1) / OF_GAP
        behind, wall, gap = nearest_hits(model.corners, mesh.vertices, directions, reach, _walls_and_gaps)
        self._clear = Limits(OF_GAP * behind, np.minimum(OF_GAP * gap, _swelling(model, mesh, wall)))

    def _largest(self, trust: float) -> Array:
        largest = self._usual * (1 + _TRUSTED * trust) if self._max_move is None else self._max_move
        return np.minimum(largest, self._rounding + largest * self._detail)

    def limits(self, trust: float, neighbours: Neighbours) -> Limits:
        """`trust` runs from 0 for a map that contradicts itself to 1 for that of a true surface."""
        largest = self._largest(trust)
        rises = _allowed_rises(self._vertices, neighbours)
        return Limits(*(_gentle(np.minimum(each, largest) + self._least, rises, neighbours) for each in self._clear))


def gentle_limits(limits: Array, vertices: Array, neighbours: Neighbours) -> Array:
    """(V,) limits that are nowhere higher, and leave no step of their own."""
    gentle = _gentle(limits, _allowed_rises(vertices, neighbours), neighbours)
    return np.minimum(limits, neighbours.mean(gentle))


def _swelling(model: Model, mesh: FineMesh, wall: Array) -> Array:
    turns = norms(sides(model.normals)) / np.maximum(norms(sides(model.corners)), 1e-300)
    radius = 1 / np.maximum(_blended(model, mesh, turns.max(axis=1)), 1e-300)
    return np.minimum(_OF_RADIUS * np.maximum(radius, wall / 2), _OF_WALL * wall)


def _blended(model: Model, mesh: FineMesh, values: Array) -> Array:
    """The plain faces' values at each fine vertex, with no jump between faces."""
    sizes = areas(model.corners)
    total, weight = (np.bincount(model.faces.ravel(), each.repeat(3)) for each in (values * sizes, sizes))
    found = np.empty(len(mesh.vertices))
    found[mesh.faces] = dots(mesh.weights, (total / np.maximum(weight, 1e-300))[model.faces][mesh.source, None])
    return found


def _walls_and_gaps(hits: Hits) -> list[Array]:
    """The hits on any surface behind, on the wall's other side, and on any surface ahead."""
    is_behind = hits.distance < 0
    return [is_behind, is_behind & (hits.cosine < -0.5), ~is_behind]


def nearest_hits(
    corners: Array, vertices: Array, directions: Array, reach: Array, kinds: Callable[[Hits], list[Array]]
) -> Array:
    """(K, V): each vertex's distance to the nearest hit of each kind on the (F, 3, 3) faces, from a sample of lines."""
    tried = np.arange(0, len(vertices), len(vertices) // _MOST_LINES + 1)
    hits = TriangleTree(corners).crossings(vertices[tried], directions[tried], reach[tried])
    found = np.array([nearest(hits, each, len(tried)) for each in kinds(hits)])
    if np.isinf(found).all():
        return np.full((len(found), len(vertices)), np.inf)
    if len(tried) == len(vertices):
        return found
    # Beside a thin wall, the nearest point may be on its other side, whose direction tells it apart.
    places = np.hstack([vertices, directions * float(np.median(reach)) / 10])
    return found[:, scipy.spatial.cKDTree(places[tried], balanced_tree=False).query(places, eps=1)[1]]


def _allowed_rises(vertices: Array, neighbours: Neighbours) -> Array:
    """(E,): how much a limit may change along each edge."""
    return _SLOPE * norms(vertices.take(neighbours.others, axis=0) - vertices.take(neighbours.own, axis=0))


def _gentle(limits: Array, rises: Array, neighbours: Neighbours) -> Array:
    for _ in range(_SPREADING_ROUNDS):
        limits = np.minimum(limits, neighbours.least(limits[neighbours.others] + rises))
    return limits
