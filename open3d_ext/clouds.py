"""Point clouds."""

from typing import Any, NamedTuple

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.adapters import Array, DepthOptions, ProgressCallback, choices, notices

from .convert import is_tensor, set_normals, to_array, to_vectors
from .fits import check_can_hold_attributes, set_attributes


class _Options(NamedTuple):
    """The keywords of `sg_normals.normals_from_points`. Arrays may still be Open3D's."""

    viewpoint: Any
    facing: choices.Facing
    stations: Any
    side: Any
    normals: Any
    up: Any
    neighbors: int | None
    radius: float | None
    mask: Any
    progress: ProgressCallback | None
    as_image: DepthOptions


def estimate_normals(
    cloud: Any,
    viewpoint: Any = None,
    *,
    search_param: Any = None,
    fast_normal_computation: bool = True,
    max_nn: int | None = None,
    shape: tuple[int, int] | None = None,
    denoise: bool = False,
    attributes: bool = False,
    max_error: float | None = None,
    facing: choices.Facing = "auto",
    stations: Any = None,
    side: Any = None,
    normals: Any = None,
    up: Any = None,
    order: int | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    mask: Any = None,
    noise: Any = None,
    method: choices.MethodName = "auto",
    smoothness: float = 1.0,
    size: int | None = None,
    downscale: int = 1,
    progress: ProgressCallback | None = None,
) -> None:
    """Replace the cloud's normals, in place, with oriented ones.

    Unless an option says otherwise, they keep the side of any oriented normals that the cloud has, as Open3D's do.

    Parameters
    ----------
    cloud : PointCloud
        Legacy or tensor.
    viewpoint : (3,) or (N, 3) array, optional
        Every normal faces it. A `search_param` may stand in this place.
    search_param : KDTreeSearchParamKNN, KDTreeSearchParamRadius or KDTreeSearchParamHybrid, optional
        Fixes the neighbourhood, as in Open3D. By default it is chosen from the data, which is usually more accurate.
    fast_normal_computation : bool
        Accepted as in Open3D, where it chooses a solver. It has no effect.
    max_nn : int, optional
        Open3D's name for `neighbors`.
    shape : (H, W), optional
        Of an organised cloud.
    denoise : bool
        Move the points onto the surface.
    attributes : bool
        Give a tensor cloud its curvatures and expected error.
    max_error : float, optional
        Remove the points whose normals have a larger expected error, in degrees.
    facing, stations, side, normals, up, order, neighbors, radius, mask, progress
        As in `sg_normals.normals_from_points`.
    noise, method, smoothness, size, downscale
        For an organised cloud, as in `sg_normals.normals_from_depth`.

    Examples
    --------
    >>> import numpy as np
    >>> import open3d as o3d
    >>> import open3d_ext
    >>> points = np.random.default_rng(0).normal(size=(2000, 3))
    >>> points /= np.linalg.norm(points, axis=1, keepdims=True)
    >>> cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    >>> open3d_ext.estimate_normals(cloud)
    >>> bool(np.allclose(cloud.normals, points, atol=0.01))
    True
    """
    if search_param is None and isinstance(viewpoint, o3d.geometry.KDTreeSearchParam):
        search_param = viewpoint
        viewpoint = None
    neighbors, radius = _neighbourhood(search_param, max_nn, neighbors, radius)
    as_image = DepthOptions(noise, method, smoothness, order, size, downscale)
    given = _Options(viewpoint, facing, stations, side, normals, up, neighbors, radius, mask, progress, as_image)
    points, options = _arguments(cloud, shape, given)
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


