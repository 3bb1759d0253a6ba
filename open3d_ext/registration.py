"""Adding the functions to Open3D's classes, and taking them off again."""

from collections.abc import Iterator
from functools import wraps
from typing import Any

import open3d as o3d

from . import methods
from .convert import is_tensor
from .frames import denoise_depth, normal_map
from .meshes import mesh_from_normal_map

_added: list[tuple[type, str, object]] = []


def register() -> None:
    """Add the `_sg` methods to the legacy and tensor classes. A name that is already taken is left alone.

    Examples
    --------
    >>> import numpy as np
    >>> import open3d as o3d
    >>> import open3d_ext
    >>> points = np.random.default_rng(0).normal(size=(2000, 3))
    >>> points /= np.linalg.norm(points, axis=1, keepdims=True)
    >>> cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    >>> open3d_ext.register()
    >>> cloud.estimate_normals_sg(o3d.geometry.KDTreeSearchParamKNN(20))
    >>> cloud.has_normals()
    True
    >>> open3d_ext.unregister()
    """
    for owner, name, member in _members():
        if not hasattr(owner, name):
            setattr(owner, name, member)
            _added.append((owner, name, member))


def unregister() -> None:
    """Remove what `register` added, and nothing else.

    Examples
    --------
    >>> import open3d as o3d
    >>> import open3d_ext
    >>> open3d_ext.register()
    >>> open3d_ext.unregister()
    >>> hasattr(o3d.geometry.PointCloud, "estimate_normals_sg")
    False
    """
    while _added:
        owner, name, member = _added.pop()
        if vars(owner).get(name) is member:
            delattr(owner, name)


def _members() -> Iterator[tuple[type, str, object]]:
    legacy, tensor = o3d.geometry.PointCloud, o3d.t.geometry.PointCloud
    yield legacy, "estimate_normals_sg", methods.normals_method(methods.LEGACY_NORMALS)
    yield tensor, "estimate_normals_sg", methods.normals_method(methods.TENSOR_NORMALS)
    for owner, name, positions in (
        (legacy, "create_from_rgbd_image_sg", methods.LEGACY_FROM_RGBD),
        (legacy, "create_from_depth_image_sg", methods.LEGACY_FROM_DEPTH),
        (tensor, "create_from_rgbd_image_sg", methods.TENSOR_FROM_RGBD),
        (tensor, "create_from_depth_image_sg", methods.TENSOR_FROM_DEPTH),
    ):
        yield owner, name, _factory(owner, methods.cloud_factory(positions))
    yield o3d.t.geometry.Image, "create_normal_map_sg", methods.create_normal_map
    for module in (o3d.geometry, o3d.t.geometry):
        yield module.RGBDImage, "estimate_normals_sg", normal_map
        yield module.RGBDImage, "denoise_depth_sg", denoise_depth
        yield module.Image, "denoise_depth_sg", denoise_depth
        yield module.TriangleMesh, "create_from_normal_map", _factory(module.TriangleMesh, mesh_from_normal_map)


def _factory(owner: Any, function: Any) -> object:
    """A static method that returns its own class, even when the input is an array or of the other kind."""

    @wraps(function)
    def create(*arguments: Any, **options: Any) -> Any:
        made = function(*arguments, **options)
        if isinstance(made, owner):
            return made
        return made.to_legacy() if is_tensor(made) else owner.from_legacy(made)

    return staticmethod(create)
