"""Methods that take the arguments of Open3D's own, so that a call keeps working with `_sg` added to its name."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import open3d as o3d

from .clouds import estimate_normals
from .convert import to_array
from .fits import as_image
from .frames import normal_map, point_cloud_from_rgbd

# Open3D's arguments, in order.
LEGACY_NORMALS = ("cloud", "search_param", "fast_normal_computation")
TENSOR_NORMALS = ("cloud", "max_nn", "radius")
LEGACY_FROM_RGBD = ("image", "intrinsic", "extrinsic", "project_valid_depth_only")
LEGACY_FROM_DEPTH = (
    "depth", "intrinsic", "extrinsic", "depth_scale", "depth_trunc", "stride", "project_valid_depth_only",
)  # fmt: skip
TENSOR_FROM_RGBD = ("rgbd_image", "intrinsics", "extrinsics", "depth_scale", "depth_max", "stride", "with_normals")
TENSOR_FROM_DEPTH = ("depth", *TENSOR_FROM_RGBD[1:])
# Since 0.20, the legacy create_from_depth_image scales and cuts float depth too. Before, it ignored both arguments.
_SCALES_FLOAT_DEPTH = not o3d.__version__.startswith("0.19")
# Our names for those that differ.
_OUR_NAMES = {
    "image": "rgbd",
    "rgbd_image": "rgbd",
    "depth": "rgbd",
    "intrinsics": "intrinsic",
    "extrinsics": "extrinsic",
}


def _with_arguments(function: Callable[..., Any], positions: tuple[str, ...]) -> Callable[..., Any]:
    """`function`, with Open3D's names and order for its arguments. Its own keywords work too."""

    def method(*arguments: Any, **keywords: Any) -> Any:
        if len(arguments) > len(positions):
            raise TypeError(f"at most {len(positions)} arguments go by position: {', '.join(positions)}")
        given: dict[str, Any] = {}
        for name, value in (*zip(positions, arguments, strict=False), *keywords.items()):
            if (ours := _OUR_NAMES.get(name, name)) in given:
                raise TypeError(f"got multiple values for argument '{name}'")
            given[ours] = value
        return function(**given)

    own = dict(inspect.signature(function).parameters)
    first = [own.pop(_OUR_NAMES.get(name, name)).replace(name=name) for name in positions]
    parameters = [each.replace(kind=each.POSITIONAL_OR_KEYWORD) for each in first]
    parameters += [each.replace(kind=each.KEYWORD_ONLY) for each in own.values()]
    method.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    method.__doc__ = function.__doc__
    return method


def normals_method(positions: tuple[str, ...]) -> Callable[..., None]:
    """`estimate_normals_sg`. An array as its first argument is the viewpoint."""
    as_open3d = _with_arguments(estimate_normals, positions)

    def estimate_normals_sg(cloud: Any, *arguments: Any, **keywords: Any) -> None:
        is_viewpoint = len(arguments) == 1 and np.ndim(to_array(arguments[0])) > 0
        (estimate_normals if is_viewpoint else as_open3d)(cloud, *arguments, **keywords)

    estimate_normals_sg.__signature__ = inspect.signature(as_open3d)  # type: ignore[attr-defined]
    estimate_normals_sg.__doc__ = as_open3d.__doc__
    return estimate_normals_sg


def cloud_factory(positions: tuple[str, ...]) -> Callable[..., Any]:
    """`create_from_rgbd_image_sg` or `create_from_depth_image_sg`."""
    return _with_arguments(_from_legacy_depth if positions == LEGACY_FROM_DEPTH else point_cloud_from_rgbd, positions)


@wraps(point_cloud_from_rgbd)
def _from_legacy_depth(rgbd: Any, **options: Any) -> Any:
    if _SCALES_FLOAT_DEPTH:
        options = {"depth_scale": 1000.0} | options
    elif isinstance(rgbd, o3d.geometry.Image) and to_array(rgbd).dtype == np.float32:
        options |= {"depth_scale": None, "depth_trunc": None}
    return point_cloud_from_rgbd(rgbd, **options)


def create_normal_map(vertex_map: Any, invalid_fill: float = 0.0) -> Any:
    """The normals of an image of points, as from `create_vertex_map`. `invalid_fill` marks missing pixels in both."""
    points = to_array(vertex_map)
    is_missing = (points == invalid_fill).all(axis=-1, keepdims=True)
    normals = to_array(normal_map(np.where(is_missing, np.float32("nan"), points)))
    return as_image(np.where(np.isnan(normals), np.float32(invalid_fill), normals), vertex_map)
