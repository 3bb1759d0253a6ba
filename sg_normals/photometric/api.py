"""Photometric stereo that solves for the surface straight from intensity ratios (Smith and Fang 2016)."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..geometry.cameras import Camera, checked_camera, within_lens
from ..integration.api import DEFAULT_SMOOTHNESS, checked_method
from ..integration.dispatch import SurfaceSolver
from ..integration.solvers.rectangle import suits_rectangle
from ..integration.terms import Method
from ..meshing.surface import Surface
from ..support.choices import MethodName
from ..support.limits import MAX_MASKED_PIXELS, MAX_PHOTOGRAPHS, refuse_past
from ..support.notices import collected, named, note
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array, boolean_mask, numeric, positive_number
from .calibration import Calibration, Unknown, calibrated, display_gamma
from .lambertian import PixelFits, fit_lambertian
from .lighting import Lighting
from .remarks import note_estimates, warn_of_poor_fit
from .stack import ArrayStack, Exposures, Stack

# The lights' least singular value, over their greatest, below which they count as lying in one plane.
_COPLANAR = 2e-3
# Two calibrations of one lamp agree within this.
_SAME_LAMP_DEGREES = 0.5
# In pixels. Beyond this, solving for all the photographs' rows together would take over 3 GB.
_LARGEST_JOINT_SOLVE = 10_000_000


def photometric_stereo(
    images: ArrayLike | Stack,
    lights: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    intensities: ArrayLike | None = None,
    ambient: ArrayLike | None = None,
    light_positions: bool = False,
    dome_radius: float | None = None,
    gamma: float | None = None,
    calibrate: bool = True,
    camera: Camera | None = None,
    method: MethodName = "auto",
    order: int | None = None,
    size: int | None = None,
    smoothness: float = DEFAULT_SMOOTHNESS,
    discontinuities: bool | None = None,
    progress: ProgressCallback | None = None,
) -> Surface:
    """Recover a matte surface, and its albedo, from photographs under known lamps.

    Parameters
    ----------
    images : (K, H, W) or (K, H, W, 3) array
        Intensities, best linear. Shadows and highlights are found and left out.
    lights : (K, 3) array
        Directions toward the lamps: x right, y down, z forward, so z is negative on the camera's side.
        Their lengths are ignored, unless they are `light_positions`.
    mask : (H, W) array, optional
        Pixels that are dark in every image are left out in any case.
    intensities : (K,) or (K, 3) array, optional
        Each lamp's brightness, per channel if need be.
    ambient : (H, W) or (H, W, 3) array, or a number, optional
        A photograph with the lamps off.
    light_positions : bool
        `lights` are the lamps' positions, from the point that the image's centre shows at the mean depth.
        The unit is the depth's: that of `pixel_size`, or the camera's distance.
    dome_radius : float, optional
        The distance of all lamps from that point, in that unit. Infinity states that they are distant.
    gamma : float, optional
        The power that undoes the photographs' display curve. 1 states that they are linear.
    calibrate : bool
        With five photographs or more, estimate whichever of these was not given, if the photographs determine it.
    camera, method, order, size, smoothness, discontinuities, progress
        As in `integrate_normals`, except that `smoothness` is 0.1 by default.

    Returns
    -------
    surface : Surface
        Its `albedo` is in the images' units, with their channels.

    Warns
    -----
    InputWarning
        If the lights do not suit the images, or many pixels are overexposed.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> lights = np.array([[0.6, 0, -0.8], [-0.6, 0, -0.8], [0, 0.6, -0.8]])
    >>> surface = sg.photometric_stereo(np.full((3, 16, 16), 0.4), lights)
    >>> round(float(np.median(surface.albedo)), 3)
    0.5
    """
    stack = images if isinstance(images, Stack) else ArrayStack(images)
    camera = checked_camera(camera, stack.shape[1:])
    refuse_past(MAX_PHOTOGRAPHS, stack.shape[0], "photographs", "leave some out")
    given = _checked_lighting(lights, stack.shape[0], light_positions, dome_radius)
    domain = np.ones(stack.shape[1:3], bool) if mask is None else boolean_mask(mask, stack.shape[1:3])
    if not (domain := within_lens(domain, camera)).any():
        raise InputError("mask is empty; mark at least one pixel")
    refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(domain)), "masked pixels", "downscale the photographs")
    chosen = checked_method(method, order, size, smoothness, jumps=discontinuities)
    report = Progress(progress)
    gains = _checked_intensities(intensities, stack.shape)
    room = _checked_ambient(ambient, stack.shape)
    given, lamps = _distinct_lamps(given)
    exposures = Exposures(stack, gains, room, domain, has_background=mask is None, lamps=lamps)
    if exposures.lamp_count < len(lamps):
        note(f"The {len(lamps)} photographs are of {exposures.lamp_count} lamps, and each lamp's were merged")
        exposures = exposures.with_relative_exposures() if intensities is None else exposures

    is_distant = not light_positions and dome_radius is None
    unknown = Unknown(gains=intensities is None, ambient=ambient is None, nearness=is_distant)
    if gamma is not None:
        exposures = exposures._replace(gamma=positive_number(gamma, "gamma"))
    elif calibrate and (found := display_gamma(exposures, given, camera, unknown)) != 1:
        note(f"The photographs have a display curve, which the power {found:g} undoes", "gamma")
        exposures = exposures._replace(gamma=found)
    calibration = calibrated(exposures, given, camera, unknown) if calibrate else Calibration(given, 0)
    lighting = calibration.lighting
    note_estimates(lighting, unknown)
    depth = None
    share = 0.5 * bool(lighting.nearness.any())
    if share:
        # Near lamps reach each point by its depth, which a first solution gives.
        with collected():
            first = fit_lambertian(exposures, lighting, camera, report.stage(0, 0.3))
            depth = _surface(first, camera, checked_method(), report.stage(0.3, share)).depth
        del first
    fits = fit_lambertian(exposures, lighting, camera, report.stage(share, 0.6 + share / 2), depth)
    warn_of_poor_fit(fits.normals, fits.misfit, calibration, unknown)
    surface = _surface(fits, camera, chosen, report.stage(0.6 + share / 2, 1))
    return replace(surface, albedo=fits.albedo[..., 0] if stack.shape[3] == 1 else fits.albedo)


def _surface(fits: PixelFits, camera: Camera, method: Method, progress: Progress) -> Surface:
    is_large = (
        fits.valid.size > _LARGEST_JOINT_SOLVE and suits_rectangle(fits.valid) and not (method.jumps or method.savgol)
    )
    if is_large:
        note("The frame is large and has no mask, so its pixels' normals are integrated by FFT")
    return SurfaceSolver(fits.normals, camera, fits.valid, method).solve(progress, rows=None if is_large else fits.rows)


def _checked_lighting(lights: ArrayLike, count: int, are_positions: bool, dome_radius: float | None) -> Lighting:
    directions = _checked_lights(lights, count)
    nearness = np.zeros(count)
    if are_positions and dome_radius is not None:
        raise InputError(f"{named('light_positions')} and {named('dome_radius')} both give the distance; drop one")
    if are_positions:
        nearness = 1 / np.linalg.norm(numeric(lights, "lights").astype(float), axis=1)
    elif dome_radius is not None and dome_radius != np.inf:
        nearness += 1 / positive_number(dome_radius, "dome_radius")
    return Lighting(directions, np.ones(count), nearness)


def _distinct_lamps(lighting: Lighting) -> tuple[Lighting, Array]:
    """Each lamp once, and the (K,) number of each photograph's lamp."""
    is_same = lighting.directions @ lighting.directions.T > np.cos(np.radians(_SAME_LAMP_DEGREES))
    is_same &= np.isclose(lighting.nearness[:, None], lighting.nearness, rtol=0.01, atol=0)
    kept, lamps = np.unique(is_same.argmax(axis=1), return_inverse=True)
    return Lighting(lighting.directions[kept], lighting.gains[kept], lighting.nearness[kept]), lamps


def _checked_ambient(ambient: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    """(H, W, C), or a view that stands for it."""
    if ambient is None:
        return None
    image = numeric(ambient, "ambient").astype(np.float32)
    image = image[..., None] if image.ndim == 2 else image
    if image.shape not in ((), shape[1:], (*shape[1:3], 1)):
        raise InputError(
            f"ambient must be a number or a photograph of shape {shape[1:]}, like the others, got {image.shape}"
        )
    return np.broadcast_to(image, shape[1:])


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
