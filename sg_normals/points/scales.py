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
from .votes import add_votes, principal_axes, vote
from .weighting import Weighting

# The first is a plane. Every point is a centre of the first three, and the second's members are its links.
SIZES = (5, 9, 14, 28, 56, 112, 224, 448, 896)
# Beyond that, only enough points are centres for each point to lie in this many patches.
_OVERLAP = 18
# Where one size has added less than this share of the votes, larger ones are not tried.
_LEAST_NEW_SHARE = 0.06
# The narrow variance, in squared radii, below which a point's neighbours are a scan line.
_LINE = 0.015
_FAR_LINKS = 4
TASK, WAVE = 1 << 13, 1 << 19


class LocalSurface(NamedTuple):
    """Per point: its (N, 3) normal up to sign, its (N, 9) nearest points, and their squared radius as its `area`.

    `weight` is the sum of its votes, and `spread` their mean squared sine from the normal. `far_links` are (F, 2) pairs
    along the surface.
    """

    normals: Array
    links: Array
    area: Array
    weight: Array
    spread: Array
    far_links: Array
    probes: Probes


def estimate(tree: Tree, order: int, weighting: Weighting, progress: Progress) -> LocalSurface:
    total, patch_votes = tree.points.shape[1], _PatchVotes(tree, weighting)
    larger = sorted({min(size, total) for size in SIZES[3:] if total > SIZES[2]})
    rounds, cast = [np.minimum(SIZES[:3], total), *(np.array([size]) for size in larger)], np.zeros(total, np.float32)
    for done, sizes in enumerate(rounds):
        orders = np.array([highest_order(order, size / 1.4) for size in sizes])
        patch_votes.add_round(sizes, orders, progress.stage(done / len(rounds), (done + 1) / len(rounds)))
        before, cast = cast, patch_votes.tensors[:, 0] + patch_votes.tensors[:, 1] + patch_votes.tensors[:, 2]
        patch_votes.growing = (cast - before > _LEAST_NEW_SHARE * cast) | patch_votes.unlinked
    normals, spread = np.empty((total, 3), np.float32), np.empty(total, np.float32)
    map_spans(
        lambda *span: principal_axes(*(each[slice(*span)] for each in (patch_votes.tensors, normals, spread))),
        total,
        4 * TASK,
    )
    far_links = np.concatenate(patch_votes.far_links)
    return LocalSurface(normals, patch_votes.links, patch_votes.area, cast, spread, far_links, patch_votes.probes)


def highest_order(order: int, samples: float) -> int:
    return max(each for each in range(1, order + 1) if each == 1 or term_count(each) <= samples)


class _PatchVotes:
    def __init__(self, tree: Tree, weighting: Weighting) -> None:
        self._weighting = weighting
        self._tree, self.probes, total = tree, probe(tree), tree.points.shape[1]
        self.tensors, self.growing = np.zeros((total, 6), np.float32), np.ones(total, bool)
        self.links, self.area = np.empty((total, min(SIZES[1], total)), np.int32), np.empty(total, np.float32)
        # On a scan line, or one side of a thin wall, the nearest points do not reach the rest of the surface.
        self.unlinked, self.far_links = np.zeros(total, bool), [np.empty((0, 2), np.int32)]

    def add_round(self, sizes: Array, orders: Array, progress: Progress) -> None:
        for first, last in spans(len(self.area), WAVE):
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
        share, noise = stride * sizes ** (-1.0 - self._weighting.repetition), self.probes.variance[probes]
        others, votes = vote(
            *self._tree, centres, start, stop, sizes, orders, share, noise, self._weighting, self.tensors, links, shapes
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
