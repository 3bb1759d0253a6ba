"""Unoriented normals: patches of many sizes vote on the points they cover, weighted by their expected error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ..kernels.polynomial import term_count
from ..support.threads import map_spans, spans, thread_count
from ..support.validation import Array
from .patches import COEFFICIENTS, NARROW, RADIUS, RESIDUAL, WIDE, cast_votes, fit_patches, principal_axes

SIZES = (12, 24, 48, 96, 192, 384, 768)
# Above the smallest size, only enough points are centres for each point to lie in this many patches.
_OVERLAP = 8
_LINKS = 9
_PAIRS_PER_BATCH = 1 << 21
_PAIRS_PER_TASK = 1 << 15

# The expected error's terms, tuned together on clean and noisy scans.
_MISFIT = 0.7
_RESIDUAL = 0.004
_ELONGATION = 2e-6
_CURVATURE_EVIDENCE = 12.0
# A large patch repeats much of what the smaller ones said, so it counts for less than its error alone suggests.
_SIZE_POWER = -0.87
# Where one size has added less than this share of the votes, larger ones are not tried.
_SPENT = 0.03
# Variance ratios below which a patch is a sheet and not a blob of noise, and a scan line and not a sheet.
_SHEET = 0.04
_LINE = 0.03


class LocalSurface(NamedTuple):
    """Per point: its normal up to sign, nearest neighbours, area, noise variance and far links along the surface."""

    normals: Array
    neighbours: Array
    area: Array
    noise: Array
    far_links: Array


def estimate(points: Array, order: int, count: int | None) -> LocalSurface:
    """`points` are distinct and in a spatially coherent order. `count` fixes the neighbourhood."""
    cloud, total = _Cloud(points), len(points)
    smallest = min(count or max(SIZES[0], 2 * term_count(order)), total)
    order = max(each for each in range(1, order + 1) if each == 1 or term_count(each) <= smallest / (1 if count else 2))
    sizes = [smallest] if count else sorted({smallest, *(min(size, total) for size in SIZES if size > smallest)})
    noise = _noise(cloud, sizes, order)
    tensors, area = np.zeros((total, 6)), np.empty(total, np.float32)
    neighbours, far_links = np.empty((total, min(_LINKS, smallest - 1)), np.int32), [np.empty((0, 2), np.int32)]
    growing, on_a_line, cast = np.ones(total, bool), np.empty(total, bool), np.zeros(total)
    for size in sizes:
        stride = 1 if size == smallest else max(size // _OVERLAP, 1)
        centres = np.arange(stride // 2, total, stride)
        for members, patches in cloud.patches(centres[growing[centres]], size, order):
            own = members[:, 0]
            if size == smallest:
                neighbours[own], area[own] = members[:, 1 : neighbours.shape[1] + 1], patches[:, RADIUS] ** 2
                on_a_line[own] = patches[:, NARROW] < _LINE * patches[:, WIDE]
            else:
                # A point on a scan line has no near neighbour on the next line to take its sign from.
                bridging = on_a_line[own] & (patches[:, RESIDUAL] < _SHEET * patches[:, NARROW])
                far_links += [members[bridging][:, [0, -back]] for back in range(1, 5)]
            if count:
                members, weights = np.ascontiguousarray(members[:, :1]), np.ones(len(own))
            else:
                weights = stride / size * size**_SIZE_POWER / _expected_error(patches, noise[own], size)
                _damp_curvature(patches, size)
            cast_votes(points, members, order, patches, weights, tensors)
        before, cast = cast, tensors[:, :3].sum(axis=1)
        growing = (cast - before > _SPENT * cast) | on_a_line

    normals = np.empty((total, 3), np.float32)
    map_spans(lambda start, stop: principal_axes(tensors[start:stop], normals[start:stop]), total, _PAIRS_PER_TASK)
    return LocalSurface(normals, neighbours, area, noise, np.concatenate(far_links))


class _Cloud:
    def __init__(self, points: Array) -> None:
        self.points, self._tree = points, scipy.spatial.cKDTree(points, balanced_tree=False)

    def patches(self, centres: Array, size: int, order: int) -> Iterator[tuple[Array, Array]]:
        """Batches of neighbour indices, nearest first, and their fits."""
        for start, stop in spans(len(centres), _PAIRS_PER_BATCH // size):
            yield self._batch(centres[start:stop], size, order)

    def _batch(self, centres: Array, size: int, order: int) -> tuple[Array, Array]:
        members = np.empty((len(centres), size), np.int32)
        patches = np.empty((len(centres), COEFFICIENTS + term_count(order)))

        def fit(start: int, stop: int) -> None:
            members[start:stop] = self._tree.query(self.points[centres[start:stop]], size)[1]
            fit_patches(self.points, members[start:stop], order, patches[start:stop])

        map_spans(fit, len(centres), _PAIRS_PER_TASK // size)
        return members, patches


def _noise(cloud: _Cloud, sizes: list[int], order: int) -> Array:
    """Each point's noise variance: at probes nearby, the residual of the smallest patch that is a sheet, not a blob."""
    total = len(cloud.points)
    stride = int(np.clip(total // 64, 1, 256))
    probes = np.arange(stride // 2, total, stride)
    variance, thickness = np.zeros(len(probes)), np.full(len(probes), np.inf)
    for size in sizes[1:] or sizes:
        thick = np.flatnonzero(thickness > _SHEET)
        if len(thick):
            patches = np.concatenate([batch for _, batch in cloud.patches(probes[thick], size, order)])
            ratio = patches[:, RESIDUAL] / (patches[:, NARROW] + 1e-300)
            better = ratio < thickness[thick]
            variance[thick[better]], thickness[thick[better]] = patches[better, RESIDUAL], ratio[better]
    tree = scipy.spatial.cKDTree(cloud.points[probes])
    around = tree.query(tree.data, list(range(1, min(15, len(probes)) + 1)))[1]
    return np.median(variance[around], axis=1).astype(np.float32)[tree.query(cloud.points, workers=thread_count())[1]]


def _expected_error(patches: Array, noise: Array, size: int) -> Array:
    """The squared slope error: noise, which averages out, and misfit, which does not."""
    residual, narrow = patches[:, RESIDUAL], patches[:, NARROW] + 1e-12 * patches[:, WIDE] + 1e-300
    excess = np.maximum(residual - (0.6 + 6.5 / np.sqrt(size)) * noise, 0)
    error = (noise / size + _MISFIT * excess + _RESIDUAL * residual) / narrow
    return error + _ELONGATION * np.maximum(patches[:, WIDE] / narrow, 1) ** 2


def _damp_curvature(patches: Array, size: int) -> None:
    """Shrink the curvature that noise alone would explain."""
    bend = np.sum(patches[:, COEFFICIENTS + 3 :] ** 2, axis=1)
    by_chance = _CURVATURE_EVIDENCE * patches[:, RESIDUAL] / (size * patches[:, NARROW] + 1e-300)
    patches[:, COEFFICIENTS + 3 :] *= (bend / (bend + by_chance + 1e-300))[:, None]
