"""Adding the functions to Open3D's classes, and taking them off again."""

from collections.abc import Iterator
from functools import wraps
from typing import Any

import open3d as o3d

from .clouds import estimate_normals
from .convert import is_tensor
from .frames import denoise_depth, normal_map, point_cloud_from_rgbd
from .meshes import mesh_from_normal_map

_added: list[tuple[type, str, object]] = []


def register() -> None:
    """Add the methods to the legacy and tensor classes. A name that is already taken is left alone."""
    for owner, name, member in _members():
        if not hasattr(owner, name):
            setattr(owner, name, member)
            _added.append((owner, name, member))


def unregister() -> None:
    """Remove what `register` added, and nothing else."""
    while _added:
        owner, name, member = _added.pop()
        if vars(owner).get(name) is member:
            delattr(owner, name)


def _members() -> Iterator[tuple[type, str, object]]:
    for module in (o3d.geometry, o3d.t.geometry):
        yield module.PointCloud, "estimate_normals_sg", estimate_normals
        yield module.PointCloud, "create_from_rgbd_image_sg", _factory(module.PointCloud, point_cloud_from_rgbd)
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
