"""Telling green-up from green-down normal maps: only one of the two readings is a surface."""

import numpy as np

from ..support.validation import Array

_CROP = 512
_WEAKEST_CORRELATION = 0.15


def integrability(normals: Array) -> float:
    """Above 1 if the normals are clearly integrable as they are, below -1 if they are with y negated.

    A surface has dp/dv = dq/du, and negating y flips the sign of one side, so the two sides' correlation
    decides. It is taken at several scales, because noise and JPEG blocks hide it at the finest.
    """
    height, width = normals.shape[:2]
    stride = max(height, width) // _CROP + 1
    views = [normals[::stride, ::stride]]
    if stride > 1:
        top, left = max(height - _CROP, 0) // 2, max(width - _CROP, 0) // 2
        views.append(normals[top : top + _CROP, left : left + _CROP])
    scores = [0.0]
    for view in views:
        for _ in range(4):
            if min(view.shape[:2]) < 3:
                break
            scores.append(_evidence(view))
            view = view[: view.shape[0] // 2 * 2, : view.shape[1] // 2 * 2]
            view = (view[::2, ::2] + view[1::2, ::2] + view[::2, 1::2] + view[1::2, 1::2]) / 4
    return max(scores, key=abs)


def _evidence(normals: Array) -> float:
    toward = np.where(normals[..., 2] < -0.2, -normals[..., 2], np.nan)
    p_down, q_across = np.diff(normals[..., 0] / toward, axis=0), np.diff(normals[..., 1] / toward, axis=1)
    first, second = p_down[:, 1:] + p_down[:, :-1], q_across[1:] + q_across[:-1]
    size = np.hypot(first, second)
    # Under 16-bit rounding, there is nothing to read.
    changing = size > 1e-4
    if np.count_nonzero(changing) < 16:
        return 0.0
    first, second, size = first[changing], second[changing], size[changing]
    scores = []
    # Evidence may be everywhere, as on rock, or only at a few strong corners, as on tiles.
    for knee in np.percentile(size, [50, 99]):
        weight = 1 / (size**2 + knee**2)
        energy = weight * size**2
        correlation, samples = 2 * np.sum(weight * first * second) / energy.sum(), energy.sum() ** 2 / np.sum(energy**2)
        scores.append(float(correlation / max(_WEAKEST_CORRELATION, 5 / np.sqrt(samples))))
    return max(scores, key=abs)
