"""The pixels inside triangles, and how far a triangle is from each of them."""

import numpy as np

from ..support.threads import map_spans
from ..support.validation import Array
from .field import Field

_EDGE = 1e-7
_PIXELS_PER_BATCH = 1 << 17


def doubled_areas(x: Array, y: Array) -> Array:
    """Positive for faces that wind toward the camera. `x` and `y` are (3, N)."""
    return (y[1] - y[0]) * (x[2] - x[0]) - (x[1] - x[0]) * (y[2] - y[0])


def plane_slopes(x: Array, y: Array, z: Array) -> tuple[Array, Array]:
    inverse = 1 / doubled_areas(x, y)
    (dx, dy, dz) = (each[1:] - each[0] for each in (x, y, z))
    return (dy[0] * dz[1] - dz[0] * dy[1]) * inverse, (dz[0] * dx[1] - dx[0] * dz[1]) * inverse


def _counting(counts: Array) -> tuple[Array, Array]:
    """Where each run starts, and 0, 1, 2... over all runs."""
    ends = np.cumsum(counts)
    return ends - counts, np.arange(ends[-1] if len(ends) else 0)


def runs(x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
    """Each row of pixels in or on a triangle: the triangle, the row, the first column and the count."""
    x0, x1, x2, y0, y1, y2 = *x, *y
    swap = y0 > y1
    x0, x1, y0, y1 = np.where(swap, x1, x0), np.where(swap, x0, x1), np.minimum(y0, y1), np.maximum(y0, y1)
    swap = y1 > y2
    x1, x2, y1, y2 = np.where(swap, x2, x1), np.where(swap, x1, x2), np.minimum(y1, y2), np.maximum(y1, y2)
    swap = y0 > y1
    x0, x1, y0, y1 = np.where(swap, x1, x0), np.where(swap, x0, x1), np.minimum(y0, y1), np.maximum(y0, y1)
    top = np.ceil(y0 - _EDGE)
    heights = (np.floor(y2 + _EDGE) - top + 1).astype(np.intp)
    starts, number = _counting(heights)
    owner = np.repeat(np.arange(len(top)), heights)
    row = number + (top - starts).take(owner)
    long, upper, lower = (
        (xb - xa) / np.maximum(yb - ya, 1e-12)
        for xa, xb, ya, yb in ((x0, x2, y0, y2), (x0, x1, y0, y1), (x1, x2, y1, y2))
    )
    below = row - y1.take(owner)
    one = (x0 + long * (y1 - y0)).take(owner) + long.take(owner) * below
    other = x1.take(owner) + below * np.where(below < 0, upper.take(owner), lower.take(owner))
    left = np.ceil(np.minimum(one, other) - _EDGE)
    counts = (np.floor(np.maximum(one, other) + _EDGE) - left + 1).astype(np.intp)
    filled = np.flatnonzero(counts > 0)
    return owner.take(filled), row.take(filled), left.take(filled), counts.take(filled)


def worst_errors(field: Field, x: Array, y: Array, z: Array, bow: float) -> Array:
    """Each triangle's greatest depth error over its pixels; NaN if it covers a missing one."""
    result = np.zeros(x.shape[1])
    level = field.level.ravel()
    width = field.level.shape[1]
    work = np.cumsum(doubled_areas(x, y) / 2 + 12)
    bounds = np.searchsorted(
        work, np.arange(0, work[-1] + _PIXELS_PER_BATCH if len(work) else 0, _PIXELS_PER_BATCH), "right"
    )

    def measure(batch: int, _: int) -> None:
        part = slice(bounds[batch], bounds[batch + 1])
        (px, py, pz) = (each[:, part] for each in (x, y, z))
        (owner, row, left, counts) = runs(x[:, part], y[:, part])
        if not len(owner):
            return
        across, down = plane_slopes(px, py, pz)
        (starts, number) = _counting(counts)
        slope = across.take(owner)
        first = (pz[0] - across * px[0] - down * py[0]).take(owner) + down.take(owner) * row + slope * (left - starts)
        run = np.repeat(np.arange(len(owner)), counts)
        values = level.take(number + (row * width + left - starts).astype(np.intp).take(run))
        misses = np.abs(first.take(run) + slope.take(run) * number - values)
        if bow:
            # Within one cell, every pixel is a vertex.
            length = np.maximum(np.ptp(px, axis=0) ** 2 + np.ptp(py, axis=0) ** 2 - 2, 0)
            slopes = np.hypot(across, down).take(owner).take(run) + field.turn * values
            misses += (bow * length).take(owner).take(run) * slopes
        heads = np.flatnonzero(np.diff(owner, prepend=-1))
        with np.errstate(invalid="ignore"):
            result[part][owner[heads]] = np.maximum.reduceat(field.errors(misses, values), starts[heads])

    map_spans(measure, len(bounds) - 1, 1)
    return result
