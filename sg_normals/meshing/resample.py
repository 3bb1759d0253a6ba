"""A coarser grid of depths, filtered against aliasing, that never mixes two sides of a hole or cut."""

from __future__ import annotations

import numpy as np
import scipy

from ..savgol.barriers import Barriers, closed_edges
from ..support.threads import slices
from ..support.validation import Array

# The Gaussian's width and reach, in node spacings.
_SIGMA = 0.55
_REACH = 1.5


def choose_nodes(valid: Array, limit: int) -> tuple[Array, Array]:
    """Evenly spread rows and columns, the outermost included, that cross at no more than `limit` valid pixels."""
    spacing = np.sqrt(np.count_nonzero(valid) / limit)
    while True:
        rows, columns = (
            np.linspace(0, side - 1, min(side, max(int(side / spacing), 2))).round().astype(int) for side in valid.shape
        )
        if np.count_nonzero(valid[np.ix_(rows, columns)]) <= limit:
            return rows, columns
        spacing *= 1.02


def fill_pinholes(depth: Array, valid: Array, largest: float) -> tuple[Array, Array]:
    """Close enclosed holes far smaller than a face, each of which would otherwise cost a whole face."""
    if valid.all():
        return depth, valid
    labels = scipy.ndimage.label(np.pad(~valid, 1, constant_values=True), np.ones((3, 3)))[0]
    small = np.bincount(labels.ravel()) <= largest
    small[[0, labels[0, 0]]] = False
    v, u = np.nonzero(small[labels[1:-1, 1:-1]])
    depth, valid = depth.copy(), valid.copy()
    while len(v):
        around = np.add.outer(v, [0, 0, -1, 1]), np.add.outer(u, [-1, 1, 0, 0])
        count, total = valid[around].sum(axis=1), np.where(valid[around], depth[around], 0).sum(axis=1)
        ready = count > 0
        depth[v[ready], u[ready]] = total[ready] / count[ready]
        valid[v[ready], u[ready]] = True
        v, u = v[~ready], u[~ready]
    return depth, valid


def filtered_depth(depth: Array, valid: Array, cuts: Array | None, rows: Array, columns: Array) -> Array:
    """At each node, a Gaussian-weighted plane fit to the pixels on its side. Planes stay exact, borders stay put."""
    down, across = _line_filter(rows, depth.shape[0]), _line_filter(columns, depth.shape[1])
    result = down @ np.where(valid, depth, 0) @ across.T
    if cuts is None and valid.all():
        return result
    right, below = closed_edges(valid, cuts)
    barred = np.pad(right, ((0, 0), (0, 1))) | np.pad(below, ((0, 1), (0, 0)))
    touched = abs(down) @ barred.astype(np.float32) @ abs(across).T > 0
    i, j = np.nonzero(touched & valid[np.ix_(rows, columns)])

    (dv, weight_v), (du, weight_u) = _gaussian(rows, depth.shape[0]), _gaussian(columns, depth.shape[1])
    gaussian = np.outer(weight_v, weight_u).ravel()
    dv, du = (offsets.ravel() for offsets in np.meshgrid(dv, du, indexing="ij"))
    design = np.stack([np.ones(len(du)), du, dv], axis=1)
    barriers = Barriers(valid, cuts)
    products = (design[:, :, None] * design[:, None]).reshape(-1, 9)
    for part in slices(len(i), (1 << 20) // len(du)):
        v, u = rows[i[part], None], columns[j[part], None]
        at_v, at_u = np.clip(v + dv, 0, depth.shape[0] - 1), np.clip(u + du, 0, depth.shape[1] - 1)
        seen = (at_v == v + dv) & (at_u == u + du) & barriers.connects(v, u, at_v, at_u)
        gram = ((seen * gaussian) @ products).reshape(-1, 3, 3) + np.diag([0, 1e-9, 1e-9])
        moments = (np.where(seen, depth[at_v, at_u] - depth[v, u], 0) * gaussian) @ design
        result[i[part], j[part]] = depth[v, u][:, 0] + np.linalg.solve(gram, moments[..., None])[:, 0, 0]
    return result


def _gaussian(nodes: Array, length: int) -> tuple[Array, Array]:
    spacing = (length - 1) / max(len(nodes) - 1, 1)
    reach = int(np.ceil(_REACH * spacing)) if spacing > 1 else 0
    offsets = np.arange(-reach, reach + 1)
    return offsets, np.exp(-0.5 * (offsets / (_SIGMA * max(spacing, 1))) ** 2)


def _line_filter(nodes: Array, length: int) -> scipy.sparse.csr_matrix:
    """Rows of weights that evaluate a Gaussian-weighted line fit at each node."""
    offsets, gaussian = _gaussian(nodes, length)
    taps = nodes[:, None] + offsets
    weights = gaussian * ((taps >= 0) & (taps < length))
    first, second = ((weights * offsets**power).sum(axis=1, keepdims=True) for power in (1, 2))
    weights *= second + 1e-12 - first * offsets
    weights /= weights.sum(axis=1, keepdims=True)
    starts = np.arange(len(nodes) + 1) * len(offsets)
    return scipy.sparse.csr_matrix(
        (weights.ravel(), np.clip(taps, 0, length - 1).ravel(), starts), (len(nodes), length)
    )
