"""The operators under `bpy.ops.sg_normals`."""

from typing import Any

import bpy
from bpy.props import BoolProperty, StringProperty

from .running import SolvingOperator
from .settings import (
    ApplyOptions,
    AxesOption,
    DepthOptions,
    EmbossOptions,
    FilterOptions,
    HeightOptions,
    InvertOption,
    MapOptions,
    MeshOptions,
    PlacementOptions,
    PlaqueOptions,
    PriorOptions,
    ReliefOptions,
    SolveOptions,
    StrengthOption,
    TilingOptions,
    WidthOptions,
)

PATH_OPTIONS = {"SKIP_SAVE", "PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else {"SKIP_SAVE"}


class _ReadsMap(SolvingOperator):
    image: StringProperty(name="Image", description="The name of a normal map in this file", options={"SKIP_SAVE"})
    filepath: StringProperty(
        name="File", description="A normal map on disk, instead of Image", subtype="FILE_PATH", options=PATH_OPTIONS
    )
    filter_image: BoolProperty(description="List images", default=True, options={"HIDDEN"})
    filter_folder: BoolProperty(description="List folders", default=True, options={"HIDDEN"})

    def invoke(self, context: Any, event: Any) -> set[str]:
        if self.image or self.filepath:
            return SolvingOperator.invoke(self, context, event)
        self.from_interface = True
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}


class SG_NORMALS_OT_mesh_from_normal_map(
    _ReadsMap,
    WidthOptions,
    PlacementOptions,
    SolveOptions,
    StrengthOption,
    AxesOption,
    InvertOption,
    MapOptions,
    TilingOptions,
    FilterOptions,
    MeshOptions,
    DepthOptions,
    PriorOptions,
    ReliefOptions,
    PlaqueOptions,
    bpy.types.Operator,
):
    """Make a mesh from a normal map, or from a render saved as multilayer EXR"""

    bl_idname = "sg_normals.mesh_from_normal_map"
    bl_label = "Map to Mesh"
    plan_name = "mesh_from_normal_map"


class SG_NORMALS_OT_mesh_from_render(
    SolvingOperator,
    SolveOptions,
    StrengthOption,
    MeshOptions,
    DepthOptions,
    ReliefOptions,
    PlaqueOptions,
    WidthOptions,
    InvertOption,
    bpy.types.Operator,
):
    """Render the active camera's normals, and rebuild what it sees in the same place, or as a bas-relief"""

    bl_idname = "sg_normals.mesh_from_render"
    bl_label = "Mesh from Render"
    plan_name = "mesh_from_render"
    relief_switch = "relief_of_render"


class SG_NORMALS_OT_height_from_normal_map(
    _ReadsMap,
    SolveOptions,
    StrengthOption,
    AxesOption,
    InvertOption,
    MapOptions,
    TilingOptions,
    FilterOptions,
    HeightOptions,
    ReliefOptions,
    bpy.types.Operator,
):
    """Make a height image from a normal map"""

    bl_idname = "sg_normals.height_from_normal_map"
    bl_label = "Map to Height"
    plan_name = "height_from_normal_map"
    relief_switch = "relief_of_height"
    adds_object = False


class SG_NORMALS_OT_apply_normal_map(SolvingOperator, ApplyOptions, StrengthOption, AxesOption, bpy.types.Operator):
    """Make copies of the selected meshes that have their materials' normal detail as real geometry"""

    bl_idname = "sg_normals.apply_normal_map"
    bl_label = "Apply Normal Map"
    plan_name = "apply_normal_map"

    image: StringProperty(
        name="Image", description="The name of a normal map. Empty takes each material's own", options={"SKIP_SAVE"}
    )


class SG_NORMALS_OT_emboss(_ReadsMap, EmbossOptions, InvertOption, AxesOption, bpy.types.Operator):
    """Make copies of the selected meshes that are embossed with a normal map or a grey picture. They need no UVs"""

    bl_idname = "sg_normals.emboss"
    bl_label = "Emboss"
    plan_name = "emboss"
    starts_in_edit_mode = True


CLASSES = (
    SG_NORMALS_OT_emboss,
    SG_NORMALS_OT_apply_normal_map,
    SG_NORMALS_OT_mesh_from_normal_map,
    SG_NORMALS_OT_mesh_from_render,
    SG_NORMALS_OT_height_from_normal_map,
)
