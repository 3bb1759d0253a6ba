"""2D Savitzky-Golay kernels, for batches of neighbourhoods.

The depths z of a neighbourhood are fitted by z = sum of a_ij du^i dv^j, with i + j <= order, in the pixel offsets
(du, dv). With C the matrix of those monomials, a = pinv(C) z. The rows of pinv(C) for 1, du and dv are the smoothing
kernel and the two derivative kernels.
"""

from functools import cache

import numpy as np

from ..support.validation import Array

# A monomial with less than this share of its norm left after the earlier ones is not determined.
RANK_TOLERANCE = 1e-6
# The same share, squared, above which the normal equations keep enough digits.
_CLEAR_PIVOT = 1e-5


def monomials(order: int) -> Array:
    """Exponents of (du, dv), by rising total degree: 1, du, dv, du^2, ..."""
    return np.array([(degree - j, j) for degree in range(order + 1) for j in range(degree + 1)])


def shared_offset_kernels(du: Array, dv: Array, chosen: Array, order: int) -> tuple[Array, Array]:
    """Kernels (3, P, K) for P choices among the same K offsets, and whether each can be trusted.

    The normal equations of all choices are solved side by side, many times faster than `fit_kernels`. They cannot
    tell a thin part from rounding, so such choices are left to it.
    """
    reach = max(np.abs(du).max(), np.abs(dv).max())
    exponents = monomials(order)
    design = (du / reach) ** exponents[:, :1] * (dv / reach) ** exponents[:, 1:]
    terms = len(design)
    weights = chosen.astype(float)
    gram = ((design[:, None] * design).reshape(terms**2, -1) @ weights.T).reshape(terms, terms, -1)
    least = _CLEAR_PIVOT * np.einsum("iip->ip", gram)
    trusted = np.ones(len(chosen), bool)
    solution = np.repeat(np.eye(terms, 3)[..., None], len(chosen), axis=2)
    for k in range(terms):
        trusted &= gram[k, k] > least[k]
        gram[k, k, ~trusted], gram[k, k + 1 :, ~trusted] = 1, 0
        factors = gram[k, k + 1 :] / gram[k, k]
        for i, factor in enumerate(factors, k + 1):
            gram[i, i:] -= factor * gram[k, i:]
            solution[i] -= factor * solution[k]
    for k in reversed(range(terms)):
        solution[k] = (solution[k] - np.einsum("ip,ijp->jp", gram[k, k + 1 :], solution[k + 1 :])) / gram[k, k]
    solution[:, 1:] /= reach
    return solution.transpose(1, 2, 0) @ design, trusted


def fit_kernels(du: Array, dv: Array, present: Array, order: int) -> Array:
    """Smoothing, d/du and d/dv weights, (3, P, K), for P neighbourhoods of K offsets each.

    Monomials join by rising degree (Gram-Schmidt), and one that the pixels cannot determine is left out.
    So a thin part loses order across itself and keeps it along itself.
    """
    reach = np.maximum(np.maximum(np.abs(du), np.abs(dv)).max(axis=1, keepdims=True, where=present, initial=0), 1)
    x, y = du / reach, dv / reach
    exponents = monomials(order)
    x_powers, y_powers = [present.astype(float)], [present.astype(float)]
    for _ in range(order):
        x_powers.append(x_powers[-1] * x)
        y_powers.append(y_powers[-1] * y)

    # Each row is an orthonormal polynomial: its K samples, then its coefficients of 1, x and y.
    count = du.shape[1]
    basis = np.zeros((len(du), len(exponents), count + 3))
    for term, (i, j) in enumerate(exponents):
        row = np.zeros((len(du), 1, count + 3))
        row[:, 0, :count] = x_powers[i] * y_powers[j]
        if term < 3:
            row[:, 0, count + term] = 1
        before = _norms(row[:, 0, :count])
        row -= (row[..., :count] @ basis[:, :term, :count].transpose(0, 2, 1)) @ basis[:, :term]
        after = _norms(row[:, 0, :count])
        scale = np.divide(1, after, out=np.zeros_like(after), where=after > RANK_TOLERANCE * before)
        basis[:, term] = row[:, 0] * scale[:, None]

    kernels = (basis[..., count:].transpose(0, 2, 1) @ basis[..., :count]).transpose(1, 0, 2)
    kernels[1:] /= reach
    _share_diagonal_slope(kernels, du * present, dv * present, np.count_nonzero(basis[:, 2], axis=1) == 0)
    return kernels


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("pk,pk->p", rows, rows))


def _share_diagonal_slope(kernels: Array, du: Array, dv: Array, collinear: Array) -> None:
    """On a slanted line the fit gave du the whole slope; make the gradient point along the line."""
    du, dv = du[collinear].astype(float), dv[collinear].astype(float)
    tangent = ((du * dv).sum(axis=1) / np.maximum((du * du).sum(axis=1), 1))[:, None]
    along = kernels[1, collinear] / (1 + tangent**2)
    kernels[1, collinear] = along
    kernels[2, collinear] = along * tangent


@cache
def square_kernels(order: int, size: int) -> Array:
    """The (3, size, size) kernels of a whole square."""
    dv, du = np.indices((size, size)).reshape(2, 1, -1) - size // 2
    kernels = fit_kernels(du, dv, np.ones_like(du, bool), order).reshape(3, size, size)
    kernels[np.abs(kernels) < 1e-14] = 0
    kernels.flags.writeable = False
    return kernels
