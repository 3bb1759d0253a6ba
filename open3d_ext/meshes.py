"""Normal maps to triangle meshes."""

from dataclasses import replace
from typing import Any

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.adapters import also_takes, numeric, options_of

from .convert import is_tensor, to_array, to_camera, to_vectors
from .frames import IMAGES, Frame

_PLAIN_IMAGES = o3d.geometry.Image | o3d.t.geometry.Image
_MESH_OPTIONS = options_of(sg.Surface.to_mesh)


@also_takes(_MESH_OPTIONS, and_others=True)
def mesh_from_normal_map(
    normals: Any,
    intrinsic: Any = None,
    *,
    convention: str | None = None,
    depth_scale: float | None = None,
    depth_trunc: float | None = None,
    depth_max: float | None = None,
    **options: Any,
) -> Any:
    """A TriangleMesh in the camera's frame: a tensor one for tensor input, and otherwise a legacy one.

    `normals` is an Image, a Tensor or an array. Floats are camera-frame vectors, as `normal_map` returns. Integers,
    or floats with a `convention`, are colours for `sg_normals.decode_normal_map`. Without `intrinsic` the view is
    orthographic. `color` gives vertex colours. `options` go to `Surface.to_mesh` or to
    `sg_normals.integrate_normals`; masks and priors may be Open3D images.
    Such a prior is scaled as in `point_cloud_from_rgbd`, and cut only at a limit that is given, unless `prior_kind`
    is "relative" or "inverse".
    """
    vectors, coverage = numeric(to_array(normals), "normals"), None
    prior, kind = options.get("prior"), str(options.get("prior_kind", "auto")).lower()
    is_metric_image = isinstance(prior, IMAGES) and kind in ("auto", "metric")
    # Open3D's depth is never 8-bit, but a network's picture is.
    if is_metric_image and not (kind == "auto" and isinstance(prior, _PLAIN_IMAGES) and to_array(prior).itemsize == 1):
        options["prior"] = Frame(prior, depth_scale, depth_trunc, depth_max, cut_by_default=False).depth
    elif (depth_scale, depth_trunc, depth_max) != (None,) * 3:
        raise sg.InputError(
            "depth_scale, depth_trunc and depth_max apply to a metric prior that is an Open3D image; give one"
        )
    if convention is not None or vectors.dtype.kind == "u":
        mask, depth = to_array(options.get("mask")), to_array(options.get("prior"))
        decoded = sg.decode_normal_map(
            vectors, convention=convention or "auto", mask=mask, depth=depth, depth_kind=kind
        )
        vectors, coverage = decoded.normals, decoded.coverage
    camera = None if intrinsic is None else to_camera(intrinsic, vectors.shape)
    arrays = {name: to_array(value) for name, value in options.items()}
    meshing = {name: arrays.pop(name) for name in _MESH_OPTIONS if name in arrays}
    mesh = replace(sg.integrate_normals(vectors, camera, **arrays), coverage=coverage).to_mesh(**meshing)
    colours = mesh.colors

    if is_tensor(normals):
        result = o3d.t.geometry.TriangleMesh(
            o3d.core.Tensor(mesh.vertices.astype(np.float32)), o3d.core.Tensor(mesh.faces.astype(np.int64))
        )
        result.vertex.normals = o3d.core.Tensor(mesh.normals)
        result.triangle.texture_uvs = o3d.core.Tensor(mesh.uv[mesh.faces])
        if colours is not None:
            result.vertex.colors = o3d.core.Tensor(colours / np.float32(255))
        return result.to(normals.device)
    result = o3d.geometry.TriangleMesh(to_vectors(mesh.vertices), o3d.utility.Vector3iVector(mesh.faces))
    result.vertex_normals = to_vectors(mesh.normals)
    result.triangle_uvs = o3d.utility.Vector2dVector(mesh.uv[mesh.faces.ravel()].astype(float))
    if colours is not None:
        result.vertex_colors = to_vectors(colours / 255)
    return result
