"""`normals_from_depth`: checks the arguments and picks the kernel."""

import numpy as np
from numpy.typing import ArrayLike

from ..cameras import Camera, Pinhole, checked_camera, usable_depth
from ..errors import InputError
from ..support.limits import check_image_size
from ..support.threads import map_spans
from ..support.validation import Array, boolean_mask, kernel_shape, scalar_image, whole_number


def normals_from_depth(
    depth: ArrayLike,
    camera: Camera,
    *,
    mask: ArrayLike | None = None,
    order: int | None = None,
    size: int | None = None,
) -> Array:
    """Unit normals that face the camera, as an (H, W, 3) float32 array.

    Parameters
    ----------
    depth : (H, W) array
        z, not range, in any unit. NaN, infinity and, for a pinhole, depth <= 0 are missing.
    camera : Pinhole or Orthographic
    mask : (H, W) array, optional
        The pixels to use.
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
    check_image_size("depth", *given.shape)
    kernel = _fixed_kernel(order, size)
    valid = usable_depth(given, camera)
    if mask is not None:
        valid &= boolean_mask(mask, given.shape)
    if not valid.any():
        return np.full((*given.shape, 3), np.nan, np.float32)
    prepared = _centred(given, valid, camera)
    if kernel is not None:
        return _fixed_normals(prepared, valid, camera, *kernel)
    from .adaptive import adaptive_normals

    return adaptive_normals(prepared, camera)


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
    from .nearest_kernel import fit_pixels
    from .search import block_ranges, lens_of

    normals = np.full((*depth.shape, 3), np.nan, np.float32)
    ranges, lens, pixels, no_slack = block_ranges(depth), lens_of(camera), np.flatnonzero(valid), np.empty(0)

    def fit(start: int, stop: int) -> None:
        fit_pixels(depth, ranges, lens, pixels[start:stop], order, size * size, no_slack, normals)

    map_spans(fit, len(pixels), 4096)
    return normals
