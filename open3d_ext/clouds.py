"""Unorganised point clouds."""

from typing import Any

import numpy as np
import open3d as o3d

import sg_normals as sg

from .convert import is_tensor, set_normals, to_array


def estimate_normals(
    cloud: Any, viewpoint: Any = None, *, order: int | None = None, neighbors: int | None = None
) -> None:
    """Replace the cloud's normals, in place, with oriented ones. See `sg_normals.normals_from_points`."""
    if not isinstance(cloud, o3d.geometry.PointCloud | o3d.t.geometry.PointCloud):
        raise sg.InputError(f"cloud must be an Open3D PointCloud, got {type(cloud).__name__}")
    if cloud.is_empty():
        return
    points = to_array(cloud.point.positions) if is_tensor(cloud) else np.asarray(cloud.points)
    set_normals(cloud, sg.normals_from_points(points, viewpoint=to_array(viewpoint), order=order, neighbors=neighbors))
