"""A vertex on every pixel, or on evenly spaced ones."""

import numpy as np

from ..geometry.cameras import usable_depth
from ..savgol.stencil import bounding_box
from ..support.validation import Array
from .field import Field, Sheet
from .outline import closed_node_edges, outline_sheet, whole_cells
from .resample import choose_nodes, filtered_depth


def grid_sheet(field: Field, limit: int | None, *, smooth: bool) -> Sheet:
    """With at most `limit` nodes. A smooth outline adds vertices of its own."""
    rows, columns = (np.arange(side) for side in field.valid.shape)
    level = field.level
    if limit is not None and np.count_nonzero(field.valid) > limit:
        field = field.without_pinholes(np.count_nonzero(field.valid) / limit / 4)
        box = bounding_box(field.valid)
        inner = [nodes + side.start for nodes, side in zip(choose_nodes(field.valid[box], limit), box, strict=True)]
        depth = field.converted(field.level[box])
        cuts = None if field.cuts is None else field.cuts[box]
        smoothed = filtered_depth(depth, field.valid[box], cuts, *(nodes - nodes[0] for nodes in inner))
        # The field's own border lies outside the surface, where an outline can find it.
        rows, columns = (np.union1d(nodes, [0, side - 1]) for nodes, side in zip(inner, field.valid.shape, strict=True))
        level = field.level[np.ix_(rows, columns)]
        part = np.ix_(*map(np.searchsorted, (rows, columns), inner))
        usable = usable_depth(smoothed, field.camera)
        level[part] = np.where(usable, field.converted(np.where(usable, smoothed, 1)), level[part])
    nodes = field.valid[np.ix_(rows, columns)]
    index = np.where(nodes, np.cumsum(nodes, dtype=np.int32).reshape(nodes.shape) - 1, -1)
    (i, j) = np.nonzero(nodes)
    points = np.stack([columns[j], rows[i]], axis=1).astype(float)
    owners = rows[i] * field.valid.shape[1] + columns[j]
    sheet = Sheet(points, level[nodes], owners, np.empty((0, 3), np.int32))
    if min(nodes.shape) < 2:
        return sheet
    sheet = sheet._replace(faces=cell_faces(field, rows, columns, index, with_parts=not smooth))
    return sheet.joined(outline_sheet(field, rows, columns, index, len(points))[0]) if smooth else sheet


def cell_faces(
    field: Field, rows: Array, columns: Array, index: Array, *, with_whole: bool = True, with_parts: bool = True
) -> Array:
    """Two triangles for an unbroken cell of the node grid, and one where only a corner is lost."""
    (right, down) = closed_node_edges(field, rows, columns)
    valid = field.valid
    top = ~right[:-1]
    bottom = ~right[1:]
    left = ~down[:, :-1]
    far = ~down[:, 1:]
    enclosed = whole_cells(right, down)
    whole = enclosed & with_whole
    partial = ~enclosed & with_parts
    if index.shape != valid.shape and with_parts:
        whole &= ~np.logical_or.reduceat(np.logical_or.reduceat(~valid[:-1, :-1], rows[:-1], 0), columns[:-1], 1)
        partial &= valid[np.ix_((rows[:-1] + rows[1:]) // 2, (columns[:-1] + columns[1:]) // 2)]
    # At the end of a cut three sides are open, and both triangles would reach across it.
    partial &= (top ^ bottom) & (left ^ far)

    a = index[:-1, :-1]
    b = index[:-1, 1:]
    c = index[1:, :-1]
    d = index[1:, 1:]
    triangles = [
        (whole | partial & top & left, (a, c, b)),
        (whole | partial & bottom & far, (b, c, d)),
        (partial & top & far, (a, d, b)),
        (partial & bottom & left, (a, c, d)),
    ]
    return np.concatenate([np.stack([corner[keep] for corner in corners], axis=1) for keep, corners in triangles])
