"""Fitting a matte pixel to its samples, among which are shadows and highlights."""

import numpy as np

from ..support.validation import Array
from .lighting import Lighting, cosines, outer_sums, weighted_sums

# Soft weights first, so that no good sample is lost for good while the fit is still far off.
_SOFT_ROUNDS = 4
_HARD_ROUNDS = 4
# As a share of a pixel's upper-quartile brightness.
_SHADOW = 0.06
# The spread is a low quantile of the misfits, because on a glossy surface most samples can be outliers.
_SPREAD_QUANTILE = 0.3
# Tukey's cut-off, in spreads, and the least spread as a share of the albedo.
_OUTLIER = 5.5
_LEAST_SPREAD = 0.004


def robust_fit(grey: Array, unclipped: Array, lights: Array, *, is_rough: bool = False) -> tuple[Array, Array]:
    """(P, 3) albedo times normal, and (P, K) weights, from (P, K) samples by reweighted least squares."""
    count = grey.shape[1]
    ranked = np.sort(grey, axis=1)
    unshadowed = grey > _SHADOW * ranked[:, 3 * count // 4, None]
    usable = unclipped & unshadowed
    if count <= 4:
        weights = usable + 1e-6
        return least_squares(grey, weights, lights), weights
    # Highlights and half shadows would capture a first fit to everything, so it leans on the middle of the lit ones.
    lit = np.count_nonzero(unshadowed, axis=1, keepdims=True)
    low, high = (
        np.take_along_axis(ranked, np.minimum(count - lit + (share * lit).astype(int), count - 1), 1)
        for share in (0.2, 0.6)
    )
    weights = usable * np.where((grey >= low) & (grey <= high), 1, 1e-3)
    # A fit can always meet three samples, so the spread is read among the others.
    rank = np.minimum(3 + ((usable.sum(axis=1, keepdims=True) - 3) * _SPREAD_QUANTILE).astype(int), count - 1)
    for index in range(1 if is_rough else _SOFT_ROUNDS + _HARD_ROUNDS):
        scaled = least_squares(grey, weights, lights)
        misfit = np.abs(grey - cosines(scaled, lights))
        spread = np.take_along_axis(np.sort(np.where(usable, misfit, np.inf), axis=1), rank, axis=1)
        misfit /= np.maximum(spread, _LEAST_SPREAD * np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300)
        if index < _SOFT_ROUNDS:
            weights = usable / (0.3 + misfit) ** 2
        else:
            weights = usable * ((1 - np.minimum(misfit / _OUTLIER, 1) ** 2) ** 2 + 1e-6)
    return least_squares(grey, weights, lights), weights


def least_squares(grey: Array, weights: Array, lights: Array) -> Array:
    # The ridge settles pixels that fewer than three lights reach.
    gram = outer_sums(weights, lights) + 1e-9 * np.eye(3)
    return np.linalg.solve(gram, weighted_sums(weights * grey, lights)[..., None])[..., 0]


def linearised(grey: Array, unclipped: Array, lighting: Lighting, lights: Array, strengths: Array) -> Array:
    """(P, K) samples that are proportional to the cosines: without room light, gains, falloff or grazing loss."""
    direct = grey / strengths
    if not lighting.ambient and not lighting.grazing_loss:
        return direct
    room = np.broadcast_to(lighting.ambient / strengths, grey.shape)
    albedo = np.sort(direct, axis=1)[:, 3 * grey.shape[1] // 4, None] / (0.9 + lighting.ambient)
    weights = robust_fit(direct - albedo * room, unclipped, lights, is_rough=True)[1]
    whole, of_room = least_squares(direct, weights, lights), least_squares(room, weights, lights)
    # Room light is in proportion to the albedo, which is the length of the fit to what it leaves.
    for _ in range(8):
        albedo = (albedo + np.linalg.norm(whole - albedo * of_room, axis=1, keepdims=True)) / 2
    direct = direct - albedo * room
    seen = np.clip(direct / (albedo + 1e-300), 0, 1)
    return direct / lighting.entering(np.minimum(seen / lighting.entering(seen), 1))
