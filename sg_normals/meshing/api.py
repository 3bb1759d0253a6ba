"""A depth image as a mesh: picks the mesher, and lifts its triangles into space."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..geometry.cameras import is_mirrored
from ..geometry.mesh import Mesh, vertex_normals
from ..geometry.ray_camera import RayCamera
from .adaptive import adaptive_sheet
from .field import NO_FACES, Field, Sheet
from .grid import grid_sheet
from .seam import closed_turn
from .solid import add_base, rim_edges, without_pinches


def mesh_from_field(
    field: Field, limit: int | None, tolerance: float | None, base: float | None, *, adaptive: bool, smooth: bool
) -> Mesh:
    error = None
    camera = field.camera
    solid = base is not None
    if adaptive:
        sheet, error = adaptive_sheet(field, tolerance, limit, smooth=smooth, solid=solid)
    else:
        sheet = _grid_within(field, limit, smooth=smooth, solid=solid)
    if isinstance(camera, RayCamera) and camera.is_full_turn:
        sheet = closed_turn(sheet, field, camera)
    (u, v), (height, width) = (sheet.points + field.origin).T, field.image_shape
    vertices = camera.back_project(u, v, field.converted(sheet.levels))
    if not np.isfinite(vertices).all():
        # An outline can reach half a pixel beyond the circle in which a lens model holds.
        rows, columns = np.divmod(sheet.owners, field.valid.shape[1])
        own = camera.back_project(columns + field.origin[0], rows + field.origin[1], field.converted(sheet.levels))
        vertices = np.where(np.isfinite(vertices), vertices, own)
    winding = -1 if is_mirrored(camera) else 1
    normals = field.normals(sheet.owners) if adaptive else winding * vertex_normals(vertices, sheet.faces)
    uv = np.stack([(u + 0.5) / width, 1 - (v + 0.5) / height], axis=1).astype(np.float32)
    mesh = Mesh(vertices, sheet.faces, normals, uv, error=error)
    mesh = mesh if base is None else add_base(mesh, sheet.points, camera, base)
    return replace(mesh, faces=np.ascontiguousarray(mesh.faces[:, ::winding]))


def _grid_within(field: Field, limit: int | None, *, smooth: bool, solid: bool) -> Sheet:
    """The outline and the base need vertices too, and how many shows only afterwards."""
    nodes = limit
    pixels = int(np.count_nonzero(field.valid))
    if limit is not None and smooth and pixels > limit:
        outline = sum(np.count_nonzero(each[1:] != each[:-1]) for each in (field.valid, field.valid.T))
        nodes = max(int(limit - (1.2 + solid) * outline * np.sqrt(limit / pixels)), limit // 2, 4)
    while True:
        sheet = grid_sheet(field, nodes, smooth=smooth)
        sheet = sheet._replace(faces=without_pinches(sheet.faces)) if solid and not smooth else sheet
        if len(sheet.faces) == 0:
            raise InputError(NO_FACES)
        sheet = sheet.compact()
        if (
            limit is None
            or nodes is None
            or (count := len(sheet.points) + (len(rim_edges(sheet.faces)) if solid else 0)) <= limit
        ):
            return sheet
        if nodes <= 4:
            raise InputError(NO_FACES)
        nodes = max(int(min(nodes, pixels) * limit / count * 0.99), 4)
