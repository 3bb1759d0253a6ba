"""Blender's cameras as the core's."""

from typing import Any

import numpy as np

from ..core import adapters, sg
from .passes import render_rays


def find_camera(scene: Any, name: str = "") -> Any:
    camera = scene.objects.get(name) if name else scene.camera
    if camera is None:
        raise sg.InputError(
            f"the scene has no camera named '{name}'" if name else "the scene has no active camera; add one"
        )
    if camera.type != "CAMERA":
        raise sg.InputError(f"'{camera.name}' is not a camera; choose one")
    return camera


def is_panoramic(camera: Any) -> bool:
    return camera.data.type not in ("PERSP", "ORTHO")


def posed_camera(context: Any, camera: Any, shape: tuple[int, ...]) -> adapters.PosedCamera:
    """The camera as it sees an image of this shape."""
    camera = camera.evaluated_get(context.evaluated_depsgraph_get())
    lens = camera.data
    to_world = np.array(camera.matrix_world, float)
    # Blender's cameras look down -z with y up, and ignore their own scale.
    to_world[:3, :3] *= np.array([1, -1, -1]) / np.linalg.norm(to_world[:3, :3], axis=0)
    if is_panoramic(camera):
        return adapters.PosedCamera(sg.RayCamera(render_rays(context.scene, camera.original.data, shape)), to_world)

    render = context.scene.render
    (height, width) = shape[:2]
    tallness = render.pixel_aspect_y / render.pixel_aspect_x
    horizontal = width >= height * tallness if lens.sensor_fit == "AUTO" else lens.sensor_fit == "HORIZONTAL"
    # The sensor, the orthographic scale and both shifts all refer to the fitted side, here in pixel widths.
    fitted = width if horizontal else height * tallness
    cx = (width - 1) / 2 - lens.shift_x * fitted
    cy = (height - 1) / 2 + lens.shift_y * fitted / tallness
    if lens.type == "PERSP":
        focal = fitted * lens.lens / (lens.sensor_height if lens.sensor_fit == "VERTICAL" else lens.sensor_width)
        return adapters.PosedCamera(sg.Pinhole(focal, focal / tallness, cx, cy), to_world)
    size = lens.ortho_scale / fitted
    to_camera = np.diag([1, tallness, 1, 1.0])
    to_camera[:2, 3] = -cx * size, -cy * size * tallness
    return adapters.PosedCamera(sg.Orthographic(size), to_world @ to_camera)
