"""The cascade's images of nodes, and how a node finds its neighbours in them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...jit.compiled import inlined
from ...jit.simd32 import (
    WIDTH,
    Lanes,
    get,
    lane_numbers,
    load,
    load_every_other,
    load_halves_down,
    load_halves_up,
    maximum,
    odd_lanes,
    put,
    splat,
    store,
)
from ...support.threads import map_spans, spans, thread_count
from ...support.validation import Array
from .model import NEIGHBOURS_U, NEIGHBOURS_V, Node, numbered, size_of
from .network import clamp

# A grid has one plane for each number of a node.
PLANE = numbered(Node)
PLANES = size_of(Node)
# The first so many are the result: the height, its slopes, and the guess of their error.
FITTED_PLANES = PLANE.context + 1
# The first rows of a round's work array: the node, up to eight neighbours, and their offsets in steps.
OWN = 0
OTHERS = OWN + PLANES
OFFSET_U = OTHERS + 8 * PLANES
OFFSET_V = OFFSET_U + 8
GATHERED_ROWS = OFFSET_V + 8
# Where a round takes its neighbours from: the eight around it, the four beside it, or the next grid either way.
AROUND, BESIDE, FINER, COARSER = range(4)
# So many rows of a grid stay in the cache.
BAND_ROWS = 40
# Starting a thread costs more than a round on fewer nodes.
_FEWEST_SHARED_NODES = 10_000


class Grid(NamedTuple):
    """Some rows of an image of nodes. `values` is (rows, planes, columns), with a border, and starts at row `top`."""

    values: Array
    top: int
    height: int
    width: int


class Footprint(NamedTuple):
    """A pixel's width on the surface, in the unit of height, is `constant` + `per_height` * height."""

    constant: float
    per_height: float

    def of(self, heights: Array) -> Array:
        return heights * np.float32(self.per_height) if self.per_height else np.full(1, self.constant, np.float32)


def aligned_empty(*shape: int) -> Array:
    """float32 that starts on a cache line, across which a vector would take twice as long to load."""
    count = math.prod(shape)
    room = np.empty(count + WIDTH, np.float32)
    start = -room.ctypes.data // 4 % WIDTH
    return room[start : start + count].reshape(shape)


