"""A cloud's principal curvatures, each over as many neighbours as the noise asks for and the shape allows."""

from typing import NamedTuple

import numpy as np

from ...geometry.curvature import fit_curvature
from ...jit.compiled import compiled
from ...support.progress import Progress
from ...support.threads import map_spans
from ...support.validation import Array
from ..search.neighbours import nearest_table
from ..search.tree import Tree, nearest, search_room
from . import jets
from .refinement import each_span, neighbour_counts
from .scales import LocalSurface
from .single_fits import fixed_normals

# How often a neighbourhood may double, which bounds the time.
_DOUBLINGS = 4
# The most points in a neighbourhood.
_MOST = 400
# Sizes are compared at this many points, which are spread over a probe's nearest ones.
_SAMPLES = 4
_SAMPLED_NEIGHBOURS = 256


class Curvatures(NamedTuple):
    """(N, 2) principal `values`, the larger first, and their (N, 2, 3) `directions`."""

    values: Array
    directions: Array


def estimate(tree: Tree, surface: LocalSurface, points: Array, normals: Array, progress: Progress) -> Curvatures:
    """At the (N, 3) denoised `points`."""
    found = Curvatures(np.empty((len(points), 2), np.float32), np.empty((len(points), 2, 3), np.float32))
    counts = _steadiest_counts(tree, surface, points, normals, neighbour_counts(surface), found)
    is_clean = np.zeros(len(counts), bool)
    if len(points) >= jets.NEIGHBOURS:
        is_clean = fixed_normals(*tree, surface.probes.centres, jets.NEIGHBOURS, 4, jets.GAIN, np.empty_like(normals))

    def work(start: int, stop: int) -> None:
        centres = np.arange(start, stop)
        own = surface.probes.nearest[start:stop]
        _fit_each(*tree, points, normals, centres, counts[own], *found)
        jets.jet_curvatures(*tree, centres[is_clean[own]], normals, *found)

    each_span(work, len(points), progress)
    return found


def _steadiest_counts(
    tree: Tree, surface: LocalSurface, points: Array, normals: Array, fewest: Array, scratch: Curvatures
) -> Array:
    """For each probe, `fewest` doubled for as long as each doubling changes the shape operator less than the last.

    While noise is averaged away the changes shrink, and once the shape is blurred they grow. This is Tikhonov and
    Glasko's quasi-optimality rule, which needs no model of the noise.
    """
    probes = surface.probes
    samples = nearest_table(tree, probes.centres, _SAMPLED_NEIGHBOURS)[:, :: _SAMPLED_NEIGHBOURS // _SAMPLES]
    centres, rows = np.unique(samples.ravel().astype(np.int64), return_inverse=True)

    def shape_operators(doublings: int) -> Array:
        counts = np.minimum(fewest[probes.nearest[centres]] << doublings, min(2 * _MOST, len(points)))
        map_spans(
            lambda *span: _fit_each(*tree, points, normals, centres[slice(*span)], counts[slice(*span)], *scratch),
            len(centres),
            256,
        )
        directions = scratch.directions[centres]
        return np.einsum("nk,nki,nkj->nij", scratch.values[centres], directions, directions)

    operators = np.array([shape_operators(each) for each in range(_DOUBLINGS + 2)])
    changes = np.linalg.norm(np.diff(operators, axis=0), axis=(2, 3))
    changes = changes[:, rows.reshape(samples.shape)].mean(axis=2)[:, probes.around].mean(axis=2)
    doublings = np.cumprod(changes[1:] < changes[:-1], axis=0).sum(axis=0)
    # Averaged, so that the smoothing has no steps from one probe to the next.
    counts = fewest * 2 ** doublings[probes.around].mean(axis=1)
    return np.minimum(counts, min(_MOST, len(points))).astype(np.int64)


@compiled
def _fit_each(
    by_axis: Array,
    boxes: Array,
    depth: int,
    points: Array,
    normals: Array,
    centres: Array,
    counts: Array,
    values: Array,
    directions: Array,
) -> None:
    (members, squares, stack) = search_room(counts.max())
    reach = 0.0
    for item, count in enumerate(counts):
        reach = nearest(by_axis, boxes, depth, centres[item], count, reach, members, squares, stack)
        fit_curvature(points, normals, centres[item], members[:count], squares[:count], values, directions)
