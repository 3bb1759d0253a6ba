"""Conjugate gradients, preconditioned with multigrid on the pixel grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ...errors import ConvergenceError
from ...support.components import components
from ...support.progress import Progress
from ...support.threads import gather
from ...support.validation import Array

Operator = Callable[[Array], Array]

_FINEST = 1e-11
_DIRECT_SIZE = 1000
_DAMPING = 0.8
# An edge is strong if it holds this share of each end's total weight. On an even grid, each holds a quarter.
_STRONG = 0.05
# A block's own resistance, in those of its edges. A quarter is exact for a smooth field; less is safe on any.
BLOCK_RESISTANCE = 0.22


class Network(NamedTuple):
    """A weighted graph Laplacian plus a diagonal. Each node has a place on the grid, or with `w` in space."""

    first: Array
    second: Array
    weights: Array
    diagonal: Array
    v: Array
    u: Array
    w: Array | None = None

    def degrees(self) -> Array:
        count = len(self.v)
        return np.bincount(self.first, self.weights, count) + np.bincount(self.second, self.weights, count)

    def matrix(self, dtype: type = float) -> scipy.sparse.csr_matrix:
        nodes = np.arange(len(self.v), dtype=self.first.dtype)
        entries: Array = np.concatenate([-self.weights, self.degrees() + self.diagonal, -self.weights], dtype=dtype)
        positions = np.concatenate([self.second, nodes, self.first]), np.concatenate([self.first, nodes, self.second])
        return scipy.sparse.csr_matrix((entries, positions), (len(nodes),) * 2)


class _Level(NamedTuple):
    """`parent` is each node's block, or one past the last for a node that has none."""

    apply: Operator
    relax: Array
    parent: Array
    restrict: scipy.sparse.csc_matrix


class Multigrid:
    """One symmetric V-cycle, in float32. Each level merges the strongly connected parts of 2 x 2 blocks.

    A caller with a quicker way to the network's `degrees` and matrix gives the first here, and the second to `use`
    afterwards, which keeps it out of the set-up's peak of memory.
    """

    def __init__(self, network: Network, progress: Progress, degrees: Array | None = None) -> None:
        self._levels: list[_Level] = []
        while len(network.v) > _DIRECT_SIZE:
            progress(0)
            apply: Operator = np.copy
            if degrees is None:
                apply = network.matrix(np.float32).dot
                degrees = network.degrees().astype(np.float32)
            total = degrees + network.diagonal
            relax = np.divide(_DAMPING, total, out=np.zeros_like(degrees), where=total > 0)
            parent, coarse = _coarsened(network, degrees)
            # Where nothing is strong, wider blocks will merge more.
            if len(coarse.v) > 0.9 * len(parent) and not any(np.any(each) for each in network[4:]):
                break
            ones = np.ones(len(parent), np.float32)
            starts = np.arange(len(parent) + 1, dtype=np.int32)
            restrict = scipy.sparse.csc_matrix((ones, parent, starts), (len(coarse.v) + 1, len(parent)))
            self._levels.append(_Level(apply, relax, parent, restrict))
            network = coarse
            degrees = None
        self._direct = _factorised(network)

    def use(self, matrix: Operator) -> None:
        self._levels[:1] = [level._replace(apply=matrix) for level in self._levels[:1]]

    def __call__(self, right: Array, depth: int = 0) -> Array:
        right = right.astype(np.float32, copy=False)
        if depth == len(self._levels):
            return self._direct(right.astype(float)).astype(np.float32)
        apply, relax, parent, restrict = self._levels[depth]
        # Coarse levels are cheap, and a second sweep there saves whole iterations.
        x = relax * right
        sweeps = 2 if depth else 1
        for _ in range(sweeps - 1):
            x += relax * (right - apply(x))
        coarse = restrict @ (right - apply(x))
        coarse[:-1] = self(coarse[:-1], depth + 1)
        coarse[-1] = 0
        x += gather(coarse, parent)
        for _ in range(sweeps):
            x += relax * (right - apply(x))
        return x


