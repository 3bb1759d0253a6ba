"""Per pixel, which photographs are matte reflection, and what their ratios say about the normal."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..support.progress import Progress
from ..support.threads import spans
from ..support.validation import Array

_SAMPLES_PER_BATCH = 1 << 18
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


class PixelFits(NamedTuple):
    """`valid` is an image; the others have one row for each of its pixels."""

    valid: Array
    normals: Array
    ratios: Array
    albedo: Array


def fit_pixels(
    images: Array, gains: Array, lights: Array, mask: Array, progress: Progress, *, drop_dim: bool
) -> PixelFits:
    """`images` is (K, H, W, C). With `drop_dim`, pixels far darker than the scene are background."""
    v, u = np.nonzero(mask)
    count = len(v)
    normals, ratios, albedo = np.empty((count, 3)), np.empty((count, 3, 3)), np.empty((count, images.shape[3]))
    brightest, clipped_at = np.empty(count), _clipping_level(images)
    for start, stop in spans(count, _SAMPLES_PER_BATCH // len(lights)):
        progress(start / count)
        part = slice(start, stop)
        stored = np.moveaxis(images[:, v[part], u[part]], 0, 1)
        colours = np.where(np.isfinite(stored), stored, 0) / gains
        grey = colours.mean(axis=2)
        scaled, weights = _robust_fit(grey, np.asarray((stored < clipped_at).all(axis=2)), lights)
        normals[part] = scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300)
        # One or two lights leave a direction free; a faint pull to the pixel's own fit settles it.
        across = np.eye(3) - normals[part, :, None] * normals[part, None]
        ratios[part] = _ratio_matrices(grey, weights, lights) + 1e-3 * across
        shading = normals[part] @ lights.T
        energy = np.maximum(np.sum(weights * shading**2, axis=1, keepdims=True), 1e-300)
        albedo[part], brightest[part] = np.einsum("pk,pkc->pc", weights * shading, colours) / energy, grey.max(axis=1)

    lit = (brightest > (_BACKGROUND * np.percentile(brightest, 99) if drop_dim else 0)) & normals.any(axis=1)
    if not lit.any():
        raise InputError("images are black wherever the mask is set; check the photographs and the mask")
    valid = np.zeros_like(mask)
    valid[v[lit], u[lit]] = True
    return PixelFits(valid, normals[lit], ratios[lit], albedo[lit])


def _clipping_level(images: Array) -> float:
    if images.dtype.kind in "iu":
        return float(np.iinfo(images.dtype).max)
    return 1.0 if np.fmax.reduce(images, axis=None) == 1 else np.inf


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
    pull, energy = (weights * grey) @ lights, np.sum(weights * grey**2, axis=1)
    ratios = _outer_sums(weights, lights) - pull[:, :, None] * pull[:, None] / np.maximum(energy, 1e-300)[:, None, None]
    return ratios / np.linalg.eigvalsh(lights.T @ lights)[:2].mean()
