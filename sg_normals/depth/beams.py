"""Turning the normals that an estimator found for a plain camera into those of a `RayCamera`."""

import numpy as np

from ..geometry.cameras import PlainCamera, Projection, projection_of
from ..geometry.ray_camera import Beams
from ..jit.compiled import compiled
from ..support.threads import map_spans
from ..support.validation import Array

_PIXELS_A_SPAN = 160_000


def beam_normals(normals: Array, plain: PlainCamera, beams: Beams, first_column: int) -> Array:
    """(H, W, 3) unit normals: `beams.normals` of the tilts in the `plain` camera, and several times as fast.

    `normals` may have further columns, and those from `first_column` on are the image's.
    """
    found = np.empty((*beams.along.shape[1:], 3), np.float32)
    arguments = normals, projection_of(plain), *beams, first_column, found
    map_spans(lambda top, bottom: _turn(top, bottom, *arguments), len(found), _PIXELS_A_SPAN // found.shape[1] + 1)
    return found


@compiled
def _turn(
    top: int,
    bottom: int,
    normals: Array,
    plain: Projection,
    along: Array,
    step_u: Array,
    step_v: Array,
    first_column: int,
    found: Array,
) -> None:
    real = np.float32
    width = real(plain.pixel_width * plain.perspective)
    for v in range(top, bottom):
        source, target = normals[v, first_column:].reshape(-1), found[v].reshape(-1)
        y = real(v - plain.cy) * width
        for u in range(found.shape[1]):
            a, b = source[3 * u], source[3 * u + 1]
            away = a * (real(np.int32(u)) - real(plain.cx)) * width + b * y + source[3 * u + 2]
            dx, dy, dz = along[0, v, u], along[1, v, u], along[2, v, u]
            ux, uy, uz = step_u[0, v, u], step_u[1, v, u], step_u[2, v, u]
            vx, vy, vz = step_v[0, v, u], step_v[1, v, u], step_v[2, v, u]
            area = dx * (uy * vz - uz * vy) + dy * (uz * vx - ux * vz) + dz * (ux * vy - uy * vx)
            # The normal is (a step_v - b step_u) x along / area, plus its part along the ray.
            tx, ty, tz = (a * vx - b * ux) / area, (a * vy - b * uy) / area, (a * vz - b * uz) / area
            nx = ty * dz - tz * dy + away * dx
            ny = tz * dx - tx * dz + away * dy
            nz = tx * dy - ty * dx + away * dz
            scale = real(1) / np.sqrt(nx * nx + ny * ny + nz * nz)
            target[3 * u] = nx * scale
            target[3 * u + 1] = ny * scale
            target[3 * u + 2] = nz * scale
