"""Integration on any mask: which rows each option gives to the solver."""

import math
from typing import NamedTuple

import numpy as np

from ..cameras import Camera, Pinhole, footprint
from ..kernels.stencil import Stencil, bounding_box
from ..support.limits import MAX_MASKED_PIXELS, refuse_past
from ..support.progress import Progress
from ..support.threads import keep_freed_memory
from ..support.validation import Array
from .graph import PixelGraph
from .jumps import JumpFinder
from .prior import Prior, anchor_of, blurred_anchor, island_shifts, place_free_islands
from .solver import TOLERANCE, Solver
from .terms import Anchor, KernelRows, Method, SlopeRows, Smoothing, Steps
from .tilts import Tilts, depth_from_heights, normalised_depth

# To open a jump that the normals missed, a prior must rule within this many of its own samples.
_JUMP_REACH = 16
# The squared weight that holds what centred kernels cannot see, and that which smoothness rows of 1 are worth.
_STABILISER, _SMOOTHNESS_WORTH = 0.04, 0.02


class _Estimate(NamedTuple):
    """(N,) heights over the graph's pixels, the rows that gave them, and (H, W, 2) cuts if jumps were sought."""

    heights: Array
    steps: Steps
    anchor: Anchor | None
    cuts: Array | None = None


def solve_masked(
    tilts: Tilts,
    valid: Array,
    camera: Camera,
    method: Method,
    progress: Progress,
    rows: SlopeRows | None = None,
    prior: Prior | None = None,
) -> tuple[Array, Array | None]:
    """(H, W) depth and (H, W, 2) cuts. `tilts` are (N,) over `valid`. `rows` are images that replace their rows."""
    refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(valid)), "masked pixels", "reduce the map")
    keep_freed_memory()
    box = (slice(None),) * 2 if method.tileable else bounding_box(valid)
    solver = Solver(PixelGraph(valid[box], tilts, wrap=method.tileable))
    rows = rows and SlopeRows._make(None if image is None else image[valid] for image in rows)
    share = 0.8 if method.jumps or method.two_point else 0.3

    if method.jumps:
        estimate = _solve_with_jumps(solver, prior, camera, progress.stage(0, share))
    else:
        estimate = _solve_steps(solver, rows, prior, camera, method, progress.stage(0, share))
    heights = _refined(solver, estimate, rows, camera, method, progress.stage(share, 1))
    depth = _depth_image(solver.graph, heights, valid, prior, camera)
    return depth, None if estimate.cuts is None else _uncropped(estimate.cuts, box, valid.shape)


def _solve_with_jumps(solver: Solver, prior: Prior | None, camera: Camera, progress: Progress) -> _Estimate:
    finder, anchor = JumpFinder(solver), None
    if prior is None:
        finder.search(progress)
    elif prior.is_blurred:
        anchor = blurred_anchor(solver.graph, prior, camera)
        finder.search_with(anchor, progress)
    else:
        finder.search(progress.stage(0, 0.6))
        anchor = anchor_of(solver.graph, finder.heights, prior, camera, _JUMP_REACH / math.sqrt(prior.known.mean()))
        finder.follow(anchor, prior, camera, progress.stage(0.6, 1))
    finder.settle(anchor, progress.stage(1, 1))
    solver.forget()
    return _Estimate(finder.heights, finder.steps, anchor, finder.cuts())


def _solve_steps(
    solver: Solver, rows: SlopeRows | None, prior: Prior | None, camera: Camera, method: Method, progress: Progress
) -> _Estimate:
    """The two-point solution, moved onto the prior but not yet bent by it."""
    graph = solver.graph
    strength = graph.tilts.facing**2 if rows is None else (rows.uu**2 + rows.vv**2) / 2
    steps = Steps(graph.step, (graph.on_edges(np.add, strength) / 2 + 1e-3) * graph.exists)
    heights = solver.solve(np.zeros(graph.count), progress, steps, tolerance=TOLERANCE * (5 if method.two_point else 1))
    if prior is None:
        return _Estimate(heights, steps, None)
    anchor = anchor_of(graph, heights, prior, camera)
    return _Estimate(heights + island_shifts(graph, heights, anchor), steps, anchor)


def _refined(
    solver: Solver, estimate: _Estimate, rows: SlopeRows | None, camera: Camera, method: Method, progress: Progress
) -> Array:
    """With the rows that the first solve left out: the kernels', and the prior's."""
    tilts, (heights, steps, anchor, cuts) = solver.graph.tilts, estimate
    if method.has_slope_kernels:
        rows = rows or SlopeRows(tilts.facing, None, tilts.facing, tilts.u, tilts.v)
        return _solve_kernel_rows(solver, heights, steps.weights, rows, anchor, camera, method.smoothing, progress)
    if method.smoothing.weight or (anchor is not None and not method.jumps):
        return smoothed(solver, heights, steps, anchor, method.smoothing, cuts, progress)
    return heights


def _depth_image(graph: PixelGraph, heights: Array, valid: Array, prior: Prior | None, camera: Camera) -> Array:
    depth = np.full(valid.shape, np.nan)
    if prior is None:
        depth[valid] = normalised_depth(heights, camera, graph.islands.mean)
    else:
        depth[valid] = depth_from_heights(place_free_islands(graph, heights, prior.known), camera)
    return depth


def _uncropped(cuts: Array, box: tuple[slice, ...], shape: tuple[int, ...]) -> Array:
    whole = np.zeros((*shape, 2), bool)
    whole[box] = cuts
    return whole


def _solve_kernel_rows(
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
    surrogate = steps.weights + _SMOOTHNESS_WORTH * min(smoothing.weight, 1) ** 2 * joined
    return solver.solve(heights, progress, steps, anchor, kernels, surrogate)
