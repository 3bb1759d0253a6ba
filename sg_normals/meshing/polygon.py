"""Triangulating outlines, holes included, with no further vertices: one sweep from top to bottom."""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..support.validation import Array
from .raster import doubled_areas

# Three vertices must bend by this many pixels to make a face of their own.
_LEAST_BEND = 0.01


@dataclass(eq=False)
class _Region:
    """A stretch of the sweep line inside the outline. Its edges start at `left` and `right`.

    A chain holds passed vertices that still need faces, each with whether it is on the left. There are two chains
    after two regions have met, until the next vertex arrives.
    """

    left: int
    right: int
    chains: list[list[tuple[int, bool]]]


class _Sweep:
    def __init__(self, points: Array, after: list[int], before: list[int], least_bend: float) -> None:
        self._least_bend = least_bend
        (self._x, self._y) = points.T.tolist()
        self._after = after
        self._before = before
        self.faces: list[tuple[int, int, int]] = []
        self._regions: list[_Region] = []
        self._left_ends: dict[int, _Region] = {}
        self._right_ends: dict[int, _Region] = {}

    def visit(self, vertex: int) -> None:
        """The outline runs down each region's left side and up its right side."""
        on_right, on_left = self._left_ends.pop(vertex, None), self._right_ends.pop(vertex, None)
        if on_right is not None and on_right is on_left:
            for chain in on_right.chains:
                self._fan(chain, vertex)
            self._regions.remove(on_right)
        elif on_right is not None and on_left is not None:
            on_left.chains = [
                self._extended(on_left, vertex, is_left=False),
                self._extended(on_right, vertex, is_left=True),
            ]
            self._regions.remove(on_right)
            self._set_right(on_left, on_right.right)
        elif on_right is not None:
            on_right.chains = [self._extended(on_right, vertex, is_left=True)]
            self._set_left(on_right, vertex)
        elif on_left is not None:
            on_left.chains = [self._extended(on_left, vertex, is_left=False)]
            self._set_right(on_left, vertex)
        else:
            self._open(vertex)

    def _open(self, vertex: int) -> None:
        place = bisect_left(
            self._regions, True, key=lambda each: self._area(each.left, self._after[each.left], vertex) < 0
        )
        new = _Region(vertex, vertex, [[(vertex, True)]])
        self._regions.insert(place, new)
        self._set_left(new, vertex)
        if self._area(self._before[vertex], vertex, self._after[vertex]) > 0:
            self._set_right(new, vertex)
            return
        # The top of a hole splits its region along a line to the last vertex passed.
        old = self._regions[place - 1]
        self._set_right(new, old.right)
        self._set_right(old, vertex)
        chains = old.chains
        if len(chains) == 1:
            last, was_left = chains[0][-1]
            chains = [[(last, True)], chains[0]] if was_left else [chains[0], [(last, False)]]
        old.chains, new.chains = [self._add(chains[0], vertex, False)], [self._add(chains[1], vertex, True)]

    def _set_left(self, region: _Region, start: int) -> None:
        region.left, self._left_ends[self._after[start]] = start, region

    def _set_right(self, region: _Region, start: int) -> None:
        region.right, self._right_ends[self._before[start]] = start, region

    def _extended(self, region: _Region, vertex: int, *, is_left: bool) -> list[tuple[int, bool]]:
        if len(region.chains) == 2:
            self._fan(region.chains[not is_left], vertex)
        return self._add(region.chains[-1 if is_left else 0], vertex, is_left)

    def _add(self, chain: list[tuple[int, bool]], vertex: int, is_left: bool) -> list[tuple[int, bool]]:
        if len(chain) > 1 and chain[-1][1] != is_left:
            self._fan(chain, vertex)
            return [chain[-1], (vertex, is_left)]
        while len(chain) > 1:
            a, b = chain[-2][0], chain[-1][0]
            face = (a, b, vertex) if is_left else (b, a, vertex)
            if self._area(*face) <= self._least_bend * (
                abs(self._x[a] - self._x[vertex]) + self._y[vertex] - self._y[a]
            ):
                break
            self.faces.append(face)
            chain.pop()
        chain.append((vertex, is_left))
        return chain

    def _fan(self, chain: list[tuple[int, bool]], vertex: int) -> None:
        for (a, _), (b, is_left) in pairwise(chain):
            self.faces.append((a, b, vertex) if is_left else (b, a, vertex))

    def _area(self, a: int, b: int, c: int) -> float:
        x, y = self._x, self._y
        return (y[b] - y[a]) * (x[c] - x[a]) - (x[b] - x[a]) * (y[c] - y[a])


def triangulate(points: Array, after: Array) -> Array | None:
    """Faces that fill the loops in which each point is followed by `after`. None if the loops cross."""
    # Putting off the thinnest faces can, rarely, leave no room for them.
    return next((faces for bend in (_LEAST_BEND, 0.0) if (faces := _swept(points, after, bend)) is not None), None)


def _swept(points: Array, after: Array, least_bend: float) -> Array | None:
    sweep = _Sweep(points, after.tolist(), np.argsort(after).tolist(), least_bend)
    try:
        for vertex in np.lexsort(points.T).tolist():
            sweep.visit(vertex)
    except (IndexError, ValueError):
        return None
    faces = np.array(sweep.faces, np.int32).reshape(-1, 3)
    after = after.astype(np.int64)
    edges = np.stack([faces.ravel(), np.roll(faces, -1, axis=1).ravel()]).astype(np.int64)
    # By default, NumPy 1 on Windows counts in 32 bits, which these products overflow.
    before = np.arange(len(after), dtype=np.int64)
    keys = edges[0] * len(after) + edges[1]
    rim = after * len(after) + before
    paired = (
        np.sort(np.r_[keys, rim]),
        np.sort(np.r_[edges[1] * len(after) + edges[0], before * len(after) + after]),
    )
    is_closed = np.array_equal(*paired) and np.diff(paired[0]).all()
    return faces if is_closed and (doubled_areas(*points[faces].T) > 0).all() else None
