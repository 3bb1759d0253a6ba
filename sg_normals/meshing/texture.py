"""Colour for a mesh."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.pixels import linear_to_srgb, split_alpha, unit_range
from ..support.validation import Array, numeric

# Filtering reaches this many pixels beyond the outline.
_MARGIN = 2


def as_texture(color: ArrayLike | None, albedo: Array | None) -> Array | None:
    """(H, W, 3) sRGB bytes from a colour image, or else from the linear albedo."""
    if color is not None:
        image = np.atleast_3d(numeric(color, "color"))
        if image.ndim != 3 or image.shape[2] > 4 or min(image.shape[:2]) < 1 or np.ndim(color) < 2:
            raise InputError(f"color must be an image of shape (H, W) or (H, W, 3), got {np.shape(color)}")
        values = unit_range(split_alpha(image)[0])
    elif albedo is not None and np.isfinite(albedo).any():
        values = linear_to_srgb(_spread(np.atleast_3d(albedo)) / max(float(np.nanpercentile(albedo, 99.9)), 1.0))
    else:
        return None
    return np.ascontiguousarray(
        np.broadcast_to(np.rint(np.clip(np.nan_to_num(values), 0, 1) * 255).astype(np.uint8), (*values.shape[:2], 3))
    )


def _spread(image: Array) -> Array:
    """Carry the rim's colours outward, so that the mesh gets no dark edge."""
    image = image.copy()
    for _ in range(_MARGIN):
        for view in (image, image[::-1], image.swapaxes(0, 1), image[:, ::-1].swapaxes(0, 1)):
            missing = np.isnan(view[1:, :, 0]) & ~np.isnan(view[:-1, :, 0])
            view[1:][missing] = view[:-1][missing]
    return image
