"""The same operators without their matrices: a correlation inside, sparse rows on the rim only."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..support.threads import spans
from ..support.validation import Array
from .fit import square_kernels
from .neighbours import square_fits
from .operators import kernel_rows

# Keeps a band's working set in cache.
_BAND_PIXELS = 1 << 14
# Below this share of the image, correlating all of it costs more than sparse rows do.
_MIN_INTERIOR_SHARE = 0.08


class Stencil:
    """Applies (S, Du, Dv) and its transpose to vectors over a mask's pixels."""

    def __init__(self, mask: Array, order: int, size: int, cuts: Array | None = None) -> None:
        box = bounding_box(mask)
        mask, cuts = mask[box], None if cuts is None else cuts[box]
        self._mask, self._size, self._kernels = mask, size, square_kernels(order, size)
        interior = square_fits(mask, size, cuts)
        self._has_interior = interior.mean() >= _MIN_INTERIOR_SHARE
        rim = mask & ~interior if self._has_interior else mask
        index = np.cumsum(mask, dtype=np.int32).reshape(mask.shape) - 1
        self._count = int(index[-1, -1]) + 1
        self._rim_v, self._rim_u = np.nonzero(rim)
        self._rim = index[rim]
        self._rim_rows = kernel_rows(mask, self._rim_v, self._rim_u, order, size, cuts, index, self._count)
        self._rim_columns = [rows.T for rows in self._rim_rows]

    def apply(self, values: Array) -> Array:
        """Smoothed values, d/du and d/dv as a (3, n) array."""
        result = np.empty((3, self._count))
        if self._has_interior:
            self._correlate(values, result)
        for target, rows in zip(result, self._rim_rows, strict=True):
            target[self._rim] = rows @ values
        return result

    def apply_transposed(self, fields: Array) -> Array:
        """S^T fields[0] + Du^T fields[1] + Dv^T fields[2]."""
        result = self._correlate_transposed(fields) if self._has_interior else np.zeros(self._count)
        for field, columns in zip(fields, self._rim_columns, strict=True):
            result += columns @ field[self._rim]
        return result

    def _correlate(self, values: Array, result: Array) -> None:
        size, margin, (height, width) = self._size, self._size // 2, self._mask.shape
        image = np.zeros((height + 2 * margin, width + 2 * margin))
        image[margin:-margin, margin:-margin][self._mask] = values
        weights, filled = self._kernels.reshape(3, -1), 0
        for top, bottom in spans(height, max(_BAND_PIXELS // width, 2 * size)):
            # With each row's shifts stacked, a pixel row's taps are one contiguous matrix.
            shifts = np.stack([image[top : bottom + 2 * margin, j : j + width] for j in range(size)], axis=1)
            band = weights @ as_strided(shifts, (bottom - top, size * size, width), shifts.strides)
            inside = self._mask[top:bottom]
            count = np.count_nonzero(inside)
            for channel in range(3):
                result[channel, filled : filled + count] = band[:, channel][inside]
            filled += int(count)

    def _correlate_transposed(self, fields: Array) -> Array:
        size, margin, (height, width) = self._size, self._size // 2, self._mask.shape
        planes = np.zeros((height + 2 * margin, 3, width))
        for channel in range(3):
            plane = planes[margin:-margin, channel]
            plane[self._mask] = fields[channel]
            plane[self._rim_v, self._rim_u] = 0
        weights = np.ascontiguousarray(self._kernels[:, ::-1].transpose(2, 1, 0)).reshape(size, -1)
        taps = as_strided(planes, (height, 3 * size, width), planes.strides)
        image = np.zeros((height, width + 2 * margin))
        for top, bottom in spans(height, _BAND_PIXELS // width):
            band = weights @ taps[top:bottom]
            for j in range(size):
                image[top:bottom, j : j + width] += band[:, j]
        return image[:, margin:-margin][self._mask]


def bounding_box(mask: Array) -> tuple[slice, slice]:
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
