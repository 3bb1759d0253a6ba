"""The noise of a depth image at every scale, read from the residuals of the plane fits themselves."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..support.validation import Array
from .model import Model, Noise
from .planes import LEVERAGE, RESIDUAL, fit_samples

# Windows of these sizes are measured.
SIZES = 3 * 2.0 ** np.arange(6)
PATCH = 32
# Low enough to pass over edges and detail.
_QUANTILE, _NORMAL_QUANTILE = 0.35, -0.385
# Doubling a window multiplies a curved surface's residual by 2^4, and that of noise by less than 2 to this power.
_SLOW = 2.4
# How far sampling alone moves such a power.
_WOBBLE = 0.2
# Where the surface hides the noise, its power is taken to fall by this factor with each size.
_LEVELLING = 0.4
# Noise shows its slow growth within the first few sizes. They also measure its local strength.
_FINE_SIZES = 3
_SIDE_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLES = 8, 6, 4000
# Below this, a residual is float64's own rounding.
_LEAST_RESIDUAL = 1e-9


class NoiseModel(NamedTuple):
    """The typical residual variance of noise at each of `SIZES`, and each patch's own over that."""

    curve: Array
    gain: Array

    def at(self, size: int, model: Model, smoothness: float) -> Noise:
        """Each rise of the curve is an independent band of noise, correlated over an area. The first is white."""
        areas = np.r_[1, model.correlation * SIZES[:-1] ** 2]
        share = areas / (areas + size**2)
        tilt = 24 * np.sum(np.diff(self.curve, prepend=0) * share / (areas + size**2))
        typical = np.exp(np.interp(np.log(size), np.log(SIZES), np.log(self.curve)))
        scatter = np.sqrt(2 * np.sum(np.diff(np.minimum(self.curve, typical), prepend=0) ** 2 * share))
        # On a curved surface, this makes the chosen window grow in proportion to `smoothness`.
        return Noise(
            float(size), float(tilt * smoothness**4), float((typical + model.scatter * scatter) * smoothness**2)
        )


