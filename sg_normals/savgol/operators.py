"""The n x n matrices S, Du and Dv, in which each pixel's row holds its kernel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.limits import MAX_MASKED_PIXELS, refuse_past
from ..support.threads import slices
from ..support.validation import Array, boolean_mask, kernel_shape
from .kernels import fit_kernels, shared_offset_kernels, square_kernels
from .neighbours import Neighbourhoods, nearest_pixels, square_fits


class DerivativeOperators(NamedTuple):
    """n x n CSR matrices over the mask's pixels, in row-major order."""

    du: scipy.sparse.csr_matrix
    dv: scipy.sparse.csr_matrix
    smooth: scipy.sparse.csr_matrix


def derivative_operators(mask: ArrayLike, *, order: int = 3, size: int = 5) -> DerivativeOperators:
    """Savitzky-Golay derivative and smoothing matrices on any mask.

    Parameters
    ----------
    mask : (H, W) array
        The domain. Kernels never mix its 8-connected islands.
    order : int
        Total degree of the fitted polynomial. It drops where a part is too thin for it.
    size : int
        Odd side of the square kernel. Where the square does not fit, the size^2 nearest pixels serve.

    Returns
    -------
    operators : named tuple
        `du`, `dv` and `smooth` are (N, N) CSR matrices over the mask's pixels, in row-major order.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> mask = np.ones((4, 6), bool)
    >>> v, u = np.nonzero(mask)
    >>> bool(np.allclose(sg.derivative_operators(mask).du @ (u * v), v))
    True
    """
    domain = boolean_mask(mask)
    order, size = kernel_shape(order, size)
    if not domain.any():
        raise InputError("mask is empty; mark at least one pixel")
    refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(domain)), "masked pixels", "reduce the mask")
    index = np.cumsum(domain, dtype=np.int32).reshape(domain.shape) - 1
    v, u = np.nonzero(domain)
    matrices = kernel_rows(domain, v, u, order, size, None, index, len(v))
    smooth, du, dv = (matrix.copy() for matrix in matrices)
    for matrix in (smooth, du, dv):
        matrix.eliminate_zeros()
        matrix.sort_indices()
    return DerivativeOperators(du, dv, smooth)


def kernel_rows(
    mask: Array,
    v: Array,
    u: Array,
    order: int,
    size: int,
    cuts: Array | None,
    index: Array,
    columns: int,
    precision: type = float,
) -> list[scipy.sparse.csr_matrix]:
    """Smoothing, d/du and d/dv rows of pixels (v, u), sharing one index array. `index` gives each pixel's column."""
    taps = size * size
    weights: list[Array] = [np.zeros((len(v), taps), precision) for _ in range(3)]
    indices = np.repeat(index[v, u][:, None], taps, axis=1)
    fits = square_fits(mask, size, cuts)[v, u]

    square_dv, square_du = np.indices((size, size)).reshape(2, -1) - size // 2
    indices[fits] = index[v[fits, None] + square_dv, u[fits, None] + square_du]
    for target, kernel in zip(weights, square_kernels(order, size), strict=True):
        target[fits] = kernel.ravel()

    rim = np.flatnonzero(~fits)
    for batch in nearest_pixels(mask, v[rim], u[rim], size, cuts):
        rows, count = rim[batch.members], batch.du.shape[1]
        indices[rows, :count] = index[v[rows, None] + batch.dv[batch.pattern], u[rows, None] + batch.du[batch.pattern]]
        for target, kernels in zip(weights, _pattern_kernels(batch, order), strict=True):
            target[rows, :count] = kernels[batch.pattern]

    starts = np.arange(len(v) + 1) * taps
    return [
        scipy.sparse.csr_matrix((data.ravel(), indices.ravel(), starts), shape=(len(v), columns)) for data in weights
    ]


def _pattern_kernels(batch: Neighbourhoods, order: int) -> Array:
    kernels = np.empty((3, *batch.present.shape))
    for part in slices(len(batch.chosen), 2048):
        found, trusted = shared_offset_kernels(*batch.offered, batch.chosen[part], order)
        kernels[:, part] = np.take_along_axis(found, batch.which[None, part], axis=2) * batch.present[part]
        if len(thin := part.start + np.flatnonzero(~trusted)):
            kernels[:, thin] = fit_kernels(batch.du[thin], batch.dv[thin], batch.present[thin], order)
    return kernels
