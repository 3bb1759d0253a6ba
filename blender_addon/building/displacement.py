"""Wiring a height image into a material or a modifier, at the scale that the object's UV map and Mapping imply."""

from collections.abc import Callable
from typing import Any, NamedTuple

import bpy
import numpy as np

from ..core import Array, adapters, notices, sg
from ..reading import materials, shading
from ..reading.models import triangles_of, values
from .results import add_uv_map

# The UV map that is added for a displacement image that spans several UDIM tiles.
_TILES_UV = "Displacement"
# A coarse mesh is subdivided to about this many faces for a displacing material.
_DISPLACED_FACES = 250_000


class Use(NamedTuple):
    """How a material uses a normal map: one repeat's `width` on the object, whether it `repeats`, and its Axes."""

    width: float
    repeats: bool
    convention: str


def active_material(target: Any) -> Any:
    if target is None or target.type != "MESH" or target.active_material is None:
        raise sg.InputError("there is no active material to displace; select a mesh that has one")
    if target.active_material.library:
        raise sg.InputError(f"the material '{target.active_material.name}' is linked from another file; make it local")
    return target.active_material


def _texture_of(material: Any, image: str) -> Any:
    nodes = material.node_tree.nodes if material.node_tree and image else ()
    shaded = [texture for _, texture in materials.normal_map_nodes(material, image)] if image else []
    others = [node for node in nodes if node.type == "TEX_IMAGE" and node.image and node.image.name == image]
    return next(iter(shaded + others), None)


def use_of(context: Any, target: Any, image: str, pixels: Array) -> Use:
    """The width is in the object's own space, averaged by area."""
    material = active_material(target)
    texture = _texture_of(material, image)
    with triangles_of(context, target) as mesh:
        uv = mesh.uv(*materials.placement(material, texture)) if texture else mesh.uv()
        own = mesh.slots == target.active_material_index
        faces, uv = (each[own] if own.any() else each for each in (mesh.faces, uv))
        points = mesh.vertices[faces]
    edges, steps = points[:, 1:] - points[:, :1], uv[:, 1:] - uv[:, :1]
    area = np.abs(steps[:, 0, 0] * steps[:, 1, 1] - steps[:, 1, 0] * steps[:, 0, 1]).sum()
    if not area > 0:
        raise sg.InputError(f"the UV map of '{target.name}' has no area; unwrap it")
    if adapters.is_atlas(pixels, faces, uv):
        raise sg.InputError(
            f"the map looks baked for '{target.name}', and one height image would tear its seams; use Apply Normal Map"
        )
    width = np.linalg.norm(edges[:, 0] * steps[:, 1, 1:] - edges[:, 1] * steps[:, 0, 1:], axis=1).sum() / area
    wraps = texture is None or texture.extension == "REPEAT"
    crosses_a_border = (np.floor(uv.min(axis=(0, 1)) + 1e-3) < np.floor(uv.max(axis=(0, 1)) - 1e-3)).any()
    return Use(float(width), bool(wraps and crosses_a_border), _convention_in(material, image))


def _convention_in(material: Any, image: str) -> str:
    """Also checks that a height image can take the place of the material's Normal Map nodes."""
    pairs = materials.normal_map_nodes(material, image) if image else []
    for node, texture in pairs:
        if node.space != "TANGENT":
            raise sg.InputError(f"'{material.name}' reads the map in object or world space; use Apply Normal Map")
        unknown = shading.unknown_settings(node) + shading.unknown_settings(texture)
        if materials.feeding(node.inputs["Color"]).from_node != texture:
            unknown.append("the nodes before the Normal Map node")
        if unknown:
            notices.warn(f"The height image ignores {', '.join(unknown)}; Apply Normal Map does not")
    return "DIRECTX" if any(shading.is_directx(node) for node, _ in pairs) else "AUTO"


def displace(material: Any, image: Any, normal_map: str, width: float, *, tileable: bool) -> None:
    """The height image takes over from the image `normal_map`: its Mapping, its strength and its detail."""
    original = _texture_of(material, normal_map)
    nodes = [node for node, _ in materials.normal_map_nodes(material, normal_map)] if normal_map else []
    strength = materials.constant(material, nodes[0].inputs["Strength"]) if nodes else 1
    texture = _wired(material, image, width * strength)
    texture.extension = original.extension if original else "REPEAT" if tileable else "EXTEND"
    for link in original.inputs["Vector"].links if original else ():
        material.node_tree.links.new(link.from_socket, texture.inputs["Vector"])
    for name in ("vector_type", "translation", "rotation", "scale") if original else ():
        setattr(texture.texture_mapping, name, getattr(original.texture_mapping, name))
    for node in nodes:
        materials.disconnect(material, node.name)


