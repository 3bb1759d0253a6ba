"""Integration on any mask: which rows each option gives to the solver."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry.cameras import Camera, footprint, is_central
from ..savgol.neighbours import label_islands
from ..savgol.rows import KernelRows, SlopeRows, Smoothing
from ..savgol.stencil import Stencil, bounding_box
from ..support.limits import MAX_MASKED_PIXELS, refuse_past
from ..support.progress import Progress
from ..support.threads import keep_freed_memory
from ..support.validation import Array
from .coupled_steps import coupled_steps
from .graph import Islands, PixelGraph, robust_deviation
from .jumps.finder import JumpFinder
from .priors.anchor import Prior, anchor_of, blurred_anchor, island_shifts, place_free_islands
from .solvers.grid import GridSolver, with_corner_links
from .solvers.least_squares import TOLERANCE, Solver
from .steps import image_steps, step_weights
from .terms import Anchor, Method, Steps
from .tilts import Tilts, depth_from_heights, normalised_depth

# To open a jump that the normals missed, a prior must rule within this many of its own samples.
_JUMP_REACH = 16
# The squared weight of steps that smoothness rows of 1 are worth.
_SMOOTHNESS_WORTH = 0.02
# The slopes' tolerance is this share of their noise, within these bounds.
_NOISE_SHARE = 0.02
_TIGHTEST_TOLERANCE = TOLERANCE / 10
_LOOSEST_TOLERANCE = 5 * TOLERANCE


class _Estimate(NamedTuple):
    """(N,) heights over the graph's pixels, the rows that gave them, and (H, W, 2) cuts if jumps were sought."""

    heights: Array
    steps: Steps
    anchor: Anchor | None
    cuts: Array | None = None
    # Whether the user's own prior weights hold every island.
    is_held: bool = False


def solve_masked(
    tilts: Tilts,
    valid: Array,
    camera: Camera,
    method: Method,
    progress: Progress,
    rows: SlopeRows | None = None,
    prior: Prior | None = None,
) -> tuple[Array, Array | None]:
    """(H, W) depth and (H, W, 2) cuts, from images of `tilts`. `rows` are images that replace their rows."""
    refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(valid)), "masked pixels", "reduce the map")
    keep_freed_memory()
    joined = method.joined_borders(camera)
    box = (slice(None),) * 2 if any(joined) else bounding_box(valid)
    mask = valid[box]
    tilts = Tilts(*(image[box] for image in tilts))
    steps = None if method.jumps else image_steps(tilts, joined)
    has_only_steps = prior is None and rows is None and not (method.savgol or method.smoothing.weight)
    if steps is not None and has_only_steps and not any(joined):
        labels = label_islands(mask)
        if (linked := with_corner_links(mask, labels)) is not None:
            facing = tilts.facing.copy()
            del tilts
            heights = _solve_on_grid(steps, facing, linked, progress)[mask]
            depth = np.full(valid.shape, np.nan)
            depth[box][mask] = normalised_depth(heights, camera, Islands(labels[mask] - 1).mean)
            return depth, None

    solver = Solver(PixelGraph(mask, tilts.within(mask), wrap=joined, steps=steps))
    del tilts, steps
    rows = rows and SlopeRows._make(None if image is None else image[valid] for image in rows)
    share = 0.3 if method.savgol or method.smoothing.weight else 0.8
    if method.jumps:
        estimate = _solve_with_jumps(solver, prior, camera, progress.stage(0, share))
    else:
        estimate = _solve_steps(solver, rows, prior, camera, progress.stage(0, share))
    heights = _refined(solver, estimate, rows, camera, method, progress.stage(share, 1))
    depth = _depth_image(solver.graph, heights, valid, prior, camera)
    return depth, None if estimate.cuts is None else _uncropped(estimate.cuts, box, valid.shape)


def _tolerance(slope_noise: float) -> float:
    return float(np.clip(_NOISE_SHARE * slope_noise, _TIGHTEST_TOLERANCE, _LOOSEST_TOLERANCE))


