"""Depth images and RGBD frames."""

from typing import Any, NamedTuple

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.adapters import (
    Array,
    MethodName,
    colours_for_depth,
    far_sentinels,
    image_points,
    normals_and_depth,
    numeric,
    positive_number,
    scalar_image,
    whole_number,
)

from .convert import is_tensor, new_cloud, set_normals, to_array, to_camera
from .fits import FitImages, as_image, check_can_hold_attributes, fit_images, set_attributes

_RGBD = o3d.geometry.RGBDImage | o3d.t.geometry.RGBDImage
IMAGES = _RGBD | o3d.geometry.Image | o3d.t.geometry.Image
# Open3D's default `depth_scale`.
_SCALE = 1000.0
# Open3D's default `depth_trunc`, in the legacy API.
_LEGACY_LIMIT = 1000.0
# Open3D's default `depth_max`, in the tensor API.
_TENSOR_LIMIT = 3.0


def _depth_image(image: Any) -> tuple[Any, Array]:
    """The depth Image of an Image or an RGBDImage, and its (H, W) pixels."""
    if not isinstance(image, IMAGES):
        raise sg.InputError(
            f"expected an Open3D RGBDImage or depth Image, got {type(image).__name__}; "
            "for arrays use sg_normals.normals_from_depth"
        )
    source = image.depth if isinstance(image, _RGBD) else image
    stored = scalar_image(to_array(source), "the depth image")
    if stored.dtype not in (np.uint16, np.float32):
        raise sg.InputError(f"the depth image is {stored.dtype}; Open3D's depth is uint16 or float32")
    return source, stored


class RGBDFrame:
    """A frame's depth in metres, NaN wherever Open3D would make no point."""

    def __init__(
        self,
        image: Any,
        scale: float | None,
        trunc: float | None,
        largest: float | None,
        *,
        cut_by_default: bool = True,
    ) -> None:
        self.source, stored = _depth_image(image)
        if trunc is not None and largest is not None:
            raise sg.InputError("depth_trunc and depth_max are two names for one limit; give one")
        limit = trunc if largest is None else largest
        if limit is not None and not limit > 0:
            raise sg.InputError(f"depth_trunc or depth_max must be positive, got {limit!r}")
        self.scale = _SCALE if scale is None else positive_number(scale, "depth_scale")
        self.limit = (_TENSOR_LIMIT if is_tensor(image) else _LEGACY_LIMIT) if limit is None else float(limit)
        if not is_tensor(image) and stored.dtype == np.float32:
            # Legacy float depth, as in every legacy RGBDImage, is in metres and truncated, unless the caller says not.
            self.scale, self.limit = 1.0 if scale is None else self.scale, np.inf if limit is None else self.limit
        if limit is None and not cut_by_default:
            self.limit = np.inf
        self.depth = np.divide(stored, np.float32(self.scale), dtype=np.float32)
        cutoff = np.asarray([self.limit], np.float32 if is_tensor(image) else np.float64)
        is_valid = (self.depth > 0) & (self.depth < cutoff)
        if limit is None and (far := far_sentinels(stored, is_valid, "depth", far_plane=False)) is not None:
            is_valid &= ~far
        np.copyto(self.depth, np.nan, where=~is_valid)


class _Source(NamedTuple):
    """(H, W) depth with its camera, or (H, W, 3) points with none. Results are of the kind of `image`."""

    array: Array
    camera: Any
    image: Any


def _source(image: Any, intrinsic: Any, *limits: float | None) -> _Source:
    if intrinsic is not None:
        frame = RGBDFrame(image, *limits)
        return _Source(frame.depth, to_camera(intrinsic, frame.depth.shape), frame.source)
    points = None if isinstance(image, _RGBD) else numeric(to_array(image), "image")
    if points is None or points.shape[2:] != (3,):
        raise sg.InputError("a depth image needs its intrinsic; only an H x W x 3 image of points needs none")
    if any(each is not None for each in limits):
        raise sg.InputError("depth_scale, depth_trunc and depth_max apply to depth, not to points; leave them out")
    return _Source(points, None, image)


