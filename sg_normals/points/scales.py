"""Unoriented normals: patches of many sizes vote on the points they cover, weighted by their expected error."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..kernels.polynomial import term_count
from ..support.progress import Progress
from ..support.threads import map_spans, spans
from ..support.validation import Array
from .noise import SHEET, Probes, probe
from .tree import Tree
from .votes import add_votes, fixed_normals, principal_axes, vote

# The first is a plane. Every point is a centre of the first three, and the second's members are its links.
SIZES = (5, 9, 14, 28, 56, 112, 224, 448, 896)
# Beyond that, only enough points are centres for each point to lie in this many patches.
_OVERLAP = 12
# A large patch repeats much of what the smaller ones said, so it counts for less than its error alone suggests.
_SIZE_POWER = -0.8
# Where one size has added less than this share of the votes, larger ones are not tried.
_LEAST_NEW_SHARE = 0.06
# The narrow variance, in squared radii, below which a point's neighbours are a scan line.
_LINE = 0.015
_FAR_LINKS = 4
# Its neighbours and order, and how many times smaller its residual variance must be.
_QUARTIC = 30, 4, 100.0
TASK, _WAVE = 1 << 13, 1 << 19


class LocalSurface(NamedTuple):
    """Per point: its normal up to sign, its nearest points and its area. `far_links` are pairs along the surface."""

    normals: Array
    links: Array
    area: Array
    far_links: Array
    probes: Probes


def fixed(tree: Tree, order: int, count: int, progress: Progress) -> Array:
    total = tree.points.shape[1]
    normals, count = np.empty((total, 3), np.float32), min(count, total)
    _fit_each(tree, np.arange(total), count, _highest_order(order, count), 0.0, normals, progress)
    return normals


def refine(tree: Tree, surface: LocalSurface, progress: Progress) -> None:
    """Take a quartic's normal where the surface is so clean and smooth that it fits far better than a quadric."""
    total, probes, (count, order, gain) = len(surface.area), surface.probes, _QUARTIC
    if total < count:
        return
    smooth = fixed_normals(*tree, probes.centres, count, order, gain, surface.normals)
    centres = np.flatnonzero(smooth[probes.of(np.arange(total, dtype=np.int32))])
    _fit_each(tree, centres, count, order, gain, surface.normals, progress)


def _fit_each(
    tree: Tree, centres: Array, count: int, order: int, gain: float, normals: Array, progress: Progress
) -> None:
    def fit(some: Array, start: int, stop: int) -> None:
        fixed_normals(*tree, some[start:stop], count, order, gain, normals)

    for first, last in spans(len(centres), _WAVE):
        progress(first / len(centres))
        map_spans(partial(fit, centres[first:last]), last - first, TASK)


def estimate(tree: Tree, order: int, progress: Progress) -> LocalSurface:
    total, patch_votes = tree.points.shape[1], _PatchVotes(tree)
    larger = sorted({min(size, total) for size in SIZES[3:] if total > SIZES[2]})
    rounds, cast = [np.minimum(SIZES[:3], total), *(np.array([size]) for size in larger)], np.zeros(total, np.float32)
    for done, sizes in enumerate(rounds):
        orders = np.array([_highest_order(order, size / 1.4) for size in sizes])
        patch_votes.add_round(sizes, orders, progress.stage(done / len(rounds), (done + 1) / len(rounds)))
        before, cast = cast, patch_votes.tensors[:, 0] + patch_votes.tensors[:, 1] + patch_votes.tensors[:, 2]
        patch_votes.growing = (cast - before > _LEAST_NEW_SHARE * cast) | patch_votes.unlinked
    del before, cast
    normals = np.empty((total, 3), np.float32)
    map_spans(lambda start, stop: principal_axes(patch_votes.tensors[start:stop], normals[start:stop]), total, 4 * TASK)
    return LocalSurface(
        normals, patch_votes.links, patch_votes.area, np.concatenate(patch_votes.far_links), patch_votes.probes
    )


def _highest_order(order: int, samples: float) -> int:
    return max(each for each in range(1, order + 1) if each == 1 or term_count(each) <= samples)


class _PatchVotes:
    def __init__(self, tree: Tree) -> None:
        self._tree, self.probes, total = tree, probe(tree), tree.points.shape[1]
        self.tensors, self.growing = np.zeros((total, 6), np.float32), np.ones(total, bool)
        self.links, self.area = np.empty((total, min(SIZES[1], total)), np.int32), np.empty(total, np.float32)
        # On a scan line, or one side of a thin wall, the nearest points do not reach the rest of the surface.
        self.unlinked, self.far_links = np.zeros(total, bool), [np.empty((0, 2), np.int32)]

    def add_round(self, sizes: Array, orders: Array, progress: Progress) -> None:
        for first, last in spans(len(self.area), _WAVE):
            progress(first / len(self.area))
            for others, votes, far_links in map_spans(partial(self._cast, sizes, orders, first), last - first, TASK):
                add_votes(self.tensors, others, votes)
                self.far_links.append(far_links)

    def _cast(self, sizes: Array, orders: Array, first: int, start: int, stop: int) -> tuple[Array, Array, Array]:
        start, stop = first + start, first + stop
        size, gives_links = int(sizes[0]), len(sizes) > 1
        stride = max(size // _OVERLAP, 1)
        centres = np.arange(start + (stride // 2 - start) % stride, stop, stride)
        centres = centres[self.growing[centres]]
        links = self.links[start:stop] if gives_links else np.empty((len(centres), _FAR_LINKS), np.int32)
        shapes, probes = np.empty((len(centres), 3), np.float32), self.probes.of(centres)
        share, noise = stride * sizes ** (_SIZE_POWER - 1), self.probes.variance[probes]
        others, votes = vote(
            *self._tree, centres, start, stop, sizes, orders, share, noise, self.tensors, links, shapes
        )
        radius, narrow, thickness = shapes.T
        in_wall = self.probes.gap[probes] > 0
        if gives_links:
            self.area[start:stop], self.unlinked[start:stop] = radius**2, narrow < _LINE
        bridging = (self.unlinked[centres] & (thickness < SHEET) & (narrow > 4 * _LINE)) | (
            in_wall & (size == SIZES[4])
        )
        bridging &= size > SIZES[2]
        pairs = np.stack([centres[bridging].repeat(links.shape[1]), links[bridging].ravel()], axis=1)
        return others, votes, pairs.astype(np.int32)
