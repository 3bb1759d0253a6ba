"""Tables of nearest neighbours: for each centre, a row of places in the tree."""

import numpy as np

from ...jit.compiled import compiled, subroutine
from ...jit.simd32 import WIDTH, is_less, load, load_one, splat, store
from ...support.threads import map_spans
from ...support.validation import Array
from .tree import LEAF, Tree, box_distance, leaf_of, nearest, search_room, sort_by_distance

# The most candidates that a leaf's points share.
_MOST_SHARED = 512
# The most of those that are sorted for one point.
MOST_SORTED = 4 * WIDTH
# Candidates are taken within this many times the squared usual distance of the furthest neighbour.
_SHARED_REACH = 1.7
# Those within this many times that square are sorted.
_SORTED_REACH = 1.5
# A leaf that is wider than this many reaches would lose its digits in float32.
_WIDEST_LEAF = 30.0
# Squared distances in float32 that are closer than this share may be in the wrong order.
_NEAR_TIE = 5e-5
# The rows of the candidates, after x, y and z.
_SQUARE = 3


def nearest_table(tree: Tree, centres: Array, count: int) -> Array:
    """(C, K): up to `count` nearest of each centre, the nearest first."""
    table = np.empty((len(centres), min(count, tree.points.shape[1])), np.int32)

    def fill(start: int, stop: int) -> None:
        rows = table[start:stop]
        nearest_sets(*tree, centres[start:stop], rows)
        x, y, z = tree.points[:, rows] - tree.points[:, centres[start:stop], None]
        rows[:] = np.take_along_axis(rows, np.lexsort((z, y, x, x * x + y * y + z * z)), axis=1)

    map_spans(fill, len(centres), 256)
    return table


@compiled
def nearest_sets(points: Array, boxes: Array, depth: int, centres: Array, table: Array) -> None:
    """Fill the (C, K) `table` with each centre's K nearest, in no order."""
    count = table.shape[1]
    reach = 0.0
    members, squares, stack = search_room(count)
    for item, centre in enumerate(centres):
        reach = nearest(points, boxes, depth, centre, count, reach, members, squares, stack)
        for k in range(count):
            table[item, k] = members[k]


@compiled
def two_nearest(
    points: Array, boxes: Array, depth: int, first_leaf: int, last_leaf: int, nearest_two: Array, squares: Array
) -> None:
    """For the points of these leaves, fill (N, 2) `nearest_two` other points and their squared distances."""
    total = points.shape[1]
    stack = np.empty(96, np.int64)
    for leaf in range(first_leaf, last_leaf):
        start = leaf * total >> depth
        stop = (leaf + 1) * total >> depth
        for centre in range(start, stop):
            nearest_two[centre, 0] = nearest_two[centre, 1] = centre
            squares[centre, 0] = squares[centre, 1] = np.inf
        own = (1 << depth) + leaf
        for up in range(depth):
            stack[depth - 1 - up] = (own >> up) ^ 1
        stack[depth] = own
        size = depth + 1
        reach = np.inf
        while size:
            size -= 1
            node = stack[size]
            apart = 0.0
            for axis in range(3):
                apart += (
                    max(boxes[node, axis] - boxes[own, 3 + axis], boxes[own, axis] - boxes[node, 3 + axis], 0.0) ** 2
                )
            if apart > reach:
                continue
            place = node - (1 << depth)
            if place < 0:
                stack[size] = 2 * node + 1
                stack[size + 1] = 2 * node
                size = size + 2
                continue
            reach = 0.0
            for centre in range(start, stop):
                if (
                    box_distance(boxes, node, points[0, centre], points[1, centre], points[2, centre])
                    < squares[centre, 1]
                ):
                    _keep_two(
                        points, centre, place * total >> depth, (place + 1) * total >> depth, nearest_two, squares
                    )
                reach = max(reach, squares[centre, 1])


