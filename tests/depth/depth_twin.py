"""The depth cascade in plain NumPy, for a parallel view with pixels 1 wide. It shares only the weights.

A node is (height, slope u, slope v, three of context, present, residual, reach), and images are (9, H, W).
"""

from pathlib import Path

import numpy as np

import sg_normals

WEIGHTS = dict(np.load(Path(sg_normals.__file__).parent / "depth" / "weights.npz"))
OFFSETS = [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (-1, 1), (1, -1)]


def feature(square):
    return np.log2(square + 1e-6) / 8 + 0.5


def penalty(square):
    return 1 + (square / 20**2) ** 4


def layer(matrix, inputs):
    return np.tensordot(matrix, np.array([*inputs, np.ones_like(inputs[0])]), 1)


def shifted(image, du, dv, fill=0.0):
    padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(3, 3)] * 2, constant_values=fill)
    return padded[..., 3 + dv : 3 + dv + image.shape[-2], 3 + du : 3 + du + image.shape[-1]]


def sparse_slopes(heights, v, u):
    dv, du = np.nonzero(np.isfinite(heights))
    rise, offsets, radius = heights[dv, du] - heights[v, u], np.c_[du - u, dv - v], 2
    while radius < max(heights.shape):
        near = offsets[np.abs(offsets).max(axis=1) <= radius]
        if len(near) > 6 and (radius >= 16 or round(np.linalg.det(near.T @ near)) > radius**2 * np.sum(near**2)):
            break
        radius *= 2
    used = (np.abs(offsets).max(axis=1) <= radius) & offsets.any(axis=1)
    rise, offsets, slopes, tolerance = rise[used], offsets[used], np.zeros(2), 8
    for _ in range(4):
        squares = np.sum(offsets**2, axis=1)
        weighted = offsets.T * squares / (squares + ((rise - offsets @ slopes) / tolerance) ** 2) ** 2
        slopes = np.linalg.solve(weighted @ offsets + 1e-5 * np.eye(2), weighted @ rise)
        tolerance = max(tolerance / 3, 0.3 * (1 + np.hypot(*slopes)))
    return slopes


def first_nodes(heights):
    lines = np.array([[shifted(heights, k * du, k * dv, np.nan) for du, dv in OFFSETS[:4]] for k in range(-1, 4)])
    rise, bend, third, middle = (np.diff(lines[start:], n, 0)[0] for start, n in ((1, 1), (1, 2), (1, 3), (0, 2)))
    rise2, bend2, third2, middle2 = squares = np.fmin(np.array([rise, bend, third, middle]) ** 2, 1e6)
    logs, opposite = feature(squares), [1, 0, 3, 2]
    least = np.minimum(np.minimum(logs[1], logs[1][opposite]), logs[3])
    inputs = [least, *(np.array([*logs, logs[0][opposite], logs[1][opposite], least[::-1]]) - least)]
    hidden = np.maximum(layer(WEIGHTS["sides"][:108].reshape(12, 9), inputs), 0)
    weights = 2 ** layer(WEIGHTS["sides"][108:].reshape(4, 13), hidden)[:3].clip(-30, 30)
    candidates, evidence = np.array([rise, rise - bend / 2, rise - middle / 2]), third2 + 1e-9
    weights *= np.isfinite(candidates) / penalty(np.maximum(rise2, [rise2, bend2, middle2]))
    weights[0] *= evidence / (evidence + 0.01 * bend2)
    sums, totals = (weights * np.nan_to_num(candidates)).sum(0), weights.sum(0)
    evidence = np.minimum(evidence[::2], evidence[1::2])
    zero = evidence / (evidence + np.minimum(rise2[::2], rise2[1::2])) / 16
    slopes, present = (sums[::2] - sums[1::2]) / (totals[::2] + totals[1::2] + zero), np.isfinite(heights)
    sparse = present & (np.isnan(rise[::2]) & np.isnan(rise[1::2])).any(0)
    for v, u in np.argwhere(sparse):
        slopes[:, v, u] = sparse_slopes(heights, v, u)
    residual = np.where(sparse, 1, np.minimum(third2.min(0), 1e3)) / 4
    context = [sparse, least[::2].sum(0) / 4, logs[3][::2].sum(0) / 4]
    return np.array([np.nan_to_num(heights), *slopes, *context, present, residual, 0 * present]) * present


