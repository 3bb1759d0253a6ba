"""Which side each consistent part faces, from what is known or else from what the cloud looks like."""

import numpy as np

from ..support.notices import note
from ..support.threads import slices, spans
from ..support.validation import Array
from .orientation import Clusters, parts, small_clusters
from .scales import SIZES, LocalSurface
from .scanner import find_scanner, sees_all
from .scenery import Sample, furnished_room, open_ground, winding
from .tree import Tree

_SAMPLED = 20_000
# A part is open upward if its mean normal has this much along `up`, and closed if it is shorter than the second.
_OPEN_UP, _CLOSED = 0.12, 0.3
# A part whose normals point away from its centroid by less than this, on average, is a flat sheet.
_FLAT_SHEET = 0.1
# Far ground is seen edge-on, so a scanner's rays are steepened by this slope before they give a sign.
_RAY_SPREAD = 0.15
_MOST_SHELLS = 16
# In median areas. A stray point has no neighbours near, and would otherwise outweigh the surface.
_LARGEST_AREA = 20
# A patch of n points with this squared radius gives each of them about pi / n of it.
_AREA = np.pi / (SIZES[1] - 1)


def signs_for(tree: Tree, surface: LocalSurface, up: Array, origin: Array, pull: Array | None) -> Array:
    """`pull` is the cosine between each normal and its known side, and 0 where none is known."""
    clusters, stride = small_clusters(tree.points, surface), len(surface.area) // _SAMPLED + 1
    # Beyond the largest area, a point counts for ever less.
    largest = _LARGEST_AREA * np.median(surface.area[::stride])
    surface.area[:] = np.minimum(surface.area, largest**2 / np.maximum(surface.area, largest))
    places = np.arange(0, len(surface.area), stride)
    sample = Sample(places, tree.points[:, places].T, surface.normals[places], surface.area[places] * (_AREA * stride))
    if pull is not None:
        return _by_shape(tree, surface, sample, *parts(clusters, pull), up)[0]
    if (eye := find_scanner(tree, surface, origin)) is not None:
        return _toward_scanner(tree, surface, clusters, eye, up, at_origin=eye is origin)

    signs, assumed = _by_shape(tree, surface, sample, *parts(clusters), up)
    facing = np.zeros(len(places))
    if (room := furnished_room(sample, up)) is not None:
        facing[room[0]], facing[room[1]], assumed = 1, -1, "a room, which faces in"
    elif (ground := open_ground(sample, signs[places], up)) is not None:
        if _stands_on(sample, ground, origin, up) and sees_all(tree, origin):
            return _toward_scanner(tree, surface, clusters, origin, up, at_origin=True)
        facing[ground], assumed = 1, "the ground faces up"
    facing *= sample.normals @ up
    if (facing * signs[places] < 0).any():
        pull = np.zeros(len(signs), np.float32)
        pull[places] = facing * len(signs) / np.count_nonzero(facing) / 4
        signs = _by_shape(tree, surface, sample, *parts(clusters, pull), up)[0]
    note(f"signs: {assumed}", "viewpoint")
    return signs


def _stands_on(sample: Sample, ground: Array, eye: Array, up: Array) -> bool:
    """Whether the eye is above the ground, with walls on its sides and no roof above it."""
    offsets = sample.points - eye
    heights, rays = offsets @ up, offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-300)
    around = np.linalg.norm((rays - np.outer(rays @ up, up)).mean(axis=0)) < 0.5
    return bool(around and np.mean(heights[ground] < 0) > 0.9 and np.mean(np.abs(sample.normals @ up) < 0.3) > 0.1)


def _toward_scanner(
    tree: Tree, surface: LocalSurface, clusters: Clusters, eye: Array, up: Array, *, at_origin: bool
) -> Array:
    pull, some = np.empty(len(surface.area), np.float32), surface.normals[:: len(surface.area) // _SAMPLED + 1]
    # A scanner is seldom quite level.
    up = up + np.sign(some @ up) * (np.abs(some @ up) > 0.95) @ some
    up /= np.linalg.norm(up)
    for part in slices(len(pull), 1 << 16):
        rays = eye - tree.points[:, part].T
        rays /= np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-300)
        rays += np.outer(_RAY_SPREAD * np.clip(rays @ up / 0.02, -1, 1), up)
        pull[part] = np.einsum("ij,ij->i", rays, surface.normals[part])
    note(f"signs: toward a scanner {'at the origin' if at_origin else 'inside the cloud'}", "viewpoint")
    return np.where(np.abs(pull) > _RAY_SPREAD, np.sign(pull), parts(clusters, pull)[1])


