"""Wiring a height image into a material, at the scale that the object's UV map and Mapping imply."""

from typing import Any

import numpy as np

from ..core import Array, adapters, sg
from ..reading import materials
from ..reading.models import triangles_of


def active_material(target: Any) -> Any:
    if target is None or target.type != "MESH" or target.active_material is None:
        raise sg.InputError("there is no active material to displace; select a mesh that has one")
    if target.active_material.library:
        raise sg.InputError(f"the material '{target.active_material.name}' is linked from another file; make it local")
    return target.active_material


def _texture_of(material: Any, image: str) -> Any:
    nodes = material.node_tree.nodes if material.node_tree and image else ()
    shading = [texture for _, texture in materials.normal_map_nodes(material, image)] if image else []
    others = [node for node in nodes if node.type == "TEX_IMAGE" and node.image and node.image.name == image]
    return next(iter(shading + others), None)


def image_width_on(context: Any, target: Any, image: str, pixels: Array) -> float:
    """The object-space length of one repeat of the image, averaged by area."""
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
    return float(np.linalg.norm(edges[:, 0] * steps[:, 1, 1:] - edges[:, 1] * steps[:, 0, 1:], axis=1).sum() / area)


def displace(material: Any, image: Any, normal_map: str, width: float, *, tileable: bool) -> None:
    """The height image takes over from the image `normal_map`: its Mapping, its strength and its detail."""
    if material.node_tree is None or not material.use_nodes:
        material.use_nodes = True
    nodes, links, original = material.node_tree.nodes, material.node_tree.links, _texture_of(material, normal_map)
    output = material.node_tree.get_output_node("CYCLES") or nodes.new("ShaderNodeOutputMaterial")
    shading = [node for node, _ in materials.normal_map_nodes(material, normal_map)] if normal_map else []
    texture, offset = nodes.new("ShaderNodeTexImage"), nodes.new("ShaderNodeDisplacement")
    texture.image, texture.interpolation, texture.extension = image, "Cubic", "REPEAT" if tileable else "EXTEND"
    if original is not None:
        texture.extension = original.extension
        for link in original.inputs["Vector"].links:
            links.new(link.from_socket, texture.inputs["Vector"])
    texture.location = output.location.x - 550, output.location.y - 450
    offset.location = output.location.x - 220, output.location.y - 450
    strength = shading[0].inputs["Strength"].default_value if shading else 1
    offset.inputs["Midlevel"].default_value = image["midlevel"]
    offset.inputs["Scale"].default_value = image["height_range"] * width * strength
    links.new(texture.outputs["Color"], offset.inputs["Height"])
    links.new(offset.outputs["Displacement"], output.inputs["Displacement"])
    for node in shading:
        materials.disconnect(material, node.name)
    material.displacement_method = "BOTH"
