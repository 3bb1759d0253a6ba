"""Dividing a survey into tiles of about equal numbers of points, each with a halo of its neighbours' points.

A k-d tree on a sample of the survey divides space into small cells. A tile is a subtree. Its halo is the cells that
hold near neighbours of its own points, so it is narrow where the points are dense.
"""

from typing import NamedTuple

import numpy as np

from ..jit.compiled import compiled
from ..points.search.neighbours import nearest_sets
from ..points.search.tree import Tree, build
from ..support.threads import map_spans
from ..support.validation import Array

# The tree has one of this many points, if the sample allows. A cell then holds 500 to 1000 points.
_POINTS_PER_SAMPLE = 64
# However sparse the sample, a halo reaches this many of its points.
_FEWEST_NEIGHBOURS = 16
# A tile and its halo hold at least this many points, since the noise of a smaller cloud is probed more densely.
_SMALLEST_TILE = 24_000


class Layout(NamedTuple):
    """Node n of the tree divides space at `planes[n]` along `axes[n]`, and its leaves are the cells.

    The `tiles`, a power of two, share the cells in order. Cell c is also in the halos of the tiles
    `halo_tiles[halo_starts[c] : halo_starts[c + 1]]`.
    """

    axes: Array
    planes: Array
    tiles: Array
    halo_starts: Array
    halo_tiles: Array

    def places(self, points: Array) -> tuple[Array, Array, Array]:
        """Each of the (N, 3) points' own tile; and rows and tiles of every pair of a point and a halo that holds it."""
        cells = np.empty(len(points), np.int64)
        map_spans(lambda a, b: _descend(self.axes, self.planes, points[a:b], cells[a:b]), len(points), 1 << 16)
        starts = self.halo_starts[cells]
        counts = self.halo_starts[cells + 1] - starts
        rows = np.arange(len(points)).repeat(counts)
        entries = np.arange(len(rows)) + (starts + counts - np.cumsum(counts))[rows]
        return (cells // (len(self.axes) // self.tiles)).astype(np.int32), rows, self.halo_tiles[entries]


def layout_of(sample: Array, total: int, tile_points: int, reach: int) -> Layout:
    """`sample` is (S, 3), drawn at random from `total` points. A halo holds the `reach` nearest of each point."""
    stride = max(len(sample) * _POINTS_PER_SAMPLE // max(total, 1), 1)
    tree = build(np.ascontiguousarray(sample[::stride]), rescale=False)[0]
    level = min((-(-total // tile_points) - 1).bit_length(), tree.depth)
    reach = max(reach, _SMALLEST_TILE - (total >> level))
    count = tree.points.shape[1]
    pairs = np.empty(0, np.int64)
    if level:
        pairs = _halo_pairs(tree, level, min(max(reach * count // total, _FEWEST_NEIGHBOURS), count))
    starts = np.searchsorted(pairs >> level, np.arange((1 << tree.depth) + 1))
    return Layout(*_splits(tree), np.array(1 << level), starts, (pairs & ((1 << level) - 1)).astype(np.int32))


def _splits(tree: Tree) -> tuple[Array, Array]:
    """Each inner node's axis and plane, midway between its children. Node 0 does not exist."""
    children = tree.boxes.reshape(-1, 2, 6)[1:]
    gaps = children[:, 1, :3] - children[:, 0, 3:]
    rows = np.arange(len(gaps))
    axes = gaps.argmax(axis=1)
    return np.r_[0, axes].astype(np.int64), np.r_[0, children[rows, 0, 3 + axes] + gaps[rows, axes] / 2]


def _halo_pairs(tree: Tree, level: int, neighbours: int) -> Array:
    """Sorted values of cell * tiles + tile, for every cell that is near another tile than its own."""
    count = tree.points.shape[1]
    shift = tree.depth - level

    def cells_of(places: Array) -> Array:
        return (((places.astype(np.int64) + 1) << tree.depth) - 1) // count

    def pairs_of(start: int, stop: int) -> Array:
        table = np.empty((stop - start, neighbours), np.int32)
        nearest_sets(*tree, np.arange(start, stop), table)
        own, others = np.broadcast_arrays(cells_of(np.arange(start, stop))[:, None], cells_of(table))
        crosses = own >> shift != others >> shift
        own, others = own[crosses], others[crosses]
        # A patch in a sparse place may cover points for which it is not near, so nearness counts both ways.
        return np.unique(np.r_[others << level | own >> shift, own << level | others >> shift])

    return np.unique(np.concatenate(map_spans(pairs_of, count, 2048)))


@compiled
def _descend(axes: Array, planes: Array, points: Array, cells: Array) -> None:
    for item in range(len(points)):
        node = 1
        while node < len(axes):
            node = 2 * node + (points[item, axes[node]] > planes[node])
        cells[item] = node - len(axes)
