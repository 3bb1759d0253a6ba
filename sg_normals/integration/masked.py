"""Integration on any mask: which rows each option gives to the solver."""

import math

import numpy as np

from ..cameras import Camera, Pinhole, footprint
from ..kernels.stencil import Stencil, bounding_box
from ..support.limits import MAX_MASKED_PIXELS, refuse_past
from ..support.progress import Progress
from ..support.threads import keep_freed_memory
from ..support.validation import Array
from .graph import PixelGraph
from .jumps import JumpFinder
from .prior import Prior, anchor_of, island_shifts, place_free_islands
from .solver import TOLERANCE, Solver
from .terms import Anchor, KernelRows, SlopeRows, Smoothing, Steps
from .tilts import Tilts, depth_from_heights, normalised_depth

# To open a jump that the normals missed, a prior must rule within this many of its own samples.
_JUMP_REACH = 16
# The squared weight that holds what centred kernels cannot see, and that which smoothness rows of 1 are worth.
_STABILISER, _SMOOTHNESS_WORTH = 0.04, 0.02


def solve_masked(
    tilts: Tilts,
    valid: Array,
    camera: Camera,
    smoothing: Smoothing,
    progress: Progress,
    *,
    rows: SlopeRows | None = None,
    prior: Prior | None = None,
    jumps: bool = False,
    tileable: bool = False,
    two_point: bool = False,
) -> tuple[Array, Array | None]:
    """Images of depth and of cuts. `tilts` are vectors. `rows` are images that replace the normals' slope rows."""
    refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(valid)), "masked pixels", "reduce the map")
    keep_freed_memory()
    box = (slice(None),) * 2 if tileable else bounding_box(valid)
    graph = PixelGraph(valid[box], tilts, wrap=tileable)
    rows = rows and SlopeRows._make(None if image is None else image[valid] for image in rows)
    solver, anchor, cuts = Solver(graph), None, None
    share = 0.8 if jumps or two_point else 0.3
    first, last = progress.stage(0, share), progress.stage(share, 1)

    if jumps:
        finder = JumpFinder(solver)
        finder.search(first.stage(0, 1 if prior is None else 0.6))
        if prior is not None:
            anchor = anchor_of(graph, finder.heights, prior, camera, _JUMP_REACH / math.sqrt(prior.known.mean()))
            finder.follow(anchor, prior, camera, first.stage(0.6, 1))
        finder.settle(anchor, first.stage(1, 1))
        solver.forget()
        heights, steps, cuts = finder.heights, finder.steps, finder.cuts()
        del finder
    else:
        strength = graph.tilts.facing**2 if rows is None else (rows.uu**2 + rows.vv**2) / 2
        steps = Steps(graph.step, (graph.on_edges(np.add, strength) / 2 + 1e-3) * graph.exists)
        heights = solver.solve(np.zeros(graph.count), first, steps, tolerance=TOLERANCE * (5 if two_point else 1))
        if prior is not None:
            anchor = anchor_of(graph, heights, prior, camera)
            heights += island_shifts(graph, heights, anchor)

    if not (jumps or tileable or two_point):
        weights = steps.weights
        del steps, graph.step
        rows = rows or SlopeRows(graph.tilts.facing, None, graph.tilts.facing, graph.tilts.u, graph.tilts.v)
        heights = _published(solver, heights, weights, rows, anchor, camera, smoothing, last)
    elif smoothing.weight or (anchor is not None and not jumps):
        heights = smoothed(solver, heights, steps, anchor, smoothing, cuts, last)

    depth, all_cuts = np.full(valid.shape, np.nan), None if cuts is None else np.zeros((*valid.shape, 2), bool)
    if prior is None:
        depth[valid] = normalised_depth(heights, camera, graph.islands.mean)
    else:
        depth[valid] = depth_from_heights(place_free_islands(graph, heights, prior.known), camera)
    if all_cuts is not None:
        all_cuts[box] = cuts
    return depth, all_cuts


def _published(
    solver: Solver,
    heights: Array,
    weights: Array,
    rows: SlopeRows,
    anchor: Anchor | None,
    camera: Camera,
    smoothing: Smoothing,
    progress: Progress,
) -> Array:
    """Savitzky-Golay slope rows and smoothness rows, from the two-point solution `heights`."""
    graph, width = solver.graph, footprint(camera)
    # Rows that are linear in depth favour a smaller surface, which would fight a prior. With one, log depth serves.
    depth = None
    if isinstance(camera, Pinhole) and anchor is None:
        depth, heights = normalised_depth(heights, camera, graph.islands.mean), np.zeros(graph.count)
    solver.forget()
    stencil = Stencil(graph.mask, smoothing.order, smoothing.size, precision=np.float32)
    kernels = KernelRows(stencil, smoothing, rows, depth, width)

    # Centred kernels are blind to stripes, and so is S - I when the order is size - 1. Where
    # smoothness does not hold those modes, a weak pull toward the two-point solution does.
    held = min(smoothing.weight, 1) ** 2 if smoothing.order < smoothing.size - 1 else 0
    stabiliser = max(_STABILISER - 0.2 * held, 0) * max(smoothing.weight, 1) ** 2
    weights += _SMOOTHNESS_WORTH * held * graph.exists.astype(np.float32)
    if depth is not None:
        weights *= graph.on_edges(np.multiply, depth.astype(np.float32))
    # What is left by then is fine noise, and far less of it than the weak pull itself changes.
    tolerance, share = (5 * TOLERANCE, 0.04) if stabiliser and anchor is None else (TOLERANCE, 1e-3)
    heights = solver.solve(heights, progress, None, anchor, kernels, weights, tolerance, share, stabiliser)
    if depth is None:
        return heights
    # Contradictory normals can push the linear system through the camera plane.
    return np.log(depth * np.maximum(1 + width * heights, 1e-3)) / width


def smoothed(
    solver: Solver,
    heights: Array,
    steps: Steps,
    anchor: Anchor | None,
    smoothing: Smoothing,
    cuts: Array | None,
    progress: Progress,
) -> Array:
    """Two-point rows and smoothness rows, whose kernels stop at `cuts`."""
    graph = solver.graph
    solver.forget()
    kernels = KernelRows(Stencil(graph.mask, smoothing.order, smoothing.size, cuts, np.float32), smoothing, None)
    joined = graph.exists.astype(np.float32)
    if cuts is not None:
        joined[: 2 * graph.count] *= ~cuts[graph.mask].T.ravel()
    likeness = steps.weights + _SMOOTHNESS_WORTH * min(smoothing.weight, 1) ** 2 * joined
    return solver.solve(heights, progress, steps, anchor, kernels, likeness)
