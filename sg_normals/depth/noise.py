"""How noisy, and how coarsely quantised, each part of a depth image is."""

import numpy as np
import scipy.ndimage

from ..cameras import Camera, Pinhole, footprint
from ..quantisation import quantisation_steps
from ..threads import run_together
from ..validation import Array
from .windows import NOISE_CELL

_PATCH = 2 * NOISE_CELL
_SPACING = 2
_FEWEST_SAMPLES = 6
# The lower tercile of |x| for a standard normal x. Edges spoil it later than they would the median.
_TERCILE = 0.4307
# Doubling the lag leaves the variance of white noise alone, and multiplies that of a smooth surface by up to 256.
# Growth between these bounds is correlated noise. Like a terrace it does not average out, so it counts as a step.
_NOISE_GROWTH, _SURFACE_GROWTH, _CORRELATED_GAIN = 12.0, 240.0, 530.0


def noise_maps(depth: Array, level: Array, camera: Camera) -> Array:
    """Per noise cell, the variance of `level` and its squared quantisation step."""
    rows, columns = (-(-side // NOISE_CELL) for side in depth.shape)
    step, near, far = run_together(
        lambda: _step(depth, camera), lambda: _variance(level, 1), lambda: _variance(level, 2)
    )
    unlike_surface = np.clip(4 - 4 * far / (_SURFACE_GROWTH * near + 1e-30), 0, 1)
    correlated = _CORRELATED_GAIN * (far - _NOISE_GROWTH * near) * unlike_surface
    maps = np.stack([near, correlated], axis=-1).repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns]
    maps[..., 1] = np.maximum(maps[..., 1], step**2)
    return np.ascontiguousarray(maps, np.float32)


def _variance(level: Array, lag: int) -> Array:
    """Per patch, from Immerkaer's (1996) mixed fourth difference, which curvature and straight edges leave at 0."""
    rows, columns = (-(-side // _PATCH) for side in level.shape)
    per_side = _PATCH // _SPACING
    down = level[: -2 * lag : _SPACING] + level[2 * lag :: _SPACING] - 2 * level[lag:-lag:_SPACING]
    mixed = down[:, : -2 * lag : _SPACING] + down[:, 2 * lag :: _SPACING] - 2 * down[:, lag:-lag:_SPACING]
    samples = np.full((rows * per_side, columns * per_side), np.nan, np.float32)
    samples[: mixed.shape[0], : mixed.shape[1]] = np.abs(mixed)
    samples = samples.reshape(rows, per_side, columns, per_side).swapaxes(1, 2).reshape(rows, columns, -1)
    terciles = _nan_quantile(samples, 3, _FEWEST_SAMPLES)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(terciles, 1, constant_values=np.nan), (3, 3))
    smoothed = _nan_quantile(around.reshape(rows, columns, 9), 2, 1)
    overall = np.nan_to_num(_nan_quantile(terciles.reshape(1, -1), 2, 1)[0])
    return (np.where(np.isnan(smoothed), overall, smoothed) / (6 * _TERCILE)) ** 2


def _nan_quantile(samples: Array, parts: int, fewest: int) -> Array:
    """The value 1 / `parts` of the way up the last axis, or NaN if it has under `fewest` numbers."""
    counts = np.count_nonzero(samples == samples, axis=-1, keepdims=True)
    chosen = np.take_along_axis(np.sort(samples, axis=-1), np.maximum(counts - 1, 0) // parts, axis=-1)
    return np.where(counts >= fewest, chosen, np.nan)[..., 0]


def _step(depth: Array, camera: Camera) -> Array:
    levels, steps = quantisation_steps(depth, camera)
    if not steps.any():
        return np.zeros(1)
    steps = steps / footprint(camera)[0] / (levels**2 if isinstance(camera, Pinhole) else 1)
    centres = [np.minimum(np.arange(0, side, NOISE_CELL) + NOISE_CELL // 2, side - 1) for side in depth.shape]
    sampled = np.interp(depth[np.ix_(*centres)], levels, steps)
    missing = np.isnan(sampled)
    beside = scipy.ndimage.maximum_filter(np.where(missing, 0, sampled), 3)
    return np.where(missing, np.where(beside > 0, beside, np.median(steps)), sampled)
