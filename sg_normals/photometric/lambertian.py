"""Per pixel, which photographs are matte reflection, and what their ratios say about the normal."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ..errors import InputError
from ..geometry.cameras import Camera, Rays, rays
from ..geometry.ray_camera import Beams
from ..savgol.rows import SlopeRows
from ..support.notices import note, warn
from ..support.progress import Progress
from ..support.threads import run_together, spans
from ..support.validation import Array
from .lighting import Lighting, cosines, outer_sums, places_of, weighted_sums
from .outliers import least_squares, linearised, robust_fit
from .stack import Exposures

# The pixels times photographs that are solved at once.
_SAMPLES_PER_BATCH = 1 << 17
# The batches between two reports of progress.
_BATCHES_PER_REPORT = 16
# For the albedo, a sample's weight fades below this share of its pixel's mean.
_DIM = 0.3
# It also fades beyond this many mean misfits.
_TOLERATED = 1.0
# How often those weights are updated.
_ALBEDO_ROUNDS = 2
# Shadows and highlights may spoil the samples above this share of the misfits.
_MISFIT_QUANTILE = 0.7
# The weight of a filled-in pixel, and the share of such pixels that deserves a warning.
_FILLED_WEIGHT = 0.01
_NOTABLE_LOSS = 0.005


class PixelFits(NamedTuple):
    """Images, NaN or zero outside `valid`. `misfit` is a typical pixel's distance from matte, over its brightness."""

    valid: Array
    normals: Array
    rows: SlopeRows
    albedo: Array
    misfit: float