def measure_noise(level: Array, fits: list[Array], steps: Array) -> NoiseModel:
    """`level` has its border, `fits` are the 3-cell windows from cells of 2 on, and `steps` is from `step_map`."""
    patches = -(-(level.shape[0] - 4) // PATCH), -(-(level.shape[1] - 4) // PATCH)
    samples = [_samples(each, 1 << k, steps, patches) for k, each in enumerate([level, *fits][: len(SIZES)])]
    # A window that the image or the mask cuts short says little about its size. Sparse depth is short everywhere.
    longest = 3.1 * _overall(np.where(samples[1][1] > 0, samples[1][1], np.inf))
    residuals = [np.where((leverage > 0) & (leverage <= longest), residual, np.nan) for residual, leverage in samples]
    curve, start = noise_curve(np.array([_overall(each) for each in residuals]))
    gains = []
    for k in range(start, _FINE_SIZES):
        local = np.pad(_quantile(residuals[k], _QUANTILE, _FEWEST_SAMPLES), 1, constant_values=np.nan)
        around = np.lib.stride_tricks.sliding_window_view(local, (3, 3)).reshape(*patches, 9)
        gains.append(np.fmax(_quantile(around, 0.5, 1), local[1:-1, 1:-1]) / curve[k])
    # Detail adds to some sizes, and noise to all. But correlated noise varies from size to size, so there a
    # patch that is no rougher than is typical has only noise.
    return NoiseModel(
        curve, np.nan_to_num(np.fmax(np.fmin.reduce(gains), np.minimum(gains[-1], curve[-1] > 2 * curve[0])), nan=1)
    )


def noise_curve(residuals: Array) -> tuple[Array, int]:
    """The part of the typical residuals that is noise, and the first size from which it grows slowly.

    From there on, the growth of noise can only slow down. What grows faster is the surface.
    """
    if np.isnan(residuals[0]):
        residuals = np.r_[np.nan_to_num(residuals[1], nan=_LEAST_RESIDUAL), residuals[1:]]
    growth = np.nan_to_num(np.diff(np.log2(residuals)), nan=np.inf).clip(0, 99)
    slow = growth < _SLOW
    # Enlarged depth is smooth, or merely rounded, at the finest sizes; its noise comes in later and then levels off.
    settles = [k for k in range(1, _FINE_SIZES) if slow[k] and growth[k - 1] > growth[k] > growth[k + 1] - _WOBBLE]
    if not settles and not slow[0]:
        return np.full(len(SIZES), residuals[0]), 0
    peak = max(settles, default=0)
    for k in range(peak + 1, len(growth)):
        growth[k] = min(growth[k], growth[k - 1] * (1 if slow[k] else _LEVELLING))
    start = max((k + 1 for k in range(peak) if not slow[k]), default=0)
    return residuals[0] * 2 ** np.r_[0, np.cumsum(growth)], start


def _samples(source: Array, cell: int, steps: Array, patches: tuple[int, int]) -> tuple[Array, Array]:
    """Residuals, no smaller than rounding makes them, and leverages: (rows, columns, samples) for the patches."""
    rows, columns = source.shape[1:] if cell > 1 else (side - 4 for side in source.shape)
    v, u, inside, flat, step_index = _sample_places(rows, columns, cell, patches, steps.shape[1])
    if cell > 1:
        residual, leverage = (source[each].take(flat) for each in (RESIDUAL, LEVERAGE))
    else:
        # The smallest windows are too many to keep, so these few are fitted here.
        residual, leverage = np.empty((2, *inside.shape))
        fit_samples(source, v.ravel(), u.ravel(), residual.ravel(), leverage.ravel())
    # The quantile of a white residual over its mean, by Wilson and Hilferty's cube.
    spread = 2 / 9 / (9 * cell**2 - 3)
    low = (1 - spread + _NORMAL_QUANTILE * spread**0.5) ** 3
    rounding = steps.take(step_index) / 12
    return np.maximum(residual / low, rounding) + _LEAST_RESIDUAL, leverage * inside


@lru_cache(maxsize=len(SIZES))
def _sample_places(
    rows: int, columns: int, cell: int, patches: tuple[int, int], step_columns: int
) -> tuple[Array, ...]:
    """Rows, columns, whether they are in the image, and flat indices into the fits and into the steps."""
    per_patch = PATCH // cell
    stride = max(per_patch // _SIDE_SAMPLES, 1)
    i, j = np.indices((per_patch // stride,) * 2).reshape(2, -1)
    # Staggered, so as to meet every phase of enlarged depth.
    v, u = (
        np.indices(patches)[..., None] * per_patch
        + np.array([i * stride + j % stride, j * stride + i % stride])[:, None, None]
    )
    inside, v, u = (v < rows) & (u < columns), np.minimum(v, rows - 1), np.minimum(u, columns - 1)
    return v, u, inside, v * columns + u, v * cell // 8 * step_columns + u * cell // 8


def _overall(samples: Array) -> float:
    known = samples[np.isfinite(samples)]
    known = known[:: len(known) // _MOST_SAMPLES | 1]
    rank = int(_QUANTILE * (len(known) - 1))
    return float(np.sort(known)[rank]) if len(known) >= _FEWEST_SAMPLES else np.nan


def _quantile(samples: Array, share: float, fewest: int) -> Array:
    """Along the last axis, ignoring NaN. NaN where there are under `fewest` numbers."""
    counts = np.count_nonzero(samples == samples, axis=-1, keepdims=True)
    chosen = np.take_along_axis(np.sort(samples, axis=-1), (share * np.maximum(counts - 1, 0)).astype(int), axis=-1)
    return np.where(counts >= fewest, chosen, np.nan)[..., 0]
