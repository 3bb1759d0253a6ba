"""Two-point steps on a mask, solved on whole images. It needs no list of edges, which makes it the quickest way.

An image is held as its four interleaved quarters: (2, 2, N), for the even and odd rows and columns. A pixel's four
neighbours are then in two other quarters, at the same place or one further on. Each 2 x 2 block is one node of the
`Multigrid`, and red-black Gauss-Seidel does the rest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...support.progress import Progress
from ...support.validation import Array
from .multigrid import BLOCK_RESISTANCE, Multigrid, Network, conjugate_gradients

# The two colours of the chequerboard, as quarters.
_RED = ((0, 0), (1, 1))
_BLACK = ((0, 1), (1, 0))
# Below this share of its bounding box, a mask takes less time and memory as a graph.
_LEAST_FILL = 0.25


class _Edges(NamedTuple):
    """One of the eight sets of edges: from the quarter `start` to the place `shift` further on in the quarter `end`."""

    start: tuple[int, int]
    end: tuple[int, int]
    shift: int
    weights: Array

    @property
    def starts(self) -> slice:
        return slice(None, -self.shift or None)


def with_corner_links(mask: Array, labels: Array) -> Array | None:
    """The mask, and one more pixel wherever two touch at a corner only. None if it does not suit this solver."""
    if np.count_nonzero(mask) < _LEAST_FILL * mask.size:
        return None
    top_left = mask[:-1, :-1]
    top_right = mask[:-1, 1:]
    bottom_left = mask[1:, :-1]
    bottom_right = mask[1:, 1:]
    touching = (top_left == bottom_right) & (top_right == bottom_left) & (top_left != top_right)
    if not touching.any():
        return mask
    v, u = np.nonzero(touching)
    u = u + mask[v, u]
    # An added pixel may not join two islands, directly or through another.
    padded = np.pad(labels, 1)
    own = labels[v + 1, u]
    padded[v + 1, u + 1] = own
    around = padded[v + 1 + np.array([[0], [0], [0], [1], [-1]]), u + 1 + np.array([[0], [1], [-1], [0], [0]])]
    return None if ((around != 0) & (around != own)).any() else padded[1:-1, 1:-1] > 0


def _quarters(image: Array) -> Array:
    """With at least one row and one column of zeros after the image."""
    rows, columns = (side // 2 + 1 for side in image.shape)
    quarters = np.zeros((2, 2, rows, columns), np.float32)
    for row, column in np.ndindex(2, 2):
        part = image[row::2, column::2]
        quarters[row, column, : len(part), : part.shape[1]] = part
    return quarters.reshape(2, 2, -1)


class GridSolver:
    """From (H, W) weights of each pixel's edge to the right and of its edge down, which are zero if there is none."""

    def __init__(self, right_weights: Array, down_weights: Array, progress: Progress) -> None:
        self._shape = right_weights.shape
        self._pitch = self._shape[1] // 2 + 1
        self._edges = list(self._edge_sets(right_weights, down_weights))
        self._scratch = np.empty(len(self._edges[0].weights), np.float32)
        degrees = np.zeros((2, 2, len(self._scratch)), np.float32)
        for edges in self._edges:
            degrees[edges.start][edges.starts] += edges.weights
            degrees[edges.end][edges.shift :] += edges.weights
        self._inverse_degrees = np.divide(1, degrees, out=degrees, where=degrees > 0)
        self._blocks, network = self._block_network()
        self._multigrid = Multigrid(network, progress)

    def _edge_sets(self, right: Array, down: Array) -> Iterator[_Edges]:
        for quarters, is_across in ((_quarters(right), True), (_quarters(down), False)):
            for row, column in np.ndindex(2, 2):
                end, shift = ((row, 1 - column), column) if is_across else ((1 - row, column), row * self._pitch)
                yield _Edges((row, column), end, shift, quarters[row, column][: -shift or None])

    def _block_network(self) -> tuple[Array, Network]:
        """The blocks that have an edge to another, and the conductances between them."""
        inner = [each.weights for each in self._edges if not each.shift]
        inner_count = sum((each > 0).view(np.uint8) for each in inner)
        resistance = inner_count * np.float32(BLOCK_RESISTANCE) / np.maximum(sum(inner), np.float32(1e-30))
        links = []
        is_used = np.zeros(len(resistance), bool)
        for shift in dict.fromkeys((1, self._pitch)):
            total = np.add.reduce([each.weights for each in self._edges if each.shift == shift])
            first = np.flatnonzero(total)
            conductance = total / (1 + total * (resistance[:-shift] + resistance[shift:]))
            links.append((first, first + shift, conductance[first]))
            is_used[:-shift] |= total > 0
            is_used[shift:] |= total > 0
        first, second, weights = map(np.concatenate, zip(*links, strict=True))
        blocks = np.flatnonzero(is_used)
        number = np.cumsum(is_used, dtype=np.int32) - 1
        v, u = np.divmod(blocks.astype(np.int32), self._pitch)
        return blocks, Network(number[first], number[second], weights, np.zeros(len(blocks), np.float32), v, u)

    def solve(self, right_steps: Array, down_steps: Array, goal: float, progress: Progress) -> Array:
        """(H, W) heights. `goal` is as in `conjugate_gradients`."""
        residual = np.zeros_like(self._inverse_degrees)
        for edges, steps in zip(self._edges, self._edge_sets(right_steps, down_steps), strict=True):
            self._add_flow(residual, edges, steps.weights)
        solved = conjugate_gradients(self._laplacian, self._precondition, residual.ravel(), goal, progress)
        heights = np.empty(self._shape)
        for row, column in np.ndindex(2, 2):
            part = heights[row::2, column::2]
            part[:] = solved.reshape(2, 2, -1, self._pitch)[row, column, : len(part), : part.shape[1]]
        return heights

    def _add_flow(self, result: Array, edges: _Edges, rises: Array) -> None:
        flow = np.multiply(rises, edges.weights, out=self._scratch[edges.starts])
        result[edges.start][edges.starts] -= flow
        result[edges.end][edges.shift :] += flow

    def _laplacian(self, flat: Array) -> Array:
        heights = flat.reshape(2, 2, -1)
        result = np.zeros_like(self._inverse_degrees)
        for edges in self._edges:
            ends = heights[edges.end][edges.shift :]
            starts = heights[edges.start][edges.starts]
            self._add_flow(result, edges, np.subtract(ends, starts, out=self._scratch[edges.starts]))
        return result.ravel()

    def _add_neighbours(self, total: Array, heights: Array, quarter: tuple[int, int]) -> None:
        """Add the weighted heights around each pixel of a quarter."""
        for edges in self._edges:
            product = self._scratch[edges.starts]
            if edges.start == quarter:
                total[edges.starts] += np.multiply(edges.weights, heights[edges.end][edges.shift :], out=product)
            elif edges.end == quarter:
                total[edges.shift :] += np.multiply(edges.weights, heights[edges.start][edges.starts], out=product)

    def _relax(self, heights: Array, right: Array, colour: tuple[tuple[int, int], ...]) -> None:
        for quarter in colour:
            heights[quarter] = right[quarter]
            self._add_neighbours(heights[quarter], heights, quarter)
            heights[quarter] *= self._inverse_degrees[quarter]

    def _precondition(self, flat: Array) -> Array:
        """One symmetric cycle: red, black, the blocks, black, red."""
        right = flat.reshape(2, 2, -1)
        heights = np.empty_like(self._inverse_degrees)
        for quarter in _RED:
            np.multiply(right[quarter], self._inverse_degrees[quarter], out=heights[quarter])
        self._relax(heights, right, _BLACK)
        # Only the red pixels have a residual left, which is the pull of the black ones.
        residual = np.zeros_like(self._scratch)
        for quarter in _RED:
            self._add_neighbours(residual, heights, quarter)
        correction = np.zeros_like(residual)
        correction[self._blocks] = self._multigrid(residual[self._blocks])
        for quarter in _RED:
            heights[quarter] += correction
        self._relax(heights, right, _BLACK)
        self._relax(heights, right, _RED)
        return heights.ravel()
