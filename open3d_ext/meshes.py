"""Normal maps to triangle meshes."""

from dataclasses import replace
from typing import Any

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.adapters import ProgressCallback, choices, decode_all_around

from .convert import is_tensor, to_array, to_camera, to_vectors
from .frames import IMAGES, RGBDFrame

_PLAIN_IMAGES = o3d.geometry.Image | o3d.t.geometry.Image


def mesh_from_normal_map(
    normals: Any,
    intrinsic: Any = None,
    *,
    convention: choices.ConventionOrAuto | None = None,
    depth_scale: float | None = None,
    depth_trunc: float | None = None,
    depth_max: float | None = None,
    mask: Any = None,
    method: choices.MethodName = "auto",
    order: int | None = None,
    size: int | None = None,
    smoothness: float | None = None,
    prior: Any = None,
    prior_weight: Any = None,
    prior_kind: choices.PriorKind | None = None,
    discontinuities: bool | None = None,
    tileable: bool = False,
    progress: ProgressCallback | None = None,
    max_vertices: int | None = None,
    bridge_cuts: bool | None = None,
    base: float | None = None,
    tolerance: float | None = None,
    adaptive: bool = False,
    smooth_outline: bool | None = None,
    relief_height: float | None = None,
    color: Any = None,
) -> Any:
    """Integrate a normal map, and mesh the surface.

    Parameters
    ----------
    normals : Image, Tensor or array
        Floats are camera-frame vectors, as `normal_map` returns. Integers are colours.
    intrinsic : PinholeCameraIntrinsic, 3 x 3 matrix, sg_normals.Pinhole or sg_normals.RayCamera, optional
        Without it a room is solved in perspective, and anything else in a parallel view.
    convention : str, optional
        As in `sg_normals.decode_normal_map`. With it, floats are colours too.
    depth_scale, depth_trunc, depth_max : float, optional
        For a metric `prior` that is an Open3D image. It is scaled as in `point_cloud_from_rgbd`, and cut only at a
        limit that is given.
    mask, method, order, size, smoothness, prior, prior_weight, prior_kind, discontinuities, tileable
        As in `sg_normals.integrate_normals`. Masks and priors may be Open3D images.
    progress : callable, optional
        Called with the fraction done. Returning False cancels.
    max_vertices, bridge_cuts, base, tolerance, adaptive, smooth_outline, relief_height, color
        As in `sg_normals.Surface.to_mesh`. `color` gives vertex colours.

    Returns
    -------
    mesh : TriangleMesh
        In the camera's frame. It is a tensor mesh for tensor input, and otherwise a legacy one.

    Examples
    --------
    >>> import numpy as np
    >>> import open3d_ext
    >>> open3d_ext.mesh_from_normal_map(np.tile([0, 0, -1.0], (3, 3, 1)))
    TriangleMesh with 9 points and 8 triangles.
    """
    vectors = np.asanyarray(to_array(normals))
    coverage = None
    kind: Any = str(prior_kind or "auto").lower()
    is_metric_image = isinstance(prior, IMAGES) and kind in ("auto", "metric")
    # Open3D's depth is never 8-bit, but a network's picture is.
    if is_metric_image and not (kind == "auto" and isinstance(prior, _PLAIN_IMAGES) and to_array(prior).itemsize == 1):
        prior = RGBDFrame(prior, depth_scale, depth_trunc, depth_max, cut_by_default=False).depth
    elif (depth_scale, depth_trunc, depth_max) != (None,) * 3:
        raise sg.InputError(
            "depth_scale, depth_trunc and depth_max apply to a metric prior that is an Open3D image; give one"
        )
    has_colours = convention is not None or vectors.dtype.kind == "u"
    if has_colours and isinstance(intrinsic, sg.RayCamera):
        vectors = decode_all_around(vectors, convention or "auto", None).normals
    elif has_colours:
        decoded = sg.decode_normal_map(
            vectors, convention=convention or "auto", mask=to_array(mask), depth=to_array(prior), depth_kind=kind
        )
        vectors, coverage = decoded.normals, decoded.coverage
    camera = None if intrinsic is None else to_camera(intrinsic, vectors.shape)
    surface = sg.integrate_normals(
        vectors,
        camera,
        mask=to_array(mask),
        method=method,
        order=order,
        size=size,
        smoothness=smoothness,
        prior=to_array(prior),
        prior_weight=to_array(prior_weight),
        prior_kind=prior_kind,
        discontinuities=discontinuities,
        tileable=tileable,
        progress=progress,
    )
    mesh = replace(surface, coverage=coverage).to_mesh(
        max_vertices=max_vertices,
        bridge_cuts=bridge_cuts,
        base=base,
        tolerance=tolerance,
        adaptive=adaptive,
        smooth_outline=smooth_outline,
        relief_height=relief_height,
        color=to_array(color),
    )
    return _as_open3d(mesh, like=normals)


def _as_open3d(mesh: sg.Mesh, *, like: Any) -> Any:
    colours = mesh.colors
    if is_tensor(like):
        result = o3d.t.geometry.TriangleMesh(
            o3d.core.Tensor(mesh.vertices.astype(np.float32)), o3d.core.Tensor(mesh.faces.astype(np.int64))
        )
        result.vertex.normals = o3d.core.Tensor(mesh.normals)
        result.triangle.texture_uvs = o3d.core.Tensor(mesh.uv[mesh.faces])
        if colours is not None:
            result.vertex.colors = o3d.core.Tensor(colours / np.float32(255))
        return result.to(like.device)
    result = o3d.geometry.TriangleMesh(to_vectors(mesh.vertices), o3d.utility.Vector3iVector(mesh.faces))
    result.vertex_normals = to_vectors(mesh.normals)
    result.triangle_uvs = o3d.utility.Vector2dVector(mesh.uv[mesh.faces.ravel()].astype(float))
    if colours is not None:
        result.vertex_colors = to_vectors(colours / 255)
    return result
