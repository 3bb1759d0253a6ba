"""A depth camera's frame as points with normals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..depth.api import DepthOptions, fit_depth, normals_and_depth, normals_from_depth
from ..depth.measures import far_sentinels
from ..encoding.colour_size import colours_for_depth
from ..errors import InputError
from ..geometry.cameras import Camera, depth_of, image_points
from ..support.validation import Array, numeric, positive_number, scalar_image, whole_number


class PointChoice(NamedTuple):
    """Which pixels become points, and in what form. `whole_strides` leaves out a last stride that is not whole."""

    real: type = np.float64
    stride: int = 1
    whole_strides: bool = False
    only_valid: bool = True
    denoise: bool = False
    attributes: bool = False
    max_error: float | None = None
    remove_jumps: bool = False


class FramePoints(NamedTuple):
    """One row a point. `attributes` are the curvatures, the first direction and the expected error."""

    points: Array
    normals: Array
    colours: Array | None
    attributes: tuple[Array, Array, Array] | None


def metric_depth(stored: ArrayLike, scale: float, limit: Array, *, find_sentinels: bool) -> Array:
    """(H, W) float32, which is NaN unless it lies between 0 and `limit`."""
    pixels = scalar_image(stored, "the depth image")
    depth = np.divide(pixels, np.float32(positive_number(scale, "depth_scale")), dtype=np.float32)
    is_valid = (depth > 0) & (depth < limit)
    if find_sentinels and (far := far_sentinels(pixels, is_valid, "depth", far_plane=False)) is not None:
        is_valid &= ~far
    np.copyto(depth, np.nan, where=~is_valid)
    return depth


def frame_points(
    depth: Array,
    camera: Camera,
    colour: Array | None,
    extrinsic: ArrayLike | None,
    mask: ArrayLike | None,
    options: DepthOptions,
    choice: PointChoice,
) -> FramePoints:
    """In row-major pixel order, and in the world's frame if there is an `extrinsic`."""
    stride = whole_number(choice.stride, "stride", 1)
    to_world = _inverse_pose(extrinsic)
    colour = None if colour is None else colours_for_depth(np.atleast_3d(colour), depth.shape, "the colour image")
    drops_points = choice.remove_jumps or choice.max_error is not None
    fit = None
    if choice.attributes or drops_points:
        fit = fit_depth(depth, camera, mask=mask, **options._asdict())
        is_trusted = fit.within(choice.max_error) & ~(fit.jumps & choice.remove_jumps)
        normals = np.where(is_trusted[..., None], fit.normals, np.nan)
        depth = depth_of(fit.points, camera) if choice.denoise else depth
    elif choice.denoise:
        normals, depth = normals_and_depth(depth, camera, mask, options)
    else:
        normals = normals_from_depth(depth, camera, mask=mask, **options._asdict())
    if drops_points or mask is not None:
        depth = np.where(np.isnan(normals[..., 0]), np.nan, depth)

    is_kept = np.zeros(depth.shape, bool)
    rows, columns = (side // stride * stride if choice.whole_strides else side for side in depth.shape)
    sampled = np.s_[:rows:stride, :columns:stride]
    is_kept[sampled] = np.isfinite(depth[sampled]) if choice.only_valid else True
    pixels = np.flatnonzero(is_kept)

    def kept(image: Array) -> Array:
        return image.reshape(depth.size, *image.shape[2:]).take(pixels, axis=0)

    points = kept(image_points(camera, depth, choice.real))
    normals = kept(normals)
    if extrinsic is not None:
        points = (points @ to_world[:3, :3].T + to_world[:3, 3]).astype(choice.real, copy=False)
        normals = normals @ np.linalg.inv(to_world[:3, :3]).astype(np.float32)
        normals /= np.sqrt(np.einsum("nk,nk->n", normals, normals))[:, None]
    attributes = None
    if choice.attributes and fit is not None:
        attributes = kept(fit.curvatures), kept(fit.directions)[:, 0] @ to_world[:3, :3].T, kept(fit.error)
    return FramePoints(points, normals, None if colour is None else _unit_colours(kept(colour), points), attributes)


def _unit_colours(colours: Array, points: Array) -> Array:
    """(N, 3) from 0 to 1. As in Open3D, a missing point is black, or NaN if the colours are floats."""
    is_integer = colours.dtype.kind == "u"
    result = np.empty_like(points)
    np.divide(colours[:, :3], np.iinfo(colours.dtype).max if is_integer else 1, out=result, dtype=result.dtype)
    result[np.isnan(points[:, 2])] = 0 if is_integer else np.nan
    return result


def _inverse_pose(extrinsic: ArrayLike | None) -> Array:
    pose = np.eye(4) if extrinsic is None else numeric(extrinsic, "extrinsic").astype(float)
    if pose.shape != (4, 4) or not np.isfinite(pose).all() or np.linalg.matrix_rank(pose[:3, :3]) < 3:
        raise InputError(f"extrinsic must be an invertible 4 x 4 world-to-camera matrix, got {pose.tolist()}")
    if not np.allclose(pose[3], [0, 0, 0, 1], atol=1e-6):
        raise InputError("extrinsic's last row must be 0, 0, 0, 1; it may be transposed")
    return np.linalg.inv(pose)