def _kernel(given: dict[str, Any]) -> dict[str, Any]:
    """Those of a function's arguments that `sg_normals.normals_from_depth` takes."""
    names = ("mask", "noise", "method", "smoothness", "order", "size", "downscale")
    return {name: to_array(given[name]) for name in names}


def normal_map(
    image: Any,
    intrinsic: Any = None,
    *,
    depth_scale: float | None = None,
    depth_trunc: float | None = None,
    depth_max: float | None = None,
    mask: Any = None,
    noise: Any = None,
    method: MethodName = "auto",
    smoothness: float = 1.0,
    order: int | None = None,
    size: int | None = None,
    downscale: int = 1,
) -> Any:
    """An image of camera-frame normals, aligned with the depth.

    Parameters
    ----------
    image : RGBDImage or Image
        Legacy or tensor. Depth, or H x W x 3 points.
    intrinsic : PinholeCameraIntrinsic, 3 x 3 matrix or sg_normals.Pinhole
        Points need none.
    depth_scale, depth_trunc, depth_max : float, optional
        As in `point_cloud_from_rgbd`.
    mask, noise, method, smoothness, order, size, downscale
        As in `sg_normals.normals_from_depth`. `noise` is in the unit of the points, as `depth_max` is. It and the mask
        may be Images.

    Returns
    -------
    normals : Image
        Three float32 channels, and NaN where depth is missing.

    Examples
    --------
    >>> import numpy as np
    >>> import open3d as o3d
    >>> import open3d_ext
    >>> depth = o3d.geometry.Image(np.full((48, 64), 2000, np.uint16))
    >>> intrinsic = o3d.camera.PinholeCameraIntrinsic(64, 48, 50, 50, 31.5, 23.5)
    >>> bool(np.allclose(open3d_ext.normal_map(depth, intrinsic), [0, 0, -1], atol=1e-4))
    True
    """
    options = _kernel(locals())
    source = _source(image, intrinsic, depth_scale, depth_trunc, depth_max)
    return as_image(sg.normals_from_depth(source.array, source.camera, **options), source.image)


def fit_depth(
    image: Any,
    intrinsic: Any = None,
    *,
    depth_scale: float | None = None,
    depth_trunc: float | None = None,
    depth_max: float | None = None,
    mask: Any = None,
    noise: Any = None,
    method: MethodName = "auto",
    smoothness: float = 1.0,
    order: int | None = None,
    size: int | None = None,
    downscale: int = 1,
) -> FitImages:
    """As `normal_map`, with images of the denoised points, the curvatures, the expected error and the jumps too.

    Parameters
    ----------
    image : RGBDImage or Image
        Legacy or tensor. Depth, or H x W x 3 points.
    intrinsic : PinholeCameraIntrinsic, 3 x 3 matrix or sg_normals.Pinhole
        Points need none.
    depth_scale, depth_trunc, depth_max : float, optional
        As in `point_cloud_from_rgbd`.
    mask, noise, method, smoothness, order, size, downscale
        As in `sg_normals.normals_from_depth`. `noise` is in the unit of the points, as `depth_max` is. It and the mask
        may be Images.

    Returns
    -------
    fit : FitImages
        The Images `normals`, `points`, `curvatures`, `direction`, `error` and `jumps`.

    Examples
    --------
    >>> import numpy as np
    >>> import open3d as o3d
    >>> import open3d_ext
    >>> depth = o3d.geometry.Image(np.full((48, 64), 2000, np.uint16))
    >>> intrinsic = o3d.camera.PinholeCameraIntrinsic(64, 48, 50, 50, 31.5, 23.5)
    >>> round(float(np.asarray(open3d_ext.fit_depth(depth, intrinsic).points)[0, 0, 2]), 3)
    2.0
    """
    options = _kernel(locals())
    source = _source(image, intrinsic, depth_scale, depth_trunc, depth_max)
    return fit_images(sg.fit_depth(source.array, source.camera, **options), source.image)