def _coarsened(network: Network, degrees: Array) -> tuple[Array, Network]:
    first, second, weights, diagonal, v, u, w = network
    v = v >> 1
    u = u >> 1
    w = None if w is None else w >> 1
    # A node that its diagonal holds, or that has no edges, is settled by relaxation alone.
    free = degrees > diagonal
    needed = np.where(free, _STRONG * degrees, np.inf).astype(np.float32)
    block = _block_numbers(v, u, w)
    inner = np.flatnonzero((gather(block, first) == gather(block, second)) & (weights >= gather(needed, first)))
    inner = inner[gather(weights, inner) >= gather(needed, gather(second, inner))]
    inner_first = gather(first, inner)
    count, parent = components(inner_first, gather(second, inner), len(v))

    inner_parent = gather(parent, inner_first)
    edges, conductance = (
        np.bincount(inner_parent, minlength=count),
        np.bincount(inner_parent, gather(weights, inner), count),
    )
    _adopt_strays(network, parent, free & (edges == 0).take(parent), edges > 0)
    used = np.zeros(count, bool)
    used[parent[free]] = True
    count = int(np.count_nonzero(used))
    parent = np.where(used, np.cumsum(used, dtype=np.int32) - 1, np.int32(count)).take(parent)
    resistance = (BLOCK_RESISTANCE * edges / np.maximum(conductance, 1e-300))[used]

    a, b = gather(parent, first), gather(parent, second)
    crossing = np.flatnonzero((a != b) & (weights > 0))
    a, b = gather(a, crossing), gather(b, crossing)
    links = scipy.sparse.csr_matrix(
        (gather(weights, crossing), (np.minimum(a, b), np.maximum(a, b))), (count + 1,) * 2
    ).tocoo()
    held = links.col == count
    diagonal = np.bincount(links.row[held], links.data[held], count)
    if network.diagonal.any():
        diagonal = diagonal + np.bincount(parent, network.diagonal, count + 1)[:count]
    a, b, weights = links.row[~held], links.col[~held], links.data[~held]
    weights = (weights / (1 + weights * (gather(resistance, a) + gather(resistance, b)))).astype(np.float32)
    member = np.empty(count + 1, np.int32)
    member[parent] = np.arange(len(parent), dtype=np.int32)
    return parent, Network(
        a, b, weights, diagonal, *(gather(each, member[:count]) for each in (v, u, w) if each is not None)
    )


def _block_numbers(v: Array, u: Array, w: Array | None) -> Array:
    if w is None:
        # No image has 2 ** 31 pixels, but one side may have more than 2 ** 16.
        return v * (u.max() + 1) + u
    return w.astype(np.int64) << 32 | v << 16 | u


def _adopt_strays(network: Network, parent: Array, stray: Array, merged: Array) -> None:
    """A node that merged with nothing joins the block across its strongest edge. One edge cannot bridge a cut."""
    if not stray.any():
        return
    edges = np.flatnonzero(gather(stray, network.first) | gather(stray, network.second))
    edges = edges[np.argsort(network.weights[edges], kind="stable")]
    ends = np.stack([network.first[edges], network.second[edges]], axis=1)
    own, other = ends.ravel(), ends[:, ::-1].ravel()
    strongest = np.arange(len(parent), dtype=np.int32)
    strongest[own] = other
    nodes = np.flatnonzero(stray)
    nodes = nodes[merged[parent[strongest[nodes]]]]
    parent[nodes] = parent[strongest[nodes]]


def _factorised(network: Network) -> Operator:
    count = len(network.v)
    if not count:
        return np.copy
    linked = network.weights > 0
    labels = components(network.first[linked], network.second[linked], count)[1]
    # Each part that nothing holds is free to shift, so its best connected node is held.
    degrees = network.degrees()
    diagonal = network.diagonal.astype(float)
    ranked = np.argsort(degrees, kind="stable")
    best = np.empty(labels.max() + 1, np.intp)
    best[labels[ranked]] = ranked
    floating = best[np.bincount(labels, diagonal) == 0]
    diagonal[floating] = np.where(degrees[floating] > 0, degrees[floating], 1e30)
    matrix = network._replace(diagonal=diagonal + 1e-13 * degrees).matrix().tocsc()
    return scipy.sparse.linalg.splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve


def dot(first: Array, second: Array) -> float:
    """BLAS would make the rounding depend on its thread count, and one long float32 sum would lose digits."""
    whole = len(first) // 1024 * 1024
    parts = np.einsum("ij,ij->i", first[:whole].reshape(-1, 1024), second[:whole].reshape(-1, 1024))
    return float(parts.sum(dtype=float) + np.einsum("i,i", first[whole:], second[whole:]))


def conjugate_gradients(
    apply: Operator,
    precondition: Operator,
    residual: Array,
    goal: float,
    progress: Progress,
    limit: int = 1000,
    share: float | None = None,
    start: Array | None = None,
) -> Array:
    """Solve apply(x) = residual until the error's energy, as the preconditioner sees it, is under `goal`.

    With `share`, the error must also fall to that share of its first size. x is added to `start`, and `residual`
    is overwritten.
    """
    x = np.zeros(len(residual)) if start is None else start.copy()
    direction = precondition(residual)
    first = energy = dot(residual, direction)
    if share is not None:
        goal = np.clip(share**2 * first, 1e-5 * goal, goal)
    for _ in range(limit):
        if abs(energy) <= max(goal, _FINEST * first):
            return x
        if not 0 < energy < np.inf:
            break
        progress(np.log(first / energy) / np.log(first / goal))
        image = apply(direction)
        step = energy / dot(direction, image)
        x += step * direction
        residual -= step * image
        del image
        preconditioned = precondition(residual)
        previous = energy
        energy = dot(residual, preconditioned)
        direction *= energy / previous
        direction += preconditioned
        del preconditioned
    raise ConvergenceError(
        f"the solver stopped with its residual {np.sqrt(abs(energy) / goal):.3g} times too large; "
        "try a smoothness nearer 1, or a lower order"
    )
