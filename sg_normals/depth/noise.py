"""How noisy, and how coarsely quantised, each part of a depth image is."""

import numpy as np
import scipy

from ..cameras import Camera, Pinhole, footprint
from ..support.threads import run_together
from ..support.validation import Array
from .quantisation import quantisation_steps
from .windows import NOISE_CELL

_PATCH = 2 * NOISE_CELL
_SPACING = 2
_FEWEST_SAMPLES = 6
# The lower tercile of |x| for a standard normal x. Edges spoil it later than they would the median.
_TERCILE = 0.4307
# Doubling the lag leaves the variance of white noise alone, and multiplies that of a smooth surface by up to 256.
# Growth between these bounds is correlated noise.
_WHITE_GROWTH, _SURFACE_GROWTH = 1.4, 210.0


def noise_maps(depth: Array, level: Array, camera: Camera) -> Array:
    """Per noise cell: the variance of `level`, its squared quantisation step, and its drift.

    Correlated noise averages out slowly. Drift is the further white variance that would tilt a window as much.
    """
    rows, columns = (-(-side // NOISE_CELL) for side in depth.shape)
    step, near, far = run_together(
        lambda: _step(depth, camera), lambda: _variance(level, 1), lambda: _variance(level, 2)
    )
    growth = np.minimum(far / (near + 1e-30), _SURFACE_GROWTH)
    correlated = np.maximum(far - _WHITE_GROWTH * near, 0) * np.minimum(6 - 6 * growth / _SURFACE_GROWTH, 1)
    # The longer the correlation, the less of the noise a short difference sees. Both curves are fitted.
    variance, drift = near + correlated * (1.35 + (growth / 18) ** 2), correlated * (13 + (growth / 6) ** 2.9)
    maps = np.empty((rows, columns, 3), np.float32)
    maps[..., ::2] = np.stack([variance, drift], axis=-1).repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns]
    maps[..., 1] = step**2
    return maps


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
