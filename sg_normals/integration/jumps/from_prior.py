"""The depth jumps that a prior shows, however sparse it is.

Each pixel joins the known depth that it can reach with the least bending of the normals, and that depth is carried
along the way. Where two such cells meet and disagree there is a jump, which thus lies on an outline if there is one.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...geometry.cameras import Camera
from ...support.components import components
from ...support.notices import note
from ...support.validation import Array
from ..graph import PixelGraph
from ..priors.anchor import FEWEST_PAIRS, SMALLEST_BLURRED_JUMP, Prior, unexplained_change
from ..priors.quantisation import quantisation_steps
from ..terms import Anchor
from ..tilts import GRAZING, heights_from_depth

# In radians, the least bend between flat parts that counts as an outline.
_OUTLINE_BEND = 0.15
# In footprints.
_LEAST_JUMP = 3.0
# A false patch holds at most this share of the known depths, and less than the second share of its rim is an outline.
_LARGEST_FALSE_SHARE = 0.015
_OUTLINED_SHARE = 0.5


class _Cells(NamedTuple):
    """(E,) each. `border` edges part two known depths, which differ there by `misfit` beyond their `rounding`."""

    border: Array
    misfit: Array
    rounding: Array
    outline: Array


def _cells(graph: PixelGraph, prior: Prior, camera: Camera) -> _Cells:
    outline = _outline_strength(graph, graph.bend)
    heights, cell = _spread(graph, prior.heights(camera), prior.known, outline)
    border = (graph.on_edges(np.minimum, cell) >= 0) & (graph.on_edges(np.subtract, cell) != 0)
    rounding = rounding_of(graph, prior, camera)[np.maximum(cell, 0)][graph.first]
    return _Cells(border, np.abs(graph.differences(heights) - graph.step), rounding, outline)


def _disagreeing(cells: _Cells, percentile: float, factor: float) -> Array:
    """(E,): the borders whose misfit is `factor` times that `percentile` of them all."""
    if np.count_nonzero(cells.border) < FEWEST_PAIRS:
        return np.zeros_like(cells.border)
    noise = factor * np.percentile(cells.misfit[cells.border], percentile)
    return cells.border & (cells.misfit > max(noise, _LEAST_JUMP) + cells.rounding)


def _jump_borders(cells: _Cells, prior: Prior) -> Array:
    # Few pairs of adjacent pixels straddle a jump, but many pairs of large cells do.
    return _disagreeing(cells, 95, 3) if prior.known.mean() > 0.5 else _disagreeing(cells, 50, 8)


def jumps_in_prior(graph: PixelGraph, prior: Prior, camera: Camera) -> Array:
    """Edges across which the prior differs from the normals' step by far more than its noise."""
    cells = _cells(graph, prior, camera)
    # Where the normals show nothing, the cells' border is only a ragged guess, and reweighting draws a better one.
    return _jump_borders(cells, prior) & ((cells.outline > 1) | graph.on_edges(np.logical_and, prior.known))


def screened(graph: PixelGraph, prior: Prior, camera: Camera) -> Prior:
    """The prior without its false depths, and with `has_jumps` set. Weights that the user gave keep every depth."""
    cells = _cells(graph, prior, camera)
    if prior.weight is None and (is_false := _false_depths(graph, cells, prior.known)).any():
        note(
            f"{np.count_nonzero(is_false):,} of the prior's depths contradict the normals, and were left out",
            "prior_weight",
        )
        prior = prior._replace(known=prior.known & ~is_false, depth=np.where(is_false, 1, prior.depth))
        cells = _cells(graph, prior, camera)
    return prior._replace(
        has_jumps=int(np.count_nonzero(_jump_borders(cells, prior) & (graph.facing > GRAZING))) >= FEWEST_PAIRS
    )


def _false_depths(graph: PixelGraph, cells: _Cells, known: Array) -> Array:
    """(N,): small patches that stand apart from all around them, where the normals show no outline."""
    is_apart = _disagreeing(cells, 60, 7)
    if not is_apart.any():
        return np.zeros_like(known)
    count, patches = components(graph.first[~is_apart], graph.second[~is_apart], graph.count)
    rims = patches[np.concatenate([graph.first[is_apart], graph.second[is_apart]])]
    # A soft outline may lie a pixel beside the prior's. Grazing normals cannot contradict a depth.
    near_outline = graph.on_edges(np.logical_or, graph.degrees((cells.outline > 1) * graph.exists * 1.0) > 0)
    near_outline |= graph.facing < GRAZING
    outlined = np.bincount(rims, np.tile(near_outline[is_apart], 2), count)
    is_small = np.bincount(patches, known, count) <= max(_LARGEST_FALSE_SHARE * np.count_nonzero(known), 1)
    is_false = is_small & (outlined < _OUTLINED_SHARE * np.bincount(rims, minlength=count))
    found = is_false[patches] & known
    # If most of it is in pieces, the prior is not at fault.
    return found & (np.count_nonzero(found) < np.count_nonzero(known) / 3)


def jump_odds_in_blurred_prior(graph: PixelGraph, anchor: Anchor) -> Array:
    """(E,) factors for the odds of a jump: above 1 where the prior changes by more than the normals ask."""
    known = graph.on_edges(np.minimum, anchor.stiffness) > 0
    return np.where(
        known, np.clip((unexplained_change(graph, anchor.heights, known) / SMALLEST_BLURRED_JUMP) ** 4, 0.02, 300), 1
    )


def rounding_of(graph: PixelGraph, prior: Prior, camera: Camera) -> Array:
    """The height of one quantisation step at each known depth."""
    steps = quantisation_steps(graph.image(np.where(prior.known, prior.depth, np.nan)), camera)
    return heights_from_depth(prior.depth + np.interp(prior.depth, *steps), camera) - prior.heights(camera)


def _outline_strength(graph: PixelGraph, bend: Array) -> Array:
    """Above 1 where the normals, or their curvature, change more than on either side. Not so inside a pole."""
    curvature = np.maximum(
        *(np.minimum(behind, bend[edges]) for edges, behind in zip(graph.axes, graph.arriving(bend), strict=True))
    )
    change = np.maximum(bend, np.abs(graph.differences(curvature)))
    return change / (_OUTLINE_BEND + graph.on_edges(np.minimum, curvature))


def _spread(graph: PixelGraph, heights: Array, known: Array, outline: Array) -> tuple[Array, Array]:
    """Every pixel's height, and the known pixel that it comes from; negative on an island that has none."""
    own = np.arange(graph.count)
    if known.all():
        return heights, own
    open_edges = graph.exists & ~graph.on_edges(np.logical_and, known)
    first, second, step = graph.first[open_edges], graph.second[open_edges], graph.step[open_edges]
    costs = scipy.sparse.csr_matrix((1 + (2 * outline[open_edges]) ** 4, (first, second)), (graph.count,) * 2)
    _, before, cell = scipy.sparse.csgraph.dijkstra(
        costs, directed=False, indices=own[known], min_only=True, return_predecessors=True
    )
    rise = np.zeros(graph.count)
    for start, end, sign in ((first, second, 1), (second, first, -1)):
        taken = before[end] == start
        rise[end[taken]] = sign * step[taken]
    before = np.where(before < 0, own, before)
    while ((further := before[before]) != before).any():
        rise = rise + rise[before]
        before = further
    return heights[before] + rise, cell
