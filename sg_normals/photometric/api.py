"""Photometric stereo that solves for the surface straight from intensity ratios (Smith and Fang 2016)."""

import numpy as np
from numpy.typing import ArrayLike

from ..cameras import Camera, checked_camera, rays
from ..errors import InputError
from ..integration.api import DEFAULT_SMOOTHNESS
from ..integration.graph import PixelGraph
from ..integration.least_squares import DepthSystem, SlopeRows, Smoothing
from ..integration.tilts import Tilts, tilts_from_normals
from ..support.limits import MAX_MASKED_PIXELS, MAX_PHOTOGRAPHS, refuse_past
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array, boolean_mask, kernel_shape, numeric, positive_number
from ..surface import Surface
from .lambertian import PixelFits, fit_pixels

# The lights' least singular value, over their greatest, below which they count as lying in one plane.
_COPLANAR = 2e-3


def photometric_stereo(
    images: ArrayLike,
    lights: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    intensities: ArrayLike | None = None,
    camera: Camera | None = None,
    order: int = 3,
    size: int = 5,
    smoothness: float = DEFAULT_SMOOTHNESS,
    progress: ProgressCallback | None = None,
) -> Surface:
    """Recover a matte surface, and its albedo, from photographs under distant lights.

    Parameters
    ----------
    images : (K, H, W) or (K, H, W, 3) array
        Linear intensities. Shadows and highlights are found and left out.
    lights : (K, 3) array
        Directions toward the lamps: x right, y down, z forward, so z is negative on the camera's side.
        Their lengths are ignored.
    mask : (H, W) array, optional
        Pixels that are dark in every image are left out in any case.
    intensities : (K,) or (K, 3) array, optional
        Each lamp's brightness, per channel if need be.
    camera, order, size, smoothness, progress
        As in `integrate_normals`.

    Returns
    -------
    A `Surface` whose `albedo` is in the images' units, with their channels.
    """
    stack, camera = numeric(images, "images"), checked_camera(camera)
    if stack.ndim not in (3, 4) or stack.shape[3:] not in ((), (1,), (3,)) or 0 in stack.shape:
        raise InputError(f"images must have shape (K, H, W) or (K, H, W, 3), got {stack.shape}; stack them on axis 0")
    refuse_past(MAX_PHOTOGRAPHS, len(stack), "photographs", "leave some out")
    stack = stack.reshape(*stack.shape[:3], -1)
    directions, gains = _checked_lights(lights, len(stack)), _checked_intensities(intensities, stack.shape)
    domain = np.ones(stack.shape[1:3], bool) if mask is None else boolean_mask(mask, stack.shape[1:3])
    if not domain.any():
        raise InputError("mask is empty; mark at least one pixel")
    refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(domain)), "masked pixels", "reduce the photographs")
    smoothing = Smoothing(*kernel_shape(order, size), positive_number(smoothness, "smoothness", or_zero=True))
    report = Progress(progress)

    fits = fit_pixels(stack, gains, directions, domain, report.stage(0, 0.4), drop_dim=mask is None)
    normals = np.zeros((*domain.shape, 3), np.float32)
    normals[fits.valid] = fits.normals
    tilts, valid = tilts_from_normals(normals, camera, fits.valid)
    graph = PixelGraph(valid, Tilts(*(image[valid] for image in tilts)))
    start = graph.plain_heights(report.stage(0.4, 0.5))
    depth = np.full(domain.shape, np.nan)
    depth[valid] = DepthSystem(graph, ratio_rows(fits, camera), camera, smoothing, start).solve(report.stage(0.5, 1))

    albedo = np.full(stack.shape[1:], np.nan, np.float32)
    albedo[valid] = fits.albedo
    report(1)
    return Surface(depth, camera, albedo=albedo[..., 0] if stack.shape[3] == 1 else albedo, order=order, size=size)


def ratio_rows(fits: PixelFits, camera: Camera) -> SlopeRows:
    """Each pixel's n^T M n as two rows in its slopes, by a Cholesky factorisation.

    The normal is linear in the slopes: n = h_u along_u + h_v along_v + (0, 0, -1).
    """
    v, u = np.nonzero(fits.valid)
    ray, zero = rays(camera, u, v), np.zeros(len(v))
    along_u, along_v = ray.normals(zero + 1, zero, zero), ray.normals(zero, zero + 1, zero)
    pulled_u, pulled_v = (np.einsum("pij,pj->pi", fits.ratios, along) for along in (along_u, along_v))
    uu = np.sqrt(np.maximum(np.sum(pulled_u * along_u, axis=1), 1e-8))
    uv, target_u = np.sum(pulled_u * along_v, axis=1) / uu, pulled_u[:, 2] / uu
    vv = np.sqrt(np.maximum(np.sum(pulled_v * along_v, axis=1) - uv**2, 1e-8))
    return SlopeRows(uu, uv, vv, target_u, (pulled_v[:, 2] - uv * target_u) / vv)


def _checked_lights(lights: ArrayLike, count: int) -> Array:
    directions = numeric(lights, "lights").astype(float)
    if directions.shape != (count, 3):
        raise InputError(f"lights must have shape ({count}, 3), one direction for each image, got {directions.shape}")
    if count < 3:
        raise InputError(f"photometric stereo needs at least three lights, got {count}; add photographs")
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if not ((lengths > 0) & np.isfinite(lengths)).all():
        raise InputError("lights must be finite, non-zero directions")
    directions /= lengths
    spread = np.linalg.svd(directions, compute_uv=False)
    if spread[2] < _COPLANAR * spread[0]:
        raise InputError("the lights are coplanar, so the slope across their plane is unknown; add one off that plane")
    if (directions[:, 2] > 0).all():
        raise InputError(
            "all lights are behind the object (z > 0); if they are y-up and z-toward-viewer, negate y and z"
        )
    return directions


def _checked_intensities(intensities: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    """(K, C) divisors."""
    count, channels = shape[0], shape[3]
    gains = np.ones(count) if intensities is None else numeric(intensities, "intensities").astype(float)
    if gains.shape not in ((count,), (count, 1), (count, 3)):
        raise InputError(f"intensities must have shape ({count},) or ({count}, 3), got {gains.shape}")
    if not ((gains > 0) & np.isfinite(gains)).all():
        raise InputError("intensities must be positive and finite; drop the images whose lamp was off")
    gains = gains.reshape(count, -1)
    return np.broadcast_to(gains if channels == 3 else gains.mean(axis=1, keepdims=True), (count, channels))
