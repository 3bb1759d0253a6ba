"""The sidebar, with a section for each operator, and the other ways in: File > Import, and dropping a file."""

from typing import Any, ClassVar

import bpy

from .layout import draw_options
from .operators import SG_NORMALS_OT_apply_normal_map as Apply
from .operators import SG_NORMALS_OT_height_from_normal_map as Height
from .operators import SG_NORMALS_OT_mesh_from_normal_map as FromMap
from .operators import SG_NORMALS_OT_mesh_from_render as FromRender
from .settings import option_names

_SECTIONS = {
    FromMap: ("Map to Mesh", "Make Mesh", "MESH_GRID"),
    Apply: ("Apply to Model", "Apply Normal Map", "MOD_MULTIRES"),
    Height: ("Map to Height", "Make Height Image", "IMAGE_DATA"),
    FromRender: ("Render to Mesh", "Mesh from Render", "RENDER_STILL"),
}


class _Sidebar:
    bl_label = "SG Normals"
    bl_category = "SG Normals"
    bl_region_type = "UI"
    tools: ClassVar[tuple[Any, ...]]

    def draw_tools(self: Any, settings: Any, image: Any) -> None:
        for operator in self.tools:
            title, action, icon = _SECTIONS[operator]
            header, body = self.layout.panel(operator.plan_name, default_closed=operator is not self.tools[0])
            header.label(text=title)
            if body is None:
                continue
            button = body.operator(operator.bl_idname, text=action, icon=icon)
            for name in option_names(*operator.groups):
                setattr(button, name, getattr(settings, name))
            if operator is Apply:
                body.prop(settings, "use_own_maps")
            if operator is not FromRender:
                button.image = "" if image is None or (operator is Apply and settings.use_own_maps) else image.name
            draw_options(body, settings, operator.plan_name, operator.groups)


class SG_NORMALS_PT_viewport(_Sidebar, bpy.types.Panel):
    bl_space_type = "VIEW_3D"
    tools = (FromMap, Apply, Height, FromRender)

    def draw(self, context: Any) -> None:
        settings = context.scene.sg_normals
        self.layout.template_ID(settings, "image", open="image.open")
        self.draw_tools(settings, settings.image)


class SG_NORMALS_PT_image_editor(_Sidebar, bpy.types.Panel):
    bl_space_type = "IMAGE_EDITOR"
    tools = (Height, FromMap)

    def draw(self, context: Any) -> None:
        self.draw_tools(context.scene.sg_normals, getattr(context.space_data, "image", None))


class SG_NORMALS_FH_normal_map(bpy.types.FileHandler):
    bl_label = "Normal Map as Mesh"
    bl_import_operator = FromMap.bl_idname
    bl_file_extensions = ".png;.jpg;.jpeg;.tif;.tiff;.tga;.exr;.dds;.bmp;.webp"

    @classmethod
    def poll_drop(cls, context: Any) -> bool:
        return context.area is not None and context.area.type == "VIEW_3D"


def draw_import_entry(menu: Any, context: Any) -> None:
    menu.layout.operator(FromMap.bl_idname, text="Normal Map as Mesh")


PANELS = (SG_NORMALS_PT_viewport, SG_NORMALS_PT_image_editor)
CLASSES = (*PANELS, SG_NORMALS_FH_normal_map)
