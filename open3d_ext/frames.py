"""Depth images and RGBD frames."""

from typing import Any, NamedTuple

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.adapters import Array, DepthOptions, PointChoice, choices, frame_points, metric_depth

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
    stored = np.atleast_3d(to_array(source))
    if stored.shape[2] > 1:
        raise sg.InputError(f"the depth image has {stored.shape[2]} channels; pass a single channel")
    if stored.dtype not in (np.uint16, np.float32):
        raise sg.InputError(f"the depth image is {stored.dtype}; Open3D's depth is uint16 or float32")
    return source, stored[..., 0]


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
        # Legacy float depth, as in every legacy RGBDImage, is in metres and truncated, unless the caller says not.
        is_metric = not is_tensor(image) and stored.dtype == np.float32
        usual_limit = _TENSOR_LIMIT if is_tensor(image) else _LEGACY_LIMIT
        usual_limit = usual_limit if cut_by_default and not is_metric else np.inf
        cutoff = np.asarray([usual_limit if limit is None else limit], np.float32 if is_tensor(image) else np.float64)
        usual_scale = 1.0 if is_metric else _SCALE
        self.depth = metric_depth(stored, usual_scale if scale is None else scale, cutoff, find_sentinels=limit is None)


class _Source(NamedTuple):
    """(H, W) depth with its camera, or (H, W, 3) points with none. Results are of the kind of `image`."""

    array: Array
    camera: Any
    image: Any


def _source(image: Any, intrinsic: Any, *limits: float | None) -> _Source:
    if intrinsic is not None:
        frame = RGBDFrame(image, *limits)
        return _Source(frame.depth, to_camera(intrinsic, frame.depth.shape), frame.source)
    points = None if isinstance(image, _RGBD) else np.asanyarray(to_array(image))
    if points is None or points.shape[2:] != (3,):
        raise sg.InputError("a depth image needs its intrinsic; only an H x W x 3 image of points needs none")
    if any(each is not None for each in limits):
        raise sg.InputError("depth_scale, depth_trunc and depth_max apply to depth, not to points; leave them out")
    return _Source(points, None, image)


def normal_map(
    image: Any,
    intrinsic: Any = None,
    *,
    depth_scale: float | None = None,
    depth_trunc: float | None = None,
    depth_max: float | None = None,
    mask: Any = None,
    noise: Any = None,
    method: choices.MethodName = "auto",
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
    intrinsic : PinholeCameraIntrinsic, 3 x 3 matrix, sg_normals.Pinhole or sg_normals.RayCamera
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
    options = DepthOptions(to_array(noise), method, smoothness, order, size, downscale)._asdict()
    source = _source(image, intrinsic, depth_scale, depth_trunc, depth_max)
    return as_image(sg.normals_from_depth(source.array, source.camera, mask=to_array(mask), **options), source.image)


def fit_depth(
    image: Any,
    intrinsic: Any = None,
    *,
    depth_scale: float | None = None,
    depth_trunc: float | None = None,
    depth_max: float | None = None,
    mask: Any = None,
    noise: Any = None,
    method: choices.MethodName = "auto",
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
    intrinsic : PinholeCameraIntrinsic, 3 x 3 matrix, sg_normals.Pinhole or sg_normals.RayCamera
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
    options = DepthOptions(to_array(noise), method, smoothness, order, size, downscale)._asdict()
    source = _source(image, intrinsic, depth_scale, depth_trunc, depth_max)
    return fit_images(sg.fit_depth(source.array, source.camera, mask=to_array(mask), **options), source.image)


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
    intrinsic : PinholeCameraIntrinsic, 3 x 3 matrix, sg_normals.Pinhole or sg_normals.RayCamera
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
    method: choices.MethodName = "auto",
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
    intrinsic : PinholeCameraIntrinsic, 3 x 3 matrix, sg_normals.Pinhole or sg_normals.RayCamera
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
    frame = RGBDFrame(rgbd, depth_scale, depth_trunc, depth_max)
    if attributes:
        check_can_hold_attributes(rgbd, "fit_depth")
    choice = PointChoice(
        real=np.float32 if is_tensor(rgbd) else np.float64,
        stride=stride,
        # Open3D's tensor code drops a last, partial stride, and its legacy code keeps it.
        whole_strides=is_tensor(rgbd),
        only_valid=project_valid_depth_only,
        denoise=denoise,
        attributes=attributes,
        max_error=max_error,
        remove_jumps=remove_jumps,
    )
    found = frame_points(
        frame.depth,
        to_camera(intrinsic, frame.depth.shape),
        to_array(rgbd.color) if isinstance(rgbd, _RGBD) else None,
        to_array(extrinsic),
        to_array(mask),
        DepthOptions(to_array(noise), method, smoothness, order, size, downscale),
        choice,
    )
    cloud = new_cloud(found.points, found.colours, like=frame.source)
    if with_normals:
        set_normals(cloud, found.normals)
    if found.attributes is not None:
        set_attributes(cloud, *found.attributes)
    return cloud