def denoise_depth(
    image: Any,
    intrinsic: Any,
    *,
    mask: Any = None,
    noise: Any = None,
    smoothness: float = 1.0,
    downscale: int = 1,
    fill_holes: int = 0,
) -> Any:
    """Depth with less noise, for `VoxelBlockGrid`, a TSDF volume or odometry.

    Parameters
    ----------
    image : RGBDImage or Image
        Legacy or tensor. It keeps its unit, so it needs no scale.
    intrinsic : PinholeCameraIntrinsic, 3 x 3 matrix or sg_normals.Pinhole
    mask, noise, smoothness, downscale, fill_holes
        As in `sg_normals.denoise_depth`. `noise` is in the image's own unit. It and the mask may be Images.

    Returns
    -------
    denoised : RGBDImage or Image
        Of the kind and type of `image`. Missing pixels keep their values.

    Examples
    --------
    >>> import numpy as np
    >>> import open3d as o3d
    >>> import open3d_ext
    >>> depth = o3d.geometry.Image(np.full((48, 64), 2000, np.uint16))
    >>> intrinsic = o3d.camera.PinholeCameraIntrinsic(64, 48, 50, 50, 31.5, 23.5)
    >>> int(np.asarray(open3d_ext.denoise_depth(depth, intrinsic))[0, 0])
    2000
    """
    source, stored = _depth_image(image)
    camera = to_camera(intrinsic, stored.shape)
    pixels = sg.denoise_depth(
        stored,
        camera,
        mask=to_array(mask),
        noise=to_array(noise),
        smoothness=smoothness,
        downscale=downscale,
        fill_holes=fill_holes,
    )
    denoised = as_image(pixels, source)
    if isinstance(image, o3d.t.geometry.RGBDImage):
        return o3d.t.geometry.RGBDImage(image.color, denoised, image.aligned_)
    if isinstance(image, o3d.geometry.RGBDImage):
        rgbd = o3d.geometry.RGBDImage()
        rgbd.color = image.color
        rgbd.depth = denoised
        return rgbd
    return denoised


