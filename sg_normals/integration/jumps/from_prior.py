"""The depth jumps that a prior shows, however sparse it is.

Each pixel joins the known depth that it can reach with the least bending of the normals, and that depth is carried
along the way. Where two such cells meet and disagree there is a jump, which thus lies on an outline if there is one.
"""

import numpy as np
import scipy

from ...geometry.cameras import Camera
from ...support.validation import Array
from ..graph import PixelGraph
from ..priors.anchor import FEWEST_PAIRS, SMALLEST_BLURRED_JUMP, Prior, unexplained_change
from ..priors.quantisation import quantisation_steps
from ..terms import Anchor
from ..tilts import heights_from_depth

# In radians, the least bend between flat parts that counts as an outline.
_OUTLINE_BEND = 0.15


def jumps_in_prior(graph: PixelGraph, prior: Prior, camera: Camera) -> Array:
    """Edges across which the prior differs from the normals' step by far more than its noise."""
    outline = _outline_strength(graph, graph.bend)
    heights, cell = _spread(graph, prior.heights(camera), prior.known, outline)
    reached = graph.on_edges(np.minimum, cell) >= 0
    border = reached & (graph.on_edges(np.subtract, cell) != 0)
    if np.count_nonzero(border) < FEWEST_PAIRS:
        return np.zeros_like(border)
    rounding = rounding_of(graph, prior, camera)
    misfit = np.abs(graph.differences(heights) - graph.step)
    # Few pairs of adjacent pixels straddle a jump, but many pairs of large cells do.
    noise = 3 * np.percentile(misfit[border], 95) if prior.known.mean() > 0.5 else 8 * np.median(misfit[border])
    jumps = border & (misfit > max(noise, 3) + rounding[np.maximum(cell, 0)][graph.first])
    # Where the normals show nothing, the cells' border is only a ragged guess, and reweighting draws a better one.
    return jumps & ((outline > 1) | graph.on_edges(np.logical_and, prior.known))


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
