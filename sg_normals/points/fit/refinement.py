"""What a cloud's normals tell beyond themselves: denoised points, and their own error."""

from collections.abc import Callable

import numpy as np

from ...geometry.vectors import combined, dot, row
from ...jit.compiled import compiled
from ...support.progress import Progress
from ...support.threads import map_spans, spans
from ...support.validation import Array
from ..search.tree import Tree, nearest, search_room
from .scales import TASK, LocalSurface

# The fewest neighbours that a point is compared with.
_FEWEST = 18
# The most neighbours.
_MOST = 200
# How many more it takes where the noise is as large as their spacing.
_PER_NOISE = 160.0
# A neighbour's weight halves where its plane lies this many deviations of the noise away.
_OUTLIER = 3.5
ERROR_FEATURES = 7


def neighbour_counts(surface: LocalSurface) -> Array:
    """For each probe."""
    probes = surface.probes
    spacing = np.median(np.sqrt(surface.area[probes.centres])[probes.around], axis=1)
    counts = _FEWEST + _PER_NOISE * np.sqrt(probes.variance) / np.maximum(spacing, 1e-300)
    return np.minimum(counts, min(_MOST, len(surface.area))).astype(np.int64)


def each_span(work: Callable[[int, int], None], total: int, progress: Progress) -> None:
    for first, last in spans(total, 32 * TASK):
        progress(first / total)
        map_spans(lambda start, stop, first=first: work(first + start, first + stop), last - first, TASK)  # type: ignore[misc]


def denoised(tree: Tree, surface: LocalSurface, normals: Array, progress: Progress) -> tuple[Array, Array]:
    """(N, 3) points moved along their normals, and (N,) mean squared turns of the normal to the nearest points."""
    points = np.ascontiguousarray(tree.points.T)
    probes = surface.probes
    moved = np.empty_like(points)
    turns = np.empty(len(points), np.float32)
    counts = neighbour_counts(surface)
    # The two faces of a thin wall are no noise.
    variance = np.where(
        probes.gap > 0, np.minimum(probes.variance, (probes.gap / (2 * _OUTLIER)) ** 2), probes.variance
    )

    def work(start: int, stop: int) -> None:
        own = probes.nearest[start:stop]
        _move(*tree, points, normals, start, counts[own], variance[own], moved, turns)

    each_span(work, len(points), progress)
    return moved, turns


@compiled
def _move(
    by_axis: Array,
    boxes: Array,
    depth: int,
    points: Array,
    normals: Array,
    start: int,
    counts: Array,
    variance: Array,
    moved: Array,
    turns: Array,
) -> None:
    """The offset to a neighbour along the mean of their two normals is zero on a sphere, so its mean is the noise."""
    (members, squares, stack) = search_room(counts.max())
    reach = 0.0
    gaps, weights = np.empty(counts.max()), np.empty(counts.max())
    for item, count in enumerate(counts):
        centre = start + item
        reach = nearest(by_axis, boxes, depth, centre, count, reach, members, squares, stack)
        here = row(points, centre)
        normal = row(normals, centre)
        turn = 0.0
        for k in range(count):
            other = row(normals, members[k])
            cosine = dot(normal, other)
            mean = combined(0.5, normal, 0.5 * np.sign(cosine), other)
            gaps[k] = dot(combined(1.0, row(points, members[k]), -1.0, here), mean)
            weights[k] = cosine**8
            turn = turn + 2 * max(1 - abs(cosine), 0.0)
        shift = 0.0
        tolerance = _OUTLIER**2 * variance[item] + 1e-12 * reach + 1e-300
        for _ in range(2):
            total = weighted = 0.0
            for k in range(count):
                weight = weights[k] / (1 + ((gaps[k] - shift) ** 2 / tolerance) ** 2)
                total = total + weight
                weighted = weighted + weight * gaps[k]
            shift = weighted / total
        moved[centre, 0], moved[centre, 1], moved[centre, 2] = combined(1.0, here, shift, normal)
        turns[centre] = turn / count


def error_features(surface: LocalSurface, turns: Array) -> Array:
    """(N, ERROR_FEATURES), in which the logarithm of the error is linear."""
    relative_noise = surface.probes.variance[surface.probes.nearest] / np.maximum(surface.area, 1e-30)
    spread, weight, turn, noise = (
        np.log(np.clip(each, 1e-9, 1e12)).astype(np.float32)
        for each in (surface.spread, surface.weight, turns, relative_noise)
    )
    return np.column_stack([np.ones_like(turn), spread, weight, turn, noise, spread**2 / 10, spread * noise / 10])
