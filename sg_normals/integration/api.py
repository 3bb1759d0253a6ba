"""`integrate_normals`: checks the arguments."""

import numpy as np
from numpy.typing import ArrayLike

from ..cameras import Camera, Pinhole, checked_camera
from ..errors import InputError
from ..support.limits import MAX_MASKED_PIXELS, refuse_past
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array, boolean_mask, kernel_shape, positive_number, vector_image
from ..surface import Surface
from .dispatch import SurfaceSolver
from .prior_input import checked_kind
from .rectangle import suits_rectangle
from .terms import Method, Smoothing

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
    prior_kind: str = "metric",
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
    prior : (h, w) array, optional
        Known depths, NaN elsewhere, at any size with the normals' aspect. Without a metric one, the mean depth is
        0 (orthographic) or 1.
    prior_weight : float or (H, W) array, optional
        Default: chosen from the data. 1000 pins a pixel.
    prior_kind : "metric", "relative" or "inverse"
        The last two are a network's depth, and its inverse depth or disparity, whose scale and shift are found.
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
    method = checked_method(order, size, smoothness, jumps=discontinuities, tileable=tileable, two_point=two_point)
    prior_kind = checked_kind(prior_kind, prior)
    if tileable and isinstance(camera, Pinhole):
        raise InputError("tileable needs an orthographic camera: a perspective view does not repeat; drop one of them")
    _check_masked_size(vectors, domain, always_masked=discontinuities or prior is not None)
    report = Progress(progress)
    report(0)
    solver = SurfaceSolver(vectors, camera, domain, method)
    return solver.solve(report, prior=solver.checked_prior(prior, prior_weight, prior_kind))


def checked_method(order: int, size: int, smoothness: float | None, **modes: bool) -> Method:
    """`modes` are the other fields of a `Method`."""
    if smoothness is None:
        smoothness = 0.0 if modes.get("jumps") or modes.get("two_point") else DEFAULT_SMOOTHNESS
    smoothing = Smoothing(*kernel_shape(order, size), positive_number(smoothness, "smoothness", or_zero=True))
    return Method(smoothing, **modes)


def is_light_smoothing(smoothness: float) -> bool:
    """No more than the default, even in single precision. That changes nothing that can be seen."""
    return smoothness <= DEFAULT_SMOOTHNESS * 1.001


def _check_masked_size(vectors: Array, domain: Array | None, *, always_masked: bool) -> None:
    if vectors[..., 0].size > MAX_MASKED_PIXELS:
        inside = np.broadcast_to(True, vectors.shape[:2]) if domain is None else domain
        if always_masked or not suits_rectangle(inside):
            refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(inside)), "masked pixels", "reduce the map")
