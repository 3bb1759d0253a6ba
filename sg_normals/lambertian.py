"""Per pixel, which photographs are matte reflection, and what their ratios say about the normal."""

from typing import NamedTuple

import numpy as np

from .errors import InputError
from .progress import Progress
from .threads import spans
from .validation import Array

_SAMPLES_PER_BATCH = 1 << 18
_ROUNDS = 6
# Shares of a pixel's upper-quartile brightness, and of the scene's.
_SHADOW = 0.06
_BACKGROUND = 0.02
# Tukey's cut-off, in robust deviations, and the least deviation as a share of the albedo.
_OUTLIER = 3.5
_LEAST_DEVIATION = 0.004


class PixelFits(NamedTuple):
    """`valid` is an image; the others have one row for each of its pixels."""

    valid: Array
    normals: Array
    ratios: Array
    albedo: Array


def fit_pixels(images: Array, gains: Array, lights: Array, mask: Array, progress: Progress, *, drop_dim: bool) -> PixelFits:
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
        scaled, weights = _robust_fit(grey, (stored < clipped_at).all(axis=2), lights)
        normals[part] = scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300)
        ratios[part] = _ratio_matrices(grey, weights, lights, normals[part])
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
    usable = unclipped & (grey > _SHADOW * ranked[:, 3 * count // 4, None])
    # Highlights and half shadows would capture a first fit to everything, so it leans on the middle.
    middle = (grey >= ranked[:, count // 8, None]) & (grey <= ranked[:, count - 1 - count // 4, None])
    weights = usable * np.where(middle | (count < 6), 1, 1e-3)
    for _ in range(_ROUNDS if count > 4 else 0):
        scaled = _least_squares(grey, weights, lights)
        predicted = scaled @ lights.T
        misfit = np.where(usable, np.abs(grey - predicted), np.inf)
        # A fit can always meet three samples, so the median is taken among the others.
        rank = np.minimum((usable.sum(axis=1, keepdims=True) + 2) // 2, count - 1)
        deviation = 1.4826 * np.take_along_axis(np.sort(misfit, axis=1), rank, axis=1)
        deviation = np.clip(deviation, _LEAST_DEVIATION * np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300, 1e300)
        weights = (1 - (np.minimum(misfit, _OUTLIER * deviation) / (_OUTLIER * deviation)) ** 2) ** 2 + 1e-6 * usable
    return _least_squares(grey, weights, lights), weights


def _outer_sums(weights: Array, lights: Array) -> Array:
    return (weights @ (lights[:, :, None] * lights[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)


def _least_squares(grey: Array, weights: Array, lights: Array) -> Array:
    # The ridge settles pixels that fewer than three lights reach.
    gram = _outer_sums(weights, lights) + 1e-9 * np.eye(3)
    return np.linalg.solve(gram, ((weights * grey) @ lights)[..., None])[..., 0]


def _ratio_matrices(grey: Array, weights: Array, lights: Array, normals: Array) -> Array:
    """The sum over all pairs of w_j w_k r r^T, r = I_j l_k - I_k l_j, in a closed form that lists no pairs.

    It is divided by the pixel's brightness, and scaled so that a typical pixel weighs as one normal does.
    """
    pull, energy = (weights * grey) @ lights, np.sum(weights * grey**2, axis=1)
    ratios = _outer_sums(weights, lights) - pull[:, :, None] * pull[:, None] / np.maximum(energy, 1e-300)[:, None, None]
    spread = np.linalg.eigvalsh(lights.T @ lights)[:2].mean()
    length = np.maximum(normals[:, 2] ** 2, 1e-3)[:, None, None]
    # One or two lights leave a direction free; a faint pull to the pixel's own fit keeps the system definite.
    across = np.eye(3) - normals[:, :, None] * normals[:, None]
    return ratios / spread + 1e-3 * across * length
