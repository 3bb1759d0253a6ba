"""How far a surface is from its normals, which decides between two ways of solving them."""

import numpy as np
import scipy

from ..meshing.surface import Surface
from ..savgol.stencil import bounding_box
from .tilts import Tilts, heights_from_depth

# In pixels. Noise and fine detail cancel in this blur, and a region that was dragged out of its slope does not.
_BLUR = 3.0


def typical_misfit(surface: Surface, tilts: Tilts) -> float:
    """About the median sine of the angle between the surface and the normals. `tilts` are images."""
    box = bounding_box(np.isfinite(surface.depth))
    heights = heights_from_depth(surface.depth[box], surface.camera)
    squares = 0.0
    for axis, tilt in ((1, tilts.u), (0, tilts.v)):
        rise = np.diff(heights, axis=axis, append=np.nan).astype(np.float32)
        mean_tilt, mean_facing = ((each[box] + np.roll(each[box], -1, axis)) / 2 for each in (tilt, tilts.facing))
        misfit = np.nan_to_num((mean_facing * rise - mean_tilt) / np.hypot(1, rise))
        if surface.cuts is not None:
            misfit[surface.cuts[box][..., 1 - axis]] = 0
        squares += scipy.ndimage.gaussian_filter(misfit, _BLUR, truncate=2.5) ** 2
    return float(np.median(np.asarray(squares)[np.isfinite(heights)])) ** 0.5