def fit_lambertian(
    exposures: Exposures, lighting: Lighting, camera: Camera, progress: Progress, depth: Array | None = None
) -> PixelFits:
    """`depth` is an earlier solution, which places the pixels under near lamps."""
    stack, mask = exposures.stack, exposures.mask
    (photographs, height, width, channels), count = stack.shape, exposures.lamp_count
    normals, albedo = (np.zeros((height, width, depth), np.float32) for depth in (3, channels))
    rows, (brightest, misfit) = np.zeros((5, height, width), np.float32), np.zeros((2, height, width), np.float32)
    overexposed = np.zeros((height, width), bool)

    def fit(top: int, bottom: int) -> None:
        v, u = np.nonzero(mask[top:bottom])
        if not len(v):
            return
        (colours, grey, unclipped) = exposures.samples(top, bottom, v, u)
        v = v + top
        lights, strengths = lighting.at(places_of(camera, mask.shape, v, u, depth))
        brightest[v, u] = grey.max(axis=1)
        grey = linearised(grey, unclipped, lighting, lights, strengths)
        overexposed[v, u] = ~unclipped.all(axis=1) & (np.count_nonzero(unclipped, axis=1) < 3)
        scaled, weights = robust_fit(grey, unclipped, lights)
        normals[v, u] = unit = _unit(scaled)
        # One or two lights leave a direction free; a faint pull to the pixel's own fit settles it.
        across = np.eye(3) - unit[:, :, None] * unit[:, None]
        rows[:, v, u] = _slope_rows(_ratio_matrices(grey, weights, lights) + 1e-3 * across, rays(camera, u, v))
        facing, weights = _steady_shading(grey, unclipped, lights, scaled)
        shading = lighting.shading(facing, strengths)
        energy = np.maximum(np.sum(weights * shading**2, axis=1, keepdims=True), 1e-300)
        albedo[v, u] = ((weights * shading)[:, None] @ colours)[:, 0] / energy
        off = np.sort(np.abs(grey - np.maximum(cosines(scaled, lights), 0)), axis=1)[:, int(_MISFIT_QUANTILE * count)]
        misfit[v, u] = off / (np.abs(grey).mean(axis=1) + 1e-300)

    band = max(_SAMPLES_PER_BATCH // (photographs * width), 1)
    for start, stop in spans(height, _BATCHES_PER_REPORT * band):
        progress(start / height)
        run_together(*(partial(fit, start + top, start + bottom) for top, bottom in spans(stop - start, band)))

    valid = (brightest > exposures.background(brightest[mask])) & normals.any(axis=2)
    if not valid.any() and not overexposed.any():
        raise InputError("images are black wherever the mask is set; check the photographs and the mask")
    valid &= ~overexposed
    if not valid.any():
        raise InputError("every pixel is overexposed under all but two lamps or fewer; shorten the exposure")
    typical_misfit = float(np.median(misfit[valid]))
    if overexposed.any():
        _fill(normals, rows, albedo, overexposed, valid, camera)
        valid |= overexposed
    rows *= valid
    normals[~valid] = albedo[~valid] = np.nan
    return PixelFits(valid, normals, SlopeRows(*rows), albedo, typical_misfit)


def _fill(normals: Array, rows: Array, albedo: Array, lost: Array, valid: Array, camera: Camera) -> None:
    """Overexposed pixels take the normals around them, with so little weight that the surface just spans them."""
    count = np.count_nonzero(lost)
    tell = warn if count > _NOTABLE_LOSS * np.count_nonzero(valid) else note
    tell(
        f"{count:,} pixels are overexposed under nearly every lamp, and the surface there is filled in from around them"
    )
    nearest = scipy.ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    v, u = np.nonzero(lost)
    source = nearest[0][v, u], nearest[1][v, u]
    albedo[v, u] = np.maximum(albedo[v, u], albedo[source])
    normals[v, u] = normals[source]
    filled = normals[v, u]
    across = np.eye(3) - filled[:, :, None] * filled[:, None]
    rows[:, v, u] = _slope_rows(_FILLED_WEIGHT * across, rays(camera, u, v))


def _slope_rows(ratios: Array, ray: Rays | Beams) -> list[Array]:
    """Each pixel's n^T M n as two rows in its slopes, by a Cholesky factorisation.

    The normal is linear in the slopes: n = h_u along_u + h_v along_v + level, which faces the camera.
    """
    zero = np.zeros(len(ratios))
    along_u, along_v = ray.normals(zero + 1, zero, zero), ray.normals(zero, zero + 1, zero)
    pulled_u, pulled_v = (np.einsum("pij,pj->pi", ratios, along) for along in (along_u, along_v))
    uu = np.sqrt(np.maximum(np.sum(pulled_u * along_u, axis=1), 1e-8))
    uv = np.sum(pulled_u * along_v, axis=1) / uu
    level = ray.normals(zero, zero, zero + 1)
    target_u = -np.sum(pulled_u * level, axis=1) / uu
    vv = np.sqrt(np.maximum(np.sum(pulled_v * along_v, axis=1) - uv**2, 1e-8))
    return [uu, uv, vv, target_u, (-np.sum(pulled_v * level, axis=1) - uv * target_u) / vv]


def _steady_shading(grey: Array, unclipped: Array, lights: Array, scaled: Array) -> tuple[Array, Array]:
    """(P, K) cosines and weights for the albedo. Dropping a sample outright would show as a blotch, so these fade."""
    brightness = np.abs(grey).mean(axis=1, keepdims=True) + 1e-300
    usable = unclipped * np.clip(grey / (_DIM * brightness), 0, 1) ** 2 + 1e-6
    for _ in range(_ALBEDO_ROUNDS):
        misfit = (grey - cosines(scaled, lights)) / brightness
        # Where the samples agree, the few that do not are surely no matte reflection.
        tolerance = np.minimum(np.abs(misfit * usable).mean(axis=1, keepdims=True) * _TOLERATED + 1e-3, 0.5)
        weights = usable / (1 + (misfit / tolerance) ** 2)
        scaled = least_squares(grey, weights, lights)
    return cosines(_unit(scaled), lights), weights


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def _ratio_matrices(grey: Array, weights: Array, lights: Array) -> Array:
    """The sum over all pairs of w_j w_k r r^T, r = I_j l_k - I_k l_j, in a closed form that lists no pairs.

    It is divided by the pixel's brightness, and scaled so that a typical pixel weighs as one normal does.
    """
    moment = weighted_sums(weights * grey, lights)
    energy = np.sum(weights * grey**2, axis=1)
    ratios = (
        outer_sums(weights, lights) - moment[:, :, None] * moment[:, None] / np.maximum(energy, 1e-300)[:, None, None]
    )
    typical = lights if lights.ndim == 2 else lights.mean(axis=0)
    return ratios / np.linalg.eigvalsh(typical.T @ typical)[:2].mean()
