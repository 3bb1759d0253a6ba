"""A k-d tree whose shape depends only on the set of points, and its exact nearest-neighbour search.

The tree is implicit. Node 1 is the root, node n has the children 2n and 2n + 1, and each level halves the points.
"""

from typing import NamedTuple

import numpy as np

from ...jit.compiled import compiled, subroutine
from ...support.threads import map_spans
from ...support.validation import NO_DATA, Array

LEAF = 16
_SHARED_LEVELS = 4
# A bracket is narrowed until it holds this many distances.
_FEW = 8
# Equal or wildly spread distances never become few, so the narrowing ends after this many steps.
_BRACKET_STEPS = 12


class Tree(NamedTuple):
    """`points` is (3, N), in the leaves' order. Each row of `boxes` is a node's lowest and highest corner."""

    points: Array
    boxes: Array
    depth: int


def build(cloud: Array, *, rescale: bool = True) -> tuple[Tree, Array, float]:
    """The tree of the distinct finite rows of `cloud`, each row's place in it or -1, and the factor on its lengths."""
    points, source = _distinct(cloud, cloud.view(np.uint64))
    count = int(source.max(initial=-1)) + 1
    points = points if count == points.shape[1] else np.ascontiguousarray(points[:, :count])
    depth = (max(count - 1, 0) // LEAF).bit_length()
    tree = Tree(points, np.empty((2 << depth, 6)), depth)
    if count < 2:
        return tree, source, 1.0
    names = np.arange(count, dtype=np.int32)
    shared = min(_SHARED_LEVELS, tree.depth)
    for level in range(shared + 1):
        last = tree.depth if level == shared else level
        _each_node(tree, names, level, last)
    places = np.full(count + 1, -1, np.int32)
    places[names] = np.arange(count, dtype=np.int32)
    return tree, places[source], _rescale(tree) if rescale else 1.0


def _rescale(tree: Tree) -> float:
    """Keep high powers of lengths within range.

    A power of two changes no digit. Subtracting a centre would, and so let far points decide near ties.
    """
    points = tree.points
    middle = points[:, points.shape[1] // 2, None]
    size = np.median(np.abs(points[:, :: points.shape[1] // 1000 + 1] - middle).max(axis=0))
    scale = float(2.0 ** -np.frexp(size)[1])
    points *= scale
    tree.boxes[1:] *= scale
    return scale


def _each_node(tree: Tree, names: Array, level: int, last: int) -> None:
    map_spans(lambda node, _: _split(tree.points, names, tree.boxes, tree.depth, level, node, last), 1 << level, 1)


@compiled
def _distinct(cloud: Array, bits: Array) -> tuple[Array, Array]:
    size = 4
    while size < 2 * len(cloud):
        size *= 2
    points = np.empty((3, len(cloud)))
    source = np.full(len(cloud), -1, np.int32)
    table = np.full(size, -1, np.int32)
    count = 0
    for row in range(len(cloud)):
        x = cloud[row, 0]
        y = cloud[row, 1]
        z = cloud[row, 2]
        code = np.uint64(0)
        if not (abs(x) < NO_DATA and abs(y) < NO_DATA and abs(z) < NO_DATA):
            continue
        for axis in range(3):
            # Zero has two signs.
            code = (code ^ (bits[row, axis] if cloud[row, axis] else np.uint64(0))) * np.uint64(0x9E3779B97F4A7C15)
            code ^= code >> np.uint64(32)
        slot = np.int64(code & np.uint64(size - 1))
        at = table[slot]
        while at >= 0 and not (points[0, at] == x and points[1, at] == y and points[2, at] == z):
            slot = (slot + 1) & (size - 1)
            at = table[slot]
        if at < 0:
            table[slot] = count
            points[0, count] = x
            points[1, count] = y
            points[2, count] = z
            count += 1
        source[row] = table[slot]
    return points, source


@subroutine
def _swap(points: Array, names: Array, i: int, j: int) -> None:
    for axis in range(3):
        points[axis, i], points[axis, j] = points[axis, j], points[axis, i]
    names[i], names[j] = names[j], names[i]


@subroutine
def _select(points: Array, names: Array, axis: int, start: int, stop: int, wanted: int) -> None:
    """Bring the lowest points along the axis before `wanted`. The other axes break ties."""
    second = (axis + 1) % 3
    third = (axis + 2) % 3
    seed = 1
    while stop - start > 1:
        pivot = start
        step = (stop - start) // 7
        seed = (seed * 48271) % 2147483647
        if step > 4:
            # Of seven samples, the one whose rank is nearest to the wanted one.
            offset = start + seed % step
            aim = 7 * (wanted - start) // (stop - start)
            for i in range(7):
                rank = 0
                for j in range(7):
                    ahead = points[axis, offset + j * step] - points[axis, offset + i * step]
                    rank += (ahead < 0) | ((ahead == 0) & (j < i))
                pivot = offset + i * step if rank == aim else pivot
        else:
            pivot = (start + stop) // 2
        _swap(points, names, pivot, stop - 1)
        a = points[axis, stop - 1]
        b = points[second, stop - 1]
        c = points[third, stop - 1]
        low = start
        for i in range(start, stop - 1):
            x = points[axis, i]
            y = points[second, i]
            z = points[third, i]
            name = names[i]
            points[axis, i], points[second, i], points[third, i] = (
                points[axis, low],
                points[second, low],
                points[third, low],
            )
            names[i] = names[low]
            points[axis, low] = x
            points[second, low] = y
            points[third, low] = z
            names[low] = name
            low += (x < a) | ((x == a) & ((y < b) | ((y == b) & (z < c))))
        _swap(points, names, low, stop - 1)
        if wanted <= low:
            stop = low if wanted < low else start
        else:
            start = low + 1


@compiled
def _split(points: Array, names: Array, boxes: Array, depth: int, first: int, top: int, last: int) -> None:
    """Work down from the node `top` of the level `first` to the level `last`."""
    count = points.shape[1]
    for level in range(first, last + 1):
        for place in range(top << (level - first), (top + 1) << (level - first)):
            node = (1 << level) + place
            start = place * count >> level
            stop = (place + 1) * count >> level
            widest = 0
            for axis in range(3):
                low = high = points[axis, start]
                for i in range(start, stop):
                    low = min(low, points[axis, i])
                    high = max(high, points[axis, i])
                boxes[node, axis], boxes[node, 3 + axis] = low, high
                widest = axis if high - low > 1.000001 * (boxes[node, 3 + widest] - boxes[node, widest]) else widest
            if level < depth:
                _select(points, names, widest, start, stop, (2 * place + 1) * count >> (level + 1))
                continue
            second, third = (widest + 1) % 3, (widest + 2) % 3
            for i in range(start + 1, stop):
                j = i
                while j > start and (points[widest, j], points[second, j], points[third, j]) < (
                    points[widest, j - 1],
                    points[second, j - 1],
                    points[third, j - 1],
                ):
                    _swap(points, names, j, j - 1)
                    j -= 1


@compiled
def search_room(count: int) -> tuple[Array, Array, Array]:
    """For `nearest`: the members, their squared distances, and a stack of nodes."""
    room = 2 * (3 * count + 8 * LEAF)
    return np.empty(room, np.int32), np.empty(room), np.empty(96, np.int64)


@subroutine
def _bracket(squares: Array, found: int, count: int, reach: float) -> tuple[float, float]:
    """Two squared distances between which the `count`-th lies, with few others. Counting is quicker than sorting."""
    low = -1e-300
    high = reach
    below = 0
    above = found
    for _ in range(_BRACKET_STEPS):
        if above - below <= _FEW:
            break
        # Aiming a little past it, toward the further end, brings that end in.
        aim = count + (_FEW // 4 if above - count > count - below else -(_FEW // 4))
        trial = low + (high - low) * (aim - below) / (above - below)
        within = 0
        for i in range(found):
            within += squares[i] <= trial
        low, below = trial if within < count else low, within if within < count else below
        high, above = high if within < count else trial, above if within < count else within
    return low, high


@subroutine
def _comes_first(points: Array, first: int, second: int) -> bool:
    """The order of two points that are equally far. It goes by their coordinates, on which the tree has no bearing."""
    if points[0, first] != points[0, second]:
        return points[0, first] < points[0, second]
    if points[1, first] != points[1, second]:
        return points[1, first] < points[1, second]
    return points[2, first] < points[2, second]


@subroutine
def sort_by_distance(points: Array, members: Array, squares: Array, start: int, stop: int) -> None:
    """Shell sort of the `members` from `start` to `stop`, along with their squared distances."""
    gap = 1
    while 9 * gap < stop - start:
        gap = 3 * gap + 1
    while gap:
        for i in range(start + gap, stop):
            member = members[i]
            square = squares[i]
            j = i - gap
            while j >= start and (
                square < squares[j] or (square == squares[j] and _comes_first(points, member, members[j]))
            ):
                members[j + gap], squares[j + gap] = members[j], squares[j]
                j -= gap
            members[j + gap], squares[j + gap] = member, square
        gap //= 3


@subroutine
def _place_distinct(members: Array, squares: Array, start: int, stop: int, first: int) -> bool:
    """Copy those from `start` to `stop` to the places from `first` on, in order. False if two are equally far.

    Counting the nearer ones has no branch to mispredict, as sorting has.
    """
    ranks = 0
    for i in range(np.uint64(start), np.uint64(stop)):
        rank = 0
        for j in range(np.uint64(start), np.uint64(stop)):
            rank += squares[j] < squares[i]
        members[np.uint64(first + rank)] = members[i]
        squares[np.uint64(first + rank)] = squares[i]
        ranks += rank
    return 2 * ranks == (stop - start) * (stop - start - 1)


@subroutine
def _keep_nearest(points: Array, members: Array, squares: Array, found: int, count: int, reach: float) -> float:
    """Keep `count` of the `found`, which are all within `reach`. Returns the furthest's squared distance.

    Those within the bracket are set aside in the second half of the arrays, and come back in order.
    """
    low, high = _bracket(squares, found, count, reach)
    half = len(members) // 2
    kept = 0
    aside = half
    for i in range(found):
        member, square = members[i], squares[i]
        members[np.uint64(kept)], squares[np.uint64(kept)] = member, square
        members[np.uint64(aside)], squares[np.uint64(aside)] = member, square
        kept = kept + (square <= low)
        aside = aside + ((square > low) & (square <= high))
    if aside - half <= 2 * _FEW and _place_distinct(members, squares, half, aside, kept):
        return squares[count - 1]
    sort_by_distance(points, members, squares, half, aside)
    for i in range(count - kept):
        members[kept + i], squares[kept + i] = members[half + i], squares[half + i]
    return squares[count - 1]


@subroutine
def box_distance(boxes: Array, node: int, x: float, y: float, z: float) -> float:
    """Squared."""
    a = max(max(boxes[node, 0] - x, x - boxes[node, 3]), 0.0)
    b = max(max(boxes[node, 1] - y, y - boxes[node, 4]), 0.0)
    c = max(max(boxes[node, 2] - z, z - boxes[node, 5]), 0.0)
    return a * a + b * b + c * c


@subroutine
def leaf_of(place: int, total: int, level: int) -> int:
    """The node of this level that holds the point at `place`."""
    return (1 << level) + (((place + 1 << level) - 1) // total)


@subroutine
def nearest(
    points: Array,
    boxes: Array,
    depth: int,
    centre: int,
    count: int,
    guess: float,
    members: Array,
    squares: Array,
    stack: Array,
) -> float:
    """Put the `count` points nearest to `centre`, itself included, first in `members`, in no order.

    Returns a squared distance that holds them. That of the last search is a good `guess`.
    """
    total = points.shape[1]
    x = points[0, centre]
    y = points[1, centre]
    z = points[2, centre]
    # Scanning a few leaves together is quicker than choosing among them.
    level = max(depth - (count > 20) - (count > 150), 0)
    own = leaf_of(centre, total, level)
    reach = guess * (1.15 + 2 / np.sqrt(count))
    found = 0
    while found < count:
        found = 0
        size = level + 1
        for up in range(level):
            stack[level - 1 - up] = (own >> up) ^ 1
        stack[level] = own
        while size:
            size -= 1
            node = stack[size]
            if box_distance(boxes, node, x, y, z) > reach:
                continue
            if node < 1 << level:
                # The child on the centre's side goes on top.
                lean = (
                    (2 * x - boxes[node, 0] - boxes[node, 3]) * (boxes[2 * node + 1, 0] - boxes[2 * node, 0])
                    + (2 * y - boxes[node, 1] - boxes[node, 4]) * (boxes[2 * node + 1, 1] - boxes[2 * node, 1])
                    + (2 * z - boxes[node, 2] - boxes[node, 5]) * (boxes[2 * node + 1, 2] - boxes[2 * node, 2])
                )
                stack[size] = 2 * node + (lean <= 0)
                stack[size + 1] = 2 * node + (lean > 0)
                size += 2
                continue
            place = node - (1 << level)
            for i in range(np.uint64(place * total >> level), np.uint64((place + 1) * total >> level)):
                square = (points[0, i] - x) ** 2 + (points[1, i] - y) ** 2 + (points[2, i] - z) ** 2
                members[np.uint64(found)], squares[np.uint64(found)] = i, square
                found += square <= reach
            if found > 3 * count:
                reach = _keep_nearest(points, members, squares, found, count, reach)
                found = count
        if found < count:
            reach = reach * (2.5 if 2 * found > count else 30.0) + 1e-12
    return _keep_nearest(points, members, squares, found, count, reach)


@compiled
def count_within(points: Array, boxes: Array, depth: int, start: int, radius: float, most: int, counts: Array) -> None:
    """How many points lie within `radius` of each one from `start` on, itself included, up to `most`."""
    total = points.shape[1]
    stack = np.empty(96, np.int64)
    reach = radius * radius
    for item in range(len(counts)):
        centre = start + item
        found = 0
        size = 1
        stack[0] = 1
        x, y, z = points[0, centre], points[1, centre], points[2, centre]
        while size and found < most:
            size -= 1
            node = stack[size]
            place = stack[size] - (1 << depth)
            if box_distance(boxes, node, x, y, z) > reach:
                continue
            if place < 0:
                stack[size] = 2 * node
                stack[size + 1] = 2 * node + 1
                size = size + 2
                continue
            for i in range(place * total >> depth, (place + 1) * total >> depth):
                found += (points[0, i] - x) ** 2 + (points[1, i] - y) ** 2 + (points[2, i] - z) ** 2 <= reach
        counts[item] = min(found, most)
