"""Unoriented normals: patches of many sizes vote on the points they cover, weighted by their expected error."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...savgol.polynomial import term_count
from ...support.progress import Progress
from ...support.threads import map_spans, spans
from ...support.validation import Array
from ..search.neighbours import nearest_in_order, nearest_sets
from ..search.priorities import THINNING, count_isolation, priorities_of
from ..search.tree import Tree
from .noise import SHEET, Probes, probe
from .scan_lines import line_scanner
from .votes import NEWEST, TENSOR, add_votes, principal_axes, vote
from .weighting import Weighting

# Every point is the centre of patches of these sizes. The first is a plane.
_SMALL_SIZES = (5, 9, 14, 28)
# The members of the patch with this index are the point's links.
_LINKED = 1
_LARGE_SIZES = (56, 112, 224, 448, 896)
# Of a large size, only enough points are centres for each point to lie in this many patches.
_OVERLAP = 18
# Where that is fewer than the small patches can pick, the centres are this level of the priorities.
_SPARSEST_LEVEL = 4
# Where one size has added less than this share of the votes, larger ones are not tried.
_LEAST_NEW_SHARE = 0.12
# The narrow variance, in squared radii, below which a point's neighbours are a scan line.
_LINE = 0.015
_FAR_LINKS = 4
# The points that a thread takes at once.
TASK = 1 << 13
_SMALLEST_TASK = 1 << 9
# The points whose fits are held in memory at once.
WAVE = 1 << 19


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


class FittedCloud(NamedTuple):
    """A cloud's tree and its unoriented surface. The tree's lengths are `scale` times the cloud's."""

    tree: Tree
    surface: LocalSurface
    scale: float


def estimate(
    tree: Tree, order: int, weighting: Weighting, progress: Progress, sensor: Array | None = None
) -> LocalSurface:
    """`sensor` is where the scanner stood, in the tree's frame. By default that may be the origin."""
    total = tree.points.shape[1]
    patch_votes = _PatchVotes(tree, weighting, np.zeros(3) if sensor is None else sensor)
    small = [min(size, total) for size in _SMALL_SIZES[: 3 + (total > _SMALL_SIZES[2])]]
    large = sorted({min(size, total) for size in _LARGE_SIZES if total > _SMALL_SIZES[-1]})
    rounds = [np.array(small), *(np.array([size]) for size in large)]
    tensors = patch_votes.tensors
    for done, sizes in enumerate(rounds):
        orders = np.array([highest_order(order, size / 1.4) for size in sizes])
        patch_votes.add_round(sizes, orders, progress.stage(done / len(rounds), (done + 1) / len(rounds)))
        cast = tensors[:, 0] + tensors[:, 1] + tensors[:, 2]
        patch_votes.growing = (tensors[:, NEWEST] > _LEAST_NEW_SHARE * cast) | patch_votes.unlinked
        tensors[:, NEWEST] = 0
    normals, spread = np.empty((total, 3), np.float32), np.empty(total, np.float32)
    map_spans(
        lambda *span: principal_axes(*(each[slice(*span)] for each in (tensors, normals, spread))),
        total,
        4 * TASK,
    )
    far_links = np.concatenate(patch_votes.far_links)
    return LocalSurface(normals, patch_votes.links, patch_votes.area, cast, spread, far_links, patch_votes.probes)


def highest_order(order: int, samples: float) -> int:
    return max(each for each in range(1, order + 1) if each == 1 or term_count(each) <= samples)


