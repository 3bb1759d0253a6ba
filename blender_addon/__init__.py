# SPDX-License-Identifier: GPL-3.0-or-later
"""SG Normals: rendered or imported normal maps become meshes."""

import bpy

from .interface import operators, panels, settings
from .solving import jobs, memory

_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (settings.SceneSettings, *operators.CLASSES, *panels.CLASSES)
)


def register() -> None:
    _register_classes()
    bpy.types.Scene.sg_normals = bpy.props.PointerProperty(type=settings.SceneSettings)
    bpy.types.TOPBAR_MT_file_import.append(panels.draw_import_entry)


def unregister() -> None:
    jobs.stop_all()
    memory.forget()
    bpy.types.TOPBAR_MT_file_import.remove(panels.draw_import_entry)
    del bpy.types.Scene.sg_normals
    _unregister_classes()
