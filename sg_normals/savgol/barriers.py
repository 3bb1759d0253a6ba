"""Which pixels are on the same side of every hole and cut."""

import numpy as np

from ..support.validation import Array


def closed_edges(mask: Array, cuts: Array | None) -> tuple[Array, Array]:
    """Where a step to the right, (H, W-1), and a step down, (H-1, W), is barred."""
    right = ~(mask[:, :-1] & mask[:, 1:])
    down = ~(mask[:-1] & mask[1:])
    if cuts is not None:
        right |= cuts[:, :-1, 0]
        down |= cuts[:-1, :, 1]
    return right, down


class Barriers:
    """Running counts of barred steps, so that any straight run is checked with two look-ups."""

    def __init__(self, mask: Array, cuts: Array | None) -> None:
        right, down = closed_edges(mask, cuts)
        self._along_row, self._along_column = np.zeros((2, *mask.shape), np.int32)
        np.cumsum(right, axis=1, out=self._along_row[:, 1:])
        np.cumsum(down, axis=0, out=self._along_column[1:])

    def connects(self, v: Array, u: Array, other_v: Array, other_u: Array) -> Array:
        """Whether either L-shaped path between two pixels is open."""
        row, column = self._along_row, self._along_column
        row_first = (row[v, u] == row[v, other_u]) & (column[v, other_u] == column[other_v, other_u])
        column_first = (column[v, u] == column[other_v, u]) & (row[other_v, u] == row[other_v, other_u])
        return row_first | column_first
