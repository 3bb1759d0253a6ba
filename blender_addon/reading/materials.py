"""Materials: the normal map that one uses, a copy without it, and a new one for a new mesh."""

from typing import Any

import bpy
import numpy as np
from mathutils import Euler, Matrix

from ..core import Array, sg


def feeding(socket: Any) -> Any:
    """The link into a socket, past reroutes and muted nodes."""
    while links := [link for link in socket.links if not link.is_muted]:
        node = links[0].from_node
        if node.type != "REROUTE" and not node.mute:
            return links[0]
        through = [each.from_socket for each in node.internal_links if each.to_socket == links[0].from_socket]
        if not through and node.type != "REROUTE":
            break
        socket = through[0] if through else node.inputs[0]
    return None


def _upstream(socket: Any, kind: str) -> list[Any]:
    """The nodes of this kind that reach the socket, the nearest first."""
    seen, sockets = [], [socket]
    for each in sockets:
        if (link := feeding(each)) is not None and link.from_node not in seen:
            seen.append(link.from_node)
            sockets += [] if link.from_node.type == kind else list(link.from_node.inputs)
    return [node for node in seen if node.type == kind]


def surface_output(material: Any) -> Any:
    tree = None if material is None else material.node_tree
    return tree and (tree.get_output_node("CYCLES") or tree.get_output_node("EEVEE"))


def normal_map_nodes(material: Any, image: str = "") -> list[tuple[Any, Any]]:
    """Each Normal Map node that shades the material, with its Image Texture node; only those of `image`, if named."""
    output = surface_output(material)
    found = []
    for node in _upstream(output.inputs["Surface"], "NORMAL_MAP") if output else ():
        textures = [each for each in _upstream(node.inputs["Color"], "TEX_IMAGE") if each.image]
        found += [(node, each) for each in textures if image in ("", each.image.name)]
    return found


def placement(material: Any, texture: Any) -> tuple[str, Array]:
    """The UV map's name, empty for the default one, and the transform of the Mapping nodes after it."""
    own = texture.texture_mapping
    if own.use_min or own.use_max or (own.mapping_x, own.mapping_y) != ("X", "Y"):
        raise sg.InputError(f"in '{material.name}', the Texture Mapping of '{texture.name}' swaps or clips its axes")
    matrix = _mapping(own.vector_type, own.translation, own.rotation, own.scale)
    link = feeding(texture.inputs["Vector"])
    while link is not None and link.from_node.type == "MAPPING":
        node = link.from_node
        matrix @= _mapping(node.vector_type, *(constant(material, each) for each in list(node.inputs)[1:4]))
        link = feeding(node.inputs[0])
    transform = np.array(matrix)[:2, [0, 1, 3]]
    if texture.projection == "FLAT":
        if link is None or (link.from_node.type == "TEX_COORD" and link.from_socket.name == "UV"):
            return "", transform
        if link.from_node.type in ("UVMAP", "ATTRIBUTE"):
            return getattr(link.from_node, "uv_map", None) or getattr(link.from_node, "attribute_name", ""), transform
    raise sg.InputError(f"'{material.name}' does not place '{texture.image.name}' by a UV map; bake the map to one")


def _mapping(kind: str, location: Any, rotation: Any, scale: Any) -> Any:
    """The matrix of a Mapping node, or of a texture's own Texture Mapping."""
    if kind == "NORMAL":
        raise sg.InputError("a Mapping of the type Normal cannot place an image; set it to Point")
    matrix = Matrix.LocRotScale(location if kind in ("POINT", "TEXTURE") else None, Euler(rotation), scale)
    return matrix.inverted_safe() if kind == "TEXTURE" else matrix


def constant(material: Any, socket: Any) -> Any:
    link = feeding(socket)
    if link is None:
        return socket.default_value
    if link.from_node.type != "VALUE":
        raise sg.InputError(f"in '{material.name}', nodes drive the {socket.name} of '{socket.node.name}'; set a value")
    value = link.from_socket.default_value
    return value if socket.type == "VALUE" else (value,) * 3


def disconnect(material: Any, node_name: str) -> None:
    node = material.node_tree.nodes.get(node_name)
    for link in list(node.outputs[0].links) if node else ():
        material.node_tree.links.remove(link)


def switch_nodes_on(material: Any) -> None:
    """From Blender 5.0, every material and world has its nodes, and the switch is on its way out."""
    if bpy.app.version < (5, 0):
        material.use_nodes = True


def new_material(name: str, image: Any) -> Any:
    material = bpy.data.materials.new(name)
    switch_nodes_on(material)
    shader = next(node for node in material.node_tree.nodes if node.type == "BSDF_PRINCIPLED")
    if image is not None:
        texture = material.node_tree.nodes.new("ShaderNodeTexImage")
        texture.image = image
        texture.extension = "EXTEND"
        texture.location = (shader.location.x - 350, 300)
        material.node_tree.links.new(texture.outputs["Color"], shader.inputs["Base Color"])
    return material