def new_grid(height: int, width: int, *, rows: int | None = None, planes: int = PLANES) -> Grid:
    """With room for all the image's rows, or for a band of so many `rows`.

    Only the rows above and below are zeroed. Whatever writes a row calls `clear_border`, while it is in the cache.
    """
    columns = WIDTH + -(-(width + 1) // (2 * WIDTH)) * 2 * WIDTH + WIDTH
    values = aligned_empty((height if rows is None else rows) + 2, planes, columns)
    values[0] = values[-1] = 0
    return Grid(values, -1, height, width)


def map_rows(work: Callable[[int, int], None], height: int, width: int) -> None:
    """Call `work(first, last)` with one share of the rows for each thread."""
    map_spans(work, height, height if height * width < _FEWEST_SHARED_NODES else -(-height // thread_count()))


def bands(start: int, stop: int) -> list[tuple[int, int]]:
    return [(start + first, start + last) for first, last in spans(stop - start, BAND_ROWS)]


@inlined
def place(grid: Grid, v: int, u: int) -> int:
    """The flat index of a node's first plane. Each further plane is `grid.values.shape[2]` on."""
    return (v - grid.top) * grid.values.shape[1] * grid.values.shape[2] + WIDTH + u


@inlined
def clear_border(grid: Grid, v: int) -> None:
    """Zero the nodes on either side of a row."""
    pitch = grid.values.shape[2]
    for plane in range(grid.values.shape[1]):
        start = place(grid, v, 0) + plane * pitch
        store(grid.values, start - WIDTH, 0.0)
        for u in range(grid.width, pitch - WIDTH, WIDTH):
            store(grid.values, start + min(u, pitch - 2 * WIDTH), 0.0)


@inlined
def footprint_at(footprint: Footprint, height: Lanes, present: Lanes) -> Lanes:
    return (height * footprint.per_height + footprint.constant) * present + (1.0 - present)


@inlined
def gather_around(work: Array, grid: Grid, v: int, u: int, count: int) -> int:
    """Copy 16 nodes and their neighbours. Each `gather` returns the number of neighbours."""
    values = grid.values
    pitch = grid.values.shape[2]
    for plane in range(PLANES):
        put(work, OWN + plane, load(values, place(grid, v, u) + plane * pitch))
    for k in range(count):
        start = place(grid, v + NEIGHBOURS_V[k], u + NEIGHBOURS_U[k])
        for plane in range(PLANES):
            put(work, OTHERS + k * PLANES + plane, load(values, start + plane * pitch))
        put(work, OFFSET_U + k, splat(NEIGHBOURS_U[k]))
        put(work, OFFSET_V + k, splat(NEIGHBOURS_V[k]))
    return count


@inlined
def gather_finer(work: Array, fine: Grid, v: int, u: int, step: float) -> int:
    """A coarse node starts as the fine one at (2v, 2u) or, if that is missing, as its neighbours' mean plane."""
    values = fine.values
    pitch = fine.values.shape[2]
    for plane in range(PLANES):
        put(work, OWN + plane, load_every_other(values, place(fine, 2 * v, 2 * u) + plane * pitch))
    for k in range(8):
        start = place(fine, 2 * v + NEIGHBOURS_V[k], 2 * u + NEIGHBOURS_U[k])
        for plane in range(PLANES):
            put(work, OTHERS + k * PLANES + plane, load_every_other(values, start + plane * pitch))
        put(work, OFFSET_U + k, splat(NEIGHBOURS_U[k]))
        put(work, OFFSET_V + k, splat(NEIGHBOURS_V[k]))
    share = filling_share(work, fine.width, u)
    for k in range(8):
        other = OTHERS + k * PLANES
        for plane in range(PLANES):
            put(work, OWN + plane, get(work, OWN + plane) + share * get(work, other + plane))
        rise = get(work, other + PLANE.slope_u) * NEIGHBOURS_U[k] + get(work, other + PLANE.slope_v) * NEIGHBOURS_V[k]
        put(work, OWN + PLANE.height, get(work, OWN + PLANE.height) - share * rise * step)
    # Thirds and sevenths do not add up to exactly 1.
    put(work, OWN + PLANE.present, clamp(get(work, OWN + PLANE.present) * 2.0, 0, 1))
    return 8


@inlined
def filling_share(work: Array, fine_width: int, u: int) -> Lanes:
    """What each neighbour gives to a missing node inside the image."""
    count = splat(0)
    for k in range(8):
        count += get(work, OTHERS + k * PLANES + PLANE.present)
    inside = clamp(fine_width - (lane_numbers() + u) * 2.0, 0, 1)
    return inside * (1.0 - get(work, OWN + PLANE.present)) / maximum(count, 1.0)


@inlined
def gather_coarser(work: Array, grid: Grid, coarse: Grid, v: int, u: int) -> int:
    """The corners of the coarse cell. Those that coincide count twice, which makes equal weights bilinear."""
    pitch, coarse_pitch = grid.values.shape[2], coarse.values.shape[2]
    for plane in range(PLANES):
        put(work, OWN + plane, load(grid.values, place(grid, v, u) + plane * pitch))
    is_odd = odd_lanes()
    for row in range(1 + v % 2):
        start = place(coarse, v // 2 + row, u // 2)
        left = 2 * row
        right = 2 * row + 1
        for plane in range(PLANES):
            put(work, OTHERS + left * PLANES + plane, load_halves_down(coarse.values, start + plane * coarse_pitch))
            put(work, OTHERS + right * PLANES + plane, load_halves_up(coarse.values, start + plane * coarse_pitch))
        put(work, OFFSET_U + left, 0.0 - is_odd)
        put(work, OFFSET_U + right, is_odd)
        put(work, OFFSET_V + left, splat((2 * row - 1) * (v % 2)))
        put(work, OFFSET_V + right, splat((2 * row - 1) * (v % 2)))
    return 2 + 2 * (v % 2)


@inlined
def gather(work: Array, kind: int, own: Grid, others: Grid, v: int, u: int, step: float) -> int:
    if kind in (AROUND, BESIDE):
        return gather_around(work, own, v, u, 8 if kind == AROUND else 4)
    if kind == FINER:
        return gather_finer(work, others, v, u, step)
    return gather_coarser(work, own, others, v, u)
