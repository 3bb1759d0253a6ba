"""Images of heights, with the border of NaN that the compiled loops read past an image's edge."""

import numpy as np

from ..jit.simd32 import WIDTH
from ..support.validation import Array

# Differences reach three pixels, and a load of every other pixel two whole vectors.
BORDER_ROWS = 3
BORDER_COLUMNS = 2 * WIDTH


def new_heights(height: int, width: int) -> tuple[Array, Array]:
    """A float32 image with its border, and a view of its (height, width) inside, which is yet to be filled."""
    bordered = np.empty((height + 2 * BORDER_ROWS, width + 2 * BORDER_COLUMNS), np.float32)
    bordered[:BORDER_ROWS] = bordered[-BORDER_ROWS:] = np.nan
    bordered[:, :BORDER_COLUMNS] = bordered[:, -BORDER_COLUMNS:] = np.nan
    return bordered, inside_of(bordered)


def inside_of(bordered: Array) -> Array:
    return bordered[BORDER_ROWS:-BORDER_ROWS, BORDER_COLUMNS:-BORDER_COLUMNS]
