"""Letting Cycles evaluate materials: their shading normal is baked onto a layout without overlaps."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import bpy
import numpy as np

from ..core import Array, adapters, sg
from ..solving.options import ApplyOptions
from . import shading
from .images import read_pixels
from .materials import surface_output, switch_nodes_on
from .models import Triangles
from .passes import temporary

# The bake has this many texels for each face of the result.
_TEXELS_A_FACE = 1.5
# The smallest bake.
_FEWEST_TEXELS = 256**2
# The largest bake, which bounds the time that Cycles takes.
_MOST_TEXELS = 3000**2
# The number of faces that is allowed for when Faces is automatic.
_AUTOMATIC_FACES = 1_500_000


def baked_map(target: Any, mesh: Triangles, faces: Array, options: ApplyOptions) -> sg.UVNormalMap:
    """Of the (F,) `faces`. Nothing that the bake needs is left behind."""
    if "cycles" not in bpy.context.preferences.addons:
        raise sg.InputError("this material is evaluated with Cycles; enable it in Preferences > Add-ons")
    texels = int(np.clip(_TEXELS_A_FACE * (options.max_faces or _AUTOMATIC_FACES), _FEWEST_TEXELS, _MOST_TEXELS))
    layout = adapters.separate_islands(mesh.vertices[mesh.faces[faces]], mesh.polygons()[faces], texels)
    uv = np.zeros((len(faces), 3, 2), np.float32)
    uv[faces] = layout.uv
    with ExitStack() as stack:

        def for_now(collection: Any, block: Any) -> Any:
            return stack.enter_context(temporary(collection, block))

        image = bpy.data.images.new("SG Normals", layout.width, layout.height, float_buffer=True, is_data=True)
        for_now(bpy.data.images, image)
        data = for_now(bpy.data.meshes, mesh.copy_with_uv(uv))
        _set_materials(data, [_for_baking(slot.material, image, for_now) for slot in target.material_slots])
        stand_in = for_now(bpy.data.objects, bpy.data.objects.new("SG Normals", data))
        stand_in.matrix_world = target.matrix_world
        _bake(for_now(bpy.data.scenes, bpy.data.scenes.new("SG Normals")), stand_in, layout.gap)
        pixels = read_pixels(image)[..., :3].copy()
        tangents = Triangles(target.name, data).tangents(data.uv_layers.active.name)
    return sg.UVNormalMap(
        pixels, uv, faces=faces, tangents=tangents, space="tangent", convention="opengl", strength=options.strength
    )


def _set_materials(data: Any, materials: list[Any]) -> None:
    for index, material in enumerate(materials):
        data.materials[index] = material


def _for_baking(material: Any, image: Any, for_now: Callable[[Any, Any], Any]) -> Any:
    """A copy that bakes into `image`. Its clear coat and displacement stay with the material, so they are left out."""
    copy = (
        shading.private_copy(material, for_now)
        if material
        else for_now(bpy.data.materials, bpy.data.materials.new("SG Normals"))
    )
    if not surface_output(copy):
        switch_nodes_on(copy)
    for node in shading.nodes_of(copy.node_tree):
        node.select = False if node.id_data == copy.node_tree else node.select
        if node.type == "BSDF_PRINCIPLED":
            shading.unlink(node.inputs["Coat Weight"])
            node.inputs["Coat Weight"].default_value = 0
        elif node.type == "OUTPUT_MATERIAL" and node.id_data == copy.node_tree:
            shading.unlink(node.inputs["Displacement"])
    texture = copy.node_tree.nodes.active = copy.node_tree.nodes.new("ShaderNodeTexImage")
    texture.image = image
    texture.select = True
    return copy


def _bake(scene: Any, stand_in: Any, margin: int) -> None:
    scene.collection.objects.link(stand_in)
    scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", 1, False
    layer = scene.view_layers[0]
    only = [stand_in]
    layer.update()
    layer.objects.active = stand_in
    stand_in.select_set(True, view_layer=layer)
    chosen = {
        "active_object": stand_in,
        "object": stand_in,
        "selected_objects": only,
        "selected_editable_objects": only,
    }
    with bpy.context.temp_override(scene=scene, view_layer=layer, **chosen):
        try:
            bpy.ops.object.bake(type="NORMAL", normal_space="TANGENT", margin=margin, margin_type="EXTEND")
        except RuntimeError as error:
            raise sg.InputError(f"Cycles could not bake the material's normals: {error}") from error