def _by_shape(
    tree: Tree, surface: LocalSurface, sample: Sample, labels: Array, signs: Array, up: Array
) -> tuple[Array, str]:
    """Turn each part but part 0. Also returns what was assumed of the largest."""
    area, mean, centre, volume, extent = _moments(tree.points, surface, labels, signs)
    upward, length = mean @ up, np.linalg.norm(mean, axis=1)
    is_open = (np.abs(upward) > _OPEN_UP) & (np.abs(upward) > length / 2)
    is_round = (length < _CLOSED) | (np.abs(volume) > _FLAT_SHEET * extent)
    main = int(np.bincount(labels[sample.places]).argmax())

    # Irrational weights make it unlikely that a sheet lies exactly on the boundary between two choices.
    leading = np.take_along_axis(mean, np.argmax(np.abs(mean) * [1, np.sqrt(2), np.pi], axis=1)[:, None], axis=1)[:, 0]
    if is_open[main] or not main:
        leading = np.sum(mean * (centre[main] - centre), axis=1)
    turns = np.where(np.where(is_open, upward, np.where(is_round, volume, leading)) < 0, np.float32(-1), np.float32(1))
    turns[0], closed = 1, ~is_open & (length < _CLOSED) & (np.arange(len(area)) > 0)
    outward = sample._replace(normals=sample.normals * (signs[sample.places] * turns[labels[sample.places]])[:, None])
    cavities = _cavities(tree, outward, labels, closed, area)
    turns[cavities] *= -1
    assumed = "an open surface, which faces up" if is_open[main] else "an upright sheet, of either side"
    if is_round[main] and not is_open[main]:
        assumed = "a closed object, which faces out" + ", and into its cavities" * bool(cavities.any())
    return signs * turns[labels], assumed


def _moments(points: Array, surface: LocalSurface, labels: Array, signs: Array) -> tuple[Array, ...]:
    """Per part: area, mean normal, centroid, and the mean outward and RMS offsets from that."""
    count = int(labels.max()) + 1
    sums = np.zeros((9, count))
    for part in slices(len(labels), max(1 << 16, count)):
        places, normals = points[:, part], surface.normals[part].T * signs[part]
        terms = (1.0, *normals, *places, np.sum(places * normals, axis=0), np.sum(places**2, axis=0))
        sums += [np.bincount(labels[part], surface.area[part] * term, count) for term in terms]
    means = sums / np.maximum(sums[0], 1e-300)
    mean, centre = means[1:4].T, means[4:7].T
    extent = np.sqrt(np.maximum(means[8] - np.sum(centre**2, axis=1), 0))
    return sums[0], mean, centre, means[7] - np.sum(centre * mean, axis=1), extent


def _cavities(tree: Tree, sample: Sample, labels: Array, closed: Array, area: Array) -> Array:
    """The closed parts that lie inside an odd number of others."""
    inside, own = np.zeros(len(closed), bool), labels[sample.places]
    if np.count_nonzero(closed) < 2:
        return inside
    member = np.zeros(len(closed), np.int64)
    member[labels] = np.arange(len(labels))
    places = tree.points[:, member].T
    for shell in np.argsort(-area * closed)[:_MOST_SHELLS]:
        rows = np.flatnonzero(own == shell)
        if not closed[shell] or len(rows) < 100:
            continue
        walls = Sample(*(each[rows] for each in sample))
        boxed = ((places > walls.points.min(axis=0)) & (places < walls.points.max(axis=0))).all(axis=1)
        others = np.flatnonzero(closed & boxed & (np.arange(len(closed)) != shell))
        for some in (others[start:stop] for start, stop in spans(len(others), 32)):
            inside[some] ^= winding(walls, places[some]) > 0.5
    return inside
