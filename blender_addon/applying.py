"""Apply Normal Map: from an object and its materials to arrays, and from the result to a new object."""

from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any, NamedTuple

import bpy
import numpy as np

from .building import results
from .core import Array, adapters, sg
from .reading import images, materials
from .reading.models import Triangles, triangles_of
from .solving.surfaces import Report, Solved

_SHARP_ANGLE = 50


class Source(NamedTuple):
    """`applied` names, for each material, the Normal Map node that is being turned into geometry."""

    name: str
    vertices: Array
    faces: Array
    normals: Array
    slots: Array
    uvs: dict[str, Array]
    rendered_uv: str
    colours: dict[str, Array]
    maps: list[sg.UVNormalMap]
    applied: dict[str, str]


def read(context: Any, options: SimpleNamespace) -> Source:
    target = context.view_layer.objects.active
    if target is None or target.type != "MESH":
        raise sg.InputError("there is no active mesh; select the model that has the normal map")
    slots = [slot.material for slot in target.material_slots]
    with triangles_of(context, target) as mesh:
        maps, applied, plain, loaded = [], {}, [], {}
        for index, material in enumerate(slots):
            faces = np.minimum(mesh.slots, len(slots) - 1) == index
            if not faces.any():
                continue
            if not (found := materials.normal_map_nodes(material, options.image)):
                plain += [f"'{material.name}'"] if material else []
                continue
            node, texture = found[0]
            if len({each.image.name for _, each in found}) > 1:
                adapters.warn(f"'{material.name}' mixes several normal maps; only '{texture.image.name}' was applied")
            if texture.image.name not in loaded:
                loaded[texture.image.name] = images.read_tiles(texture.image.name)
            maps.append(_used_map(target, mesh, material, node, texture, loaded[texture.image.name], faces, options))
            applied[material.name] = node.name
        if not maps:
            maps.append(_named_map(target, mesh, options))
        elif plain:
            adapters.note(f"{', '.join(plain)} had no such normal map, so those faces keep their shape")
        if target.vertex_groups or target.data.shape_keys:
            adapters.note("the new mesh is in the present pose, without vertex groups or shape keys")
        return Source(
            target.name, mesh.vertices, mesh.faces, mesh.normals(), mesh.slots, mesh.all_uvs(), mesh.uv_name(),
            mesh.colours(), maps, applied,
        )  # fmt: skip


def _named_map(target: Any, mesh: Triangles, options: SimpleNamespace) -> sg.UVNormalMap:
    if not options.image:
        raise sg.InputError(
            f"no material of '{target.name}' has an image that feeds a Normal Map node outside a group; "
            "choose the image yourself"
        )
    uv, pixels = mesh.uv(), images.read_tiles(options.image)
    trees = [slot.material.node_tree for slot in target.material_slots if slot.material and slot.material.node_tree]
    for node in (node for tree in trees for node in tree.nodes if node.type == "TEX_IMAGE" and node.image):
        if node.image.name == options.image and node.outputs[0].is_linked:
            adapters.warn(f"a material uses '{options.image}' in a way that could not be followed; disconnect it there")
    return sg.UVNormalMap(
        pixels,
        uv,
        tangents=mesh.tangents(""),
        space=options.map_space,
        convention=options.convention,
        strength=options.strength,
    )


def _used_map(
    target: Any,
    mesh: Triangles,
    material: Any,
    node: Any,
    texture: Any,
    pixels: Array | dict[int, Array],
    faces: Array,
    options: SimpleNamespace,
) -> sg.UVNormalMap:
    uv_name, transform = materials.placement(material, texture)
    axes = np.array(target.matrix_world)[:3, :3].T if "WORLD" in node.space else np.eye(3)
    axes = axes / np.cbrt(abs(np.linalg.det(axes)) or 1) * ((1, -1, -1) if "BLENDER" in node.space else 1)
    # Under a turned or mirrored Mapping, the relief is the image's only in the image's own frame.
    upright = np.allclose(transform[[0, 1], [1, 0]], 0, atol=1e-6) and (transform[[0, 1], [0, 1]] > 0).all()
    space = "AUTO" if node.space == "TANGENT" else "OBJECT"
    declared = "DIRECTX" if getattr(node, "convention", "") == "DIRECTX" else "AUTO"
    return sg.UVNormalMap(
        pixels,
        mesh.uv(uv_name, transform),
        faces=faces,
        tangents=mesh.tangents(uv_name) if upright else None,
        space=space if options.map_space == "AUTO" else options.map_space,
        convention=declared if options.convention == "AUTO" else options.convention,
        axes=axes,
        strength=options.strength * materials.constant(material, node.inputs["Strength"]),
        wrap=texture.extension,
    )


def solve(source: Source, options: SimpleNamespace, progress: Report) -> Solved:
    mesh = sg.apply_normal_map(
        source.vertices,
        source.faces,
        source.maps,
        normals=source.normals,
        max_faces=options.max_faces,
        progress=progress,
    )
    return Solved(mesh, f"{len(mesh.faces):,} faces")


def finish(source: Source, context: Any, solved: Solved) -> str:
    original, mesh = context.scene.objects.get(source.name), solved.value
    assert isinstance(mesh, sg.DetailedMesh)
    if original is None:
        raise sg.InputError(f"'{source.name}' was removed or renamed in the meantime")
    with ExitStack() as undo:
        name, copies = f"{source.name} Detailed", {}
        data = undo.enter_context(results.new_mesh(name, mesh.vertices, mesh.faces, sharp_angle=_SHARP_ANGLE))
        for uv_name, uv in source.uvs.items():
            data.uv_layers.new(name=uv_name, do_init=False).uv.foreach_set("vector", mesh.carry(uv).ravel())
        data.uv_layers.active = data.uv_layers[source.rendered_uv]
        data.uv_layers[source.rendered_uv].active_render = True
        for colour_name, colours in source.colours.items():
            layer = data.color_attributes.new(colour_name, "FLOAT_COLOR", "CORNER")
            layer.data.foreach_set("color", mesh.carry(colours).ravel())
        if source.colours:
            data.color_attributes.active_color_index = data.color_attributes.render_color_index = 0
        for material in (slot.material for slot in original.material_slots):
            if material is not None and material.name in source.applied and material.name not in copies:
                copy = copies[material.name] = undo.enter_context(
                    results.removed_on_failure(bpy.data.materials, material.copy())
                )
                copy.name = f"{material.name} Detailed"
                materials.disconnect(copy, source.applied[material.name])
            data.materials.append(material and copies.get(material.name, material))
        data.polygons.foreach_set("material_index", source.slots[mesh.source])
        result = undo.enter_context(results.new_object(context, name, data))
        result.matrix_world = original.matrix_world
        original.hide_set(True)
        original.hide_render = True
    return f"'{result.name}': {solved.remark}; '{source.name}' is hidden"
