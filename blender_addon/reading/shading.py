"""Where a material's shading normal comes from, inside node groups too."""

from collections.abc import Callable, Iterator
from typing import Any

import bpy

from .materials import feeding, surface_output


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
