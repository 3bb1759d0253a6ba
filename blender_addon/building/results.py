"""Arrays as Blender data. A failure removes whatever was half built."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import bpy
import numpy as np

from ..core import Array, sg
from ..reading.materials import new_material
from ..reading.models import values


@contextmanager
def removed_on_failure(collection: Any, block: Any) -> Iterator[Any]:
    try:
        yield block
    except BaseException:
        collection.remove(block)
        raise


@contextmanager
def new_mesh(name: str, vertices: Array, faces: Array, *, sharp_angle: float | None) -> Iterator[Any]:
    """Smooth-shaded triangles."""
    corners = np.ascontiguousarray(faces, np.int32).ravel()
    with removed_on_failure(bpy.data.meshes, bpy.data.meshes.new(name)) as data:
        data.vertices.add(len(vertices))
        data.attributes["position"].data.foreach_set("vector", vertices.astype(np.float32).ravel())
        data.loops.add(len(corners))
        data.attributes[".corner_vert"].data.foreach_set("value", corners)
        data.polygons.add(len(faces))
        data.polygons.foreach_set("loop_start", np.arange(0, len(corners), 3, dtype=np.int32))
        data.update(calc_edges=True)
        data.shade_smooth()
        if sharp_angle is not None:
            data.set_sharp_from_angle(angle=np.radians(sharp_angle))
        yield data


@contextmanager
def new_object(context: Any, name: str, data: Any) -> Iterator[Any]:
    """It becomes the active object, and the only selected one."""
    with removed_on_failure(bpy.data.objects, bpy.data.objects.new(name, data)) as result:
        collection = context.view_layer.active_layer_collection.collection
        is_linked = collection.library or collection.override_library
        (context.scene.collection if is_linked else collection).objects.link(result)
        for other in list(context.view_layer.objects.selected):
            other.select_set(False)
        result.select_set(True)
        context.view_layer.objects.active = result
        yield result


def add_object(context: Any, name: str, mesh: sg.Mesh, location: tuple[float, ...], colour: Any, *, solid: bool) -> Any:
    """UV-mapped, with a material that shows the image `colour`, if there is one."""
    with (
        new_mesh(name, mesh.vertices, mesh.faces, sharp_angle=60 if solid else None) as data,
        removed_on_failure(bpy.data.materials, new_material(name, colour)) as material,
    ):
        data.uv_layers.new(name="UVMap", do_init=False).uv.foreach_set("vector", _corner_uv(mesh).ravel())
        data.materials.append(material)
        if mesh.error is not None:
            _shade_as_the_dense_surface(data, mesh, solid=solid)
        with new_object(context, name, data) as result:
            result.location = location
    return result


def _corner_uv(mesh: sg.Mesh) -> Array:
    """(F, 3, 2). A grid's face spans the whole image only across a panorama's seam, and then continues past it."""
    uv = mesh.uv[mesh.faces]
    u = uv[..., 0]
    if mesh.error is None:
        u += (np.maximum(np.maximum(u[:, 0], u[:, 1]), u[:, 2])[:, None] - u) > 0.9
    return uv


def _shade_as_the_dense_surface(data: Any, mesh: sg.Mesh, *, solid: bool) -> None:
    """An adaptive mesh's long triangles would show. A solid's walls and base keep their own normals, given as zero."""
    normals = mesh.normals[mesh.faces]
    if solid:
        flat = values(data.polygon_normals, "vector", np.float32, 3)
        normals[np.einsum("fcx,fx->fc", normals, flat).min(axis=1) < 0.8] = 0
    data.normals_split_custom_set(normals.reshape(-1, 3))


def add_uv_map(data: Any, name: str, uv: Array) -> str:
    """`uv` has a row for each loop. Returns the name that the new map got."""
    layer = data.uv_layers.new(name=name, do_init=False)
    if layer is None:
        raise sg.InputError(f"'{data.name}' has no room for the UV map '{name}'; remove one of its eight")
    layer.uv.foreach_set("vector", uv.astype(np.float32).ravel())
    return str(layer.name)


def show_image(context: Any, image: Any, *, may_open_window: bool) -> None:
    """In the Image Editor that asked for it, or any other, or else in a new window."""
    areas = [context.area, *(area for window in context.window_manager.windows for area in window.screen.areas)]
    area = next((each for each in areas if each is not None and each.type == "IMAGE_EDITOR"), None)
    if area is not None:
        area.spaces.active.image = image
    elif may_open_window:
        # A window that opens inside a modal operator keeps that operator from ending.
        bpy.app.timers.register(partial(_open_window, image.name), first_interval=0.1)


def _open_window(image: str) -> None:
    windows = bpy.context.window_manager.windows
    with bpy.context.temp_override(window=windows[0], area=windows[0].screen.areas[0]):
        opened = bpy.ops.wm.window_new() == {"FINISHED"}
    if opened:
        area = windows[-1].screen.areas[0]
        area.ui_type = "IMAGE_EDITOR"
        area.spaces.active.image = bpy.data.images.get(image)


def add_height_image(name: str, heights: Array) -> Any:
    """A packed image from 0 to 1. Its `height_range` is that span in the heights' unit, and `midlevel` is zero."""
    low, span = float(np.nanmin(heights)), float(np.nanmax(heights) - np.nanmin(heights))
    rgba = np.ones((*heights.shape, 4), np.float32)
    rgba[..., :3] = ((np.nan_to_num(heights[::-1]) - low) / (span or 1))[..., None]
    created = bpy.data.images.new(name, heights.shape[1], heights.shape[0], float_buffer=True, is_data=True)
    with removed_on_failure(bpy.data.images, created) as image:
        image.pixels.foreach_set(rgba.ravel())
        image.file_format, image.use_half_precision = "OPEN_EXR", False
        image.pack()
        image["height_range"] = span
        image["midlevel"] = -low / (span or 1)
        # An image that no material uses would be dropped on saving.
        image.use_fake_user = True
    return image
