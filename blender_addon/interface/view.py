"""Zooming in on a result that would be too small to see, such as a relief of 100 mm in the default scene."""

from typing import Any

from mathutils import Vector

# An object is too small to see if its diagonal is below this share of the viewing distance.
_SMALLEST_SHARE = 0.03
# The view then moves to this many diagonals from it.
_DISTANCE = 2.0


def show_if_tiny(context: Any) -> None:
    result = context.view_layer.objects.active
    if result is None or context.area is None or context.area.type != "VIEW_3D":
        return
    context.view_layer.update()
    view = context.area.spaces.active.region_3d
    diagonal = result.dimensions.length
    if view.view_perspective != "CAMERA" and 0 < diagonal < _SMALLEST_SHARE * view.view_distance:
        centre = sum(map(Vector, result.bound_box), Vector()) / len(result.bound_box)
        view.view_location = result.matrix_world @ centre
        view.view_distance = _DISTANCE * diagonal
