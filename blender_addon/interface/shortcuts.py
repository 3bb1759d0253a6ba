"""Operators that solve nothing: a preset for printing, and saving a height image."""

from typing import Any, ClassVar

import bpy
from bpy.props import BoolProperty, StringProperty

from .operators import PATH_OPTIONS

# The preset's width, relief height and base thickness, in metres.
_PRINT_WIDTH = 0.1
_PRINT_HEIGHT = 0.003
_PRINT_THICKNESS = 0.002


class SG_NORMALS_OT_printable_relief(bpy.types.Operator):
    """Set the options for a watertight relief that is 100 mm wide and 3 mm high, on a base of 2 mm"""

    bl_idname = "sg_normals.printable_relief"
    bl_label = "Preset for Printing"
    bl_options: ClassVar[set[str]] = {"UNDO", "INTERNAL"}

    switch: StringProperty(description="The tool's Relief setting", default="relief", options={"SKIP_SAVE", "HIDDEN"})

    def execute(self, context: Any) -> set[str]:
        settings, units = context.scene.sg_normals, context.scene.unit_settings
        # Without units, a length of 1 is a millimetre, as slicers take it.
        metre = 1000 if units.system == "NONE" else 1 / units.scale_length
        setattr(settings, self.switch, True)
        settings.solid_base = True
        settings.width = _PRINT_WIDTH * metre
        settings.relief_height = _PRINT_HEIGHT * metre
        settings.base_thickness = _PRINT_THICKNESS * metre
        return {"FINISHED"}


def height_image_of(image: Any) -> Any:
    """The image itself if it is a height image, or else the newest one that was made from it, or None."""
    if image is None or "height_range" in image:
        return image
    made = [each for each in bpy.data.images if each.get("normal_map") == image.name]
    return max(made, key=lambda each: each.name, default=None)


class SG_NORMALS_OT_save_height_png(bpy.types.Operator):
    """Save the height image as a 16-bit grey PNG, for CNC, laser and texturing programs"""

    bl_idname = "sg_normals.save_height_png"
    bl_label = "Save as 16-bit PNG"

    image: StringProperty(name="Image", description="The name of a height image", options={"SKIP_SAVE", "HIDDEN"})
    filepath: StringProperty(name="File", description="The PNG to write", subtype="FILE_PATH", options=PATH_OPTIONS)
    filter_glob: StringProperty(description="The files to list", default="*.png", options={"HIDDEN"})
    check_existing: BoolProperty(description="Warn before overwriting a file", default=True, options={"HIDDEN"})

    def invoke(self, context: Any, event: Any) -> set[str]:
        self.filepath = f"{bpy.path.clean_name(self.image)}.png"
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def execute(self, context: Any) -> set[str]:
        from ..core import adapters, sg
        from ..reading import images

        path = bpy.path.ensure_ext(bpy.path.abspath(self.filepath), ".png")
        try:
            if not self.filepath:
                raise sg.InputError("no file was chosen")
            adapters.write_grey_png(path, images.read_pixels(images.named(self.image))[..., 0])
        except (sg.InputError, OSError) as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        self.report({"INFO"}, f"Saved {path}")
        return {"FINISHED"}


CLASSES = (SG_NORMALS_OT_printable_relief, SG_NORMALS_OT_save_height_png)
