"""Wiring a height image into a material, at the scale that the object's UV map implies."""

from typing import Any

import numpy as np

from .core import sg


def active_material(target: Any) -> Any:
    if target is None or target.type != "MESH" or target.active_material is None:
        raise sg.InputError("there is no active material to displace; select a mesh that has one")
    if target.active_material.library:
        raise sg.InputError(f"the material '{target.active_material.name}' is linked from another file; make it local")
    return target.active_material


def image_width_on(target: Any) -> float:
    """The object-space length of one unit of U, averaged by area."""
    target.update_from_editmode()
    data = target.data
    # A copy, because a mesh in Edit Mode shows empty UV layers.
    mesh = target.to_mesh() if data.is_editmode else data
    try:
        if mesh.uv_layers.active is None:
            raise sg.InputError(f"'{target.name}' has no UV map, so the image's size on it is unknown; unwrap it")
        mesh.calc_loop_triangles()
        points = _values(mesh.vertices, "co", np.float32, 3)[_values(mesh.loop_triangles, "vertices", np.int32, 3)]
        uv = _values(mesh.uv_layers.active.uv, "vector", np.float32, 2)[
            _values(mesh.loop_triangles, "loops", np.int32, 3)
        ]
    finally:
        target.to_mesh_clear()
    edges, steps = points[:, 1:] - points[:, :1], uv[:, 1:] - uv[:, :1]
    area = np.abs(steps[:, 0, 0] * steps[:, 1, 1] - steps[:, 1, 0] * steps[:, 0, 1]).sum()
    if not area > 0:
        raise sg.InputError(f"the UV map of '{target.name}' has no area; unwrap it")
    return float(np.linalg.norm(edges[:, 0] * steps[:, 1, 1:] - edges[:, 1] * steps[:, 0, 1:], axis=1).sum() / area)


def _values(collection: Any, name: str, dtype: type, width: int) -> Any:
    values: Any = np.empty(len(collection) * width, dtype)
    collection.foreach_get(name, values)
    return values.reshape(-1, width)


def displace(material: Any, image: Any, width: float, *, tileable: bool) -> None:
    if material.node_tree is None or not material.use_nodes:
        material.use_nodes = True
    nodes, links = material.node_tree.nodes, material.node_tree.links
    output = material.node_tree.get_output_node("CYCLES") or nodes.new("ShaderNodeOutputMaterial")
    texture, offset = nodes.new("ShaderNodeTexImage"), nodes.new("ShaderNodeDisplacement")
    texture.image, texture.interpolation, texture.extension = image, "Cubic", "REPEAT" if tileable else "EXTEND"
    texture.location = output.location.x - 550, output.location.y - 450
    offset.location = output.location.x - 220, output.location.y - 450
    offset.inputs["Midlevel"].default_value = image["midlevel"]
    offset.inputs["Scale"].default_value = image["height_range"] * width
    links.new(texture.outputs["Color"], offset.inputs["Height"])
    links.new(offset.outputs["Displacement"], output.inputs["Displacement"])
    material.displacement_method = "BOTH"
