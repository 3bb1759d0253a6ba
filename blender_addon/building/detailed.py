"""The results of Apply Normal Map and Emboss: a copy of each object, with a dense mesh or a displacement map."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import bpy
import numpy as np

from ..core import Array, sg
from ..reading import shading
from ..solving.embossing import Embossed
from ..solving.models import Detailed, ResidualMap, Source
from ..solving.options import ApplyOptions
from . import displacement, residuals, results

_SHARP_ANGLE = 50
# Blender takes a vertex group's weights one value at a time, so they are rounded to this many.
_WEIGHT_LEVELS = 1000
Undo = Callable[[Any, Any], Any]


def add_all(sources: list[Source], options: ApplyOptions, context: Any, solved: Detailed) -> list[str]:
    originals = _originals(context, sources)
    with ExitStack() as stack:
        undo = _undoing(stack)
        added = []
        shared = dict[str, Any]()
        for index, (source, original, mesh) in enumerate(zip(sources, originals, solved.meshes, strict=True)):
            if options.output == "MESH":
                result = _dense_copy(source, original, mesh, stack, "Detailed")
                maps = solved.residuals[index]
                # A material that holds one object's residual or displacement map cannot serve another.
                shaders = _set_materials(result, original, source.applied, {} if maps else shared, undo)
                _add_residuals(result, source, mesh, maps, shaders, undo)
            else:
                result = _copy_of(original, undo(bpy.data.meshes, original.data.copy()), undo, "Detailed")
                _set_materials(result, original, source.applied, {} if options.output == "MATERIAL" else shared, undo)
                heights = solved.heights[index]
                image = undo(bpy.data.images, results.add_height_image(f"{source.name} Displacement", heights.heights))
                levels = round(np.log(len(mesh.faces) / len(source.faces)) / np.log(4))
                uv = displacement.uv_of_heights(result.data, source.rendered_uv, heights)
                displacement.displace_object(result, image, uv, levels, options.output, undo)
            added.append(result)
        _show_instead(context, added, originals)
    lines = _summary(added, originals, [] if solved.heights else solved.meshes, solved.open_edges)
    has_residual = any(solved.residuals) and any(each.applied for each in sources)
    return [*lines, "Finer detail is in a new normal map"] if has_residual else lines


def add_embossed(sources: list[Source], context: Any, solved: Embossed) -> list[str]:
    originals = _originals(context, sources)
    added = []
    with ExitStack() as stack:
        for source, original, mesh in zip(sources, originals, solved.meshes, strict=True):
            added.append(_dense_copy(source, original, mesh, stack, "Embossed"))
            _set_materials(added[-1], original, set(), {}, _undoing(stack))
        _show_instead(context, added, originals)
    units = context.scene.unit_settings
    size, height = (
        bpy.utils.units.to_string(units.system, "LENGTH", each * units.scale_length, precision=3)
        for each in (solved.tile_size, solved.height)
    )
    return [
        *_summary(added, originals, solved.meshes, solved.open_edges),
        f"The picture is {size} wide, with {height} of relief",
    ]


def _originals(context: Any, sources: list[Source]) -> list[Any]:
    originals = [context.scene.objects.get(each.name) for each in sources]
    if None in originals:
        raise sg.InputError(f"'{sources[originals.index(None)].name}' was removed or renamed in the meantime")
    return originals


def _undoing(stack: ExitStack) -> Undo:
    """A function that takes a collection and a new block in it, and has the block removed if the stack fails."""
    return lambda collection, block: stack.enter_context(results.removed_on_failure(collection, block))


def _copy_of(original: Any, data: Any, undo: Undo, suffix: str) -> Any:
    """With the same parent, constraints, animation and collections."""
    result = undo(bpy.data.objects, original.copy())
    result.data = data
    result.hide_render = False
    result.name = data.name = f"{original.name} {suffix}"
    own = [each for each in original.users_collection if not (each.library or each.override_library)]
    for collection in own or [bpy.context.scene.collection]:
        collection.objects.link(result)
    return result


def _dense_copy(source: Source, original: Any, mesh: sg.DetailedMesh, stack: ExitStack, suffix: str) -> Any:
    data = stack.enter_context(results.new_mesh(source.name, mesh.vertices, mesh.faces, sharp_angle=_SHARP_ANGLE))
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
    result = _copy_of(original, data, _undoing(stack), suffix)
    for modifier in [each for each in result.modifiers if each.type != "ARMATURE"]:
        result.modifiers.remove(modifier)
    _add_vertex_groups(result, source, mesh)
    return result


def _add_vertex_groups(result: Any, source: Source, mesh: sg.DetailedMesh) -> None:
    corners = np.empty(len(mesh.vertices), np.intp)
    corners[mesh.faces.ravel()] = np.arange(mesh.faces.size)
    blend = mesh.weights.reshape(-1, 3)[corners]
    parents = source.faces[mesh.source[corners // 3]]
    for name, weights in source.weights.items():
        group = result.vertex_groups.get(name) or result.vertex_groups.new(name=name)
        levels: Array = np.rint(np.sum(weights[parents] * blend, axis=1) * _WEIGHT_LEVELS)
        members = np.flatnonzero(levels)
        members = members[np.argsort(levels[members])]
        found, starts = np.unique(levels[members], return_index=True)
        for level, vertices in zip(found, np.split(members, starts[1:]), strict=False):
            group.add(vertices.tolist(), level / _WEIGHT_LEVELS, "REPLACE")


def _set_materials(
    result: Any, original: Any, applied: set[str], copies: dict[str, Any], undo: Undo
) -> dict[int, list[Any]]:
    """Copies without the normals that are geometry now. Returns, by slot, the shaders that lost theirs just now."""
    unlinked = {}
    for index, material in enumerate(each.material for each in original.material_slots):
        if material is not None and material.name in applied and material.name not in copies:
            copy = copies[material.name] = shading.private_copy(material, undo)
            copy.name = f"{material.name} Detailed"
            unlinked[index] = list(filter(shading.is_bent_shader, shading.nodes_of(copy.node_tree)))
            for shader in unlinked[index]:
                shading.unlink(shader.inputs["Normal"])
        result.material_slots[index].link = "DATA"
        result.material_slots[index].material = material and copies.get(material.name, material)
    return unlinked


def _add_residuals(
    result: Any,
    source: Source,
    mesh: sg.DetailedMesh,
    maps: list[ResidualMap],
    shaders: dict[int, list[Any]],
    undo: Undo,
) -> None:
    used = [each for each in maps if any(slot in shaders for slot in each.slots)]
    uv = residuals.add_residual_uv(result.data, mesh, source.slots, maps) if used else ""
    for each in used:
        image = residuals.add_residual_image(f"{source.name} Fine Detail", each.residual.colours, undo)
        for shader in (shader for slot in each.slots for shader in shaders.get(slot, ())):
            residuals.wire_residual(shader, image, uv, each.wrap)


def _show_instead(context: Any, added: list[Any], originals: list[Any]) -> None:
    for other in list(context.view_layer.objects.selected):
        other.select_set(False)
    for result, original in zip(added, originals, strict=True):
        result.select_set(True)
        for child in [each for each in original.children if each not in originals and not each.library]:
            _adopt(result, child)
        original.hide_set(True)
        original.hide_render = True
    context.view_layer.objects.active = added[0]


def _adopt(parent: Any, child: Any) -> None:
    """The child stays where it is. Its new parent has the old one's transform, but not its vertices."""
    inverse = child.matrix_parent_inverse.copy()
    if child.parent_type in ("VERTEX", "VERTEX_3"):
        inverse = child.parent.matrix_world.inverted_safe() @ child.matrix_world @ child.matrix_basis.inverted_safe()
    child.parent = parent
    child.parent_type = "OBJECT"
    child.matrix_parent_inverse = inverse


def _summary(added: list[Any], originals: list[Any], meshes: list[sg.DetailedMesh], open_edges: int) -> list[str]:
    new, old = (", ".join(f"'{each.name}'" for each in objects) for objects in (added, originals))
    faces = f"{sum(len(each.faces) for each in meshes):,} faces" if meshes else "displaced"
    closure = f"Not closed: {open_edges:,} open edges" if open_edges else "Closed: no open edges"
    return [f"{new}: {faces}", closure, f"Hidden: {old}"]
