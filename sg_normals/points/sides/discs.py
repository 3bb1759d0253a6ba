"""Points as small discs, and rays cast among them.

The discs lie in a hierarchy in which every node has 16 children, so that a ray meets 16 boxes or discs at a time.
"""

from typing import NamedTuple

import numpy as np

from ...jit.compiled import compiled, inlined
from ...jit.simd32 import WIDTH, Lanes, load, maximum, minimum, positive_bits, splat, store, trailing_zeros
from ...support.threads import map_spans
from ...support.validation import Array
from ..search.tree import Tree, nearest, search_room

# A disc reaches to this nearest neighbour, which leaves a fiftieth of a randomly sampled surface uncovered.
_COVERING_NEIGHBOUR = 4
# In median radii. A stray point has no neighbours near, and would otherwise hide the surface.
_LARGEST_RADIUS = 4.0
# The first row of each of a leaf's fields, and the number of rows.
_CENTRE = 0
_NORMAL = 3
_SQUARED_RADIUS = 6
_LEAF_ROWS = 7
# Within this many squared radii, a disc may be part of the sheet that the ray starts from.
_NEAR = 9.0


class Discs(NamedTuple):
    """(M, 3) centres and normals and (M,) radii, and the same in a hierarchy.

    `leaves` is (L, 7, 16), with each lane's disc in `members`. `boxes` is (B, 6, 16): node n has the children
    16 n + 1 to 16 n + 16, and those from B on are leaves.
    """

    centres: Array
    normals: Array
    radii: Array
    leaves: Array
    members: Array
    boxes: Array


class Starts(NamedTuple):
    """Where R rays start: (R, 3) points, the surface's normals there, and the (R,) radii of discs there."""

    points: Array
    normals: Array
    radii: Array