class _PatchVotes:
    def __init__(self, tree: Tree, weighting: Weighting, sensor: Array) -> None:
        self._weighting = weighting
        self._tree = tree
        total = tree.points.shape[1]
        self._priorities = priorities_of(tree)
        self._isolation = np.empty(total, np.uint8)
        self.probes = probe(tree, self._priorities)
        self._scanner = line_scanner(tree, self.probes, sensor)
        self.tensors = np.zeros((total, TENSOR), np.float32)
        self.growing = np.ones(total, bool)
        self.links, self.area = (
            np.empty((total, min(_SMALL_SIZES[_LINKED], total)), np.int32),
            np.empty(total, np.float32),
        )
        # On a scan line, or one side of a thin wall, the nearest points do not reach the rest of the surface.
        self.unlinked = np.zeros(total, bool)
        self.far_links = [np.empty((0, 2), np.int32)]

    def add_round(self, sizes: Array, orders: Array, progress: Progress) -> None:
        # Equal tasks keep the threads busy on a small cloud.
        task = min(TASK, max(-(-len(self.area) // 4), _SMALLEST_TASK))
        for first, last in spans(len(self.area), WAVE):
            progress(first / len(self.area))
            for others, votes, far_links in map_spans(partial(self._cast, sizes, orders, first), last - first, task):
                add_votes(self.tensors, others, votes)
                self.far_links.append(far_links)

    def _cast(self, sizes: Array, orders: Array, first: int, start: int, stop: int) -> tuple[Array, Array, Array]:
        start, stop = first + start, first + stop
        size = int(sizes[-1])
        is_small = len(sizes) > 1
        stride = 1 if is_small else max(size // _OVERLAP, 1)
        stride = stride if stride <= _SMALL_SIZES[-1] else THINNING**_SPARSEST_LEVEL
        centres = np.arange(start, stop) if is_small else self._centres(start, stop, stride)
        members, shapes = np.empty((len(centres), size), np.int32), np.empty((len(centres), len(sizes), 3), np.float32)
        if is_small:
            nearest_in_order(*self._tree, start, members)
            count_isolation(self._priorities.values, members, self._isolation[start:stop])
        else:
            nearest_sets(*self._tree, centres, members)
        share = stride * sizes ** (-1.0 - self._weighting.repetition)
        noise = self.probes.variance[self.probes.nearest[centres]]
        if not is_small:
            # A large patch holds both faces of a thin wall, and their gap averages out as noise does.
            noise = noise + (self.probes.gap[self.probes.nearest[centres]] / 2) ** 2
        views = self._scanner.views(self._tree, self.probes, centres)
        others, votes = vote(
            self._tree.points,
            members,
            start,
            stop,
            sizes,
            orders,
            share,
            noise,
            views,
            self._weighting,
            self.tensors,
            shapes,
        )
        if is_small:
            radius, narrow, _ = shapes[:, _LINKED].T
            self.links[start:stop] = members[:, : self.links.shape[1]]
            self.area[start:stop] = radius**2
            self.unlinked[start:stop] = narrow < _LINE
        return others, votes, self._bridges(centres, members, shapes[:, -1], is_small=is_small)

    def _centres(self, start: int, stop: int, stride: int) -> Array:
        """One point in `stride`, among those whose patches still grow."""
        if stride <= _SMALL_SIZES[-1]:
            is_chosen = self._isolation[start:stop] >= stride
        else:
            is_chosen = self._priorities.levels[start:stop] >= _SPARSEST_LEVEL
        return start + np.flatnonzero(is_chosen & self.growing[start:stop])

    def _bridges(self, centres: Array, members: Array, shapes: Array, *, is_small: bool) -> Array:
        """(F, 2) links from centres that need them to distant members of their patches."""
        (_, narrow, thickness) = shapes.T
        size = members.shape[1]
        is_bridge = self.unlinked[centres] & (thickness < SHEET) & (narrow > 4 * _LINE)
        if size == _LARGE_SIZES[0]:
            is_bridge |= self.probes.gap[self.probes.nearest[centres]] > 0
        is_bridge &= size > _SMALL_SIZES[2]
        steps = np.arange(_FAR_LINKS) if is_small else np.arange(_FAR_LINKS) * size // _FAR_LINKS
        ends = members[is_bridge][:, np.maximum(size - 1 - steps, 0)]
        return np.stack([centres[is_bridge].repeat(_FAR_LINKS), ends.ravel()], axis=1).astype(np.int32)
