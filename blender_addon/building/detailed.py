"""The results of Apply Normal Map: a copy of each object, with a dense mesh or with a displacement map."""

from collections.abc import Callable
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any

import bpy
import numpy as np

from ..core import Array, sg
from ..reading import shading
from ..solving.models import Detailed, Source
from . import displacement, results

_SHARP_ANGLE = 50
# Blender takes a vertex group's weights one value at a time, so they are rounded to this many.
_WEIGHT_LEVELS = 1000
Undo = Callable[[Any, Any], Any]


def add_all(sources: list[Source], options: SimpleNamespace, context: Any, solved: Detailed) -> str:
    originals = [context.scene.objects.get(each.name) for each in sources]
    if None in originals:
        raise sg.InputError(f"'{sources[originals.index(None)].name}' was removed or renamed in the meantime")
    with ExitStack() as stack:

        def undo(collection: Any, block: Any) -> Any:
            return stack.enter_context(results.removed_on_failure(collection, block))

        added: list[Any] = []
        shared: dict[str, Any] = {}
        for index, (source, original, mesh) in enumerate(zip(sources, originals, solved.meshes, strict=True)):
            if options.output == "MESH":
                result = _dense_copy(source, original, mesh, stack.enter_context, undo)
            else:
                result = _copy_of(original, undo(bpy.data.meshes, original.data.copy()), undo)
            # A material that holds one object's displacement map cannot serve another.
            _set_materials(result, original, source.applied, {} if options.output == "MATERIAL" else shared, undo)
            if options.output != "MESH":
                image = undo(
                    bpy.data.images, results.add_height_image(f"{source.name} Displacement", solved.heights[index])
                )
                levels = round(np.log(len(mesh.faces) / len(source.faces)) / np.log(4))
                displacement.displace_object(result, image, source.rendered_uv, levels, options.output, undo)
            added.append(result)
        _show_instead(context, added, originals)
    return _summary(context, added, originals, solved)


def _copy_of(original: Any, data: Any, undo: Undo) -> Any:
    """With the same parent, constraints, animation and collections."""
    result = undo(bpy.data.objects, original.copy())
    result.data, result.hide_render = data, False
    result.name = data.name = f"{original.name} Detailed"
    own = [each for each in original.users_collection if not (each.library or each.override_library)]
    for collection in own or [bpy.context.scene.collection]:
        collection.objects.link(result)
    return result


def _dense_copy(source: Source, original: Any, mesh: sg.DetailedMesh, enter: Callable[[Any], Any], undo: Undo) -> Any:
    data = enter(results.new_mesh(source.name, mesh.vertices, mesh.faces, sharp_angle=_SHARP_ANGLE))
    for name, uv in source.uvs.items():
        data.uv_layers.new(name=name, do_init=False).uv.foreach_set("vector", mesh.carry(uv).ravel())
    if source.uvs:
        data.uv_layers.active = data.uv_layers[source.rendered_uv]
        data.uv_layers[source.rendered_uv].active_render = True
    for name, colours in source.colours.items():
        data.color_attributes.new(name, "FLOAT_COLOR", "CORNER").data.foreach_set("color", mesh.carry(colours).ravel())
    if source.colours:
        data.color_attributes.active_color_index = data.color_attributes.render_color_index = 0
    for _ in original.material_slots:
        data.materials.append(None)
    data.polygons.foreach_set("material_index", source.slots[mesh.source])
    result = _copy_of(original, data, undo)
    for modifier in [each for each in result.modifiers if each.type != "ARMATURE"]:
        result.modifiers.remove(modifier)
    _add_vertex_groups(result, source, mesh)
    return result


def _add_vertex_groups(result: Any, source: Source, mesh: sg.DetailedMesh) -> None:
    corners = np.empty(len(mesh.vertices), np.intp)
    corners[mesh.faces.ravel()] = np.arange(mesh.faces.size)
    blend, parents = mesh.weights.reshape(-1, 3)[corners], source.faces[mesh.source[corners // 3]]
    for name, weights in source.weights.items():
        group = result.vertex_groups.get(name) or result.vertex_groups.new(name=name)
        levels: Array = np.rint(np.sum(weights[parents] * blend, axis=1) * _WEIGHT_LEVELS)
        members = np.flatnonzero(levels)
        members = members[np.argsort(levels[members])]
        found, starts = np.unique(levels[members], return_index=True)
        for level, vertices in zip(found, np.split(members, starts[1:]), strict=False):
            group.add(vertices.tolist(), level / _WEIGHT_LEVELS, "REPLACE")


def _set_materials(result: Any, original: Any, applied: set[str], copies: dict[str, Any], undo: Undo) -> None:
    """Copies without the normals that are geometry now."""
    for slot, material in zip(result.material_slots, [each.material for each in original.material_slots], strict=True):
        if material is not None and material.name in applied and material.name not in copies:
            copy = copies[material.name] = shading.private_copy(material, undo)
            copy.name = f"{material.name} Detailed"
            for shader in list(filter(shading.is_bent_shader, shading.nodes_of(copy.node_tree))):
                shading.unlink(shader.inputs["Normal"])
        slot.link = "DATA"
        slot.material = material and copies.get(material.name, material)


def _show_instead(context: Any, added: list[Any], originals: list[Any]) -> None:
    for other in list(context.view_layer.objects.selected):
        other.select_set(False)
    for result, original in zip(added, originals, strict=True):
        result.select_set(True)
        original.hide_set(True)
        original.hide_render = True
    context.view_layer.objects.active = added[0]


def _summary(context: Any, added: list[Any], originals: list[Any], solved: Detailed) -> str:
    new, old = (", ".join(f"'{each.name}'" for each in objects) for objects in (added, originals))
    parts = [f"{sum(len(each.faces) for each in solved.meshes):,} faces"] if not solved.heights else ["displaced"]
    parts.append(f"{solved.open_edges:,} open edges" if solved.open_edges else "no open edges")
    if np.isfinite(solved.thinnest_wall):
        units = context.scene.unit_settings
        wall = bpy.utils.units.to_string(units.system, "LENGTH", solved.thinnest_wall * units.scale_length, precision=2)
        parts.append(f"thinnest wall {wall}")
    return f"{new}: {', '.join(parts)}; hidden: {old}"
