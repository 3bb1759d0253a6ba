"""Per pixel, which photographs are matte reflection, and what their ratios say about the normal."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..cameras import Camera, Rays, rays
from ..errors import InputError
from ..integration.terms import SlopeRows
from ..support.progress import Progress
from ..support.threads import run_together, spans
from ..support.validation import Array
from .stack import Stack

_SAMPLES_PER_BATCH, _BATCHES_PER_REPORT = 1 << 17, 16
# Soft weights first, so that no good sample is lost for good while the fit is still far off.
_SOFT_ROUNDS = 4
_HARD_ROUNDS = 4
# Shares of a pixel's upper-quartile brightness, and of the scene's.
_SHADOW = 0.06
_BACKGROUND = 0.02
# The spread is a low quantile of the misfits, because on a glossy surface most samples can be outliers.
_SPREAD_QUANTILE = 0.3
# Tukey's cut-off, in spreads, and the least spread as a share of the albedo.
_OUTLIER = 5.5
_LEAST_SPREAD = 0.004
# Shadows and highlights may spoil the samples above this share of the misfits.
_MISFIT_QUANTILE = 0.7


class PixelFits(NamedTuple):
    """Images, zero outside `valid`. `misfit` is how far a typical pixel is from matte, as a share of its brightness."""

    valid: Array
    normals: Array
    rows: SlopeRows
    albedo: Array
    misfit: float


def fit_lambertian(
    stack: Stack, gains: Array, lights: Array, camera: Camera, mask: Array, progress: Progress, *, drop_dim: bool
) -> PixelFits:
    """With `drop_dim`, pixels far darker than the scene are background."""
    count, height, width, channels = stack.shape
    normals, albedo = (np.zeros((height, width, depth), np.float32) for depth in (3, channels))
    rows, (brightest, misfit) = np.zeros((5, height, width), np.float32), np.zeros((2, height, width), np.float32)

    def fit(top: int, bottom: int) -> None:
        v, u = np.nonzero(mask[top:bottom])
        if not len(v):
            return
        stored, v = np.moveaxis(stack.band(top, bottom)[:, v, u], 0, 1), v + top
        colours = np.where(np.isfinite(stored), stored, 0) / gains
        grey = colours @ np.full(channels, 1 / channels)
        unclipped = np.logical_and.reduce([stored[..., channel] < stack.clipped_at for channel in range(channels)])
        scaled, weights = _robust_fit(grey, unclipped, lights)
        normals[v, u] = unit = scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300)
        # One or two lights leave a direction free; a faint pull to the pixel's own fit settles it.
        across = np.eye(3) - unit[:, :, None] * unit[:, None]
        rows[:, v, u] = _slope_rows(_ratio_matrices(grey, weights, lights) + 1e-3 * across, rays(camera, u, v))
        shading = unit @ lights.T
        energy = np.maximum(np.sum(weights * shading**2, axis=1, keepdims=True), 1e-300)
        albedo[v, u], brightest[v, u] = ((weights * shading)[:, None] @ colours)[:, 0] / energy, grey.max(axis=1)
        off = np.sort(np.abs(grey - np.maximum(scaled @ lights.T, 0)), axis=1)[:, int(_MISFIT_QUANTILE * count)]
        misfit[v, u] = off / (np.abs(grey).mean(axis=1) + 1e-300)

    band = max(_SAMPLES_PER_BATCH // (count * width), 1)
    for start, stop in spans(height, _BATCHES_PER_REPORT * band):
        progress(start / height)
        run_together(*(partial(fit, start + top, start + bottom) for top, bottom in spans(stop - start, band)))

    valid = (brightest > (_BACKGROUND * np.percentile(brightest[mask], 99) if drop_dim else 0)) & normals.any(axis=2)
    if not valid.any():
        raise InputError("images are black wherever the mask is set; check the photographs and the mask")
    rows *= valid
    return PixelFits(valid, normals, SlopeRows(*rows), albedo, float(np.median(misfit[valid])))


def _slope_rows(ratios: Array, ray: Rays) -> list[Array]:
    """Each pixel's n^T M n as two rows in its slopes, by a Cholesky factorisation.

    The normal is linear in the slopes: n = h_u along_u + h_v along_v + (0, 0, -1).
    """
    zero = np.zeros(len(ratios))
    along_u, along_v = ray.normals(zero + 1, zero, zero), ray.normals(zero, zero + 1, zero)
    pulled_u, pulled_v = (np.einsum("pij,pj->pi", ratios, along) for along in (along_u, along_v))
    uu = np.sqrt(np.maximum(np.sum(pulled_u * along_u, axis=1), 1e-8))
    uv, target_u = np.sum(pulled_u * along_v, axis=1) / uu, pulled_u[:, 2] / uu
    vv = np.sqrt(np.maximum(np.sum(pulled_v * along_v, axis=1) - uv**2, 1e-8))
    return [uu, uv, vv, target_u, (pulled_v[:, 2] - uv * target_u) / vv]


def _robust_fit(grey: Array, unclipped: Array, lights: Array) -> tuple[Array, Array]:
    """Albedo times normal, and each sample's weight, by reweighted least squares."""
    count, ranked = grey.shape[1], np.sort(grey, axis=1)
    unshadowed = grey > _SHADOW * ranked[:, 3 * count // 4, None]
    usable = unclipped & unshadowed
    if count <= 4:
        weights = usable + 1e-6
        return _least_squares(grey, weights, lights), weights
    # Highlights and half shadows would capture a first fit to everything, so it leans on the middle of the lit ones.
    lit = np.count_nonzero(unshadowed, axis=1, keepdims=True)
    low, high = (
        np.take_along_axis(ranked, np.minimum(count - lit + (share * lit).astype(int), count - 1), 1)
        for share in (0.2, 0.6)
    )
    weights = usable * np.where((grey >= low) & (grey <= high), 1, 1e-3)
    # A fit can always meet three samples, so the spread is read among the others.
    rank = np.minimum(3 + ((usable.sum(axis=1, keepdims=True) - 3) * _SPREAD_QUANTILE).astype(int), count - 1)
    for index in range(_SOFT_ROUNDS + _HARD_ROUNDS):
        scaled = _least_squares(grey, weights, lights)
        misfit = np.abs(grey - scaled @ lights.T)
        spread = np.take_along_axis(np.sort(np.where(usable, misfit, np.inf), axis=1), rank, axis=1)
        misfit /= np.maximum(spread, _LEAST_SPREAD * np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300)
        if index < _SOFT_ROUNDS:
            weights = usable / (0.3 + misfit) ** 2
        else:
            weights = usable * ((1 - np.minimum(misfit / _OUTLIER, 1) ** 2) ** 2 + 1e-6)
    return _least_squares(grey, weights, lights), weights


def _outer_sums(weights: Array, lights: Array) -> Array:
    return (weights @ (lights[:, :, None] * lights[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)


def _least_squares(grey: Array, weights: Array, lights: Array) -> Array:
    # The ridge settles pixels that fewer than three lights reach.
    gram = _outer_sums(weights, lights) + 1e-9 * np.eye(3)
    return np.linalg.solve(gram, ((weights * grey) @ lights)[..., None])[..., 0]


def _ratio_matrices(grey: Array, weights: Array, lights: Array) -> Array:
    """The sum over all pairs of w_j w_k r r^T, r = I_j l_k - I_k l_j, in a closed form that lists no pairs.

    It is divided by the pixel's brightness, and scaled so that a typical pixel weighs as one normal does.
    """
    moment, energy = (weights * grey) @ lights, np.sum(weights * grey**2, axis=1)
    ratios = (
        _outer_sums(weights, lights) - moment[:, :, None] * moment[:, None] / np.maximum(energy, 1e-300)[:, None, None]
    )
    return ratios / np.linalg.eigvalsh(lights.T @ lights)[:2].mean()
