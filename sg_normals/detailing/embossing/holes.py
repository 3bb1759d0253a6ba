"""Finding a part's holes and pockets, which must keep their size to take a screw, a magnet or a lid."""

import numpy as np
import scipy

from ...support.validation import Array
from ..model import Model
from ..rays import TriangleTree, nearest
from ..vectors import areas, dots, sides, twin_sides, unit
from .regions import Regions

# At most this many faces cast lines. The others follow the nearest of those.
_MOST_FACES = 10_000
# A line meets a wall squarely if its cosine with the wall's normal is above this.
_SQUARELY = 0.8
# If this share of a region is a hole's wall, all of it is.
_MOST_OF_REGION = 0.6
# A pocket's floor covers less than this share of the part's largest side. A tray's does not.
_LARGEST_FLOOR = 0.4


def hole_faces(model: Model, regions: Regions) -> Array:
    """(F,): the faces of holes, with their floors and countersinks, that are not kept already."""
    is_hole = np.zeros(len(model.faces), bool)
    sizes = areas(model.corners)
    tried = np.flatnonzero(~regions.kept & (sizes > 0))
    is_hole[tried] = _is_surrounded(model, tried)
    if not is_hole.any():
        return is_hole
    labels = regions.labels
    is_hole |= (np.bincount(labels, sizes * is_hole) > _MOST_OF_REGION * regions.areas)[labels]

    first, second = (each // 3 for each in twin_sides(model.faces))
    own, other = np.r_[first, second], np.r_[second, first]
    is_border = labels[own] != labels[other]
    borders, on_holes = (
        np.bincount(labels[own], each, labels.max() + 1) for each in (is_border, is_border & is_hole[other])
    )
    # A countersink's normals lean toward its middle.
    middles = model.corners.mean(axis=1)
    centres = np.stack([np.bincount(labels, sizes * each) for each in middles.T], axis=1)
    centres = centres / (regions.areas[:, None] + 1e-300)
    is_hollow = np.bincount(labels, sizes * dots(model.face_normals, middles - centres[labels])) < 0
    is_small = regions.areas < _LARGEST_FLOOR * np.sort(np.ptp(model.vertices, axis=0))[1:].prod()
    is_seat = is_small & (on_holes > 0) & ((on_holes == borders) | (is_hollow & ~regions.is_flat))
    return (is_hole | is_seat[labels]) & ~regions.kept


def _is_surrounded(model: Model, faces: Array) -> Array:
    """Whether each face looks at a wall, and the space between them has walls on its left and right too."""
    tree = TriangleTree(model.corners)
    size = float(np.ptp(model.vertices, axis=0).max())
    tried = faces[:: len(faces) // _MOST_FACES + 1]
    middles, normals = model.corners[tried].mean(axis=1), model.face_normals[tried]
    gaps = _wall_distances(tree, middles, normals, size)[0]
    found = np.isfinite(gaps)
    if not found.any():
        return np.zeros(len(faces), bool)
    # One side of a drilled face runs along the hole's axis or across it.
    edges = unit(sides(model.corners[tried[found]]))
    ways = np.concatenate([edges, np.cross(edges, normals[found, None])], axis=1)
    between = middles[found] + normals[found] * gaps[found, None] / 2
    ahead, behind = _wall_distances(tree, between.repeat(6, axis=0), ways.reshape(-1, 3), size)
    found[found] = np.isfinite(ahead + behind).reshape(-1, 6).any(axis=1)
    if len(tried) == len(faces):
        return found
    places = np.hstack([model.corners.mean(axis=1), model.face_normals * size / 50])
    return found[scipy.spatial.cKDTree(places[tried]).query(places[faces], eps=1)[1]]


def _wall_distances(tree: TriangleTree, starts: Array, ways: Array, reach: float) -> list[Array]:
    """Ahead and behind: the distance to the first surface if that faces the start squarely, and else infinity."""
    hits = tree.crossings(starts, ways, np.full(len(starts), reach))
    found = []
    for sign in (1, -1):
        is_on_side = sign * hits.distance > 0
        wall = nearest(hits, is_on_side & (sign * hits.cosine < -_SQUARELY), len(starts))
        found.append(np.where(wall <= 1.001 * nearest(hits, is_on_side, len(starts)), wall, np.inf))
    return found