def discs_of(tree: Tree, normals: Array) -> Discs:
    """`normals` are (M, 3), in the tree's order."""
    count = tree.points.shape[1]
    radii = np.empty(count)
    centres = np.ascontiguousarray(tree.points.T, np.float32)
    map_spans(lambda start, stop: _radii(*tree, start, stop, radii), count, 4096)
    largest = _LARGEST_RADIUS * np.median(radii)
    radii = np.minimum(radii, largest).astype(np.float32)

    levels = max(-(-tree.depth // 4), 1)
    starts = np.arange((1 << tree.depth) + 1) * count >> tree.depth
    members = starts[:-1, None] + np.arange(WIDTH)
    members[members >= starts[1:, None]] = -1
    table = np.column_stack([centres, normals, radii**2]).astype(np.float32)
    leaves = np.vstack([table, np.zeros(_LEAF_ROWS, np.float32)])[members].swapaxes(1, 2)
    extent = radii[:, None] * np.sqrt(np.maximum(1.001 - normals**2, 0))
    # The lowest corner and the negated highest, so that both merge by a minimum.
    bounds = np.vstack([np.hstack([centres - extent, -centres - extent]), np.full(6, np.inf)])[members].min(axis=1)
    return Discs(centres, normals, radii, np.ascontiguousarray(leaves), members, _boxes(bounds, levels))


def _boxes(bounds: Array, levels: int) -> Array:
    nodes = []
    for level in range(levels, 0, -1):
        padded = np.full((WIDTH**level, 6), np.inf, np.float32)
        padded[: len(bounds)] = bounds
        nodes.append(padded.reshape(-1, WIDTH, 6))
        bounds = nodes[-1].min(axis=1)
    return np.ascontiguousarray((np.concatenate(nodes[::-1]) * np.repeat([1, -1], 3)).swapaxes(1, 2), np.float32)


@compiled
def _radii(points: Array, boxes: Array, depth: int, start: int, stop: int, radii: Array) -> None:
    count = min(_COVERING_NEIGHBOUR + 1, points.shape[1])
    (members, squares, stack) = search_room(count)
    reach = 0.0
    for centre in range(start, stop):
        reach = nearest(points, boxes, depth, centre, count, reach, members, squares, stack)
        radii[centre] = np.sqrt(squares[:count].max())


def first_hits(discs: Discs, starts: Starts, directions: Array, reach: Array, tolerance: float) -> tuple[Array, Array]:
    """For rays along (R, 3) unit `directions`: the first disc within `reach` or -1, and the distance to it or `reach`.

    A disc nearby is passed through if it lies within `tolerance` radii of the sheet that the ray starts from.
    """
    rays = [np.array(each, np.float32, order="C") for each in (*starts, directions, reach)]
    hits = np.empty(len(directions), np.int32)

    def cast(first: int, last: int) -> None:
        some = (each[first:last] for each in (*rays, hits))
        _cast_rays(discs.leaves, discs.members, discs.boxes, *some, tolerance)

    map_spans(cast, len(hits), 1 << 13)
    return hits, rays[-1]


def distances_from(discs: Discs, viewpoints: Array, directions: Array) -> Array:
    """How far each ray from free space goes, or infinity."""
    nothing = np.zeros((len(viewpoints), 3), np.float32)
    starts = Starts(viewpoints, nothing, nothing[:, 0])
    return first_hits(discs, starts, directions, np.full(len(viewpoints), np.inf), 0.0)[1]


@inlined
def _row(table: Array, node: int, row: int) -> Lanes:
    return load(table, (node * table.shape[1] + row) * WIDTH)


@inlined
def _entered_boxes(boxes: Array, node: int, start: Array, direction: Array, reach: float) -> int:
    """A bit for each child whose box the ray passes through."""
    enter, leave = splat(0), splat(reach)
    for axis in range(3):
        inverse = np.float32(1) / direction[axis]
        is_backward = np.signbit(direction[axis])
        near = (_row(boxes, node, axis + 3 * is_backward) - start[axis]) * inverse
        far = (_row(boxes, node, axis + 3 - 3 * is_backward) - start[axis]) * inverse
        enter = maximum(near, enter)
        leave = minimum(far, leave)
    return positive_bits(leave - enter)


@inlined
def _met_discs(
    leaves: Array,
    leaf: int,
    start: Array,
    own: Array,
    radius: float,
    direction: Array,
    tolerance: float,
    distances: Array,
) -> int:
    """A bit for each disc that the ray meets ahead, at these `distances`."""
    x = _row(leaves, leaf, _CENTRE) - start[0]
    y = _row(leaves, leaf, _CENTRE + 1) - start[1]
    z = _row(leaves, leaf, _CENTRE + 2) - start[2]
    nx, ny, nz = _row(leaves, leaf, _NORMAL), _row(leaves, leaf, _NORMAL + 1), _row(leaves, leaf, _NORMAL + 2)
    rise, squared = x * nx + y * ny + z * nz, x * x + y * y + z * z
    distance = rise / (nx * direction[0] + ny * direction[1] + nz * direction[2])
    off_centre = squared - distance * ((x * direction[0] + y * direction[1] + z * direction[2]) * 2.0 - distance)
    met = positive_bits(_row(leaves, leaf, _SQUARED_RADIUS) - off_centre) & positive_bits(distance)
    if not met:
        return 0
    store(distances, 0, distance)
    # The offset along the mean of the two normals is zero on a sphere, and the thickness across a thin wall.
    gap = (rise * (nx * own[0] + ny * own[1] + nz * own[2]) + x * own[0] + y * own[1] + z * own[2]) * 0.5
    return met & ~(positive_bits((tolerance * radius) ** 2 - gap * gap) & positive_bits(_NEAR * radius**2 - squared))


@compiled
def _cast_rays(
    leaves: Array,
    members: Array,
    boxes: Array,
    starts: Array,
    normals: Array,
    radii: Array,
    directions: Array,
    reach: Array,
    hits: Array,
    tolerance: float,
) -> None:
    _cast_each(
        leaves,
        members,
        boxes,
        starts,
        normals,
        radii,
        directions,
        reach,
        hits,
        tolerance,
        np.empty(8 * WIDTH, np.int64),
        np.empty(WIDTH, np.float32),
    )


@inlined
def _cast_each(
    leaves: Array,
    members: Array,
    boxes: Array,
    starts: Array,
    normals: Array,
    radii: Array,
    directions: Array,
    reach: Array,
    hits: Array,
    tolerance: float,
    stack: Array,
    distances: Array,
) -> None:
    for ray in range(len(starts)):
        hits[ray], stack[0], size = -1, 0, 1
        while size:
            size -= 1
            node = stack[size]
            if node < len(boxes):
                bits = _entered_boxes(boxes, node, starts[ray], directions[ray], reach[ray])
                while bits:
                    stack[size] = WIDTH * node + 1 + trailing_zeros(bits)
                    size = size + 1
                    bits = bits & (bits - 1)
                continue
            leaf = node - len(boxes)
            bits = _met_discs(
                leaves, leaf, starts[ray], normals[ray], radii[ray], directions[ray], tolerance, distances
            )
            while bits:
                lane = trailing_zeros(bits)
                bits = bits & (bits - 1)
                if distances[lane] < reach[ray]:
                    hits[ray], reach[ray] = members[leaf, lane], distances[lane]
