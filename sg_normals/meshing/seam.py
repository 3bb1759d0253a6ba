"""Closing the mesh of a full turn: across the seam between its last column and its first, and over its poles."""

from dataclasses import replace

import numpy as np

from ..geometry.mesh import Mesh
from ..geometry.ray_camera import RayCamera
from ..support.validation import Array
from .field import Field, Sheet


def closed_turn(sheet: Sheet, field: Field, camera: RayCamera) -> Sheet:
    if field.valid.shape[1] != camera.shape[1]:
        return sheet
    faces = [sheet.faces, _seam_faces(sheet.points, field)]
    for row, way in ((0, 1), (len(field.valid) - 1, -1)):
        rays = camera.rays[row + field.origin[1]]
        is_pole = np.ptp(rays, axis=0).max() < 2 * camera.pixel_angles[1]
        if is_pole and field.valid[row].all() and not field.closed_right[row].any():
            ring = _along(sheet.points[:, ::-1], row)[::way]
            faces.append(np.stack([np.full(len(ring) - 2, ring[0]), ring[1:-1], ring[2:]], axis=1))
    return sheet._replace(faces=np.concatenate(faces, dtype=np.int32))


def _along(points: Array, place: int) -> Array:
    """The vertices whose first coordinate is `place`, in the order of their second."""
    found = np.flatnonzero(points[:, 0] == place)
    return found[np.argsort(points[found, 1])]


def _seam_faces(points: Array, field: Field) -> Array:
    """Each edge of either border takes the other's latest vertex, as the teeth of a zip do."""
    left, right = _along(points, 0), _along(points, field.valid.shape[1] - 1)
    if not (len(left) and len(right)):
        return np.empty((0, 3), np.int32)
    rows = points[:, 1]
    for_left = right[np.maximum(np.searchsorted(rows[right], rows[left[1:]], "left") - 1, 0)]
    for_right = left[np.maximum(np.searchsorted(rows[left], rows[right[1:]], "right") - 1, 0)]
    faces = np.vstack([np.c_[left[1:], left[:-1], for_left], np.c_[right[:-1], right[1:], for_right]])

    is_parted = ~(field.valid[:, 0] & field.valid[:, -1])
    if field.cuts is not None:
        is_parted |= field.cuts[:, -1, 0]
    is_blocked = is_parted[:-1] | is_parted[1:] | field.closed_down[:, 0] | field.closed_down[:, -1]
    blocked_above = np.append(0, np.cumsum(is_blocked))
    top, bottom = np.floor(rows[faces].min(axis=1)).astype(int), np.ceil(rows[faces].max(axis=1)).astype(int)
    return faces[blocked_above[top] == blocked_above[bottom]]


def with_uv_seam(mesh: Mesh) -> Mesh:
    """The faces across the seam get vertices of their own, so that a texture does not run backward over them."""
    u = mesh.uv[mesh.faces, 0]
    is_beyond = (np.ptp(u, axis=1, keepdims=True) > 0.5) & (u < 0.5)
    copied, numbers = np.unique(mesh.faces[is_beyond], return_inverse=True)
    faces = mesh.faces.copy()
    faces[is_beyond] = len(mesh.vertices) + numbers
    vertices, normals = (np.concatenate([each, each[copied]]) for each in (mesh.vertices, mesh.normals))
    uv = np.concatenate([mesh.uv, mesh.uv[copied] + np.array([1, 0], np.float32)])
    return replace(mesh, vertices=vertices, faces=faces, normals=normals, uv=uv)
