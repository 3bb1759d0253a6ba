"""Keeping a new mesh in sight."""

from typing import Any

import numpy as np
from mathutils import Vector

from ..core import Array

# So many of the new mesh's vertices are tried.
_SAMPLES = 50
# An object hides the mesh if this share of them lies inside it.
_INSIDE_SHARE = 0.5


def hide_what_swallows(context: Any, result: Any, vertices: Array) -> list[str]:
    """Hides the meshes, such as the default cube, around a result at the world's origin. Returns a line that says so.

    Anywhere else, the user has placed the 3D cursor, and means the result to be there.
    """
    if any(result.location):
        return []
    sample = vertices[np.random.default_rng(0).integers(len(vertices), size=_SAMPLES)]
    around = [
        each
        for each in context.view_layer.objects
        if each != result and each.type == "MESH" and each.visible_get() and _swallows(context, each, sample)
    ]
    for each in around:
        each.hide_set(True)
    names = ", ".join(f"'{each.name}'" for each in around)
    return [f"Hidden, because the mesh lay inside: {names}"] if around else []


def _swallows(context: Any, target: Any, points: Array) -> bool:
    shown = target.evaluated_get(context.evaluated_depsgraph_get())
    to_own = np.array(shown.matrix_world.inverted_safe())
    own = points @ to_own[:3, :3].T + to_own[:3, 3]
    box = np.array(shown.bound_box)
    boxed = own[((own > box.min(axis=0)) & (own < box.max(axis=0))).all(axis=1)]
    # Seen from inside, a solid's faces point away. The margin keeps a point on its surface outside.
    margin = 1e-3 * float(np.ptp(box, axis=0).max())

    def is_behind_a_face(point: Array, way: Vector) -> bool:
        is_hit, _, normal, _ = shown.ray_cast(Vector(point) + margin * way, way)
        return bool(is_hit and normal.dot(way) > 0)

    inside = sum(all(is_behind_a_face(point, Vector((0, 0, sign))) for sign in (1, -1)) for point in boxed)
    return inside > _INSIDE_SHARE * len(points)
