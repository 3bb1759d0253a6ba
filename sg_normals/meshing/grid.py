"""Triangulating a depth image."""

import numpy as np

from ..cameras import Camera, Pinhole, usable_depth, within_lens
from ..errors import InputError
from ..kernels.barriers import closed_edges
from ..kernels.stencil import bounding_box
from ..support.validation import Array
from .mesh import Mesh, assemble
from .resample import choose_nodes, fill_pinholes, filtered_depth
from .solid import add_base, without_pinches

_NO_FACES = "the surface has no three adjacent pixels to make a face of; check the mask, or allow more vertices"


def mesh_from_depth(depth: Array, camera: Camera, cuts: Array | None, limit: int | None, base: float | None) -> Mesh:
    (height, width), valid = depth.shape, within_lens(usable_depth(depth, camera), camera)
    if not valid.any():
        raise InputError(_NO_FACES)
    box = bounding_box(valid)
    depth, valid, cuts = depth[box], valid[box], None if cuts is None else cuts[box]
    if limit is not None and base is not None:
        limit //= 2

    rows, columns = np.arange(valid.shape[0]), np.arange(valid.shape[1])
    if limit is not None and np.count_nonzero(valid) > limit:
        depth, valid = fill_pinholes(depth, valid, np.count_nonzero(valid) / limit / 4)
        rows, columns = choose_nodes(valid, limit)
        smoothed, depth = filtered_depth(depth, valid, cuts, rows, columns), depth[np.ix_(rows, columns)]
        depth = np.where(usable_depth(smoothed, camera), smoothed, depth)
    nodes = valid[np.ix_(rows, columns)]
    faces = _faces(nodes, valid, cuts, rows, columns)
    if base is not None:
        faces = without_pinches(faces)
    if len(faces) == 0:
        raise InputError(_NO_FACES)

    if isinstance(camera, Pinhole) and camera.fy < 0:
        faces = faces[:, ::-1]
    i, j = np.nonzero(nodes)
    v, u = rows[i] + box[0].start, columns[j] + box[1].start
    uv = np.stack([(u + 0.5) / width, 1 - (v + 0.5) / height], axis=1).astype(np.float32)
    mesh = assemble(camera.back_project(u, v, depth[nodes].astype(float)), faces, uv)
    return mesh if base is None else add_base(mesh, camera, base)


def _faces(nodes: Array, valid: Array, cuts: Array | None, rows: Array, columns: Array) -> Array:
    """Two triangles for an unbroken cell of the node grid, and one where only a corner is lost."""
    if min(nodes.shape) < 2:
        return np.empty((0, 3), np.int32)
    right, down = closed_edges(valid, cuts)
    across = ~np.logical_or.reduceat(right[rows], columns[:-1], axis=1)
    along = ~np.logical_or.reduceat(down[:, columns], rows[:-1], axis=0)
    top, bottom, left, far = across[:-1], across[1:], along[:, :-1], along[:, 1:]
    enclosed = top & bottom & left & far
    whole, partial = enclosed, ~enclosed
    if nodes.shape != valid.shape:
        holed = np.logical_or.reduceat(np.logical_or.reduceat(~valid[:-1, :-1], rows[:-1], 0), columns[:-1], 1)
        whole = enclosed & ~holed
        partial &= valid[np.ix_((rows[:-1] + rows[1:]) // 2, (columns[:-1] + columns[1:]) // 2)]
    # At the end of a cut three sides are open, and both triangles would reach across it.
    partial &= (top ^ bottom) & (left ^ far)

    index = np.cumsum(nodes, dtype=np.int32).reshape(nodes.shape) - 1
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
    triangles = [
        (whole | partial & top & left, (a, c, b)),
        (whole | partial & bottom & far, (b, c, d)),
        (partial & top & far, (a, d, b)),
        (partial & bottom & left, (a, c, d)),
    ]
    return np.concatenate([np.stack([corner[keep] for corner in corners], axis=1) for keep, corners in triangles])
