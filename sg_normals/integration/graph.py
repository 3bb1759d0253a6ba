"""A mask's pixels as a graph, with the height step that the normals ask of each edge."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
import scipy

from ..savgol.neighbours import label_islands
from ..support.components import components
from ..support.threads import gather, map_spans, run_together
from ..support.validation import Array
from .solvers.multigrid import Operator
from .tilts import EDGE_ON, Tilts, mean_normal_step


class Islands:
    """Per-island sums over pixel vectors."""

    def __init__(self, labels: Array) -> None:
        self.labels = labels
        self.sizes = np.bincount(labels)

    def total(self, values: Array) -> Array:
        if len(self.sizes) == 1:
            return values.sum(keepdims=True, dtype=float)
        return np.bincount(self.labels, values, len(self.sizes))

    def spread(self, per_island: Array) -> Array:
        return per_island if len(self.sizes) == 1 else gather(per_island, self.labels)

    def mean(self, values: Array) -> Array:
        """Each pixel's island mean, in a shape that broadcasts against `values`."""
        return self.spread((self.total(values) / self.sizes).astype(values.dtype))


class PixelGraph:
    """Each pixel has an edge to the right and one down, which loop back to it where there is no neighbour.

    Edge arrays hold all right edges, all down edges, and then the diagonals where pixels touch at a corner only.
    `step` is the wanted height of `second` minus `first`: that of the two ends' mean normal, or from images of `steps`.
    `wrap` joins the last row to the first, and the last column to the first.
    """

    def __init__(
        self,
        mask: Array,
        tilts: Tilts,
        *,
        wrap: tuple[bool, bool] = (False, False),
        steps: tuple[Array, Array] | None = None,
    ) -> None:
        self.mask = mask
        self.tilts = tilts
        self.count = len(tilts.facing)
        count = self.count
        own = np.arange(self.count, dtype=np.int32)
        index = np.full(mask.shape, -1, np.int32)
        index[mask] = own
        padded = np.pad(index, 1, mode="wrap")
        for borders, is_joined in zip((padded, padded.T), wrap, strict=True):
            if not is_joined:
                borders[[0, -1]] = -1
        views = padded[:-2, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:], padded[2:, 1:-1]
        up, left, right, down = run_together(*(partial(view.__getitem__, mask) for view in views))
        self.v = np.repeat(np.arange(len(mask), dtype=np.int32), np.count_nonzero(mask, axis=1))
        self.u = np.broadcast_to(np.arange(mask.shape[1], dtype=np.int32), mask.shape)[mask]

        corners = []
        for side, column_step in ((right, 1), (left, -1)):
            first = np.flatnonzero((side < 0) & (down < 0)).astype(np.int32)
            second = padded[self.v[first] + 2, self.u[first] + 1 + column_step]
            corners.append(np.stack([first, second, 0 * first + column_step])[:, second >= 0])
        corner_first, corner_second, column_step = np.concatenate(corners, axis=1)
        for neighbour in (up, left, right, down):
            np.copyto(neighbour, own, where=neighbour < 0)
        # The columns of each row of the Laplacian.
        self._around = _rows([up, left, own, right, down])
        self.first, self.second = np.concatenate([own, own, corner_first]), np.concatenate([right, down, corner_second])
        self.axes = (slice(0, count), slice(count, 2 * count))
        self._corners = slice(2 * count, None)
        self.exists = self.first != self.second
        # The edge that arrives from the left, and from above, or else the slot after the last edge.
        self._arriving = [
            np.where(back != own, back + np.int32(shift), np.int32(len(self.first)))
            for back, shift in ((left, 0), (up, count))
        ]

        ends = np.array([corner_first, corner_second])
        tilt = [
            tilts.u + gather(tilts.u, right),
            tilts.v + gather(tilts.v, down),
            (tilts.v[ends] + column_step * tilts.u[ends]).sum(0),
        ]
        self.step = (
            mean_normal_step(np.concatenate(tilt, dtype=np.float32), self.on_edges(np.add, tilts.facing)) * self.exists
        )
        if steps is not None:
            for edges, image in zip(self.axes, steps, strict=True):
                self.step[edges] = image[mask] * self.exists[edges]
        self.islands = Islands(self._island_labels(any(wrap)))

    def _island_labels(self, wrap: bool) -> Array:
        labels = label_islands(self.mask)[self.mask] - 1
        if not wrap or not labels.any():
            return labels
        a, b = labels[self.first], labels[self.second]
        return components(a[a != b], b[a != b], labels.max() + 1)[1][labels]

    def on_edges(self, combine: np.ufunc, values: Array) -> Array:
        """combine(value at `second`, value at `first`) for every edge."""
        result = gather(values, self.second)
        for edges in self.axes:
            combine(result[edges], values, out=result[edges])
        combine(result[self._corners], values[self.first[self._corners]], out=result[self._corners])
        return result

    def differences(self, values: Array) -> Array:
        return self.on_edges(np.subtract, values).astype(np.float32, copy=False)

    def arriving(self, values: Array) -> list[Array]:
        """Per pixel, the value of the edge from its left and of that from above; 0 where there is none."""
        padded = np.append(values, values.dtype.type(0))
        return [gather(padded, edges) for edges in self._arriving]

    def divergence(self, flow: Array) -> Array:
        """The transpose of `differences`. `flow` is zero on edges that do not exist."""
        from_left, from_above = self.arriving(flow)
        result = from_left - flow[self.axes[0]] + (from_above - flow[self.axes[1]])
        np.add.at(result, self.second[self._corners], flow[self._corners])
        np.subtract.at(result, self.first[self._corners], flow[self._corners])
        return result

    def laplacian(self, weights: Array, diagonal: Array | float = 0.0) -> Operator:
        """Of the edges, plus a diagonal, in float32."""
        from_left, from_above = self.arriving(weights)
        right, down = (weights[edges] for edges in self.axes)
        degrees = from_left + from_above + right + down
        entries = _rows([from_above, from_left, -degrees - diagonal, right, down], np.float32)
        np.negative(entries, out=entries)
        starts = np.arange(0, entries.size + 1, 5, dtype=np.int32)
        matrix = scipy.sparse.csr_matrix((entries.ravel(), self._around.ravel(), starts), (self.count,) * 2)
        return with_links(matrix.dot, *(each[self._corners] for each in (self.first, self.second, weights)))

    def degrees(self, weights: Array) -> Array:
        from_left, from_above = self.arriving(weights)
        degrees = from_left + from_above + weights[self.axes[0]] + weights[self.axes[1]]
        for end in (self.first, self.second):
            np.add.at(degrees, end[self._corners], weights[self._corners])
        return degrees

    def image(self, values: Array, fill: float = np.nan) -> Array:
        image = np.full(self.mask.shape, fill, values.dtype)
        image[self.mask] = values
        return image

    def cut_image(self, broken: Array) -> Array:
        """(H, W, 2): whether each pixel's right edge, and its lower one, is among the `broken`."""
        return np.dstack([self.image(broken[edges], False) for edges in self.axes])

    @property
    def facing(self) -> Array:
        """Of each edge's more grazing end."""
        return self.on_edges(np.minimum, self.tilts.facing)

    def unbounded_steps(self) -> Array:
        """Ground near its horizon really is as steep as its normals say, which `step` is not."""
        return self.step * np.maximum(EDGE_ON / (self.on_edges(np.add, self.tilts.facing) + 1e-6), 1) ** 2

    def curl(self, steps: Array) -> Array:
        """The steps' sum around the 2 x 2 block that each pixel starts, scaled by `facing`; NaN if it is not whole."""
        across, down = self.axes
        right = self.second[across]
        below = self.second[down]
        marked = np.where(self.exists, steps, np.float32(np.nan))
        around = marked[across] + marked[down].take(right) - marked[across].take(below) - marked[down]
        facing = self.facing[across]
        return around * np.minimum(facing, gather(facing, below))

    @cached_property
    def bend(self) -> Array:
        """The angle between each edge's two normals, beyond what noise explains."""
        return np.maximum(np.sqrt(sum(self.differences(tilt) ** 2 for tilt in self.tilts)) - 2 * self.slope_noise, 0)

    @cached_property
    def slope_noise(self) -> float:
        """A robust estimate of the normals' noise: an exact surface has no curl."""
        curl = self.curl(self.step)[:: self.count // 50_000 | 1]
        curl = curl[np.isfinite(curl)]
        return robust_deviation(curl) / 2**0.5 if len(curl) else 0.0


def _rows(columns: list[Array], dtype: type = np.int32) -> Array:
    """`np.stack(columns, axis=1)`, in pieces that stay in cache."""
    rows: Array = np.empty((len(columns[0]), len(columns)), dtype)

    def fill(start: int, stop: int) -> None:
        for place, column in enumerate(columns):
            rows[start:stop, place] = column[start:stop]

    map_spans(fill, len(rows), 1 << 16)
    return rows


def with_links(apply: Operator, first: Array, second: Array, weights: Array) -> Operator:
    """`apply` plus the Laplacian of a few more edges."""
    if not len(weights):
        return apply
    nodes, ends = np.unique(np.concatenate([first, second]), return_inverse=True)
    links = scipy.sparse.csr_matrix((weights, ends.reshape(2, -1)), (len(nodes),) * 2, dtype=np.float32)
    matrix = scipy.sparse.csgraph.laplacian(links + links.T).tocsr()

    def linked(values: Array) -> Array:
        result = apply(values)
        result[nodes] += matrix @ values[nodes]
        return result

    return linked


def robust_deviation(values: Array) -> float:
    """The standard deviation of zero-mean Gaussian values, unmoved by outliers."""
    return 1.4826 * float(np.median(np.abs(values)))
