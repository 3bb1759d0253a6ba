"""The one solver for masked maps: least squares over any of the `terms`."""

import numpy as np
import scipy

from ...savgol.kernels import square_kernels
from ...savgol.rows import KernelRows
from ...support.progress import Progress
from ...support.threads import thread_count
from ...support.validation import Array
from ..coupled_steps import flow
from ..graph import PixelGraph, with_links
from ..terms import Anchor, Steps
from .multigrid import Multigrid, Network, Operator, conjugate_gradients

# RMS error of the slopes.
TOLERANCE = 2e-4
# A multigrid still serves weights that have changed by less than this factor.
_STALE = 2.0
# Above this smoothness, its rows are too stiff for a Laplacian to stand in for them.
_STIFF = 2.0


class Solver:
    def __init__(self, graph: PixelGraph) -> None:
        self.graph = graph
        self._built: tuple[Array, Array, Multigrid] | None = None

    def solve(
        self,
        start: Array,
        progress: Progress,
        steps: Steps | None,
        anchor: Anchor | None = None,
        kernels: KernelRows | None = None,
        surrogate: Array | None = None,
        tolerance: float = TOLERANCE,
        share: float | None = None,
    ) -> Array:
        """The heights that fit all the rows best.

        With `kernels`, `surrogate` are edge weights whose Laplacian stands in for all the rows in the preconditioner.
        With `share`, the error of the slopes must also fall to that share of its first size.
        Heights are (N,), and edge weights (E,).
        """
        graph = self.graph
        stiffness = (
            np.broadcast_to(np.float32(0), graph.count)
            if anchor is None
            else anchor.stiffness.astype(np.float32, copy=False)
        )
        residual = np.zeros(graph.count, np.float32)
        operators: list[Operator] = []
        if steps is not None:
            residual += graph.divergence(flow(graph, steps, steps.rise - graph.differences(start)))
            # Differences keep their digits beside a large offset, which a matrix's quicker products do not.
            operators.append(lambda x: graph.divergence(flow(graph, steps, graph.differences(x))))
        if anchor is not None:
            residual += anchor.stiffness * (anchor.heights - start)
            operators.append(lambda x: stiffness * x)
        if kernels is not None:
            residual += kernels.residual(start)
            operators.append(kernels.apply)
        if surrogate is None:
            assert steps is not None
            surrogate = steps.weights

        precondition: Operator
        if kernels is None:
            precondition = self._multigrid(surrogate, stiffness, progress)
        else:
            precondition = self._kernel_multigrid(kernels, surrogate, stiffness, progress)
        weight = 0.0 if kernels is None else kernels.smoothing.weight
        if kernels is not None and weight > _STIFF and stiffness.max() <= 1:
            precondition = self._for_stiff_smoothness(precondition, kernels, surrogate, stiffness)
        if kernels is not None and kernels.depth is not None and anchor is None:
            precondition, residual = self._holding_means(precondition, residual, kernels.depth.astype(np.float32))

        def apply(x: Array) -> Array:
            result = operators[0](x)
            for operator in operators[1:]:
                result += operator(x)
            return result

        limit = int(2000 + 200 * min(weight, 500))
        goal = tolerance**2 * graph.count
        return conjugate_gradients(apply, precondition, residual, goal, progress, limit, share, start)

    def forget(self) -> None:
        """Free the multigrid that is kept for the next solve."""
        self._built = None

    def _multigrid(self, weights: Array, diagonal: Array, progress: Progress) -> Multigrid:
        graph = self.graph
        if self._built is None or not all(
            (new <= _STALE * old).all() and (old <= _STALE * new).all()
            for new, old in zip((weights, diagonal), self._built[:2], strict=True)
        ):
            self._built = None
            network = Network(graph.first, graph.second, weights, diagonal, graph.v, graph.u)
            multigrid = Multigrid(network, progress, graph.degrees(weights))
            multigrid.use(graph.laplacian(weights, diagonal))
            self._built = weights, diagonal, multigrid
        return self._built[2]

    def _kernel_multigrid(
        self, kernels: KernelRows, surrogate: Array, diagonal: Array, progress: Progress
    ) -> Multigrid:
        """It adds to `surrogate` what the rim's kernels hold: their own pixels, and both sides of a slit."""
        graph = self.graph
        (stiffness, bridges) = kernels.rim()
        edges = np.flatnonzero(graph.on_edges(np.logical_or, stiffness > 0) & graph.exists)
        first, second = graph.first[edges], graph.second[edges]
        added = np.maximum(stiffness[first], stiffness[second]) / 2
        weights = surrogate.copy()
        weights[edges] += added
        degrees = graph.degrees(weights)
        for end in bridges[:2]:
            np.add.at(degrees, end, bridges[2])

        def with_bridges(*parts: Array) -> list[Array]:
            return [np.concatenate(pair) if len(pair[1]) else pair[0] for pair in zip(parts, bridges, strict=True)]

        all_first, all_second, weights = with_bridges(graph.first, graph.second, weights)
        multigrid = Multigrid(Network(all_first, all_second, weights, diagonal, graph.v, graph.u), progress, degrees)
        del all_first, all_second, weights, degrees, stiffness
        laplacian = graph.laplacian(surrogate, diagonal)
        multigrid.use(with_links(laplacian, *with_bridges(first, second, added)))
        return multigrid

    def _holding_means(self, precondition: Operator, residual: Array, depth: Array) -> tuple[Operator, Array]:
        """Holding each island's mean depth avoids the spike that a pinned pixel raises in perspective."""
        islands = self.graph.islands

        def projected(right: Array) -> Array:
            change = precondition(right - depth * islands.mean(right))
            return change - islands.mean(depth * change)

        # Dropping the constraint's own force first keeps it from swamping the rest in rounding.
        return projected, residual - depth * islands.mean(residual)

    def _for_stiff_smoothness(
        self, multigrid: Operator, kernels: KernelRows, weights: Array, diagonal: Array
    ) -> Operator:
        """The exact inverse on the mask's whole rectangle, whose results are smooth up to any outline.

        It knows no slits or cuts, so a little of the multigrid is added for what differs across those.
        """
        graph, (order, size, weight) = self.graph, kernels.smoothing
        shape = tuple(scipy.fft.next_fast_len(side, True) for side in graph.mask.shape)
        down, across = (np.pi * np.arange(side) / side for side in shape)
        offsets = np.arange(size) - size // 2
        rough = np.cos(np.outer(down, offsets)) @ square_kernels(order, size)[0] @ np.cos(np.outer(offsets, across)) - 1
        laplacian = 4 * (np.sin(down / 2)[:, None] ** 2 + np.sin(across / 2) ** 2)
        system = weights[graph.exists].mean() * laplacian + (weight * rough) ** 2 + diagonal.mean()
        system[0, 0] += 0 if diagonal.any() else np.inf
        inverse = (1 / system).astype(np.float32)
        (rows, columns) = graph.mask.shape

        def precondition(right: Array) -> Array:
            spectrum = scipy.fft.dctn(graph.image(right, 0), s=shape, workers=thread_count())
            smooth = scipy.fft.idctn(spectrum * inverse, workers=thread_count(), overwrite_x=True)
            return smooth[:rows, :columns][graph.mask] + multigrid(right) / weight**2

        return precondition
