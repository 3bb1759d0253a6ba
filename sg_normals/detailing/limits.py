"""How far each vertex may move: by its wall's thickness, the gap before it, and the size of the mesh and its faces."""

from typing import NamedTuple

import numpy as np
import scipy

from ..support.validation import Array
from .model import Model
from .rays import TriangleTree, nearest
from .subdivision import FineMesh
from .vectors import Neighbours, areas, dots, norms, sides

# The default limit is at least this share of the model's longest side.
_OF_MODEL = 0.022
# It is also at least this share of a plain face's shortest side.
_OF_FACE = 0.1
# The map of a true surface may go this many default limits further.
_TRUSTED = 2.0
# A surface may cross this share of its wall or of a gap, since the other side moves too.
_OF_GAP = 0.35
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
        behind, wall, gap = _clearances(model, mesh.vertices, directions, self._largest(1) / _OF_GAP)
        self._clear = Limits(_OF_GAP * behind, np.minimum(_OF_GAP * gap, _swelling(model, mesh, wall)))

    def _largest(self, trust: float) -> Array:
        largest = self._usual * (1 + _TRUSTED * trust) if self._max_move is None else self._max_move
        return np.minimum(largest, self._rounding + largest * self._detail)

    def limits(self, trust: float, neighbours: Neighbours) -> Limits:
        """`trust` runs from 0 for a map that contradicts itself to 1 for that of a true surface."""
        largest = self._largest(trust)
        rises = _allowed_rises(self._vertices, neighbours)
        return Limits(*(_gentle(np.minimum(each, largest) + self._least, rises, neighbours) for each in self._clear))


def free_distances(
    model: Model, vertices: Array, directions: Array, is_traced: Array, wanted: float, neighbours: Neighbours
) -> Array:
    """(V,): how far, up to `wanted`, each vertex may move along its direction.

    Only those that `is_traced` cast rays.
    """
    traced = np.flatnonzero(is_traced)
    found = np.full(len(vertices), float(wanted))
    if len(traced) and wanted:
        gaps = _clearances(model, vertices[traced], directions[traced], np.full(len(traced), wanted / _OF_GAP))[2]
        found[traced] = np.minimum(_OF_GAP * gaps, wanted)
    if found.min() == wanted:
        return found
    gentle = _gentle(found, _allowed_rises(vertices, neighbours), neighbours)
    return np.minimum(found, neighbours.mean(gentle))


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


def _clearances(model: Model, vertices: Array, directions: Array, reach: Array) -> tuple[Array, Array, Array]:
    """The distances to any surface behind, to the wall's other side, and to any surface ahead."""
    tried = np.arange(0, len(vertices), len(vertices) // _MOST_LINES + 1)
    hits = TriangleTree(model.corners).crossings(vertices[tried], directions[tried], reach[tried])
    is_behind = hits.distance < 0
    found = np.array(
        [nearest(hits, each, len(tried)) for each in (is_behind, is_behind & (hits.cosine < -0.5), ~is_behind)]
    )
    if np.isinf(found).all():
        found = np.full((3, len(vertices)), np.inf)
    elif len(tried) < len(vertices):
        # Beside a thin wall, the nearest point may be on its other side, whose direction tells it apart.
        places = np.hstack([vertices, directions * float(np.median(reach)) / 10])
        found = found[:, scipy.spatial.cKDTree(places[tried], balanced_tree=False).query(places, eps=1)[1]]
    return found[0], found[1], found[2]


def _allowed_rises(vertices: Array, neighbours: Neighbours) -> Array:
    """(E,): how much a limit may change along each edge."""
    return _SLOPE * norms(vertices.take(neighbours.others, axis=0) - vertices.take(neighbours.own, axis=0))


def _gentle(limits: Array, rises: Array, neighbours: Neighbours) -> Array:
    for _ in range(_SPREADING_ROUNDS):
        limits = np.minimum(limits, neighbours.least(limits[neighbours.others] + rises))
    return limits
