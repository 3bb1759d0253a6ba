"""How far each vertex moves along its direction, so that every face is perpendicular to its normal.

With x = p + d N, each face asks that n . x be constant over it. Least squares would meet that by shrinking the model,
so the rows are tested against changes of d's slope alone. That leaves a Laplacian plus a small unsymmetric part.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ..integration.solvers.multigrid import Multigrid, Network
from ..support.components import components
from ..support.progress import Progress
from ..support.validation import Array
from .subdivision import FineMesh
from .vectors import areas, dots, norms, sides

# A normal that is nearer than this cosine to the horizon of its direction says only "steep".
_STEEPEST = 0.1
_LARGEST_COTANGENT = 50.0
# The relative residual at which the solver stops.
_TOLERANCE = 1e-3
# The solver's limit on restarts.
_MOST_RESTARTS = 5


class Pull(NamedTuple):
    """(V,): each vertex is drawn to the offset `rest`. A stiffness of area / L^2 lets the normals rule within L."""

    stiffness: Array
    rest: Array


class OffsetSolver:
    """`directions` are (F, 3, 3), at the corners.

    Lengths are held in typical edges, so the result does not depend on the unit.
    """

    def __init__(self, mesh: FineMesh, directions: Array) -> None:
        self._faces = mesh.faces
        self._directions = directions.astype(np.float32)
        corners = mesh.vertices.take(mesh.faces, axis=0)
        edges = sides(corners)
        self.areas = areas(corners)
        self._unit = float(np.sqrt(2 * self.areas.mean()))
        self._edges = (edges / self._unit).astype(np.float32)
        self._places = mesh.vertices / self._unit
        # Half the cotangent of the angle that faces each side.
        floor = dots(edges, edges).max(axis=1) / _LARGEST_COTANGENT + 1e-30
        facing = -dots(np.roll(edges, 1, axis=1), np.roll(edges, 2, axis=1))
        self._weights = (facing / np.maximum(4 * self.areas, 2 * floor)[:, None]).astype(np.float32)
        self._first, self._second = mesh.faces.ravel(), np.roll(mesh.faces, -1, axis=1).ravel()
        self._multigrid: tuple[Array, Multigrid] | None = None

    def parts(self) -> Array:
        """Each vertex's connected part."""
        return components(self._first, self._second, len(self._places))[1]

    def solve(self, normals: Array, pull: Pull, start: Array, progress: Progress) -> tuple[Array, bool]:
        """The offsets, and whether they converged."""
        count = len(self._places)
        normals = normals.astype(np.float32)[:, None]
        facing, rises = dots(self._directions, normals), dots(self._edges, normals)
        mean = facing.mean(axis=1, keepdims=True)
        # Steep faces keep a little weight, and ask for a bounded slope.
        steady = np.maximum(mean, _STEEPEST)
        facing = facing + (steady - mean)
        weights = self._weights * steady
        at_first, at_second = (weights * facing).ravel(), (weights * np.roll(facing, -1, axis=1)).ravel()
        on_vertices = pull.stiffness
        drawn = pull.stiffness * pull.rest
        own = on_vertices + np.bincount(self._first, at_first, count) + np.bincount(self._second, at_second, count)
        matrix = (
            (
                scipy.sparse.diags(own)
                - self._matrix(at_second, self._first, self._second)
                - self._matrix(at_first, self._second, self._first)
            )
            .tocsr()
            .astype(np.float32)
        )
        flow = (weights * rises).ravel()
        right = drawn / self._unit + np.bincount(self._first, flow, count) - np.bincount(self._second, flow, count)
        if self._multigrid is None or self._multigrid[0] is not on_vertices:
            self._multigrid = on_vertices, Multigrid(self._network((weights * steady).ravel(), on_vertices), progress)
        multigrid = self._multigrid[1]
        calls = [0]

        def precondition(residual: Array) -> Array:
            calls[0] += 1
            progress(1 - 0.93 ** calls[0])
            return multigrid(residual)

        offsets, failed = scipy.sparse.linalg.gcrotmk(
            matrix,
            right.astype(np.float32),
            (start / self._unit).astype(np.float32),
            rtol=_TOLERANCE,
            atol=1e-7,
            maxiter=_MOST_RESTARTS,
            M=scipy.sparse.linalg.LinearOperator(matrix.shape, precondition, dtype=np.float32),
            m=12,
            k=4,
        )
        return np.nan_to_num(offsets).astype(float) * self._unit, not failed and bool(np.isfinite(offsets).all())

    def on_vertices(self, per_face: Array) -> Array:
        """Each face's value, shared out among its corners."""
        return np.bincount(self._first, np.repeat(per_face / 3, 3), len(self._places))

    def misfit(self, normals: Array, offsets: Array) -> float:
        """The mean sine between the moved edges and the planes that they should lie in."""
        edges = self._edges + sides(self._directions * (offsets / self._unit)[self._faces, None])
        sines = np.abs(dots(edges, normals[:, None])).sum(axis=1) / np.maximum(norms(edges).sum(axis=1), 1e-30)
        return float(np.average(sines, weights=self.areas))

    def _matrix(self, values: Array, rows: Array, columns: Array) -> scipy.sparse.csr_matrix:
        return scipy.sparse.csr_matrix((values, (rows, columns)), (len(self._places),) * 2)

    def _network(self, weights: Array, diagonal: Array) -> Network:
        links = self._matrix(weights, np.minimum(self._first, self._second), np.maximum(self._first, self._second))
        links = links.tocoo()
        places = self._places - self._places.min(axis=0)
        v, u, w = np.rint(places / max(places.max() / 2**15, 1.0) * 0.999).astype(np.int32).T
        return Network(links.row, links.col, np.maximum(links.data, 1e-6), diagonal, v, u, w)
