"""One polynomial fitted around each point: over a given neighbourhood, or a quartic where the cloud is clean."""

from functools import partial

import numpy as np

from ...support.limits import MAX_NEIGHBORS, refuse_past
from ...support.notices import named, warn
from ...support.progress import Progress
from ...support.threads import map_spans, spans
from ...support.validation import Array
from ..options import Options
from ..search.tree import Tree, count_within
from .scales import TASK, WAVE, LocalSurface, highest_order
from .single_fits import fixed_normals

# The neighbours that a quartic is fitted to.
_QUARTIC_SIZE = 30
# It is used if its residual variance is this many times smaller than a quadric's.
_QUARTIC_GAIN = 100.0
_FEWEST_IN_RADIUS = 3
_NEIGHBOURS_PER_TASK = 1 << 18


def normals(tree: Tree, options: Options, scale: float, progress: Progress) -> Array:
    """(M, 3), up to their signs. The tree's lengths are `scale` times the cloud's."""
    total = tree.points.shape[1]
    found = np.empty((total, 3), np.float32)
    order = options.order or 2
    if options.radius is None:
        count = min(options.neighbors or total, total)
        _fit_each(tree, np.arange(total), count, highest_order(order, count), 0.0, found, progress)
        return found
    counts = _counts_within(tree, options.radius * scale, options.neighbors)
    ranked = np.argsort(counts, kind="stable")
    sizes, starts = np.unique(counts[ranked], return_index=True)
    for size, start, stop in zip(sizes.tolist(), starts, [*starts[1:], total], strict=True):
        # A radius gives some points few neighbours, and a polynomial through them all would follow their noise.
        degree = highest_order(order, size / 1.4)
        _fit_each(tree, ranked[start:stop], size, degree, 0.0, found, progress.stage(start / total, stop / total))
    return found


def _counts_within(tree: Tree, radius: float, most: int | None) -> Array:
    total = tree.points.shape[1]
    counts = np.empty(total, np.int32)
    limit = most or MAX_NEIGHBORS + 1

    def count(start: int, stop: int) -> None:
        count_within(*tree, start, radius, limit, counts[start:stop])
        advice = f"lower {named('radius')}, or give {named('neighbors')}"
        refuse_past(MAX_NEIGHBORS, int(counts[start:stop].max()), "neighbours or more", advice)

    map_spans(count, total, TASK // 4)
    if lonely := np.count_nonzero(counts < min(_FEWEST_IN_RADIUS, total)):
        warn(f"{lonely:,} points have too few others within {named('radius')} for a plane, and took their nearest two")
    return np.maximum(counts, min(_FEWEST_IN_RADIUS, total))


def refine(tree: Tree, surface: LocalSurface, progress: Progress) -> None:
    """Take a quartic's normal where the surface is so clean and smooth that it fits far better than a quadric."""
    total = len(surface.area)
    probes = surface.probes
    if total < _QUARTIC_SIZE:
        return
    smooth = fixed_normals(*tree, probes.centres, _QUARTIC_SIZE, 4, _QUARTIC_GAIN, surface.normals)
    centres = np.flatnonzero(smooth[probes.nearest])
    _fit_each(tree, centres, _QUARTIC_SIZE, 4, _QUARTIC_GAIN, surface.normals, progress)


def _fit_each(
    tree: Tree, centres: Array, count: int, order: int, gain: float, found: Array, progress: Progress
) -> None:
    def fit(some: Array, start: int, stop: int) -> None:
        fixed_normals(*tree, some[start:stop], count, order, gain, found)

    # Tasks hold a bounded number of neighbours, so that Ctrl-C and the callback are heard soon.
    task = min(TASK, _NEIGHBOURS_PER_TASK // count + 1)
    for first, last in spans(len(centres), task * WAVE // TASK):
        progress(first / len(centres))
        map_spans(partial(fit, centres[first:last]), last - first, task)