def fit_points(
    cloud: Any,
    viewpoint: Any = None,
    *,
    shape: tuple[int, int] | None = None,
    facing: choices.Facing = "auto",
    stations: Any = None,
    side: Any = None,
    normals: Any = None,
    up: Any = None,
    order: int | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    mask: Any = None,
    noise: Any = None,
    method: choices.MethodName = "auto",
    smoothness: float = 1.0,
    size: int | None = None,
    downscale: int = 1,
    progress: ProgressCallback | None = None,
) -> sg.SurfaceFit:
    """The whole fit as arrays, with the signs that `estimate_normals` would give. The cloud is not changed.

    Parameters
    ----------
    cloud : PointCloud
        Legacy or tensor.
    viewpoint : (3,) or (N, 3) array, optional
        Every normal faces it.
    shape : (H, W), optional
        Of an organised cloud.
    facing, stations, side, normals, up, order, neighbors, radius, mask, progress
        As in `sg_normals.normals_from_points`.
    noise, method, smoothness, size, downscale
        For an organised cloud, as in `sg_normals.normals_from_depth`.

    Returns
    -------
    fit : sg_normals.SurfaceFit

    Examples
    --------
    >>> import numpy as np
    >>> import open3d as o3d
    >>> import open3d_ext
    >>> points = np.random.default_rng(0).normal(size=(2000, 3))
    >>> points /= np.linalg.norm(points, axis=1, keepdims=True)
    >>> cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    >>> round(float(open3d_ext.fit_points(cloud).curvatures.mean()), 2)
    1.0
    """
    as_image = DepthOptions(noise, method, smoothness, order, size, downscale)
    given = _Options(viewpoint, facing, stations, side, normals, up, neighbors, radius, mask, progress, as_image)
    points, options = _arguments(cloud, shape, given)
    return sg.fit_points(points, **options)


def _neighbourhood(
    search_param: Any, max_nn: int | None, neighbors: int | None, radius: float | None
) -> tuple[int | None, float | None]:
    """`neighbors` and `radius`, from whichever of Open3D's ways gives them."""
    if max_nn is not None and neighbors is not None:
        raise sg.InputError("max_nn and neighbors are two names for one limit; give one")
    count = neighbors if max_nn is None else max_nn
    if search_param is None:
        return count, radius
    if count is not None or radius is not None:
        raise sg.InputError("search_param gives the neighbourhood; leave out max_nn, neighbors and radius")
    if isinstance(search_param, o3d.geometry.KDTreeSearchParamKNN):
        return search_param.knn, None
    if isinstance(search_param, o3d.geometry.KDTreeSearchParamRadius):
        return None, search_param.radius
    if isinstance(search_param, o3d.geometry.KDTreeSearchParamHybrid):
        return search_param.max_nn, search_param.radius
    raise sg.InputError(f"search_param must be a KDTreeSearchParamKNN, Radius or Hybrid, got {search_param!r}")


def _arguments(cloud: Any, shape: tuple[int, int] | None, given: _Options) -> tuple[Any, dict[str, Any]]:
    """The cloud's points, and the core's keywords as arrays."""
    if not isinstance(cloud, o3d.geometry.PointCloud | o3d.t.geometry.PointCloud):
        raise sg.InputError(f"cloud must be an Open3D PointCloud, got {type(cloud).__name__}")
    if is_tensor(cloud):
        points, normals = (
            to_array(cloud.point[name]) if name in cloud.point else None for name in ("positions", "normals")
        )
    else:
        points = np.asarray(cloud.points)
        normals = np.asarray(cloud.normals) if cloud.has_normals() else None
    points = np.empty((0, 3)) if points is None else points
    if shape is not None and np.prod(shape) != len(points):
        raise sg.InputError(
            f"shape {shape} does not hold the cloud's {len(points):,} points; keep the missing ones too"
        )
    points, normals = (each if each is None or shape is None else each.reshape(*shape, 3) for each in (points, normals))
    keywords = given._asdict() | given.as_image._asdict()
    options = {name: to_array(value) for name, value in keywords.items() if name != "as_image"}
    if options["normals"] is None:
        options["normals"] = normals
    return points, options


def _face_viewer(cloud: Any, points: Array, viewpoint: Any) -> None:
    """A lone point has no surface, and Open3D's algorithms take no NaN."""
    notices.warn(
        "The cloud has a single point, so its normal only faces the viewer; check the depth scale and the voxel size"
    )
    to_viewer = (0 if viewpoint is None else viewpoint) - points.reshape(1, 3).astype(float)
    set_normals(cloud, to_viewer / np.linalg.norm(to_viewer) if to_viewer.any() else np.array([[0.0, 0, 1]]))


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
