"""Integration on any mask, with or without jumps and a prior."""

import math

import numpy as np

from ..cameras import Camera
from ..support.progress import Progress
from ..support.validation import Array
from .graph import Anchor, PixelGraph
from .jumps import JumpFinder
from .least_squares import DepthSystem, SlopeRows, Smoothing, smooth_heights
from .prior import Prior, automatic_weight, island_shifts, jumps_in_prior, place_free_islands
from .tilts import Tilts, depth_from_heights, heights_from_depth, normalised_depth

# To open a jump that the normals missed, a prior must rule within this many of its own samples.
_JUMP_REACH = 16


def solve_smooth(
    graph: PixelGraph, camera: Camera, smoothing: Smoothing, prior: Prior | None, progress: Progress
) -> Array:
    """The published system."""
    tilts, free = graph.tilts, progress.stage(0, 1 if prior is None else 0.6)
    rows = SlopeRows(tilts.facing, None, tilts.facing, tilts.u, tilts.v)
    system = DepthSystem(graph, rows, camera, smoothing, graph.plain_heights(free.stage(0, 0.2)))
    depth = system.solve(free.stage(0.2, 1))
    if prior is None:
        return depth
    heights = heights_from_depth(depth, camera)
    anchor = _anchor(graph, heights, prior, camera)
    depth = depth_from_heights(heights + island_shifts(graph, heights, anchor), camera)
    depth = system.pull(depth, prior.depth, anchor.stiffness, progress.stage(0.6, 1))
    return depth_from_heights(place_free_islands(graph, heights_from_depth(depth, camera), prior.known), camera)


def solve_tiled(
    graph: PixelGraph, camera: Camera, smoothing: Smoothing, prior: Prior | None, progress: Progress
) -> Array:
    """The two-point system on a graph that wraps around."""
    weights, heights, anchor = graph.trust(), graph.plain_heights(progress.stage(0, 0.3)), None
    if prior is not None:
        anchor = _anchor(graph, heights, prior, camera)
        heights = heights + island_shifts(graph, heights, anchor)
        heights = graph.solve(graph.step, weights, heights, progress.stage(0.3, 0.5), anchor)
    if smoothing.weight:
        heights = smooth_heights(graph, heights, weights, anchor, smoothing, None, progress.stage(0.5, 1))
    return _placed_depth(graph, heights, camera, prior)


def solve_with_jumps(
    graph: PixelGraph, camera: Camera, smoothing: Smoothing, prior: Prior | None, progress: Progress
) -> tuple[Array, Array]:
    """Depth and cuts."""
    finder, anchor = JumpFinder(graph), None
    search = progress.stage(0, 0.7 if smoothing.weight else 0.95)
    finder.search(search.stage(0, 1 if prior is None else 0.6))
    if prior is not None:
        anchor = _anchor(graph, finder.heights, prior, camera, _JUMP_REACH / math.sqrt(prior.known.mean()))
        finder.heights = finder.heights + island_shifts(graph, finder.heights, anchor)
        finder.follow(anchor, jumps_in_prior(graph, prior, camera), search.stage(0.6, 1))
    finder.settle(anchor, search.stage(1, 1))
    heights, cuts = finder.heights, finder.cuts()
    if smoothing.weight:
        heights = smooth_heights(graph, heights, finder.weights, anchor, smoothing, cuts, progress.stage(0.7, 1))
    return _placed_depth(graph, heights, camera, prior), cuts


def _anchor(graph: PixelGraph, heights: Array, prior: Prior, camera: Camera, reach: float = math.inf) -> Anchor:
    target = prior.heights(camera)
    if prior.weight is not None:
        return Anchor(target, prior.weight**2)
    even = Anchor(target, prior.known.astype(float))
    weight = automatic_weight(graph, target - heights - island_shifts(graph, heights, even), prior.known, reach)
    return Anchor(target, even.stiffness * weight**2)


def _placed_depth(graph: PixelGraph, heights: Array, camera: Camera, prior: Prior | None) -> Array:
    if prior is None:
        return normalised_depth(heights, camera, graph.islands.mean)
    return depth_from_heights(place_free_islands(graph, heights, prior.known), camera)


def solve_masked(
    tilts: Tilts,
    valid: Array,
    camera: Camera,
    smoothing: Smoothing,
    progress: Progress,
    *,
    rows: SlopeRows,
    jumps: bool,
) -> tuple[Array, Array | None]:
    graph, cuts = PixelGraph(valid, Tilts(*(image[valid] for image in tilts))), None
    depth = np.full(valid.shape, np.nan)
    if jumps:
        depth[valid], cuts = solve_with_jumps(graph, camera, smoothing, None, progress)
    else:
        rows = SlopeRows._make(None if image is None else image[valid].astype(float) for image in rows)
        start = graph.plain_heights(progress.stage(0, 0.2))
        depth[valid] = DepthSystem(graph, rows, camera, smoothing, start).solve(progress.stage(0.2, 1))
    return depth, cuts
