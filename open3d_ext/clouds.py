"""Point clouds."""

from typing import Any

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.adapters import Array, also_takes, options_of, warn

from .convert import is_tensor, set_normals, to_array, to_vectors
from .fits import check_can_hold_attributes, set_attributes

_POINT_OPTIONS = options_of(sg.normals_from_points)


@also_takes(_POINT_OPTIONS)
def estimate_normals(
    cloud: Any,
    viewpoint: Any = None,
    *,
    shape: tuple[int, int] | None = None,
    denoise: bool = False,
    attributes: bool = False,
    max_error: float | None = None,
    **options: Any,
) -> None:
    """Replace the cloud's normals, in place, with oriented ones. `options` go to `sg_normals.normals_from_points`.

    Unless an option says otherwise, they keep the side of any oriented normals that the cloud has, as Open3D's do.
    `shape` is the (H, W) of an organised cloud. `denoise` moves the points onto the surface, `attributes` gives a
    tensor cloud its curvatures and expected error, and `max_error` removes the points that are less sure, in degrees.
    """
    points, options = _arguments(cloud, viewpoint, shape, options)
    if attributes:
        check_can_hold_attributes(cloud, "fit_points")
    if cloud.is_empty():
        return
    if len(cloud.point.positions if is_tensor(cloud) else cloud.points) == 1:
        _face_viewer(cloud, points, options["viewpoint"])
        return
    if not (denoise or attributes or max_error is not None):
        set_normals(cloud, sg.normals_from_points(points, **options).reshape(-1, 3))
        return
    fit = sg.fit_points(points, **options)
    kept = fit.within(max_error).ravel()
    set_normals(cloud, fit.normals.reshape(-1, 3))
    if denoise:
        _set_points(cloud, np.where(np.isnan(fit.points), points, fit.points).reshape(-1, 3))
    if attributes:
        set_attributes(
            cloud, fit.curvatures.reshape(-1, 2), fit.directions[..., 0, :].reshape(-1, 3), fit.error.ravel()
        )
    if max_error is not None:
        _keep(cloud, kept)


@also_takes(_POINT_OPTIONS)
def fit_points(
    cloud: Any, viewpoint: Any = None, *, shape: tuple[int, int] | None = None, **options: Any
) -> sg.SurfaceFit:
    """The whole fit as arrays, with the signs that `estimate_normals` would give. The cloud is not changed."""
    points, options = _arguments(cloud, viewpoint, shape, options)
    return sg.fit_points(points, **options)


def _arguments(
    cloud: Any, viewpoint: Any, shape: tuple[int, int] | None, options: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    if not isinstance(cloud, o3d.geometry.PointCloud | o3d.t.geometry.PointCloud):
        raise sg.InputError(f"cloud must be an Open3D PointCloud, got {type(cloud).__name__}")
    if is_tensor(cloud):
        points, normals = (
            to_array(cloud.point[name]) if name in cloud.point else None for name in ("positions", "normals")
        )
    else:
        points, normals = np.asarray(cloud.points), np.asarray(cloud.normals) if cloud.has_normals() else None
    points = np.empty((0, 3)) if points is None else points
    if shape is not None and np.prod(shape) != len(points):
        raise sg.InputError(
            f"shape {shape} does not hold the cloud's {len(points):,} points; keep the missing ones too"
        )
    points, normals = (each if each is None or shape is None else each.reshape(*shape, 3) for each in (points, normals))
    return points, {"normals": normals} | {
        name: to_array(value) for name, value in (options | {"viewpoint": viewpoint}).items()
    }


def _face_viewer(cloud: Any, points: Array, viewpoint: Any) -> None:
    """A lone point has no surface, and Open3D's algorithms take no NaN."""
    warn("the cloud has a single point, so its normal only faces the viewer; check the depth scale and the voxel size")
    way = (0 if viewpoint is None else viewpoint) - points.reshape(1, 3).astype(float)
    set_normals(cloud, way / np.linalg.norm(way) if way.any() else np.array([[0.0, 0, 1]]))


def _set_points(cloud: Any, points: Array) -> None:
    if is_tensor(cloud):
        cloud.point.positions = o3d.core.Tensor(points, cloud.point.positions.dtype, cloud.device)
    else:
        cloud.points = to_vectors(points)


def _keep(cloud: Any, kept: Array) -> None:
    if is_tensor(cloud):
        for name, values in cloud.select_by_mask(o3d.core.Tensor(kept, device=cloud.device)).point.items():
            cloud.point[name] = values
    else:
        chosen = cloud.select_by_index(np.flatnonzero(kept))
        for name in ("points", "normals", "colors", "covariances"):
            setattr(cloud, name, getattr(chosen, name))
