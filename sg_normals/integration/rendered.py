"""A renderer's exact depth, with the relief that only its normals have, such as a bump map's."""

import numpy as np

from ..encoding.renders import longest_side
from ..geometry.cameras import Camera, is_full_turn, usable_depth
from ..meshing.surface import Surface
from ..savgol.rows import Smoothing
from ..support.limits import MAX_MASKED_PIXELS, refuse_past
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array
from .graph import PixelGraph
from .jumps.from_prior import rounding_of
from .masked import smoothed
from .priors.anchor import Prior
from .solvers.least_squares import Solver
from .terms import Anchor, Steps
from .tilts import GRAZING, depth_from_heights, tilts_from_normals

# The normals give the shapes that repeat at least this often across the view, and the depth gives the larger ones.
_DETAIL_REPEATS = 1.5
# In pixel footprints.
_SMALLEST_JUMP = 1.5


def surface_from_passes(
    normals: Array, depth: Array, camera: Camera, mask: Array, smoothness: float, progress: ProgressCallback | None
) -> Surface:
    """Solves for the relief on top of the depth, which alone places the cuts."""
    tilts, valid = tilts_from_normals(normals, camera, mask & usable_depth(depth, camera))
    refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(valid)), "rendered pixels", "render a smaller image")
    graph = PixelGraph(valid, tilts.within(valid), wrap=(False, is_full_turn(camera)))
    report = Progress(progress)
    prior = Prior(np.ones(graph.count, bool), depth[valid].astype(float), None)
    heights = prior.heights(camera)
    changes = graph.differences(heights)
    jumps = _jumps(graph, changes, rounding_of(graph, prior, camera)[graph.first])
    cuts = graph.cut_image(jumps)

    # Beside an outline, and where a surface grazes, the two passes differ by their sampling and not by relief.
    rise = np.where(graph.facing < 2 * GRAZING, 0, graph.step - changes)
    steps = Steps(rise, (np.maximum(graph.facing, GRAZING) ** 2 * (graph.exists & ~jumps)).astype(np.float32))
    wave = 2 * np.pi * _DETAIL_REPEATS / longest_side(valid)
    anchor = Anchor(np.zeros(graph.count), np.full(graph.count, wave**2 * np.mean(graph.tilts.facing**2), np.float32))
    solver = Solver(graph)
    relief = solver.solve(anchor.heights, report.stage(0, 0.5), steps, anchor)
    if smoothness:
        relief = smoothed(solver, relief, steps, anchor, Smoothing(3, 5, smoothness), cuts, report.stage(0.5, 1))
    return Surface(graph.image(depth_from_heights(heights + relief, camera)), camera, cuts=cuts)


def _jumps(graph: PixelGraph, changes: Array, rounding: Array) -> Array:
    """A change of depth is a jump if it resembles neither the normals' step nor the changes beside it."""
    likely = [graph.unbounded_steps(), changes * 0, changes * 0]
    for edges, behind in zip(graph.axes, graph.arriving(changes), strict=True):
        likely[1][edges], likely[2][edges] = behind, changes[edges].take(graph.second[edges])
    # One pixel between two jumps of the same size is no slope, unless its normal grazes.
    likely[1:] = [np.where(graph.facing < 2 * GRAZING, each, np.clip(each, -5, 5)) for each in likely[1:]]
    unlike = [np.abs(changes - each) > _SMALLEST_JUMP + rounding + np.abs(each) / 2 for each in likely]
    return np.all(unlike, axis=0) & graph.exists
