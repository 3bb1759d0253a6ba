"""Filling small holes in a depth image."""

import numpy as np
import scipy

from ..geometry.cameras import PlainCamera, footprint, is_central, rays
from ..support.validation import Array
from .cascade.model import NEIGHBOURS_U, NEIGHBOURS_V

# In footprints a pixel. A steeper plane, as at an outline, is not followed further into a hole.
_STEEPEST = 4.0


def small_holes(valid: Array, allowed: Array | None, largest: int) -> Array:
    """The holes of at most `largest` pixels that lie wholly inside the image and the `allowed` pixels."""
    labels = scipy.ndimage.label(~valid)[0]
    is_small = np.bincount(labels.ravel()) <= largest
    is_small[0] = False
    is_small[labels[[0, -1]]] = is_small[labels[:, [0, -1]]] = False
    if allowed is not None:
        is_small[labels[~allowed]] = False
    return is_small[labels]


def fill(depth: Array, normals: Array, holes: Array, camera: PlainCamera) -> None:
    """Each pixel of `holes` continues the plane of its furthest neighbour, so that it is on one surface of an outline.

    (H, W) `depth` and (H, W, 3) `normals` are NaN where missing, and are changed in place.
    """
    v, u = np.nonzero(holes)
    while len(v):
        du, dv = np.array(NEIGHBOURS_U[:4]), np.array(NEIGHBOURS_V[:4])
        around = np.nan_to_num(depth[v[:, None] + dv, u[:, None] + du], nan=-np.inf)
        is_reached = around.max(axis=1) > -np.inf
        side = around.argmax(axis=1)[is_reached]
        reached = v[is_reached], u[is_reached]
        source = reached[0] + dv[side], reached[1] + du[side]
        tilt_u, tilt_v, facing = rays(camera, source[1], source[0]).tilts(*normals[source].T)
        rise = np.clip(-(tilt_u * du[side] + tilt_v * dv[side]) / np.maximum(facing, 1e-6), -_STEEPEST, _STEEPEST)
        if is_central(camera):
            depth[reached] = depth[source] / np.maximum(1 - rise * footprint(camera), 0.5)
        else:
            depth[reached] = depth[source] + rise * footprint(camera)
        normals[reached] = normals[source]
        v, u = v[~is_reached], u[~is_reached]
