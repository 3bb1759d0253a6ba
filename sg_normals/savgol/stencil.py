"""The same operators without their matrices: a correlation inside, sparse rows on the rim only."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import as_strided

from ..support.threads import map_spans, slices, spans
from ..support.validation import Array
from .kernels import square_kernels
from .neighbours import label_islands, square_fits
from .operators import kernel_rows

Weigh = Callable[[Array, list[Array], list[Array]], Array | None]

# Keeps a band's working set in cache.
_BAND_PIXELS = 1 << 16
_BANDS_PER_THREAD = 16
_ROWS_PER_BATCH = 1 << 13
# A smaller hole is a pinhole, whose sides the pixels around it already join.
_SMALLEST_SLIT = 8
# Below this share of a band, correlating all of it costs more than sparse rows do.
_MIN_INTERIOR_SHARE = 0.08


class Stencil:
    """Applies (S - I, Du, Dv), and their transposes, to vectors over a mask's pixels."""

    def __init__(self, mask: Array, order: int, size: int, cuts: Array | None = None, precision: type = float) -> None:
        box = bounding_box(mask)
        mask = mask[box]
        cuts = None if cuts is None else cuts[box]
        self._mask = mask
        self._order = order
        self._size = size
        self._margin = size // 2
        self._interior = interior = square_fits(mask, size, cuts)
        # Each band is cropped to its own interior pixels.
        self._bands = []
        for top, bottom in spans(len(mask), max(_BAND_PIXELS // mask.shape[1], 2 * size)):
            if interior[top:bottom].any():
                rows, columns = bounding_box(interior[top:bottom])
                band = slice(top + rows.start, top + rows.stop), columns
                if interior[band].mean() >= _MIN_INTERIOR_SHARE:
                    self._bands.append(band)
                else:
                    interior[band] = False
        index = np.cumsum(mask, dtype=np.int32).reshape(mask.shape) - 1
        v, u = np.nonzero(mask & ~interior)
        self._rim = index[v, u]
        self._rim_rows = kernel_rows(mask, v, u, order, size, cuts, index, int(index[-1, -1]) + 1, precision)
        self._rim_rows[0].data[self._rim_rows[0].indptr[:-1] + self._own_taps()] -= 1

    def _own_taps(self) -> Array:
        return (self._rim_rows[0].indices.reshape(-1, self._size**2) == self._rim[:, None]).argmax(axis=1)

    def apply(self, values: Array) -> Array:
        """Smoothed values, d/du and d/dv as a (3, n) array."""
        image = self._image(values)
        result = np.empty((3, len(values)))
        starts = np.r_[0, np.cumsum(self._mask.sum(axis=1))]
        for band in self._bands:
            fields = np.zeros((3, *self._mask[band[0]].shape))
            fields[:, :, band[1]] = self._correlate(image, band).swapaxes(0, 1)
            result[:, starts[band[0].start] : starts[band[0].stop]] = fields[:, self._mask[band[0]]]
        for target, rows in zip(result, self._rim_rows, strict=True):
            target[self._rim] = rows @ values
        result[0] += values
        return result

    def arrange(self, vectors: list[Array]) -> list[list[Array]]:
        """Coefficients for `normal_product`: for each band and then the rim, where they count and the `vectors`."""
        parts = [[self._interior[band].astype(np.float32)] for band in self._bands] + [
            [np.ones(len(self._rim), np.float32)]
        ]
        arranged: dict[int, list[Array]] = {}
        for vector in vectors:
            if id(vector) not in arranged:
                image = self._image(vector.astype(np.float32, copy=False))
                arranged[id(vector)] = [
                    *(image[band] * self._interior[band] for band in self._bands),
                    vector[self._rim],
                ]
            for part, values in zip(parts, arranged[id(vector)], strict=True):
                part.append(values)
        return parts

    def normal_product(self, values: Array, weigh: Weigh, coefficients: list[list[Array]]) -> Array:
        """Apply the three operators, let `weigh` change their results in place, and apply the transposes."""
        image = self._image(values)
        margin = self._margin

        def through(start: int, stop: int) -> list[Array]:
            results = []
            for band, own in zip(self._bands[start:stop], coefficients[start:stop], strict=False):
                fields = self._correlate(image, band)
                direct = weigh(image[band], [fields[:, 0], fields[:, 1], fields[:, 2]], own)
                results.append(self._correlate_transposed(fields))
                if direct is not None:
                    results[-1][margin:-margin, margin:-margin] += direct
            return results

        pieces = [piece for some in map_spans(through, len(self._bands), _BANDS_PER_THREAD) for piece in some]
        image[:] = 0
        for (rows, columns), piece in zip(self._bands, pieces, strict=True):
            image[rows.start - margin : rows.stop + margin, columns.start - margin : columns.stop + margin] += piece
        result = image[self._mask]
        matrices = self._rim_rows
        del pieces
        fields = [
            rows @ values if rows.dtype == values.dtype else self._on_differences(rows, values) for rows in matrices
        ]
        if (direct := weigh(values[self._rim], fields, coefficients[-1])) is not None:
            result[self._rim] += direct
        for field, rows in zip(fields, matrices, strict=True):
            result += rows.T @ field.astype(rows.dtype, copy=False)
        return result

    def _on_differences(self, rows: scipy.sparse.csr_matrix, values: Array) -> Array:
        """Every row sums to zero, so rounded weights lose nothing to a large offset if it is taken out first."""
        weights, taps = (each.reshape(-1, self._size**2) for each in (rows.data, rows.indices))
        result = np.empty(len(taps))
        for part in slices(len(taps), _ROWS_PER_BATCH):
            result[part] = np.einsum("ij,ij->i", weights[part], values[taps[part]] - values[self._rim[part], None])
        return result

    def bridges(self, gains: list[Array]) -> tuple[Array, Array, Array]:
        """Pairs of pixels that face each other across a slit, and what a unit step between them costs."""
        holes = label_islands(~self._mask)
        solid = np.pad(self._mask | (np.bincount(holes.ravel()) < _SMALLEST_SLIT)[holes], 1, constant_values=True)
        del holes
        places = [each.astype(np.int32) for each in np.nonzero(self._mask)]
        v, u = (each[self._rim] + 1 for each in places)
        found = []
        for axis, sign in ((0, 1), (0, -1), (1, 1), (1, -1)):
            rows = np.flatnonzero(~solid[v + sign * (axis == 0), u + sign * (axis == 1)])
            own = self._rim[rows]
            taps = self._rim_rows[0].indices.reshape(-1, self._size**2)[rows]
            ahead = sign * (places[axis][taps] - places[axis][own, None])
            facing = (ahead > 1) & (places[1 - axis][taps] == places[1 - axis][own, None])
            cost = sum(
                (gain[rows] * (matrix.data.reshape(-1, self._size**2)[rows] * (ahead > 1)).sum(axis=1)) ** 2
                for matrix, gain in zip(self._rim_rows, gains, strict=False)
            )
            # Taps come by rising distance.
            other = taps[np.arange(len(rows)), facing.argmax(axis=1)]
            crosses = facing.any(axis=1)
            found.append((own[crosses], other[crosses], np.asarray(cost, np.float32)[crosses]))
        first, second, weights = (np.concatenate(each) for each in zip(*found, strict=True))
        return first, second, weights

    def rim_diagonal(self, gains: list[Array]) -> Array:
        """The diagonal of A^T A for the rim's rows, each times its gain."""
        taps = self._rim_rows[0].indices.reshape(-1, self._size**2)
        count = self._rim_rows[0].shape[1]
        diagonal = np.zeros(count, np.float32)
        for part in slices(len(taps), max(_ROWS_PER_BATCH, count // 16)):
            squares = sum(
                (rows.data.reshape(taps.shape)[part] * gain[part, None]) ** 2
                for rows, gain in zip(self._rim_rows, gains, strict=False)
            )
            diagonal += np.bincount(taps[part].ravel(), np.ravel(squares), count)
        return diagonal

    def _image(self, values: Array) -> Array:
        image = np.zeros(self._mask.shape, values.dtype)
        image[self._mask] = values
        return image

    def _correlate(self, image: Array, band: tuple[slice, slice]) -> Array:
        """(rows, 3, columns). With each row's shifts stacked, a pixel row's taps are one contiguous matrix."""
        (rows, columns), size, margin = band, self._size, self._margin
        source = image[rows.start - margin : rows.stop + margin, columns.start - margin :]
        width = columns.stop - columns.start
        shifts = np.ascontiguousarray(
            as_strided(source, (len(source), size, width), (*source.strides, source.strides[1]))
        )
        taps = as_strided(shifts, (rows.stop - rows.start, size * size, width), shifts.strides)
        return _weights(self._order, size, image.dtype)[0] @ taps

    def _correlate_transposed(self, fields: Array) -> Array:
        (rows, _, width) = fields.shape
        size = self._size
        reach = self._size - 1
        planes = np.zeros((rows + 2 * reach, 3, width), fields.dtype)
        planes[reach:-reach] = fields
        shifts = _weights(self._order, size, fields.dtype)[1] @ as_strided(
            planes, (rows + reach, 3 * size, width), planes.strides
        )
        result = np.zeros((rows + reach, width + reach), fields.dtype)
        for j in range(size):
            result[:, j : j + width] += shifts[:, j]
        return result


@cache
def _weights(order: int, size: int, dtype: np.dtype) -> tuple[Array, Array]:
    kernels = square_kernels(order, size).copy()
    kernels[0, size // 2, size // 2] -= 1
    backward = kernels[:, ::-1].transpose(2, 1, 0).reshape(size, -1)
    return kernels.reshape(3, -1).astype(dtype), np.ascontiguousarray(backward, dtype)


def bounding_box(mask: Array) -> tuple[slice, slice]:
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
