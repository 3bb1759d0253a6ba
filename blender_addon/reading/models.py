"""A mesh object as it renders, in arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import bpy
import numpy as np

from ..core import Array, sg


def values(collection: Any, name: str, dtype: type, width: int) -> Array:
    flat: Array = np.empty(len(collection) * width, dtype)
    collection.foreach_get(name, flat)
    return flat.reshape(-1, width)


class Triangles:
    """Reads a mesh by triangles. Corner arrays are (F, 3, C)."""

    def __init__(self, name: str, mesh: Any) -> None:
        self._name, self._mesh = name, mesh
        mesh.calc_loop_triangles()
        if not len(mesh.loop_triangles):
            raise sg.InputError(f"'{name}' has no faces")
        self.vertices = values(mesh.vertices, "co", np.float32, 3)
        self.faces, self._loops = (values(mesh.loop_triangles, each, np.int32, 3) for each in ("vertices", "loops"))
        self.slots = values(mesh.loop_triangles, "material_index", np.int32, 1)[:, 0]

    def normals(self) -> Array:
        return values(self._mesh.corner_normals, "vector", np.float32, 3)[self._loops]

    def polygons(self) -> Array:
        return values(self._mesh.loop_triangles, "polygon_index", np.int32, 1)[:, 0]

    def flagged(self, name: str) -> Array | None:
        """(F,): a boolean attribute of each triangle's polygon, or None if the mesh lacks it."""
        flags = self._mesh.attributes.get(name)
        return None if flags is None else values(flags.data, "value", bool, 1)[self.polygons(), 0]

    def weights(self, groups: list[str]) -> dict[str, Array]:
        """(V,) for each vertex group."""
        found = np.zeros((len(groups), len(self.vertices)), np.float32)
        for vertex in self._mesh.vertices if groups else ():
            for member in vertex.groups:
                found[member.group : member.group + 1, vertex.index] = member.weight
        return dict(zip(groups, found, strict=True))

    def copy_with_uv(self, uv: Array) -> Any:
        """A new mesh whose active UV map is this further one. The one that renders stays."""
        data = self._mesh.copy()
        if not len(data.uv_layers):
            data.uv_layers.new()
        rendered = Triangles(self._name, data).uv_name()
        layer = data.uv_layers.new(name="SG Normals")
        if layer is None:
            bpy.data.meshes.remove(data)
            raise sg.InputError(f"'{self._name}' has no room for the UV map that a bake needs; remove one of its eight")
        on_loops = np.zeros((len(data.loops), 2), np.float32)
        on_loops[self._loops] = uv
        layer.uv.foreach_set("vector", on_loops.ravel())
        data.uv_layers.active = layer
        data.uv_layers[rendered].active_render = True
        return data

    def uv_name(self, name: str = "") -> str:
        """The named UV map, or else the one that renders."""
        layers = self._mesh.uv_layers
        if not len(layers):
            raise sg.InputError(f"'{self._name}' has no UV map, so the image's place on it is unknown; unwrap it")
        if name and name not in layers:
            raise sg.InputError(f"'{self._name}' has no UV map named '{name}', which its material asks for")
        return name or next((layer.name for layer in layers if layer.active_render), layers[0].name)

    def uv(self, name: str = "", transform: Array | None = None) -> Array:
        uv = values(self._mesh.uv_layers[self.uv_name(name)].uv, "vector", np.float32, 2)[self._loops]
        return uv if transform is None else uv @ transform[:, :2].T + transform[:, 2]

    def all_uvs(self) -> dict[str, Array]:
        return {name: self.uv(name) for name in self._mesh.uv_layers.keys()}  # noqa: SIM118

    def colours(self) -> dict[str, Array]:
        return {
            each.name: values(each.data, "color", np.float32, 4)[self.faces if each.domain == "POINT" else self._loops]
            for each in self._mesh.color_attributes
        }

    def tangents(self, name: str) -> Array | None:
        """Blender's own, which it gives only for triangles and quads."""
        if values(self._mesh.polygons, "loop_total", np.int32, 1).max() > 4:
            return None
        self._mesh.calc_tangents(uvmap=self.uv_name(name))
        parts = [
            values(self._mesh.loops, each, np.float32, width) for each, width in (("tangent", 3), ("bitangent_sign", 1))
        ]
        return np.hstack(parts)[self._loops]


@contextmanager
def triangles_of(context: Any, target: Any) -> Iterator[Triangles]:
    """With modifiers and shape keys applied."""
    target.update_from_editmode()
    graph = context.evaluated_depsgraph_get()
    shown = target if target.data.is_editmode else target.evaluated_get(graph)
    try:
        yield Triangles(target.name, shown.to_mesh(preserve_all_data_layers=True, depsgraph=graph))
    finally:
        shown.to_mesh_clear()


@contextmanager
def at_rest(targets: list[Any]) -> Iterator[None]:
    """Armatures are switched off for the moment, since the result keeps them."""
    posing = [each for target in targets for each in target.modifiers if each.type == "ARMATURE" and each.show_viewport]
    for modifier in posing:
        modifier.show_viewport = False
    try:
        yield
    finally:
        for modifier in posing:
            modifier.show_viewport = True
