"""Recognising a single scan, and where it was taken from.

A scanner samples directions evenly, so a point's area grows as range squared over the cosine of incidence, and no
point hides another.
"""

from __future__ import annotations

import numpy as np
import scipy

from ..support.validation import Array
from .noise import measured
from .scales import LocalSurface
from .single_fits import RADIUS
from .tree import Tree

_PROBES, _PATCH = 300, 64
# In log area: the least spread that can tell, and the least share of its variance that the scanner must explain.
_LEAST_SPREAD, _EXPLAINED = 0.2, 0.6
# This share of points must have their nearest direction within a tenth of their own range. Two layers give a half.
_ONE_LAYER = 0.75
# A blob sampled along rays from its middle also looks scanned, but has no such share of parallel normals.
_FLAT_SHARE = 0.1


def find_scanner(tree: Tree, surface: LocalSurface, origin: Array) -> Array | None:
    """The file's `origin`, if that explains the density, or else the best place among the points, if one does."""
    total = tree.points.shape[1]
    if total < 8 * _PROBES:
        return None
    centres = np.linspace(0, total - 1, _PROBES).astype(np.int64)
    points, normals = tree.points[:, centres].T, surface.normals[centres].astype(float)
    areas = 2 * np.log(measured(tree, centres, _PATCH)[:, RADIUS])
    if np.subtract(*np.percentile(areas, [84, 16])) < 2 * _LEAST_SPREAD:
        return None

    def explained(eyes: Array) -> Array:
        squares = np.maximum(np.sum(eyes**2, axis=1)[:, None] - 2 * eyes @ points.T + np.sum(points**2, axis=1), 1e-30)
        cosines = np.abs(eyes @ normals.T - np.sum(points * normals, axis=1)) / np.sqrt(squares)
        return 1 - np.var(areas - np.log(squares / np.maximum(cosines, 0.15)), axis=1) / np.var(areas)

    is_flat = np.mean(np.abs(normals @ normals.T) > 0.995, axis=1).max() > _FLAT_SHARE
    # Half of the points are near the scanner, however far the others are.
    low, high = np.percentile(points, [10, 90], axis=0)
    best, score, random = (low + high) / 2, -np.inf, np.random.default_rng(0)
    for width in (1.2, 0.6, 0.3, 0.1) if is_flat else ():
        eyes = np.vstack([best, best + random.uniform(-0.5, 0.5, (128, 3)) * width * (high - low)])
        scores = explained(eyes)
        best, score = eyes[scores.argmax()], scores.max()
    rays = (points - origin) / np.maximum(np.linalg.norm(points - origin, axis=1, keepdims=True), 1e-300)
    is_view = np.linalg.norm(rays.mean(axis=0)) > 0.8
    if (is_flat or is_view) and explained(origin[None])[0] > max(_EXPLAINED, score - 0.15) and sees_all(tree, origin):
        return origin
    # Beside a lone plane, either side would do.
    surrounded = np.mean(np.abs(normals @ np.linalg.svd(normals, full_matrices=False)[2][0]) < 0.5) > _FLAT_SHARE
    return best if score > _EXPLAINED and surrounded and sees_all(tree, best) else None


def sees_all(tree: Tree, eye: Array, share: float = _ONE_LAYER) -> bool:
    offsets = tree.points[:, :: tree.points.shape[1] // 20_000 + 1].T - eye
    ranges = np.maximum(np.linalg.norm(offsets, axis=1), 1e-300)
    directions = scipy.spatial.cKDTree(offsets / ranges[:, None], balanced_tree=False)
    beside = directions.query(directions.data[::10], 2)[1][:, 1]
    return bool(np.mean(np.abs(np.log(ranges[beside] / ranges[::10])) < 0.1) > share)
