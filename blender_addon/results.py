"""Arrays as Blender data. A failure removes whatever was half built."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import bpy
import numpy as np

from .core import Array, sg


@contextmanager
def _removed_on_failure(collection: Any, block: Any) -> Iterator[Any]:
    try:
        yield block
    except BaseException:
        collection.remove(block)
        raise


def add_object(context: Any, name: str, mesh: sg.Mesh, location: tuple[float, ...], *, solid: bool) -> Any:
    """A smooth-shaded, UV-mapped object, as the only selected one."""
    corners = np.ascontiguousarray(mesh.faces, np.int32).ravel()
    with _removed_on_failure(bpy.data.meshes, bpy.data.meshes.new(name)) as data:
        data.vertices.add(len(mesh.vertices))
        data.attributes["position"].data.foreach_set("vector", mesh.vertices.astype(np.float32).ravel())
        data.loops.add(len(corners))
        data.attributes[".corner_vert"].data.foreach_set("value", corners)
        data.polygons.add(len(mesh.faces))
        data.polygons.foreach_set("loop_start", np.arange(0, len(corners), 3, dtype=np.int32))
        data.update(calc_edges=True)
        data.uv_layers.new(name="UVMap", do_init=False).uv.foreach_set("vector", mesh.uv[corners].ravel())
        data.shade_smooth()
        if solid:
            data.set_sharp_from_angle(angle=np.radians(60))
        with _removed_on_failure(bpy.data.objects, bpy.data.objects.new(name, data)) as result:
            result.location = location
            collection = context.view_layer.active_layer_collection.collection
            (
                context.scene.collection if collection.library or collection.override_library else collection
            ).objects.link(result)
            for other in list(context.view_layer.objects.selected):
                other.select_set(False)
            result.select_set(True)
            context.view_layer.objects.active = result
    return result


def add_height_image(name: str, heights: Array) -> Any:
    """A packed image from 0 to 1. Its `height_range` is that span over the image's width, and `midlevel` is zero."""
    low, span = float(np.nanmin(heights)), float(np.nanmax(heights) - np.nanmin(heights))
    rgba = np.ones((*heights.shape, 4), np.float32)
    rgba[..., :3] = ((np.nan_to_num(heights[::-1]) - low) / (span or 1))[..., None]
    created = bpy.data.images.new(name, heights.shape[1], heights.shape[0], float_buffer=True, is_data=True)
    with _removed_on_failure(bpy.data.images, created) as image:
        image.pixels.foreach_set(rgba.ravel())
        image.file_format, image.use_half_precision = "OPEN_EXR", False
        image.pack()
        image["height_range"], image["midlevel"] = span, -low / (span or 1)
        # An image that no material uses would be dropped on saving.
        image.use_fake_user = True
    return image