def subdivide_if_coarse(target: Any, pixels: int) -> list[str]:
    """A material moves only vertices, so a plain mesh needs more. Returns a line that tells of them."""
    levels = round(np.log(min(pixels, _DISPLACED_FACES) / len(target.data.polygons)) / np.log(4))
    if levels < 2 or any(each.type in ("SUBSURF", "MULTIRES") for each in target.modifiers):
        return []
    _add_subdivision(target, levels)
    return [f"'{target.name}' was subdivided by a modifier. The relief shows in Material Preview and in renders"]


def _add_subdivision(target: Any, levels: int) -> Any:
    modifier = target.modifiers.new("Subdivide", "SUBSURF")
    modifier.subdivision_type, modifier.uv_smooth = "SIMPLE", "NONE"
    modifier.levels = modifier.render_levels = max(levels, 0)
    return modifier


def _wired(material: Any, image: Any, scale: float) -> Any:
    """The new Image Texture node, which drives the material's displacement."""
    materials.switch_nodes_on(material)
    nodes, links = material.node_tree.nodes, material.node_tree.links
    output = material.node_tree.get_output_node("CYCLES") or nodes.new("ShaderNodeOutputMaterial")
    texture, offset = nodes.new("ShaderNodeTexImage"), nodes.new("ShaderNodeDisplacement")
    texture.image = image
    texture.interpolation = "Cubic"
    texture.location = output.location.x - 550, output.location.y - 450
    offset.location = output.location.x - 220, output.location.y - 450
    offset.inputs["Midlevel"].default_value = image["midlevel"]
    offset.inputs["Scale"].default_value = image["height_range"] * scale
    links.new(texture.outputs["Color"], offset.inputs["Height"])
    links.new(offset.outputs["Displacement"], output.inputs["Displacement"])
    material.displacement_method = "BOTH"
    return texture


def uv_of_heights(data: Any, uv: str, heights: adapters.HeightImage) -> str:
    """The name of the UV map that places the image. For UDIM tiles, which lie side by side in it, that is a new one."""
    if not heights.low.any() and (heights.tiles == 1).all():
        return uv
    places = (values(data.uv_layers[uv].uv, "vector", np.float32, 2) - heights.low) / heights.tiles
    return add_uv_map(data, _TILES_UV, places)


def displace_object(
    target: Any, image: Any, uv: str, levels: int, output: str, undo: Callable[[Any, Any], Any]
) -> None:
    """Subdivide, and displace in a modifier or in the materials, by an image of heights in the object's own unit."""
    added = [_add_subdivision(target, levels)]
    if output == "MODIFIER":
        texture = undo(bpy.data.textures, bpy.data.textures.new(image.name, "IMAGE"))
        texture.image = image
        modifier = target.modifiers.new("Displace", "DISPLACE")
        modifier.texture = texture
        modifier.texture_coords = "UV"
        modifier.uv_layer = uv
        modifier.mid_level, modifier.strength = image["midlevel"], image["height_range"]
        added.append(modifier)
    else:
        for material in _own_materials(target, undo):
            node = _wired(material, image, 1)
            place = material.node_tree.nodes.new("ShaderNodeUVMap")
            node.extension = "REPEAT"
            place.uv_map = uv
            place.location = (node.location.x - 220, node.location.y)
            material.node_tree.links.new(place.outputs[0], node.inputs["Vector"])
    # The heights are those of the rest pose.
    first = next((index for index, each in enumerate(target.modifiers) if each.type == "ARMATURE"), None)
    if first is not None and all(each.type == "ARMATURE" or each in added for each in target.modifiers[first:]):
        for place, modifier in enumerate(added, first):
            target.modifiers.move(target.modifiers.find(modifier.name), place)


def _own_materials(target: Any, undo: Callable[[Any, Any], Any]) -> list[Any]:
    """One in every slot, which no other object uses."""
    if not target.material_slots:
        target.data.materials.append(None)
    for slot in target.material_slots:
        if slot.material is None or slot.material.users > 1:
            own = slot.material.copy() if slot.material else materials.new_material(target.name, None)
            slot.material = undo(bpy.data.materials, own)
    return [slot.material for slot in target.material_slots]
