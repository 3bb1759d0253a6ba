"""Where a material's shading normal comes from, inside node groups too."""

from collections.abc import Callable, Iterator
from typing import Any

import bpy

from .materials import feeding, surface_output

# The settings of a Normal Map and an Image Texture node that are honoured when an image is read directly.
_HONOURED = {
    "space", "uv_map", "convention", "image", "image_user", "extension", "projection", "projection_blend",
    "texture_mapping", "color_mapping",
}  # fmt: skip
# Values of other settings that give the same surface as the default.
_HARMLESS = {"interpolation": ("Cubic", "Smart", "Closest")}


def is_directx(node: Any) -> bool:
    """Blender 5.1 added the setting."""
    return getattr(node, "convention", "") == "DIRECTX"


def unknown_settings(node: Any) -> list[str]:
    """The labels of a node's changed settings that only a bake would honour, including those of later Blenders."""
    common = bpy.types.ShaderNode.bl_rna.properties
    own = [
        each for each in node.bl_rna.properties if each.identifier not in common and each.identifier not in _HONOURED
    ]
    tree = bpy.data.node_groups.new("SG Normals", "ShaderNodeTree")
    try:
        fresh = tree.nodes.new(node.bl_idname)
        usual = {
            each.identifier: (getattr(fresh, each.identifier), *_HARMLESS.get(each.identifier, ())) for each in own
        }
        return [each.name for each in own if getattr(node, each.identifier) not in usual[each.identifier]]
    finally:
        bpy.data.node_groups.remove(tree)


def nodes_of(tree: Any) -> Iterator[Any]:
    for node in tree.nodes if tree is not None else ():
        yield node
        if node.type == "GROUP":
            yield from nodes_of(node.node_tree)


def is_bent_shader(node: Any) -> bool:
    """A shader whose Normal is linked."""
    is_shader = node.type != "GROUP" and any(each.type == "SHADER" for each in node.outputs)
    return is_shader and "Normal" in node.inputs and feeding(node.inputs["Normal"]) is not None


def bends_normals(material: Any, image: str = "") -> bool:
    """With this image among its nodes, if one is named."""
    nodes = list(nodes_of(material.node_tree)) if surface_output(material) else []
    has_image = any(node.type == "TEX_IMAGE" and node.image and node.image.name == image for node in nodes)
    return (has_image or not image) and any(map(is_bent_shader, nodes))


def has_no_strength(material: Any) -> bool:
    strengths = [
        node.inputs["Strength"] for node in nodes_of(material.node_tree) if node.type in ("NORMAL_MAP", "BUMP")
    ]
    return bool(strengths) and all(feeding(each) is None and each.default_value == 0 for each in strengths)


def _source(node: Any, socket: str, kind: str = "") -> Any:
    link = feeding(node.inputs[socket]) if node is not None and socket in node.inputs else None
    if link is None or link.from_socket != link.from_node.outputs[0]:
        return None
    return link.from_node if kind in ("", link.from_node.type) else None


def plain_chain(material: Any) -> tuple[Any, Any] | None:
    """The Normal Map and Image Texture nodes, if nothing else lies between the image and the only shader."""
    shader = _source(surface_output(material), "Surface")
    node = _source(shader, "Normal", "NORMAL_MAP") if shader is not None and shader.type != "GROUP" else None
    texture = _source(node, "Color", "TEX_IMAGE")
    return (node, texture) if texture is not None and texture.image else None


def private_copy(material: Any, cleanup: Callable[[Any, Any], Any]) -> Any:
    """With its own copies of the groups that hold shaders. `cleanup` is given each new block and its collection."""
    copy = cleanup(bpy.data.materials, material.copy())
    for node in nodes_of(copy.node_tree):
        if node.type == "GROUP" and any(
            each.type == "BSDF_PRINCIPLED" or is_bent_shader(each) for each in nodes_of(node.node_tree)
        ):
            node.node_tree = cleanup(bpy.data.node_groups, node.node_tree.copy())
    return copy


def unlink(socket: Any) -> None:
    for link in list(socket.links):
        socket.id_data.links.remove(link)
