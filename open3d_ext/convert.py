"""Open3D objects to arrays and back."""

from typing import Any

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.adapters import Array


def is_tensor(value: object) -> bool:
    return isinstance(value, o3d.core.Tensor | o3d.t.geometry.Geometry)


def to_array(value: Any) -> Any:
    """Images and tensors as arrays; anything else as it is."""
    if isinstance(value, o3d.geometry.Image | o3d.t.geometry.Image) and value.is_empty():
        raise sg.InputError("the image is empty; Open3D returns an empty image when it cannot read a file")
    if isinstance(value, o3d.t.geometry.Image):
        value = value.as_tensor()
    if isinstance(value, o3d.core.Tensor):
        return value.cpu().numpy()
    return np.asarray(value) if isinstance(value, o3d.geometry.Image) else value


def to_camera(intrinsic: Any, shape: tuple[int, ...]) -> sg.Pinhole | sg.Orthographic | sg.RayCamera:
    if isinstance(intrinsic, sg.Pinhole | sg.Orthographic | sg.RayCamera):
        return intrinsic
    if isinstance(intrinsic, o3d.camera.PinholeCameraIntrinsicParameters):
        intrinsic = o3d.camera.PinholeCameraIntrinsic(intrinsic)
    if not isinstance(intrinsic, o3d.camera.PinholeCameraIntrinsic):
        return sg.Pinhole.from_matrix(to_array(intrinsic))
    if intrinsic.is_valid() and (intrinsic.height, intrinsic.width) != shape[:2]:
        raise sg.InputError(
            f"intrinsic is for a resolution of {intrinsic.width} x {intrinsic.height} but the image is "
            f"{shape[1]} x {shape[0]}; use the intrinsics of that resolution"
        )
    return sg.Pinhole.from_matrix(intrinsic.intrinsic_matrix)


def to_vectors(array: Array) -> Any:
    return o3d.utility.Vector3dVector(np.ascontiguousarray(array, float))


def new_cloud(points: Array, colours: Array | None, *, like: Any) -> Any:
    """A PointCloud of the kind of `like`, and on its device."""
    if is_tensor(like):
        cloud = o3d.t.geometry.PointCloud(o3d.core.Tensor.from_numpy(points).to(like.device))
        if colours is not None:
            cloud.point.colors = o3d.core.Tensor.from_numpy(colours).to(like.device)
    else:
        cloud = o3d.geometry.PointCloud(to_vectors(points))
        if colours is not None:
            cloud.colors = to_vectors(colours)
    return cloud


def set_normals(cloud: Any, normals: Array) -> None:
    if is_tensor(cloud):
        positions = cloud.point.positions
        cloud.point.normals = o3d.core.Tensor.from_numpy(np.ascontiguousarray(normals)).to(
            positions.device, positions.dtype
        )
    else:
        cloud.normals = to_vectors(normals)
