"""`integrate_normals`: checks the arguments and picks a solver."""

import numpy as np
from numpy.typing import ArrayLike

from ..cameras import Camera, Pinhole, checked_camera
from ..errors import InputError
from ..kernels.neighbours import label_islands
from ..support.limits import MAX_MASKED_PIXELS, refuse_past
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array, boolean_mask, kernel_shape, positive_number, vector_image
from ..surface import Surface
from .graph import Islands
from .masked import solve_masked
from .prior import checked_prior
from .rectangle import solve_rectangle, suits_rectangle
from .tension import Tension
from .terms import Smoothing
from .tilts import normalised_depth, tilts_from_normals

DEFAULT_SMOOTHNESS = 0.1


def integrate_normals(
    normals: ArrayLike,
    camera: Camera | None = None,
    *,
    mask: ArrayLike | None = None,
    order: int = 3,
    size: int = 5,
    smoothness: float | None = None,
    prior: ArrayLike | None = None,
    prior_weight: ArrayLike | None = None,
    discontinuities: bool = False,
    tileable: bool = False,
    two_point: bool = False,
    progress: ProgressCallback | None = None,
) -> Surface:
    """Recover the surface that has these normals.

    Parameters
    ----------
    normals : (H, W, 3) array
        x right, y down, z forward, of any length. Zero and non-finite vectors are missing.
    camera : Pinhole or Orthographic, optional
        Default ``Orthographic()``, which gives depth in pixels.
    mask : (H, W) array, optional
        The pixels to use.
    order, size : int
        The Savitzky-Golay kernel.
    smoothness : float, optional
        Weight of the rows that remove noise without flattening. Default 0.1, or 0 with `discontinuities` or
        `two_point`.
    prior : (H, W) array, optional
        Known depths, NaN elsewhere. Without it each island has mean depth 0 (orthographic) or 1.
    prior_weight : float or (H, W) array, optional
        Default: chosen from the data. 1000 pins a pixel.
    discontinuities : bool
        Find depth jumps and keep them.
    tileable : bool
        Join opposite borders. Orthographic only.
    two_point : bool
        On a mask, fit steps between adjacent pixels and not Savitzky-Golay slopes. About three times as fast.
    progress : callable, optional
        Called with the fraction done. Returning False cancels.

    Raises
    ------
    InputError, ConvergenceError, Cancelled

    Examples
    --------
    >>> ramp = integrate_normals(np.tile([1.0, 0, -1], (4, 5, 1)))
    >>> bool(np.allclose(ramp.depth[0], [-2, -1, 0, 1, 2]))
    True
    """
    vectors, camera = vector_image(normals, "normals"), checked_camera(camera)
    domain = None if mask is None else boolean_mask(mask, vectors.shape[:2])
    if smoothness is None:
        smoothness = 0.0 if discontinuities or two_point else DEFAULT_SMOOTHNESS
    smoothing = Smoothing(*kernel_shape(order, size), positive_number(smoothness, "smoothness", or_zero=True))
    if tileable and isinstance(camera, Pinhole):
        raise InputError("tileable needs an orthographic camera: a perspective view does not repeat; drop one of them")
    if vectors[..., 0].size > MAX_MASKED_PIXELS:
        inside = np.broadcast_to(True, vectors.shape[:2]) if domain is None else domain
        if discontinuities or prior is not None or not suits_rectangle(inside):
            refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(inside)), "masked pixels", "reduce the map")
    report = Progress(progress)
    report(0)

    tilts, valid = tilts_from_normals(vectors, camera, domain)
    known, cuts = checked_prior(prior, prior_weight, camera, valid), None
    tension = None if discontinuities or tileable else Tension(tilts, valid)
    if known is None and not discontinuities and suits_rectangle(valid):
        heights = solve_rectangle(tilts, valid, smoothing, tileable, report)
        del tilts
        depth = _rectangle_depth(heights, valid, camera)
    else:
        tilts = tilts.within(valid)
        depth, cuts = solve_masked(
            tilts,
            valid,
            camera,
            smoothing,
            report,
            prior=known,
            jumps=discontinuities,
            tileable=tileable,
            two_point=two_point,
        )
    if tension is not None:
        tension.note_jumps(depth, camera)
    report(1)
    return Surface(depth, camera, cuts=cuts, order=smoothing.order, size=smoothing.size)


def _rectangle_depth(heights: Array, valid: Array, camera: Camera) -> Array:
    if valid.all():
        return normalised_depth(heights, camera, lambda values: np.asarray(values.mean(dtype=float)))
    islands = Islands(label_islands(valid)[valid] - 1)
    return _image(normalised_depth(heights[valid], camera, islands.mean), valid)


def _image(values: Array, valid: Array) -> Array:
    image = np.full(valid.shape, np.nan)
    image[valid] = values
    return image