def _solve_on_grid(steps: tuple[Array, Array], facing: Array, mask: Array, progress: Progress) -> Array:
    """(H, W) heights."""
    right, down = steps
    strength = np.square(facing, out=facing)
    right_weights, down_weights = np.zeros((2, *mask.shape), np.float32)
    np.multiply(step_weights(strength[:, 1:] + strength[:, :-1]), mask[:, 1:] & mask[:, :-1], out=right_weights[:, :-1])
    np.multiply(step_weights(strength[1:] + strength[:-1]), mask[1:] & mask[:-1], out=down_weights[:-1])
    # An exact surface has no curl, so that measures the noise.
    stride = len(mask) // 50 + 1
    upper = np.s_[:-1:stride, :-1]
    lower = np.s_[1::stride, :-1]
    curl = right[upper] - right[lower] + np.diff(down[:-1:stride])
    curl = curl[(right_weights[upper] > 0) & (right_weights[lower] > 0)]
    tolerance = _tolerance(robust_deviation(curl) / 2**0.5 if len(curl) else 0.0)
    solver = GridSolver(right_weights, down_weights, progress)
    del right_weights, down_weights
    return solver.solve(right, down, tolerance**2 * np.count_nonzero(mask), progress)


def _solve_with_jumps(solver: Solver, prior: Prior | None, camera: Camera, progress: Progress) -> _Estimate:
    finder = JumpFinder(solver)
    anchor = None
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
    solver: Solver, rows: SlopeRows | None, prior: Prior | None, camera: Camera, progress: Progress
) -> _Estimate:
    """The two-point solution, moved onto the prior but not yet bent by it."""
    graph = solver.graph
    if rows is None:
        steps = Steps(graph.step, step_weights(graph.on_edges(np.add, graph.tilts.facing**2)) * graph.exists)
    else:
        steps = coupled_steps(graph, rows)
    heights = solver.solve(np.zeros(graph.count), progress, steps, tolerance=_tolerance(graph.slope_noise))
    if prior is None:
        return _Estimate(heights, steps, None)
    anchor = anchor_of(graph, heights, prior, camera)
    is_held = prior.weight is not None and bool(graph.islands.total(anchor.stiffness).all())
    return _Estimate(heights + island_shifts(graph, heights, anchor), steps, anchor, is_held=is_held)


def _refined(
    solver: Solver, estimate: _Estimate, rows: SlopeRows | None, camera: Camera, method: Method, progress: Progress
) -> Array:
    """With the rows that the first solve left out: the kernels', and the prior's."""
    tilts = solver.graph.tilts
    heights, steps, anchor = estimate.heights, estimate.steps, estimate.anchor
    if method.savgol:
        rows = rows or SlopeRows(tilts.facing, None, tilts.facing, tilts.u, tilts.v)
        return _solve_kernel_rows(solver, estimate, rows, camera, method.smoothing, progress)
    if method.smoothing.weight:
        return smoothed(solver, heights, steps, anchor, method.smoothing, estimate.cuts, progress)
    if anchor is not None and not method.jumps:
        return solver.solve(heights, progress, steps, anchor)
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
    solver: Solver, estimate: _Estimate, rows: SlopeRows, camera: Camera, smoothing: Smoothing, progress: Progress
) -> Array:
    """The published system: Savitzky-Golay slope rows and smoothness rows, from the two-point solution."""
    graph = solver.graph
    width = footprint(camera)
    heights, steps, anchor = estimate.heights, estimate.steps, estimate.anchor
    depth, log_scale = None, 0.0
    if is_central(camera) and anchor is None:
        depth = normalised_depth(heights, camera, graph.islands.mean)
    elif is_central(camera) and anchor is not None and estimate.is_held:
        # The rows are linear in depth. They favour a smaller surface, so with a weak prior log depth serves instead.
        log_scale = float(heights.mean())
        depth = depth_from_heights(heights - log_scale, camera)
        change = np.expm1(np.where(anchor.stiffness > 0, anchor.heights - heights, 0) * width) / width
        anchor = Anchor(change, anchor.stiffness * depth**2)
    solver.forget()
    stencil = Stencil(graph.mask, smoothing.order, smoothing.size, precision=np.float32)
    kernels = KernelRows(stencil, smoothing, rows, depth, width)
    weights = steps.weights + _SMOOTHNESS_WORTH * min(smoothing.weight, 1) ** 2 * graph.exists.astype(np.float32)
    # Without smoothness the rows hardly hold stripes, whose error the residual then understates.
    tolerance = _TIGHTEST_TOLERANCE * np.clip(10 * smoothing.weight, 0.1, 1)
    if depth is None:
        return solver.solve(heights, progress, None, anchor, kernels, weights, tolerance)
    weights *= graph.on_edges(np.multiply, depth.astype(np.float32))
    change = solver.solve(np.zeros(graph.count), progress, None, anchor, kernels, weights, tolerance)
    # Contradictory normals can push the linear system through the camera plane.
    return np.log(depth * np.maximum(1 + width * change, 1e-3)) / width + log_scale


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
