"""Lines against triangles, in NumPy alone: all the lines descend a tree of boxes together."""

from typing import NamedTuple

import numpy as np

from ..support.threads import map_spans
from ..support.validation import Array
from .vectors import dots, norms

# In shares of the mesh's size: a line's own start, and what single precision blurs.
_TOUCHING = 2e-5
_LINES_AT_ONCE = 4096


class Hits(NamedTuple):
    """(M,): each crossing's line, its signed distance along it, and the cosine between line and face normal."""

    line: Array
    distance: Array
    cosine: Array


class TriangleTree:
    """`corners` are (F, 3, 3). The faces lie along a space-filling curve, and each box holds two of the next level."""

    def __init__(self, corners: Array) -> None:
        self._low = corners.min(axis=(0, 1))
        self._size = float(np.ptp(corners, axis=(0, 1)).max())
        corners = ((corners - self._low) / self._size).astype(np.float32)
        self._corners = corners[np.argsort(_morton_codes(corners.mean(axis=1)), kind="stable")]
        boxes = np.vstack([self._corners.min(axis=1).T - _TOUCHING, self._corners.max(axis=1).T + _TOUCHING])
        self._levels: list[Array] = []
        while boxes.shape[1] > 1 or not self._levels:
            # A box of NaN meets no line.
            boxes = np.pad(boxes, ((0, 0), (0, boxes.shape[1] % 2)), constant_values=np.nan)
            self._levels.insert(0, boxes)
            boxes = np.vstack([np.fmin(boxes[:3, ::2], boxes[:3, 1::2]), np.fmax(boxes[3:, ::2], boxes[3:, 1::2])])

    def crossings(self, starts: Array, directions: Array, reach: Array) -> Hits:
        """Of the lines through (N, 3) `starts` along unit `directions`, within (N,) `reach` ahead and behind."""
        starts, reach = ((starts - self._low) / self._size).astype(np.float32), (reach / self._size).astype(np.float32)
        directions = directions.astype(np.float32)

        def some(first: int, last: int) -> Hits:
            lines, faces = self._candidates(starts[first:last], directions[first:last], reach[first:last])
            return self._exact(first + lines, faces, starts, directions, reach)

        return Hits(*map(np.concatenate, zip(*map_spans(some, len(starts), _LINES_AT_ONCE), strict=True)))

    def _candidates(self, starts: Array, directions: Array, reach: Array) -> tuple[Array, Array]:
        lines = np.arange(len(starts))
        nodes = np.zeros(len(starts), np.intp)
        origins, inverses = (
            starts.T.copy(),
            (1 / np.where(np.abs(directions) < 1e-12, np.float32(1e-12), directions)).T.copy(),
        )
        for boxes in self._levels:
            lines, nodes = np.concatenate([lines, lines]), np.concatenate([2 * nodes, 2 * nodes + 1])
            leave = reach.take(lines)
            enter = -leave
            for axis in range(3):
                origin, inverse = origins[axis].take(lines), inverses[axis].take(lines)
                low, high = ((boxes[row].take(nodes) - origin) * inverse for row in (axis, axis + 3))
                enter = np.maximum(enter, np.minimum(low, high))
                leave = np.minimum(leave, np.maximum(low, high))
            met = np.flatnonzero(enter <= leave)
            lines, nodes = lines.take(met), nodes.take(met)
        return lines, nodes

    def _exact(self, lines: Array, faces: Array, starts: Array, directions: Array, reach: Array) -> Hits:
        """Cramer's rule, as in Moeller and Trumbore 1997."""
        corners, direction = self._corners[faces], directions[lines]
        first = corners[:, 1] - corners[:, 0]
        second = corners[:, 2] - corners[:, 0]
        offset = starts[lines] - corners[:, 0]
        normal, turned = np.cross(first, second), np.cross(offset, direction)
        facing = dots(direction, normal)
        with np.errstate(all="ignore"):
            u = -dots(second, turned) / facing
            v = dots(first, turned) / facing
            distance = -dots(offset, normal) / facing
            cosine = facing / norms(normal)
            inside = (u >= -1e-4) & (v >= -1e-4) & (u + v <= 1 + 1e-4)
            met = inside & (np.abs(distance * cosine) > _TOUCHING) & (np.abs(distance) <= reach[lines])
        return Hits(lines[met], distance[met] * self._size, cosine[met])


def _morton_codes(places: Array) -> Array:
    """For (F, 3) places in the unit cube."""
    cells = (places * 1023).astype(np.int64)
    for shift, mask in ((16, 0x30000FF), (8, 0x300F00F), (4, 0x30C30C3), (2, 0x9249249)):
        cells = (cells | cells << shift) & mask
    return cells @ np.array([1, 2, 4])


def nearest(hits: Hits, chosen: Array, count: int) -> Array:
    """(count,): each line's least distance, either way, among the `chosen` hits; infinity if it has none."""
    found = np.full(count, np.inf)
    np.minimum.at(found, hits.line[chosen], np.abs(hits.distance[chosen]))
    return found
