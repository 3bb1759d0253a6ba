"""`normals_from_depth`: checks the arguments and picks the kernel."""

import numpy as np
from numpy.typing import ArrayLike

from ..cameras import Camera, Pinhole, checked_camera, image_rays, usable_depth, within_lens
from ..errors import InputError
from ..support.notices import warn
from ..support.threads import keep_freed_memory, map_spans
from ..support.validation import Array, boolean_mask, kernel_shape, positive_number, scalar_image, whole_number
from .measures import far_sentinels

# Beyond this the largest window has won everywhere, and weights would leave float32.
_SMOOTHEST = 100.0


def normals_from_depth(
    depth: ArrayLike,
    camera: Camera,
    *,
    mask: ArrayLike | None = None,
    smoothness: float = 1.0,
    order: int | None = None,
    size: int | None = None,
) -> Array:
    """Unit normals that face the camera, as an (H, W, 3) float32 array.

    Parameters
    ----------
    depth : (H, W) array
        z, not range, in any unit. NaN, infinity and, for a pinhole, depth <= 0 are missing. So are 65535 and
        65504, if they lie far behind the rest.
    camera : Pinhole or Orthographic
    mask : (H, W) array, optional
        The pixels to use.
    smoothness : float
        How noisy the depth is taken to be, against what was measured. 2 is smoother, and 0.5 keeps more detail.
    order, size : int, optional
        Fix the kernel: a polynomial of degree `order` on the size^2 nearest points in 3D.
        Without them the kernel is chosen per pixel from the data.

    Returns
    -------
    NaN where depth is missing, and for a pixel that is alone in the image.

    Examples
    --------
    >>> wall = normals_from_depth(np.full((8, 8), 2.0), Pinhole(500, 500, 3.5, 3.5))
    >>> bool(np.allclose(wall, [0, 0, -1], atol=1e-4))
    True
    """
    if camera is None:
        raise InputError("camera is required; pass Pinhole(fx, fy, cx, cy), or Orthographic(pixel_size)")
    given, camera = scalar_image(depth, "depth"), checked_camera(camera)
    kernel = _fixed_kernel(order, size)
    smoothness = positive_number(smoothness, "smoothness", or_zero=True)
    if kernel is not None and smoothness != 1:
        raise InputError("smoothness applies to the chosen kernel, and order or size fixes it; give one or the other")
    keep_freed_memory()
    valid = _valid_pixels(given, camera, mask)
    if not valid.any():
        return np.full((*given.shape, 3), np.nan, np.float32)
    # The compiled code knows plain cameras only. What it finds are slopes along the pixel grid, whatever the lens.
    plain = Pinhole(camera.fx, abs(camera.fy), camera.cx, camera.cy) if isinstance(camera, Pinhole) else camera
    prepared = _centred(given, valid, camera)
    if kernel is not None:
        normals = _fixed_normals(prepared, valid, plain, *kernel)
    else:
        from .adaptive import adaptive_normals

        normals = adaptive_normals(prepared, plain, min(smoothness, _SMOOTHEST))
    if plain != camera:
        tilts = image_rays(plain, *given.shape).tilts(*np.moveaxis(normals, -1, 0))
        normals = image_rays(camera, *given.shape).normals(*tilts)
        normals /= np.sqrt(np.einsum("vuk,vuk->vu", normals, normals))[..., None]
    return normals


def _valid_pixels(depth: Array, camera: Camera, mask: ArrayLike | None) -> Array:
    valid = usable_depth(depth, camera)
    if not valid.any() and (depth < 0).any():
        warn("all depth is negative, as OpenGL's z is, and so is missing; negate it, so that z points forward")
    if mask is not None:
        valid &= boolean_mask(mask, depth.shape)
    if (far := far_sentinels(depth, valid, "depth", far_plane=False)) is not None:
        valid &= ~far
    return within_lens(valid, camera)


def _fixed_kernel(order: int | None, size: int | None) -> tuple[int, int] | None:
    if order is None:
        return None if size is None else kernel_shape(2, size)
    return kernel_shape(order, max(5, (whole_number(order, "order", 1) + 2) | 1) if size is None else size)


def _centred(depth: Array, valid: Array, camera: Camera) -> Array:
    """Depth around 1 (pinhole) or 0, which changes no normal and keeps float32 in range for every unit."""
    sample = depth[::7, ::7][valid[::7, ::7]]
    sample = sample if len(sample) else depth[valid]
    typical = float(np.partition(sample, len(sample) // 2)[len(sample) // 2])
    centred = (np.divide if isinstance(camera, Pinhole) else np.subtract)(depth, typical, dtype=float, order="C")
    np.copyto(centred, np.nan, where=~valid)
    return centred


def _fixed_normals(depth: Array, valid: Array, camera: Camera, order: int, size: int) -> Array:
    from .nearest_kernel import fit_nearest
    from .search import block_ranges, projection_of

    normals = np.full((*depth.shape, 3), np.nan, np.float32)
    ranges, projection, pixels, no_slack = (
        block_ranges(depth),
        projection_of(camera),
        np.flatnonzero(valid),
        np.empty(0),
    )

    def fit(start: int, stop: int) -> None:
        fit_nearest(depth, ranges, projection, pixels[start:stop], order, size * size, no_slack, normals)

    map_spans(fit, len(pixels), 4096)
    return normals
