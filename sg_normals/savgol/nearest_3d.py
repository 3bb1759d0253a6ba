"""Exact 3D nearest neighbours, found by walking the image grid outward from a pixel.

A `key` packs a neighbour's squared distance, in footprints, above its pixel index. Rounding the distance
to float32 makes equal distances equal in every unit of length, and the index then breaks the tie.
"""

import numpy as np

from ..geometry.cameras import Projection
from ..jit.compiled import compiled
from ..support.validation import Array

BLOCK = 8
INDEX_BITS = 0xFFFFFFFF
# Past this many rings, whole blocks are skipped by their depth range.
_PIXEL_RINGS = 10
_EMPTY = 0x7F800000 << 32
POOL_SIZE = (2 * _PIXEL_RINGS + 1) ** 2


@compiled
def block_ranges(depth: Array) -> Array:
    """The least and greatest depth of each block."""
    height, width = depth.shape
    ranges = np.empty(((height + BLOCK - 1) // BLOCK, (width + BLOCK - 1) // BLOCK, 2))
    for i in range(ranges.shape[0]):
        for j in range(ranges.shape[1]):
            low, high = np.inf, -np.inf
            for v in range(i * BLOCK, min((i + 1) * BLOCK, height)):
                for u in range(j * BLOCK, min((j + 1) * BLOCK, width)):
                    low = depth[v, u] if depth[v, u] < low else low
                    high = depth[v, u] if depth[v, u] > high else high
            ranges[i, j, 0], ranges[i, j, 1] = low, high
    return ranges


@compiled
def squared_distance(key: int) -> float:
    return float(np.int32(key >> 32).view(np.float32))


@compiled
def _beyond(rings: int, projection: Projection, x: float, y: float) -> float:
    """A lower bound on the squared distance to any pixel at least `rings` away along either axis.

    Such a pixel lies past the plane of that column's, or row's, rays, whatever its depth.
    """
    far_x, far_y = (
        projection.perspective * (abs(x) + rings * projection.pixel_width),
        projection.perspective * (abs(y) + rings * projection.pixel_height),
    )
    return (
        0.999999
        * rings**2
        * min(1 / (1 + far_x**2), (projection.pixel_height / projection.pixel_width) ** 2 / (1 + far_y**2))
    )


@compiled
def _key(rise: float, projection: Projection, v: int, u: int, row: int, column: int, width: int) -> np.int64:
    """The key of a pixel that lies `rise` footprints behind (v, u). A missing pixel's is above `_EMPTY`."""
    dx = column - u + rise * (projection.perspective * projection.pixel_width) * (column - projection.cx)
    dy = (row - v) * (projection.pixel_height / projection.pixel_width) + rise * (
        projection.perspective * projection.pixel_height * (row - projection.cy)
    )
    bits = np.float32(dx * dx + dy * dy + rise * rise).view(np.int32)
    return (np.int64(bits & 0x7FFFFFFF) << 32) | (row * width + column)


@compiled
def _keep_least(pool: Array, count: int, keys: Array) -> None:
    """Fill `keys` with the least of the first `count` in `pool`, the greatest of them last."""
    low = -1
    high = _EMPTY
    last = len(keys) - 1
    for i in range(count):
        if low < pool[i] < high:
            rank = 0
            for j in range(count):
                rank += pool[j] < pool[i]
            low = pool[i] if rank <= last else low
            high = pool[i] if rank >= last else high
    kept = 0
    for i in range(count):
        keys[np.uint64(kept)] = pool[i]
        kept += pool[i] < high
    keys[last] = high


@compiled
def nearest_by_guess(
    depth: Array, projection: Projection, v: int, u: int, guess: float, pool: Array, keys: Array
) -> bool:
    """The same `keys` as `nearest`, unsorted, from a `guess` at the furthest's squared distance. False if too far.

    Collecting everything within the guess and then selecting has few unpredictable branches, unlike insertion.
    """
    height, width = depth.shape
    x = (u - projection.cx) * projection.pixel_width
    y = (v - projection.cy) * projection.pixel_height
    own = depth[v, u]
    per_footprint = 1 / (projection.pixel_width * (own if projection.perspective else 1.0))
    rings = 1
    found = 0
    while found < len(keys):
        guess *= 1.25 if found == 0 else 1.15 * len(keys) / found
        while rings <= _PIXEL_RINGS and _beyond(rings + 1, projection, x, y) <= guess:
            rings += 1
        if rings > _PIXEL_RINGS:
            return False
        left = max(u - rings, 0)
        right = min(u + rings + 1, width)
        seen = 0
        for row in range(max(v - rings, 0), min(v + rings + 1, height)):
            for i in range(right - left):
                rise = (depth[np.uint64(row), np.uint64(left + i)] - own) * per_footprint
                pool[np.uint64(seen + i)] = _key(rise, projection, v, u, row, left + i, width)
            seen += right - left
        limit = np.int64(np.float32(guess).view(np.int32)) << 32
        found = 0
        for i in range(seen):
            key = pool[i]
            pool[np.uint64(found)] = key
            found += key < limit
    _keep_least(pool, found, keys)
    return True


@compiled
def _scan(
    depth: Array,
    projection: Projection,
    v: int,
    u: int,
    box: tuple[int, int, int, int],
    skipped: int,
    keys: Array,
    found: int,
) -> int:
    """Offer the box's pixels, except those within `skipped` rings, to the sorted `keys`."""
    height, width = depth.shape
    own = depth[v, u]
    last = len(keys) - 1
    per_footprint = 1 / (projection.pixel_width * (own if projection.perspective else 1.0))
    worst = keys[last]
    for row in range(max(box[0], 0), min(box[1], height)):
        column = max(box[2], 0)
        stop = min(box[3], width)
        while column < stop:
            if abs(row - v) <= skipped and abs(column - u) <= skipped:
                column = u + skipped + 1
                continue
            key = _key((depth[row, column] - own) * per_footprint, projection, v, u, row, column, width)
            if key < worst:
                slot = min(found, last)
                while slot > 0 and keys[slot - 1] > key:
                    keys[slot] = keys[slot - 1]
                    slot -= 1
                keys[slot] = key
                found = min(found + 1, last + 1)
                worst = keys[last]
            column += 1
    return found


@compiled
def nearest(depth: Array, ranges: Array, projection: Projection, v: int, u: int, keys: Array) -> np.int64:
    """Fill `keys` with the nearest points, the pixel's own first, and return how many there are."""
    for slot in range(len(keys)):
        keys[slot] = _EMPTY
    x = (u - projection.cx) * projection.pixel_width
    y = (v - projection.cy) * projection.pixel_height
    found = np.int64(0)
    for ring in range(_PIXEL_RINGS + 1):
        found = _scan(depth, projection, v, u, (v - ring, v + ring + 1, u - ring, u + ring + 1), ring - 1, keys, found)
        if found == len(keys) and (squared_distance(keys[-1]) < _beyond(ring + 1, projection, x, y)):
            return found

    own = depth[v, u]
    home_i = v // BLOCK
    home_j = u // BLOCK
    per_footprint = 1 / (projection.pixel_width * (own if projection.perspective else 1.0))
    for ring in range(1, max(ranges.shape[0], ranges.shape[1])):
        closest = (ring - 1) * BLOCK + 1
        if found == len(keys) and (squared_distance(keys[-1]) < _beyond(closest, projection, x, y)):
            break
        for i in range(max(home_i - ring, 0), min(home_i + ring + 1, ranges.shape[0])):
            for j in range(home_j - ring, home_j + ring + 1, 1 if abs(i - home_i) == ring else 2 * ring):
                if 0 <= j < ranges.shape[1]:
                    gap = max(ranges[i, j, 0] - own, own - ranges[i, j, 1], 0.0) * per_footprint
                    if gap < np.inf and 0.999999 * gap * gap <= squared_distance(keys[-1]):
                        box = (i * BLOCK, (i + 1) * BLOCK, j * BLOCK, (j + 1) * BLOCK)
                        found = _scan(depth, projection, v, u, box, np.int64(_PIXEL_RINGS), keys, found)
    return found
