"""Photometric stereo that solves for the surface straight from intensity ratios (Smith and Fang 2016)."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..cameras import Camera, checked_camera, within_lens
from ..encoding.integrability import better_turn
from ..errors import InputError
from ..integration.api import DEFAULT_SMOOTHNESS, checked_method
from ..integration.dispatch import SurfaceSolver
from ..integration.rectangle import suits_rectangle
from ..support.limits import MAX_MASKED_PIXELS, MAX_PHOTOGRAPHS, refuse_past
from ..support.notices import note, warn
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array, boolean_mask, numeric
from ..surface import Surface
from .lambertian import fit_lambertian
from .stack import ArrayStack, Stack

# The lights' least singular value, over their greatest, below which they count as lying in one plane.
_COPLANAR = 2e-3
# Real captures of matte and glossy things stay well under this.
_WORST_MISFIT = 0.1
# In pixels. Beyond this, solving for all the photographs' rows together would take over 3 GB.
_LARGEST_JOINT_SOLVE = 10_000_000


def photometric_stereo(
    images: ArrayLike | Stack,
    lights: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    intensities: ArrayLike | None = None,
    camera: Camera | None = None,
    order: int = 3,
    size: int = 5,
    smoothness: float = DEFAULT_SMOOTHNESS,
    discontinuities: bool = False,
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
    camera, order, size, smoothness, discontinuities, progress
        As in `integrate_normals`.

    Returns
    -------
    A `Surface` whose `albedo` is in the images' units, with their channels. Lights that do not suit the images give an
    `InputWarning`.
    """
    stack, camera = images if isinstance(images, Stack) else ArrayStack(images), checked_camera(camera)
    refuse_past(MAX_PHOTOGRAPHS, stack.shape[0], "photographs", "leave some out")
    directions, gains = _checked_lights(lights, stack.shape[0]), _checked_intensities(intensities, stack.shape)
    domain = np.ones(stack.shape[1:3], bool) if mask is None else boolean_mask(mask, stack.shape[1:3])
    if not domain.any():
        raise InputError("mask is empty; mark at least one pixel")
    refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(domain)), "masked pixels", "downscale the photographs")
    method = checked_method(order, size, smoothness, jumps=discontinuities)
    report = Progress(progress)

    domain = within_lens(domain, camera)
    fits = fit_lambertian(stack, gains, directions, camera, domain, report.stage(0, 0.6), drop_dim=mask is None)
    valid, normals, rows, albedo, misfit = fits
    del fits
    normals[~valid] = albedo[~valid] = np.nan
    _check_lights(normals, misfit)
    is_large = valid.size > _LARGEST_JOINT_SOLVE and suits_rectangle(valid) and not discontinuities
    if is_large:
        note("the frame is large and has no mask, so its pixels' normals are integrated by FFT")
    solver, slope_rows = SurfaceSolver(normals, camera, valid, method), None if is_large else rows
    del normals, rows
    surface = solver.solve(report.stage(0.6, 1), rows=slope_rows)
    return replace(surface, albedo=albedo[..., 0] if stack.shape[3] == 1 else albedo)


def _check_lights(normals: Array, misfit: float) -> None:
    """Lights in the wrong order fit no matte surface. Mirrored or turned ones do, but not an integrable one."""
    if misfit > _WORST_MISFIT:
        warn(
            f"the photographs are {misfit:.0%} away from any matte surface under these lights; check that the lights "
            "are in the photographs' order, and that the photographs are linear"
        )
    elif turn := better_turn(normals):
        cause = "y or x may be flipped" if turn == "mirrored" else "their list may be shifted, or the camera turned"
        warn(f"the normals would make a far better surface if the lights were {turn}: {cause}")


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
