"""Unorganised point clouds."""

from typing import Any

import numpy as np
import open3d as o3d

import sg_normals as sg

from .convert import is_tensor, set_normals, to_array


def estimate_normals(
    cloud: Any, viewpoint: Any = None, *, up: Any = None, order: int | None = None, neighbors: int | None = None
) -> None:
    """Replace the cloud's normals, in place, with oriented ones. See `sg_normals.normals_from_points`.

    Without a viewpoint they keep the side of any normals that the cloud has, as Open3D's do.
    """
    if not isinstance(cloud, o3d.geometry.PointCloud | o3d.t.geometry.PointCloud):
        raise sg.InputError(f"cloud must be an Open3D PointCloud, got {type(cloud).__name__}")
    if cloud.is_empty():
        return
    points = to_array(cloud.point.positions) if is_tensor(cloud) else np.asarray(cloud.points)
    if is_tensor(cloud):
        side = to_array(cloud.point.normals) if "normals" in cloud.point else None
    else:
        side = np.asarray(cloud.normals) if cloud.has_normals() else None
    normals = sg.normals_from_points(
        points, viewpoint=to_array(viewpoint), side=side, up=to_array(up), order=order, neighbors=neighbors
    )
    set_normals(cloud, normals)
