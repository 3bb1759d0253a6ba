# SPDX-License-Identifier: GPL-3.0-or-later
"""SG Normals: rendered or imported normal maps become meshes.

The worker process imports this package too, and has no bpy, so nothing is imported here until Blender asks.
"""


def register() -> None:
    from .interface import registration

    registration.register()


def unregister() -> None:
    from .interface import registration

    registration.unregister()
