"""A renderer's passes as a surface in world space."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ..cameras import Camera, subsampled
from ..errors import InputError
from ..kernels.stencil import bounding_box
from ..meshing.mesh import Mesh
from ..support.validation import Array
from .normal_maps import unit_length_error

# Renderers mark the background with a huge depth, not with NaN.
BACKGROUND_DEPTH = 1e9


class PosedCamera(NamedTuple):
    """`to_world` is affine, so it can also carry an orthographic view's shift and non-square pixels."""

    camera: Camera
    to_world: Array

    def normals_from_world(self, normals: Array) -> Array:
        return normals @ self.to_world[:3, :3].astype(np.float32)

    def mesh_to_world(self, mesh: Mesh) -> Mesh:
        linear = self.to_world[:3, :3]
        normals = mesh.normals @ np.linalg.inv(linear)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        faces = mesh.faces if np.linalg.det(linear) > 0 else mesh.faces[:, ::-1]
        vertices = mesh.vertices @ linear.T + self.to_world[:3, 3]
        return replace(mesh, vertices=vertices, faces=faces, normals=normals.astype(np.float32))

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


def world_vectors(pixels: Array) -> Array:
    """The vectors of a Normal pass saved as a plain image, in -1..1 or in 0..1. Background is zero."""
    if pixels.shape[2] < 3:
        raise InputError("the image has fewer than three channels, so it is not a Normal pass")
    colours = pixels[..., :3]
    shown = np.asarray(colours.any(axis=2) & (pixels[..., 3] >= 0.5 if pixels.shape[2] == 4 else True))
    signed = unit_length_error(colours[shown]) <= unit_length_error(2 * colours[shown] - 1)
    vectors = np.where(shown[..., None], colours if signed else 2 * colours - 1, 0)
    if unit_length_error(vectors[shown & (np.linalg.norm(vectors, axis=2) > 0.3)]) > 0.1:
        raise InputError("the image's colours are not unit vectors, so it is not a Normal pass; save the pass as EXR")
    return vectors