def update(own, others, du, dv, level, stage):
    """`others` is (9, K, H, W), and `du` and `dv` broadcast against (K, H, W)."""
    node_in, node_out, pair_in, pair_out = np.split(WEIGHTS["rounds"][level, stage], [304, 508, 550])
    step, present, distance = 2.0**level, others[6], du**2 + dv**2 + 0 * others[6]
    turn = (others[1:3] - own[1:3, None]) * present
    misfit = ((others[0] - own[0]) / step - (own[1] + turn[0] / 2) * du - (own[2] + turn[1] / 2) * dv) * present
    tilt = np.array([misfit * du, misfit * dv]) / np.maximum(distance, 1)

    def mean(values):
        return (values * present).sum(-3) / np.maximum(present.sum(0), 1)

    logs = feature(np.array([misfit**2, (turn**2).sum(0), others[7] / step**2]))
    typical, residual = mean(logs[0]), feature(own[7] / step**2)
    squares = [mean(misfit**2), mean(misfit) ** 2, (mean(tilt) ** 2).sum(0), (mean(turn) ** 2).sum(0)]
    relative = np.array([*mean(logs[1:]), residual, *feature(np.array(squares))]) - typical
    inputs = [typical, *relative, feature(1 + own[1] ** 2 + own[2] ** 2) - 0.5, 1 - present.mean(0), own[8]]
    hidden = np.maximum(layer(node_in.reshape(16, 19), [*inputs, mean(others[8]), *own[3:6], *mean(others[3:6])]), 0)
    outputs = layer(node_out.reshape(12, 17), hidden)
    pair = np.array([*(logs[:2] - typical), logs[2] - residual, others[8] - own[8], distance - 1, *others[3:5]])
    pair_hidden = np.maximum(np.tensordot(pair_in.reshape(6, 7), pair, 1) + outputs[:6, None], 0)
    weight = 2 ** (np.tensordot(pair_out, pair_hidden, 1) + outputs[6]).clip(-40, 16) * present
    evidence = (own[7] + others[7]) / step**2 + misfit**2 + 1e-9
    weight *= evidence / (evidence + 0.01 * (turn**2).sum(0)) / penalty((misfit * step / (1 + step / 40)) ** 2)

    total = weight.sum(0)
    height = own[0] + step * (weight * misfit).sum(0) / (total + 2 ** outputs[7].clip(-16, 16))
    slopes = own[1:3] + (weight * (turn + outputs[8].clip(0, 4) * tilt)).sum(1) / (1 + total)
    carried = np.array([others[7] + (misfit * step) ** 2, others[8] + 1 / 8])
    tracked = (own[7:] + (weight * carried).sum(1)) / (1 + total)
    return np.array([height, *slopes, *outputs[9:].clip(-4, 4), own[6], *tracked]) * own[6]


def around(nodes, count=8):
    du, dv = np.array(OFFSETS[:count]).T[..., None, None]
    return np.stack([shifted(nodes, *offset) for offset in OFFSETS[:count]], 1), du, dv


def descend(nodes, level):
    for stage in (0, 1)[:level]:
        nodes = update(nodes, *around(nodes), level, stage)
    if level < 6 and max(nodes.shape[1:]) > 2:
        own, (others, du, dv) = nodes[:, ::2, ::2], around(nodes)
        others = others[..., ::2, ::2]
        planes = np.array([others[0] - (others[1] * du + others[2] * dv) * 2**level, *others[1:]])
        own = np.where(own[6] > 0, own, planes.sum(1) / np.maximum(others[6].sum(0), 1))
        coarse = np.pad(descend(update(own, others, du, dv, level, 2), level + 1), ((0, 0), (0, 1), (0, 1)))
        (v, u), (down, right) = np.indices(nodes.shape[1:]), np.indices((2, 2)).reshape(2, 4, 1, 1)
        corners = coarse[:, (v + down) // 2, (u + right) // 2]
        nodes = update(nodes, corners, (2 * right - 1) * (u % 2), (2 * down - 1) * (v % 2), level, 3)
    for stage in (4, 5) if level > 1 else (5,):
        nodes = update(nodes, *around(nodes, 8 if level else 4), level, stage)
    return nodes


def fit(heights):
    """Denoised heights, normals that are not yet unit length, and the expected error."""
    height, slope_u, slope_v, log_error = descend(first_nodes(heights), 0)[:4]
    return height, np.dstack([slope_u, slope_v, -np.ones_like(height)]), np.exp(2 * log_error)
