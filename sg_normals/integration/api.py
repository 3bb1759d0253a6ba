"""`integrate_normals`: checks the arguments."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..geometry.cameras import Camera, checked_camera, is_central
from ..meshing.surface import Surface
from ..savgol.rows import Smoothing
from ..support.choices import MethodName, PriorKind
from ..support.limits import MAX_MASKED_PIXELS, refuse_past
from ..support.notices import named
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array, boolean_mask, is_savgol, kernel_shape, positive_number, vector_image
from .dispatch import SurfaceSolver
from .priors.input import checked_kind
from .solvers.rectangle import suits_rectangle
from .terms import Method
from .view import inferred_view

# The published system needs a little smoothness, since its centred kernels cannot see stripes.
DEFAULT_SMOOTHNESS = 0.1


def integrate_normals(
    normals: ArrayLike,
    camera: Camera | None = None,
    *,
    mask: ArrayLike | None = None,
    method: MethodName = "auto",
    order: int | None = None,
    size: int | None = None,
    smoothness: float | None = None,
    prior: ArrayLike | None = None,
    prior_weight: ArrayLike | None = None,
    prior_kind: PriorKind | None = None,
    discontinuities: bool | None = None,
    tileable: bool = False,
    progress: ProgressCallback | None = None,
) -> Surface:
    """Recover the surface that has these normals.

    Parameters
    ----------
    normals : (H, W, 3) array
        x right, y down, z forward, of any length. Zero and non-finite vectors are missing.
    camera : Pinhole, Orthographic or RayCamera, optional
        By default a room or a landscape is solved in a perspective of 60 degrees, and anything else with
        ``Orthographic()``, which gives depth in pixels. So is a map with a metric prior. `Surface.camera` says which.
    mask : (H, W) array, optional
        The pixels to use.
    method : "auto" or "savgol"
        "auto" fits the steps between adjacent pixels. "savgol" solves Zhu and Smith's system of Savitzky-Golay slopes,
        which is slower and ripples beside creases.
    order, size : int, optional
        The Savitzky-Golay kernel, by default 3 and 5. Giving either selects "savgol", except with `discontinuities` or
        `tileable`, where it only shapes the `smoothness` rows.
    smoothness : float, optional
        Weight of the rows that remove noise without flattening. Default 0, or 0.1 with "savgol".
    prior : (h, w) array, optional
        Known depths, NaN elsewhere, at any size with the normals' aspect. Without a metric one, the mean depth is
        0 (orthographic) or 1.
    prior_weight : float or (H, W) array, optional
        Default: chosen from the data. 1000 pins a pixel.
    prior_kind : "auto", "metric", "relative" or "inverse"
        The last two are a network's depth, and its inverse depth or disparity, whose scale and shift are found.
        If it is not given, the prior is metric, unless it is plainly normalised or runs against the normals.
    discontinuities : bool, optional
        Find depth jumps and keep them. By default they are kept where they are real, and the mesh bridges them.
    tileable : bool
        Join opposite borders. Orthographic only.
    progress : callable, optional
        Called with the fraction done. Returning False cancels.

    Returns
    -------
    surface : Surface
        Its `depth` is NaN where the normals are missing.

    Raises
    ------
    InputError, ConvergenceError, Cancelled

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> ramp = sg.integrate_normals(np.tile([1.0, 0, -1], (4, 5, 1)))
    >>> bool(np.allclose(ramp.depth[0], [-2, -1, 0, 1, 2], atol=1e-3))
    True
    """
    vectors = vector_image(normals, "normals")
    domain = None if mask is None else boolean_mask(mask, vectors.shape[:2])
    chosen = checked_method(method, order, size, smoothness, jumps=discontinuities, tileable=tileable)
    kind = checked_kind(prior_kind, prior)
    if camera is None and not tileable:
        camera, kind = inferred_view(
            vectors, domain, prior, "metric" if kind == "auto" and prior_weight is not None else kind
        )
    camera = checked_camera(camera, vectors.shape)
    if tileable and is_central(camera):
        raise InputError("tileable needs an orthographic camera: a perspective view does not repeat; drop one of them")
    _check_masked_size(vectors, domain, always_masked=bool(discontinuities) or chosen.savgol or prior is not None)
    report = Progress(progress)
    report(0)
    solver = SurfaceSolver(vectors, camera, domain, chosen)
    return solver.solve(report, prior=solver.checked_prior(prior, prior_weight, kind))


def checked_method(
    method: str = "auto",
    order: int | None = None,
    size: int | None = None,
    smoothness: float | None = None,
    *,
    jumps: bool | None = False,
    tileable: bool = False,
) -> Method:
    savgol = is_savgol(method)
    if savgol and (jumps or tileable):
        name = named("discontinuities" if jumps else "tileable")
        raise InputError(f"{name} is not part of the published method; drop it or {named('method', 'savgol')}")
    savgol = savgol or ((order is not None or size is not None) and not (jumps or tileable))
    if jumps is None and (savgol or tileable):
        jumps = False
    if smoothness is None:
        smoothness = DEFAULT_SMOOTHNESS if savgol else 0.0
    shape = kernel_shape(Surface.order if order is None else order, Surface.size if size is None else size)
    return Method(Smoothing(*shape, positive_number(smoothness, "smoothness", or_zero=True)), jumps, tileable, savgol)


def _check_masked_size(vectors: Array, domain: Array | None, *, always_masked: bool) -> None:
    if vectors[..., 0].size > MAX_MASKED_PIXELS:
        inside = np.broadcast_to(True, vectors.shape[:2]) if domain is None else domain
        if always_masked or not suits_rectangle(inside):
            refuse_past(MAX_MASKED_PIXELS, int(np.count_nonzero(inside)), "masked pixels", "reduce the map")
