"""Adding the extension to Blender, and removing it."""

import bpy

from ..solving import jobs, memory
from . import last_result, operators, panels, redo, settings, shortcuts, status_bar

_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (settings.SceneSettings, *operators.CLASSES, *shortcuts.CLASSES, *panels.CLASSES)
)


def register() -> None:
    _register_classes()
    bpy.types.Scene.sg_normals = bpy.props.PointerProperty(type=settings.SceneSettings)
    bpy.types.TOPBAR_MT_file_import.append(panels.draw_import_entry)
    bpy.app.handlers.load_pre.append(last_result.forget)


def unregister() -> None:
    # Blender drops a running operator without cancelling it.
    if jobs.is_running():
        status_bar.clear(bpy.context)
    jobs.stop_all()
    redo.forget()
    memory.forget()
    last_result.forget()
    bpy.app.handlers.load_pre.remove(last_result.forget)
    bpy.types.TOPBAR_MT_file_import.remove(panels.draw_import_entry)
    del bpy.types.Scene.sg_normals
    _unregister_classes()
