"""A mask's pixels as a graph, with the height step that the normals ask of each edge."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..support.progress import Progress
from ..support.validation import Array
from .multigrid import Multigrid, conjugate_gradients
from .tilts import Tilts, mean_normal_step

# Makes each island's Laplacian invertible without moving its solution measurably.
_SHIFT = 1e-11


class Anchor(NamedTuple):
    """Heights that pixels are drawn to, with squared weights that are zero where nothing is known."""

    heights: Array
    stiffness: Array


class Islands:
    """Per-island sums over pixel vectors."""

    def __init__(self, labels: Array) -> None:
        self.labels, self.sizes = labels, np.bincount(labels)

    def total(self, values: Array) -> Array:
        if len(self.sizes) == 1:
            return values.sum(keepdims=True, dtype=float)
        return np.bincount(self.labels, values, len(self.sizes))

    def spread(self, per_island: Array) -> Array:
        return per_island if len(self.sizes) == 1 else per_island[self.labels]

    def mean(self, values: Array) -> Array:
        """Each pixel's island mean, in a shape that broadcasts against `values`."""
        return self.spread(self.total(values) / self.sizes)


class PixelGraph:
    """Edges run right, then down, then diagonally where pixels touch at a corner only.

    `step` is the wanted height of `second` minus `first`; `facing` is that of the more grazing end.
    """

    def __init__(self, mask: Array, tilts: Tilts, *, wrap: bool = False) -> None:
        self.mask, self.tilts, self.count = mask, tilts, len(tilts.facing)
        index = np.where(mask, np.cumsum(mask, dtype=np.int32).reshape(mask.shape) - 1, -1)
        padded = np.pad(index, 1, mode="wrap") if wrap else np.pad(index, 1, constant_values=-1)
        right, left, down = padded[1:-1, 2:][mask], padded[1:-1, :-2][mask], padded[2:, 1:-1][mask]
        directions = [
            (right, tilts.u),
            (down, tilts.v),
            (np.where((right < 0) & (down < 0), padded[2:, 2:][mask], -1), tilts.v + tilts.u),
            (np.where((left < 0) & (down < 0), padded[2:, :-2][mask], -1), tilts.v - tilts.u),
        ]
        firsts, seconds, steps = [], [], []
        for neighbour, tilt in directions:
            first = np.flatnonzero((neighbour >= 0) & (neighbour != np.arange(self.count))).astype(np.int32)
            second = neighbour[first]
            firsts.append(first)
            seconds.append(second)
            steps.append(mean_normal_step(tilt[first] + tilt[second], tilts.facing[first] + tilts.facing[second]))
        self.first, self.second, self.step = np.concatenate(firsts), np.concatenate(seconds), np.concatenate(steps)
        self.axes = slice(0, len(firsts[0])), slice(len(firsts[0]), len(firsts[0]) + len(firsts[1]))
        self.facing = np.minimum(tilts.facing[self.first], tilts.facing[self.second])

        links = scipy.sparse.csr_matrix((np.ones(len(self.first), bool), (self.first, self.second)), (self.count,) * 2)
        self.islands = Islands(scipy.sparse.csgraph.connected_components(links, directed=False)[1])

    def differences(self, values: Array) -> Array:
        return values[self.second] - values[self.first]

    def divergence(self, flow: Array) -> Array:
        """The transpose of `differences`."""
        return (np.bincount(self.second, flow, self.count) - np.bincount(self.first, flow, self.count)).astype(float)

    def laplacian(self, weights: Array, diagonal: Array | float = 0.0) -> scipy.sparse.csr_matrix:
        return laplacian(self.first, self.second, weights, self.count, diagonal)

    def solve(
        self,
        steps: Array,
        weights: Array,
        start: Array,
        progress: Progress,
        anchor: Anchor | None = None,
        tolerance: float = 1e-4,
    ) -> Array:
        """Heights that best meet the weighted steps and the anchor, to an RMS slope error of `tolerance`."""
        residual = self.divergence(weights * (steps - self.differences(start)))
        if anchor is not None:
            residual += anchor.stiffness * (anchor.heights - start)
        matrix = self.laplacian(weights, 0.0 if anchor is None else anchor.stiffness)
        goal = tolerance**2 * self.count
        return start + conjugate_gradients(matrix.dot, Multigrid(matrix, progress), residual, goal, progress)

    def curl(self, steps: Array) -> Array:
        """An image of the steps' sum around each 2 x 2 block, scaled by `facing`; NaN where a pixel is missing."""
        right, down, facing = np.full((3, self.mask.shape[0] + 1, self.mask.shape[1] + 1), np.nan, np.float32)
        for image, edges in zip((right, down), self.axes, strict=True):
            image[:-1, :-1] = self.edge_image(steps, edges, np.nan)
        facing[:-1, :-1][self.mask] = self.tilts.facing
        facing = np.minimum(facing[:-1], facing[1:])
        around = right[:-1, :-1] + down[:-1, 1:] - right[1:, :-1] - down[:-1, :-1]
        return around * np.minimum(facing[:, :-1], facing[:, 1:])

    def edge_image(self, values: Array, edges: slice, fill: float) -> Array:
        """One axis's edge values, each at its first pixel."""
        per_pixel, image = np.full(self.count, fill, values.dtype), np.full(self.mask.shape, fill, values.dtype)
        per_pixel[self.first[edges]] = values[edges]
        image[self.mask] = per_pixel
        return image

    def edge_values(self, image: Array, edges: slice) -> Array:
        """The inverse of `edge_image`."""
        return image[self.mask][self.first[edges]]

    @cached_property
    def slope_noise(self) -> float:
        """A robust estimate of the normals' noise: an exact surface has no curl."""
        curl = self.curl(self.step)
        curl = curl[np.isfinite(curl)]
        return robust_deviation(curl) / 2**0.5 if len(curl) else 0.0

    def trust(self) -> Array:
        return self.facing.astype(float) ** 2 + 1e-4

    def plain_heights(self, progress: Progress) -> Array:
        """The five-point Poisson solution, weighted against grazing pixels."""
        return self.solve(self.step, self.trust(), np.zeros(self.count), progress)


def laplacian(
    first: Array, second: Array, weights: Array, count: int, diagonal: Array | float
) -> scipy.sparse.csr_matrix:
    degree = np.bincount(first, weights, count) + np.bincount(second, weights, count)
    nodes = np.arange(count, dtype=first.dtype)
    entries = np.concatenate([-weights, degree + diagonal + _SHIFT, -weights])
    positions = np.concatenate([second, nodes, first]), np.concatenate([first, nodes, second])
    return scipy.sparse.csr_matrix((entries, positions), (count, count))


def robust_deviation(values: Array) -> float:
    """The standard deviation of zero-mean Gaussian values, unmoved by outliers."""
    return 1.4826 * float(np.median(np.abs(values)))
