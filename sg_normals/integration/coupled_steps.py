"""Steps for pixels that know their slope better in one direction than in the other, as under only two lamps.

A pixel's rows are a quadratic form M in its two slopes. It is taken at each of the pixel's four pairs of a horizontal
and a vertical edge, and averaged. Unlike centred slopes, that sees stripes, and so does not ripple.
"""

import numpy as np

from ..savgol.rows import SlopeRows
from ..support.validation import Array
from .graph import PixelGraph
from .steps import step_weights
from .terms import Steps

# A steeper slope says only "steep".
_STEEPEST = 6.0
# About the ratio of a pixel's weakest row to its strongest, below which one direction counts as unknown.
_LEAST_EVENNESS = 0.15


def coupled_steps(graph: PixelGraph, rows: SlopeRows) -> Steps:
    """`rows` are (N,) over the graph's pixels."""
    assert rows.uv is not None
    slope_v = rows.target_v / rows.vv
    slope_u = (rows.target_u - rows.uv * slope_v) / rows.uu
    strengths = rows.uu**2, rows.uv**2 + rows.vv**2
    weights = step_weights(graph.on_edges(np.add, (strengths[0] + strengths[1]) / 2))
    is_sure = graph.on_edges(np.logical_and, rows.uu * rows.vv > _LEAST_EVENNESS * (strengths[0] + strengths[1]))
    rises = graph.step.copy()
    for edges, slope, strength in zip(graph.axes, (slope_u, slope_v), strengths, strict=True):
        slope = slope.clip(-_STEEPEST, _STEEPEST)
        weights[edges] = step_weights(graph.on_edges(np.add, strength)[edges])
        # The graph's steps are more exact, but take both of each pixel's slopes for true.
        rises[edges] = np.where(is_sure[edges], rises[edges], graph.on_edges(np.add, slope)[edges] / 2)
    return Steps(rises * graph.exists, weights * graph.exists, rows.uu * rows.uv)


def flow(graph: PixelGraph, steps: Steps, misfits: Array) -> Array:
    """(E,): the force of each edge's rows, for these misfits of its rise. `misfits` is overwritten."""
    if steps.coupling is None:
        return np.multiply(misfits, steps.weights, out=misfits)
    result = misfits * steps.weights
    means = [(behind + misfits[edges]) / 2 for edges, behind in zip(graph.axes, graph.arriving(misfits), strict=True)]
    # A pixel's mean misfit along one axis acts on its two edges along the other.
    for edges, mean in zip(graph.axes, means[::-1], strict=True):
        force = steps.coupling * mean / 2
        result[edges] += (force + force.take(graph.second[edges])) * graph.exists[edges]
    return result