@subroutine
def _keep_two(points: Array, centre: int, start: int, stop: int, nearest_two: Array, squares: Array) -> None:
    x, y, z = points[0, centre], points[1, centre], points[2, centre]
    first, second = np.int64(nearest_two[centre, 0]), np.int64(nearest_two[centre, 1])
    least, next_least = squares[centre, 0], squares[centre, 1]
    for i in range(start, stop):
        k = np.uint64(i)
        dx, dy, dz = points[0, k] - x, points[1, k] - y, points[2, k] - z
        # Each direction counts a little differently, so that the tree's order breaks no ties.
        dx, dy, dz = (
            max(dx, -dx * (1 + 5e-14)),
            max(dy * (1 + 12e-14), -dy * (1 + 21e-14)),
            max(dz * (1 + 34e-14), -dz * (1 + 49e-14)),
        )
        square = dx * dx + dy * dy + dz * dz
        square = np.inf if i == centre else square
        # Masks in place of branches, which would be mispredicted half of the time.
        is_first, is_second = -np.int64(square < least), -np.int64(square < next_least)
        second ^= (second ^ i ^ ((i ^ first) & is_first)) & is_second
        first ^= (first ^ i) & is_first
        next_least = min(next_least, max(least, square))
        least = min(least, square)
    nearest_two[centre, 0], nearest_two[centre, 1] = first, second
    squares[centre, 0], squares[centre, 1] = least, next_least


@compiled
def nearest_in_order(points: Array, boxes: Array, depth: int, start: int, table: Array) -> None:
    """Fill the (C, K) `table` with the K nearest of each point from `start` on, the nearest first.

    The points of a leaf share one walk of the tree. K is at most `MOST_SORTED`.
    """
    count = table.shape[1]
    members, squares, stack = search_room(_MOST_SHARED)
    candidates = np.zeros((4, _MOST_SHARED + 2 * WIDTH), np.float32)
    names = np.empty(_MOST_SHARED + LEAF, np.int32)
    keys, ranks = np.empty(_MOST_SHARED + 1, np.float32), np.empty(MOST_SORTED, np.float32)
    key_bits = keys.view(np.int32)
    ordered = np.empty(MOST_SORTED, np.int32)
    leaf, shared, usual, unit = -1, 0, 0.0, 0.0
    for item in range(len(table)):
        centre = start + item
        own = leaf_of(centre, points.shape[1], depth)
        if own != leaf:
            leaf = own
            unit = _SHARED_REACH * usual
            shared = _share(points, boxes, depth, leaf, unit, candidates, names, stack)
        found = 0
        if shared >= count:
            _measure(points, boxes, leaf, centre, unit, candidates, shared)
            found = _choose(candidates, names, shared, count, _SORTED_REACH * usual / unit, keys, members)
        scale = unit
        if not count <= found <= MOST_SORTED:
            found = count
            scale = nearest(points, boxes, depth, centre, count, usual, members, squares, stack) + 1e-300
            for k in range(count):
                keys[k] = squares[k] / scale
        _rank(keys, key_bits, found, ranks)
        for k in range(found):
            ordered[np.uint64(np.int32(ranks[k]))] = k
        ties = 0
        previous = np.float32(-1)
        for k in range(min(count + 1, found)):
            key = keys[np.uint64(ordered[k])]
            ties = ties + (key - previous <= np.float32(_NEAR_TIE) * key)
            previous = key
        if ties:
            _sort_exactly(points, centre, members, ordered, found, squares, table[item])
        else:
            for k in range(count):
                table[item, k] = members[np.uint64(ordered[k])]
        furthest = keys[ordered[count - 1]] * scale
        usual = min(max((usual + furthest) / 2, furthest / 1.2), furthest * 1.2)


@subroutine
def _sort_exactly(
    points: Array, centre: int, members: Array, ordered: Array, found: int, squares: Array, row: Array
) -> None:
    """Fill `row` with the nearest of the `found` members, which are `ordered` but for near ties."""
    x, y, z = points[0, centre], points[1, centre], points[2, centre]
    for k in range(found):
        i = members[MOST_SORTED + k] = members[ordered[k]]
        squares[MOST_SORTED + k] = (points[0, i] - x) ** 2 + (points[1, i] - y) ** 2 + (points[2, i] - z) ** 2
    sort_by_distance(points, members, squares, MOST_SORTED, MOST_SORTED + found)
    for k in range(len(row)):
        row[k] = members[MOST_SORTED + k]


