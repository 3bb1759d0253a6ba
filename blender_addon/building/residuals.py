"""Giving a dense mesh's materials the normal map of what its faces could not hold."""

from collections.abc import Callable
from typing import Any

import bpy
import numpy as np

from ..core import Array, sg
from ..reading import shading
from ..solving.models import ResidualMap
from .results import add_uv_map

_UV = "Fine Detail"


def add_residual_uv(data: Any, mesh: sg.DetailedMesh, slots: Array, maps: list[ResidualMap]) -> str:
    """One UV map for all of an object's residual maps, which lie on different faces. `slots` is the plain mesh's."""
    uv = np.zeros_like(maps[0].residual.uv)
    for each in maps:
        rows = np.isin(slots, each.slots)
        uv[rows] = each.residual.uv[rows]
    return add_uv_map(data, _UV, mesh.carry(uv))


def add_residual_image(name: str, colours: Array, undo: Callable[[Any, Any], Any]) -> Any:
    image = undo(bpy.data.images, bpy.data.images.new(name, colours.shape[1], colours.shape[0], is_data=True))
    image.pixels.foreach_set(np.pad(colours[::-1], ((0, 0), (0, 0), (0, 1)), constant_values=1).ravel())
    image.pack()
    return image


def wire_residual(shader: Any, image: Any, uv: str, wrap: str) -> None:
    """Into the shader's Normal, in whichever node tree that lies."""
    nodes, links = shader.id_data.nodes, shader.id_data.links
    place, texture, normal = (nodes.new(f"ShaderNode{each}") for each in ("UVMap", "TexImage", "NormalMap"))
    place.uv_map = normal.uv_map = uv
    texture.image = image
    texture.extension = wrap.upper()
    for node, distance in ((place, 750), (texture, 520), (normal, 220)):
        node.location = shader.location.x - distance, shader.location.y - 700
    shading.unlink(shader.inputs["Normal"])
    links.new(place.outputs[0], texture.inputs["Vector"])
    links.new(texture.outputs["Color"], normal.inputs["Color"])
    links.new(normal.outputs[0], shader.inputs["Normal"])
