"""The sidebar, with a section for each operator, and the other ways in: File > Import, and dropping a file."""

from typing import Any, ClassVar, NamedTuple

import bpy

from . import last_result
from .layout import draw_options
from .operators import SG_NORMALS_OT_apply_normal_map as Apply
from .operators import SG_NORMALS_OT_emboss as Emboss
from .operators import SG_NORMALS_OT_height_from_normal_map as Height
from .operators import SG_NORMALS_OT_mesh_from_normal_map as FromMap
from .operators import SG_NORMALS_OT_mesh_from_render as FromRender
from .settings import stated_options
from .shortcuts import SG_NORMALS_OT_printable_relief as Preset
from .shortcuts import SG_NORMALS_OT_save_height_png as SavePng
from .shortcuts import height_image_of


class _Section(NamedTuple):
    """`purpose` shows even while the section is closed, so it must fit the sidebar's width."""

    purpose: str
    action: str
    icon: str


_SECTIONS = {
    FromMap: _Section("A normal map becomes a relief", "Make Mesh", "MESH_GRID"),
    Emboss: _Section("A texture or a logo on a part", "Emboss Selected", "MOD_DISPLACE"),
    Apply: _Section("A model's own maps become real", "Apply to Selected", "MOD_MULTIRES"),
    Height: _Section("A grey displacement image", "Make Height Image", "IMAGE_DATA"),
    FromRender: _Section("The camera's view, or its relief", "Render and Build", "RENDER_STILL"),
}


class _Sidebar:
    bl_label = "SG Normals"
    bl_category = "SG Normals"
    bl_region_type = "UI"
    tools: ClassVar[tuple[Any, ...]]

    def draw_tools(self: Any, context: Any, image: Any) -> None:
        for operator in self.tools:
            section = _SECTIONS[operator]
            header, body = self.layout.panel(operator.plan_name, default_closed=operator is not self.tools[0])
            header.label(text=operator.bl_label)
            hint = (body or self.layout).row()
            hint.active, hint.scale_y = False, 0.7
            hint.label(text=section.purpose)
            if body is not None:
                _draw_tool(body, context, operator, image)


def _draw_tool(layout: Any, context: Any, operator: Any, image: Any) -> None:
    settings = context.scene.sg_normals
    section = _SECTIONS[operator]
    row = layout.row()
    row.scale_y = 1.3
    button = row.operator(operator.bl_idname, text=section.action, icon=section.icon)
    for name, value in stated_options(settings, *operator.groups).items():
        setattr(button, name, getattr(settings, operator.relief_switch) if name == "relief" else value)
    if operator is not FromRender:
        button.image = "" if image is None or (operator is Apply and settings.use_own_maps) else image.name
    if operator is Height and (heights := height_image_of(image)) is not None:
        layout.operator(SavePng.bl_idname, icon="FILE_TICK").image = heights.name
    last_result.draw(layout, context, operator.plan_name)
    if operator is Apply:
        layout.prop(settings, "use_own_maps")
    if operator in (FromMap, FromRender):
        layout.operator(Preset.bl_idname, icon="PRESET").switch = operator.relief_switch
    draw_options(layout, settings, operator.plan_name, operator.groups, operator.relief_switch)


class SG_NORMALS_PT_viewport(_Sidebar, bpy.types.Panel):
    bl_space_type = "VIEW_3D"
    tools = (FromMap, Emboss, Apply, Height, FromRender)

    def draw(self, context: Any) -> None:
        settings = context.scene.sg_normals
        self.layout.label(text="Normal Map")
        self.layout.template_ID(settings, "image", open="image.open")
        self.draw_tools(context, settings.image)


class SG_NORMALS_PT_image_editor(_Sidebar, bpy.types.Panel):
    bl_space_type = "IMAGE_EDITOR"
    tools = (Height, FromMap)

    def draw(self, context: Any) -> None:
        self.draw_tools(context, getattr(context.space_data, "image", None))


class SG_NORMALS_FH_normal_map(bpy.types.FileHandler):
    bl_label = FromMap.bl_label
    bl_import_operator = FromMap.bl_idname
    bl_file_extensions = ".png;.jpg;.jpeg;.tif;.tiff;.tga;.exr;.dds;.bmp;.webp"

    @classmethod
    def poll_drop(cls, context: Any) -> bool:
        return context.area is not None and context.area.type == "VIEW_3D"


def draw_import_entry(menu: Any, context: Any) -> None:
    menu.layout.operator(FromMap.bl_idname, text=f"Normal {FromMap.bl_label}")


PANELS = (SG_NORMALS_PT_viewport, SG_NORMALS_PT_image_editor)
CLASSES = (*PANELS, SG_NORMALS_FH_normal_map)
