"""A room to be seen from its middle, by a camera that looks all around."""

import numpy as np

from ..support.validation import Array

# The least and the greatest corner of the room and of each cupboard, and each ball's centre and radius. y is down.
_ROOM = np.array([[-3.5, -1.5, -2.8], [4.2, 1.3, 3.6]])
_CUPBOARDS = np.array([[[1.4, -0.5, 1.2], [2.1, 1.3, 2.0]], [[-0.5, -0.2, -2.4], [0.6, 1.3, -1.9]]])
_BALLS = np.array([[-1.6, 0.3, 1.1, 0.5], [1.7, 0.6, -1.0, 0.6]])


def furnished_room(rays: Array) -> tuple[Array, Array]:
    """The (H, W) ranges in metres and the (H, W, 3) normals that these unit rays see."""
    with np.errstate(all="ignore"):
        walls = np.maximum(*(_ROOM[:, None, None] / rays))
        ranges, normals = walls.min(axis=2), np.eye(3)[walls.argmin(axis=2)] * -np.sign(rays)
        for box in _CUPBOARDS:
            enter, leave = np.sort(box[:, None, None] / rays, axis=0)
            reach = enter.max(axis=2)
            is_hit = (reach > 0) & (reach < np.minimum(leave.min(axis=2), ranges))
            ranges[is_hit] = reach[is_hit]
            normals[is_hit] = (np.eye(3)[enter.argmax(axis=2)] * -np.sign(rays))[is_hit]
        for *centre, radius in _BALLS:
            along = rays @ centre
            reach = along - np.sqrt(along**2 - np.dot(centre, centre) + radius**2)
            is_hit = (reach > 0) & (reach < ranges)
            ranges[is_hit] = reach[is_hit]
            normals[is_hit] = ((rays * reach[..., None] - centre) / radius)[is_hit]
    return ranges, normals