def point_cloud_from_rgbd(
    rgbd: Any,
    intrinsic: Any,
    extrinsic: Any = None,
    *,
    depth_scale: float | None = None,
    depth_trunc: float | None = None,
    depth_max: float | None = None,
    stride: int = 1,
    project_valid_depth_only: bool = True,
    with_normals: bool = True,
    denoise: bool = False,
    attributes: bool = False,
    max_error: float | None = None,
    remove_jumps: bool = False,
    mask: Any = None,
    noise: Any = None,
    method: MethodName = "auto",
    smoothness: float = 1.0,
    order: int | None = None,
    size: int | None = None,
    downscale: int = 1,
) -> Any:
    """Open3D's points and colours for a frame, with normals that face the camera.

    Parameters
    ----------
    rgbd : RGBDImage or depth Image
        Legacy or tensor. The colour image may be larger than the depth, with the same aspect.
    intrinsic : PinholeCameraIntrinsic, 3 x 3 matrix or sg_normals.Pinhole
    extrinsic : 4 x 4 matrix, optional
        From the world to the camera.
    depth_scale : float, optional
        Depth is divided by it. As in Open3D, the default is 1000, or 1 for legacy float depth.
    depth_trunc, depth_max : float, optional
        Two names for the limit of depth. The default is 3 for tensor depth, and 1000 for legacy uint16 depth.
    stride : int
        Keep every so many rows and columns. The normals still use every pixel.
    project_valid_depth_only : bool
        False keeps the missing pixels, as NaN.
    with_normals : bool
        False leaves the normals out.
    denoise, attributes, max_error
        As in `estimate_normals`.
    remove_jumps : bool
        Leave out the flying pixels, and the pixels on either side of a depth jump.
    mask, noise, method, smoothness, order, size, downscale
        As in `sg_normals.normals_from_depth`. `noise` is in the unit of the points, as `depth_max` is. It and the mask
        may be Images.

    Returns
    -------
    cloud : PointCloud
        Of the kind of `rgbd`, in row-major pixel order.

    Examples
    --------
    >>> import numpy as np
    >>> import open3d as o3d
    >>> import open3d_ext
    >>> depth = o3d.geometry.Image(np.full((48, 64), 2000, np.uint16))
    >>> intrinsic = o3d.camera.PinholeCameraIntrinsic(64, 48, 50, 50, 31.5, 23.5)
    >>> cloud = open3d_ext.point_cloud_from_rgbd(depth, intrinsic, stride=2)
    >>> len(cloud.points), cloud.has_normals()
    (768, True)
    """
    options = _kernel(locals())
    frame = RGBDFrame(rgbd, depth_scale, depth_trunc, depth_max)
    camera = to_camera(intrinsic, frame.depth.shape)
    stride = whole_number(stride, "stride", 1)
    to_world = _inverse_pose(extrinsic)
    colours = None
    if isinstance(rgbd, _RGBD):
        colours = colours_for_depth(np.atleast_3d(to_array(rgbd.color)), frame.depth.shape, "the colour image")
    if attributes:
        check_can_hold_attributes(rgbd, "fit_depth")
    fit = None
    depth = frame.depth
    if attributes or remove_jumps or max_error is not None:
        fit = sg.fit_depth(depth, camera, **options)
        is_trusted = fit.within(max_error) & ~fit.jumps if remove_jumps else fit.within(max_error)
        normals = np.where(is_trusted[..., None], fit.normals, np.nan)
        depth = fit.points[..., 2] if denoise else depth
    elif denoise:
        normals, depth = normals_and_depth(depth, camera, **options)
    else:
        normals = sg.normals_from_depth(depth, camera, **options)
    if remove_jumps or max_error is not None or mask is not None:
        depth = np.where(np.isnan(normals[..., 0]), np.nan, depth)

    is_kept = np.zeros(depth.shape, bool)
    # Open3D's tensor code drops a last, partial stride, and its legacy code keeps it.
    rows, columns = (side // stride * stride if is_tensor(rgbd) else side for side in depth.shape)
    sampled = np.s_[:rows:stride, :columns:stride]
    is_kept[sampled] = np.isfinite(depth[sampled]) if project_valid_depth_only else True
    pixels = np.flatnonzero(is_kept)

    def kept(image: Array) -> Array:
        return image.reshape(depth.size, *image.shape[2:]).take(pixels, axis=0)

    real = np.float32 if is_tensor(rgbd) else np.float64
    points = kept(image_points(camera, depth, real))
    normals = kept(normals)
    if extrinsic is not None:
        points = (points @ to_world[:3, :3].T + to_world[:3, 3]).astype(real, copy=False)
        normals = normals @ np.linalg.inv(to_world[:3, :3]).astype(np.float32)
        normals /= np.sqrt(np.einsum("nk,nk->n", normals, normals))[:, None]
    cloud = new_cloud(points, None if colours is None else _unit_colours(kept(colours), points), like=frame.source)
    if with_normals:
        set_normals(cloud, normals)
    if attributes and fit is not None:
        direction = kept(fit.directions)[:, 0] @ to_world[:3, :3].T
        set_attributes(cloud, kept(fit.curvatures), direction, kept(fit.error))
    return cloud


def _unit_colours(colours: Array, points: Array) -> Array:
    """(N, 3) from 0 to 1. As in Open3D, a missing point is black, or NaN if the colours are floats."""
    is_integer = colours.dtype.kind == "u"
    result = np.empty_like(points)
    np.divide(colours[:, :3], np.iinfo(colours.dtype).max if is_integer else 1, out=result, dtype=result.dtype)
    result[np.isnan(points[:, 2])] = 0 if is_integer else np.nan
    return result


def _inverse_pose(extrinsic: Any) -> Array:
    pose = np.eye(4) if extrinsic is None else numeric(to_array(extrinsic), "extrinsic").astype(float)
    if pose.shape != (4, 4) or not np.isfinite(pose).all() or np.linalg.matrix_rank(pose[:3, :3]) < 3:
        raise sg.InputError(f"extrinsic must be an invertible 4 x 4 world-to-camera matrix, got {pose.tolist()}")
    if not np.allclose(pose[3], [0, 0, 0, 1], atol=1e-6):
        raise sg.InputError("extrinsic's last row must be 0, 0, 0, 1; it may be transposed")
    return np.linalg.inv(pose)