@subroutine
def _share(
    points: Array, boxes: Array, depth: int, leaf: int, unit: float, candidates: Array, names: Array, stack: Array
) -> int:
    """Collect the points within the squared distance `unit` of the leaf's box. Returns how many, or 0 for too many.

    They are measured from the box's lowest corner, in that distance.
    """
    low, high = (boxes[leaf, 0], boxes[leaf, 1], boxes[leaf, 2]), (boxes[leaf, 3], boxes[leaf, 4], boxes[leaf, 5])
    if max(high[0] - low[0], high[1] - low[1], high[2] - low[2]) ** 2 >= _WIDEST_LEAF**2 * unit:
        return 0
    total = points.shape[1]
    scale = 1 / np.sqrt(unit)
    found = 0
    size = 1
    stack[0] = 1
    while size:
        size -= 1
        node = stack[size]
        apart = 0.0
        for axis in range(3):
            apart += max(boxes[node, axis] - high[axis], low[axis] - boxes[node, 3 + axis], 0.0) ** 2
        if apart > unit:
            continue
        place = node - (1 << depth)
        if place < 0:
            stack[size] = 2 * node + 1
            stack[size + 1] = 2 * node
            size = size + 2
            continue
        for i in range(np.uint64(place * total >> depth), np.uint64((place + 1) * total >> depth)):
            names[np.uint64(found)] = i
            apart = 0.0
            for axis in range(3):
                candidates[axis, np.uint64(found)] = (points[axis, i] - low[axis]) * scale
                apart += (min(max(points[axis, i], low[axis]), high[axis]) - points[axis, i]) ** 2
            found += apart <= unit
        if found > _MOST_SHARED:
            return 0
    return found


@subroutine
def _measure(points: Array, boxes: Array, leaf: int, centre: int, unit: float, candidates: Array, shared: int) -> None:
    """Each candidate's squared distance from the centre."""
    pitch = candidates.shape[1]
    scale = 1 / np.sqrt(unit)
    for first in range(0, shared, WIDTH):
        square = splat(0)
        for axis in range(3):
            offset = load(candidates, axis * pitch + first) - (points[axis, centre] - boxes[leaf, axis]) * scale
            square += offset * offset
        store(candidates, _SQUARE * pitch + first, square)


@subroutine
def _choose(candidates: Array, names: Array, shared: int, count: int, limit: float, keys: Array, members: Array) -> int:
    """Keep the candidates within a limit that holds somewhat more than `count`, if a second try finds one."""
    found = 0
    for _ in range(2):
        # Beyond 1, some points are no candidates.
        bound = np.float32(min(limit, 1.0))
        found = 0
        for i in range(shared):
            keys[np.uint64(found)], members[np.uint64(found)] = candidates[_SQUARE, i], names[i]
            found += candidates[_SQUARE, i] <= bound
        if count <= found <= MOST_SORTED:
            break
        limit = np.float64(bound) * _SORTED_REACH * count / max(found, 1)
    return found


@subroutine
def _rank(keys: Array, key_bits: Array, found: int, ranks: Array) -> None:
    """How many keys are less than each. Counting has no branch to mispredict, as sorting has."""
    for k in range(found):
        # Some programs have the processor take the smallest floats for zero.
        keys[k] += np.float32(1e-30)
    for k in range(found):
        # A key's last bits become its place, so that no two are equal.
        key_bits[k] = key_bits[k] & -MOST_SORTED | k
    first = second = third = fourth = splat(0)
    for k in range(found):
        key = load_one(keys, k)
        first += is_less(key, load(keys, 0))
        second += is_less(key, load(keys, WIDTH))
        third += is_less(key, load(keys, 2 * WIDTH))
        fourth += is_less(key, load(keys, 3 * WIDTH))
    store(ranks, 0, first)
    store(ranks, WIDTH, second)
    store(ranks, 2 * WIDTH, third)
    store(ranks, 3 * WIDTH, fourth)
