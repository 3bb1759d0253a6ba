"""The published system: Savitzky-Golay derivative rows, smoothness rows and prior rows, linear in depth."""

from typing import NamedTuple

import numpy as np

from ..cameras import Camera, Pinhole, footprint
from ..kernels.stencil import Stencil
from ..support.progress import Progress
from ..support.validation import Array
from .graph import Anchor, PixelGraph
from .multigrid import Multigrid, conjugate_gradients
from .tilts import normalised_depth

_SLOPE_TOLERANCE = 2e-4


class Smoothing(NamedTuple):
    order: int
    size: int
    weight: float

    @property
    def iteration_limit(self) -> int:
        # The condition number grows as the weight squared.
        return int(2000 + 200 * min(self.weight, 500))


class SlopeRows(NamedTuple):
    """Per pixel: uu h_u + uv h_v = target_u and vv h_v = target_v, with h as in `tilts`."""

    uu: Array
    uv: Array | None
    vv: Array
    target_u: Array
    target_v: Array


class DepthSystem:
    """Solves for a correction to the two-point solution `start`, which is already close.

    The unknown is in pixel footprints (relative to `start` in perspective), so the system resembles a
    Laplacian whatever the unit of length or the depth range, and one multigrid preconditions it.
    """

    def __init__(self, graph: PixelGraph, rows: SlopeRows, camera: Camera, smoothing: Smoothing, start: Array) -> None:
        self._graph, self._rows, self._smoothing = graph, rows, smoothing
        self._stencil = Stencil(graph.mask, smoothing.order, smoothing.size, None)
        self._perspective, self._width = isinstance(camera, Pinhole), footprint(camera)
        self._start = normalised_depth(start, camera, graph.islands.mean)
        self._scale = self._start if self._perspective else np.ones(graph.count)

        # Centred kernels are blind to stripes, and so is S - I when the order is size - 1. Where
        # smoothness does not hold those modes, a weak pull toward the two-point solution does.
        held = min(smoothing.weight, 1) ** 2 if smoothing.order < smoothing.size - 1 else 0
        self._stabiliser = max(0.04 - 0.2 * held, 0) * max(smoothing.weight, 1) ** 2
        strength = (rows.uu**2 + rows.vv**2) / 2 * self._scale**2
        self._weights = (strength[graph.first] + strength[graph.second]) / 2
        self._weights += (0.02 * held + 1e-3) * self._scale[graph.first] * self._scale[graph.second]
        self._laplacian = graph.laplacian(self._weights) if self._stabiliser else None

    def solve(self, progress: Progress) -> Array:
        """Depth whose mean on each island is 0 (orthographic) or 1 (perspective).

        Holding the mean, not one pixel, avoids the spike that a pinned pixel raises in perspective.
        """
        islands, scale = self._graph.islands, self._scale
        multigrid = Multigrid(self._graph.laplacian(self._weights), progress)

        def precondition(residual: Array) -> Array:
            correction = multigrid(residual - scale * islands.mean(residual))
            return correction - islands.mean(scale * correction)

        residual = -scale * self._gradient(self._start / self._width, with_targets=True)
        # Dropping the constraint's own force first keeps it from swamping the rest in rounding.
        residual -= scale * islands.mean(residual)
        goal = np.clip(1e-6 * np.sum(residual * precondition(residual)), 1e-8 * self._goal, self._goal)
        limit = self._smoothing.iteration_limit
        correction = conjugate_gradients(self._apply, precondition, residual, goal, progress, limit)
        return self._positive(self._start + self._width * scale * correction, self._start)

    def pull(self, depth: Array, target: Array, stiffness: Array, progress: Progress) -> Array:
        """Add the prior rows, as the cheapest deformation of `depth` toward `target`.

        The perspective rows alone favour a smaller surface. Deforming their solution leaves that bias out.
        """
        scale = self._scale
        unit = self._width * scale * (self._graph.islands.mean(depth) if self._perspective else 1)
        diagonal = stiffness * scale**2
        multigrid = Multigrid(self._graph.laplacian(self._weights, diagonal), progress)
        residual = diagonal * (target - depth) / unit
        correction = conjugate_gradients(
            lambda x: self._apply(x) + diagonal * x,
            multigrid,
            residual,
            self._goal,
            progress,
            self._smoothing.iteration_limit,
        )
        return self._positive(depth + unit * correction, depth)

    @property
    def _goal(self) -> float:
        return _SLOPE_TOLERANCE**2 * self._graph.count

    def _positive(self, depth: Array, before: Array) -> Array:
        """Contradictory normals can push the linear system through the camera plane."""
        return np.maximum(depth, 1e-3 * before) if self._perspective else depth

    def _apply(self, correction: Array) -> Array:
        result = self._scale * self._gradient(self._scale * correction, with_targets=False)
        if self._laplacian is not None:
            result += self._stabiliser * (self._laplacian @ correction)
        return result

    def _gradient(self, z: Array, *, with_targets: bool) -> Array:
        """A^T (A z - b), or A^T A z. The perspective rows have no b: their targets multiply z."""
        rows, fields = self._rows, self._stencil.apply(z)
        rough, along_u, along_v = fields
        rough -= z
        rough *= self._smoothing.weight**2
        along_u *= rows.uu
        if rows.uv is not None:
            along_u += rows.uv * along_v
        along_v *= rows.vv
        own = -rough
        if self._perspective:
            along_u -= self._width * z * rows.target_u
            along_v -= self._width * z * rows.target_v
            own -= self._width * (along_u * rows.target_u + along_v * rows.target_v)
        elif with_targets:
            along_u -= rows.target_u
            along_v -= rows.target_v
        along_v *= rows.vv
        if rows.uv is not None:
            along_v += rows.uv * along_u
        along_u *= rows.uu
        return own + self._stencil.apply_transposed(fields)


def smooth_heights(
    graph: PixelGraph,
    heights: Array,
    weights: Array,
    anchor: Anchor | None,
    smoothing: Smoothing,
    cuts: Array | None,
    progress: Progress,
) -> Array:
    """Add smoothness rows to a solved two-point system, with kernels that stop at `cuts`."""
    stencil = Stencil(graph.mask, smoothing.order, smoothing.size, cuts)
    stiffness = 0.0 if anchor is None else anchor.stiffness
    matrix = graph.laplacian(weights, stiffness)

    def roughness(values: Array) -> Array:
        fields = stencil.apply(values)
        fields[0] -= values
        fields[1:] = 0
        return smoothing.weight**2 * (stencil.apply_transposed(fields) - fields[0])

    support = np.full(len(weights), 0.02 * min(smoothing.weight, 1) ** 2)
    if cuts is not None:
        for axis, edges in enumerate(graph.axes):
            support[edges][graph.edge_values(cuts[..., axis], edges)] = 0
    multigrid = Multigrid(graph.laplacian(weights + support, stiffness), progress)
    goal = _SLOPE_TOLERANCE**2 * graph.count
    return heights + conjugate_gradients(
        lambda x: matrix @ x + roughness(x), multigrid, -roughness(heights), goal, progress, smoothing.iteration_limit
    )
