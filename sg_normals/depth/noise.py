"""How noisy, and how coarsely quantised, each part of a depth image is."""

import numpy as np
import scipy.ndimage

from ..cameras import Camera, Pinhole, footprint
from ..quantisation import quantisation_steps
from ..validation import Array
from .windows import NOISE_CELL

_PATCH = 2 * NOISE_CELL
_SPACING = 2
_FEWEST_SAMPLES = 6


def noise_maps(depth: Array, level: Array, camera: Camera, P) -> Array:
    """Per noise cell, the variance of `level` and its squared quantisation step."""
    shape = tuple(-(-side // NOISE_CELL) for side in depth.shape)
    maps = np.empty((*shape, 2), np.float32)
    near, far = (_deviation(level, lag).repeat(2, axis=0).repeat(2, axis=1)[: shape[0], : shape[1]] ** 2 for lag in (1, 2))
    maps[..., 0] = near
    maps[..., 1] = np.maximum(_step(depth, camera) ** 2, P[21] * (far - P[27] * near) * np.clip(4 - 4 * far / (P[16] * near + 1e-30), 0, 1))
    return maps


def _deviation(level: Array, lag: int) -> Array:
    """Per patch, from the median of a mixed fourth difference, which curvature and straight edges do not excite.

    The difference is Immerkaer's (1996).
    """
    rows, columns = (-(-side // _PATCH) for side in level.shape)
    per_side = _PATCH // _SPACING
    down = level[: -2 * lag : _SPACING] + level[2 * lag :: _SPACING] - 2 * level[lag:-lag:_SPACING]
    mixed = down[:, : -2 * lag : _SPACING] + down[:, 2 * lag :: _SPACING] - 2 * down[:, lag:-lag:_SPACING]
    samples = np.full((rows * per_side, columns * per_side), np.nan, np.float32)
    samples[: mixed.shape[0], : mixed.shape[1]] = np.abs(mixed)
    samples = samples.reshape(rows, per_side, columns, per_side).swapaxes(1, 2).reshape(rows, columns, -1)
    medians = _nan_median(samples, _FEWEST_SAMPLES, 3) * (0.6745 / 0.4307)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(medians, 1, constant_values=np.nan), (3, 3))
    smoothed = _nan_median(around.reshape(rows, columns, 9), 1)
    overall = np.nan_to_num(_nan_median(medians.reshape(1, -1), 1)[0])
    return np.where(np.isnan(smoothed), overall, smoothed) * (1.4826 / 6)


def _nan_median(samples: Array, fewest: int, part=2) -> Array:
    counts = np.count_nonzero(samples == samples, axis=-1, keepdims=True)
    middle = np.take_along_axis(np.sort(samples, axis=-1), np.maximum(counts - 1, 0) // part, axis=-1)
    return np.where(counts >= fewest, middle, np.nan)[..., 0]


def _step(depth: Array, camera: Camera) -> Array | float:
    levels, steps = quantisation_steps(depth, camera)
    if not steps.any():
        return 0.0
    steps = steps / footprint(camera)[0] / (levels**2 if isinstance(camera, Pinhole) else 1)
    centres = [np.minimum(np.arange(0, side, NOISE_CELL) + NOISE_CELL // 2, side - 1) for side in depth.shape]
    sampled = np.interp(depth[np.ix_(*centres)], levels, steps)
    missing = np.isnan(sampled)
    beside = scipy.ndimage.maximum_filter(np.where(missing, 0, sampled), 3)
    return np.where(missing, np.where(beside > 0, beside, np.median(steps)), sampled)
