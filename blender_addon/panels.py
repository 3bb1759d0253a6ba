"""The sidebar panels and the File > Import entry."""

from typing import Any

import bpy

from .operators import SG_NORMALS_OT_height_from_normal_map as Height
from .operators import SG_NORMALS_OT_mesh_from_normal_map as FromMap
from .operators import SG_NORMALS_OT_mesh_from_render as FromRender
from .settings import (
    DepthOptions,
    HeightOptions,
    MapOptions,
    MeshOptions,
    PlacementOptions,
    SolveOptions,
    draw_options,
    option_names,
)


def _button(layout: Any, operator: Any, settings: Any, icon: str) -> Any:
    """A button that runs the operator with the sidebar's options."""
    properties = layout.operator(operator.bl_idname, icon=icon)
    for name in option_names(*operator.groups):
        setattr(properties, name, getattr(settings, name))
    return properties


def _draw_map_tools(layout: Any, settings: Any, image: Any) -> None:
    for operator, icon in ((FromMap, "MESH_GRID"), (Height, "IMAGE_DATA")):
        _button(layout, operator, settings, icon).image = image.name if image else ""


def _draw_settings(layout: Any, settings: Any) -> None:
    for groups in ((SolveOptions, MapOptions), (PlacementOptions, MeshOptions, DepthOptions), (HeightOptions,)):
        layout.separator()
        draw_options(layout, settings, *groups)


class _Sidebar:
    bl_label = "SG Normals"
    bl_category = "SG Normals"
    bl_region_type = "UI"


class SG_NORMALS_PT_viewport(_Sidebar, bpy.types.Panel):
    bl_space_type = "VIEW_3D"

    def draw(self, context: Any) -> None:
        settings = context.scene.sg_normals
        self.layout.template_ID(settings, "image", open="image.open")
        _draw_map_tools(self.layout, settings, settings.image)
        _button(self.layout, FromRender, settings, "RENDER_STILL")
        _draw_settings(self.layout, settings)


class SG_NORMALS_PT_image_editor(_Sidebar, bpy.types.Panel):
    bl_space_type = "IMAGE_EDITOR"

    def draw(self, context: Any) -> None:
        _draw_map_tools(self.layout, context.scene.sg_normals, getattr(context.space_data, "image", None))
        _draw_settings(self.layout, context.scene.sg_normals)


def draw_import_entry(menu: Any, context: Any) -> None:
    menu.layout.operator(FromMap.bl_idname, text="Normal Map as Mesh")


CLASSES = (SG_NORMALS_PT_viewport, SG_NORMALS_PT_image_editor)
