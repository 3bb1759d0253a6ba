"""Conjugate gradients, preconditioned with algebraic multigrid."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from ..errors import ConvergenceError
from ..support.progress import Progress
from ..support.validation import Array

Operator = Callable[[Array], Array]

_DIRECT_SIZE = 3000


class Multigrid:
    """One symmetric Ruge-Stuben V-cycle for a weighted graph Laplacian.

    The levels are built here from pyamg's parts so that a long set-up can be cancelled, and so that
    a cycle skips the residual norms that pyamg's own solver takes.
    """

    def __init__(self, matrix: scipy.sparse.csr_matrix, progress: Progress) -> None:
        from pyamg.classical.interpolate import direct_interpolation
        from pyamg.classical.split import RS
        from pyamg.strength import classical_strength_of_connection

        self._levels = []
        while matrix.shape[0] > _DIRECT_SIZE:
            progress(0)
            strength = classical_strength_of_connection(matrix, theta=0.25, norm="min")
            coarse = RS(strength, second_pass=True)
            if not 0 < coarse.sum() < 0.9 * len(coarse):
                break
            up = direct_interpolation(matrix, strength, coarse)
            down = up.T.tocsr()
            self._levels.append((matrix, up, down))
            matrix = down @ (matrix @ up)
        self._direct = scipy.sparse.linalg.splu(
            matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def __call__(self, right: Array, depth: int = 0) -> Array:
        from pyamg import amg_core

        if depth == len(self._levels):
            return self._direct.solve(right)
        matrix, up, down = self._levels[depth]
        x, count = np.zeros_like(right), len(right)
        amg_core.gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, right, 0, count, 1)
        x += up @ self(down @ (right - matrix @ x), depth + 1)
        amg_core.gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, right, count - 1, -1, -1)
        return x


def _dot(first: Array, second: Array) -> float:
    # BLAS would make the rounding depend on its thread count.
    return float(np.einsum("i,i", first, second))


def conjugate_gradients(
    apply: Operator, precondition: Operator, residual: Array, goal: float, progress: Progress, limit: int = 1000
) -> Array:
    """Solve apply(x) = residual until the error's energy, as the preconditioner sees it, is under `goal`."""
    x, residual = np.zeros_like(residual), residual.copy()
    direction = precondition(residual)
    first = energy = _dot(residual, direction)
    for _ in range(limit):
        if abs(energy) <= max(goal, 1e-22 * first):
            return x
        if not 0 < energy < np.inf:
            break
        progress(np.log(first / energy) / np.log(first / goal))
        image = apply(direction)
        step = energy / _dot(direction, image)
        x += step * direction
        residual -= step * image
        preconditioned = precondition(residual)
        previous, energy = energy, _dot(residual, preconditioned)
        direction = preconditioned + (energy / previous) * direction
    raise ConvergenceError(
        f"the solver stopped with its residual {np.sqrt(abs(energy) / goal):.3g} times too large; "
        "try a smoothness nearer 1, or a lower order"
    )
