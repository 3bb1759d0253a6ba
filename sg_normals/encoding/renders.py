"""A renderer's passes as a surface in world space."""

from typing import NamedTuple

import numpy as np
import scipy

from ..errors import InputError
from ..geometry.cameras import Camera, footprint, is_central, rays, subsampled
from ..savgol.stencil import bounding_box
from ..support.notices import collected
from ..support.pixels import unit_range
from ..support.validation import Array
from .api import DecodedNormalMap, decode_normal_map, unit_length_error
from .convention import SIGNS, checked_convention
from .integrability import integrability

# Renderers mark the background with a huge depth, not with NaN.
BACKGROUND_DEPTH = 1e9


class PosedCamera(NamedTuple):
    """`to_world` is affine, so it can also carry an orthographic view's shift and non-square pixels."""

    camera: Camera
    to_world: Array

    def normals_from_world(self, normals: Array) -> Array:
        return normals @ self.to_world[:3, :3].astype(np.float32)

    def every(self, stride: int) -> "PosedCamera":
        """The camera of image[::stride, ::stride]."""
        return self._replace(camera=subsampled(self.camera, stride))


def covered_pixels(normals: Array, depth: Array | None) -> Array:
    """Where a Normal pass shows a surface.

    Antialiasing averages normals, which shortens them. On a silhouette such a pixel is partly background and is
    left out. Inside, it is a crease, and is kept so that the surface stays in one piece.
    """
    length = np.nan_to_num(np.linalg.norm(normals, axis=2))
    covered = length > 0.3
    if depth is not None:
        covered &= (depth > 0) & (depth < BACKGROUND_DEPTH)
    covered &= (length > 0.9) | scipy.ndimage.binary_erosion(covered, np.ones((3, 3)), border_value=1)
    if not covered.any():
        raise InputError("the Normal pass is empty: the camera sees no surface; aim it at an object")
    return covered


def longest_side(mask: Array) -> int:
    return max(side.stop - side.start for side in bounding_box(mask))


def view_width(depth: Array, camera: Camera) -> float:
    """The image's width, at its median depth."""
    distance = float(np.nanmedian(depth[::4, ::4] if np.isfinite(depth[::4, ::4]).any() else depth))
    return depth.shape[1] * footprint(camera) * (distance if is_central(camera) else 1)


def world_vectors(pixels: Array) -> Array:
    """The vectors of a Normal pass saved as a plain image, in -1..1 or in 0..1. Background is zero."""
    if pixels.shape[2] < 3:
        raise InputError("the image has fewer than three channels, so it is not a Normal pass")
    colours = pixels[..., :3]
    shown = np.asarray(colours.any(axis=2) & (pixels[..., 3] >= 0.5 if pixels.shape[2] == 4 else True))
    # Mid-grey is the background of n / 2 + 0.5, and would vote for the other reading.
    sample = colours[shown & (np.abs(colours - 0.5).max(axis=2) > 0.05)]
    signed = unit_length_error(sample) <= unit_length_error(2 * sample - 1)
    vectors = np.where(shown[..., None], colours if signed else 2 * colours - 1, 0)
    if unit_length_error(vectors[shown & (np.linalg.norm(vectors, axis=2) > 0.3)]) > 0.1:
        raise InputError("the image's colours are not unit vectors, so it is not a Normal pass; save the pass as EXR")
    return vectors


def decode_all_around(pixels: Array, convention: str, mask: Array | None) -> DecodedNormalMap:
    """The map of a wide camera, whose normals may point any way. That leaves nothing to infer the reading from."""
    stated = checked_convention(convention, allow_auto=True)
    used = "opengl" if stated == "auto" else stated
    vectors = world_vectors(unit_range(pixels)) * np.array(SIGNS[used], np.float32)
    length = np.linalg.norm(vectors, axis=2)
    length[~(length > 0.3) | (False if mask is None else ~mask)] = np.nan
    return DecodedNormalMap(vectors / length[..., None], used, "assumed" if stated == "auto" else "given")


def is_world_pass(pixels: Array, view: PosedCamera, *, expected: bool) -> bool:
    """Whether a plain image is this camera's Normal pass, and not a normal map.

    A pass faces its camera everywhere. If the image is also a sound normal map, the pass must be the more integrable
    reading, and the camera must have been named (`expected`) or the values be signed.
    """
    stride = max(pixels.shape[:2]) // 512 + 1
    pixels = pixels[::stride, ::stride]
    view = view.every(stride)
    try:
        normals = view.normals_from_world(world_vectors(pixels))
        normals[~covered_pixels(normals, None)] = np.nan
    except InputError:
        return False
    v, u = np.nonzero(np.isfinite(normals[..., 0]))
    if np.mean(rays(view.camera, u, v, np.dtype(float)).tilts(*normals[v, u].T)[2] < -0.1) > 0.03:
        return False
    try:
        with collected():
            decoded = decode_normal_map(pixels)
    except InputError:
        return True
    is_signed = bool(np.nanmin(pixels) < -0.1)
    is_odd = any(option == "channels" for _, option in decoded.remarks)
    as_pass, as_map = integrability(normals), integrability(decoded.normals)
    return (expected or is_signed) and (as_pass > max(as_map, 1) or (as_pass >= as_map and (is_signed or is_odd)))
