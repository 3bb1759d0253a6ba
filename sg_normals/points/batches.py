"""A (B, N, 3) array of separate clouds: telling it from a grid, and giving each cloud its share of the options."""

import numpy as np

from ..depth.api import measured_points
from ..depth.stacks import each_or_all
from ..support.validation import Array, numeric
from .authority import Sides

# With shorter rows, an array is taken as a grid.
_FEWEST_POINTS = 32
# In a grid, adjacent points lie nearer than this share of the distance between any two of one row.
_ADJACENT = 0.3
_PAIRS = 4000


def is_batch(points: Array) -> bool:
    """Whether (B, N, 3) points are clearly no grid."""
    count, length = points.shape[:2]
    if count < 2 or length < _FEWEST_POINTS:
        return False
    random = np.random.default_rng(0)
    row, column, other = (random.integers(side - 1, size=_PAIRS) for side in (count, length, length))
    picks = np.stack([points[row, column], points[row + 1, column], points[row, column + 1], points[row, other]])
    picks = picks[:, measured_points(picks).all(axis=0)].astype(float)
    if not picks.shape[1]:
        return False
    below, beside, anywhere = np.median(np.linalg.norm(picks[1:] - picks[0], axis=2), axis=1)
    # Lines that were scanned far apart are still a grid.
    return bool(beside > _ADJACENT * anywhere or (below > _ADJACENT * anywhere > 0 and not _rows_are_curves(points)))


def _rows_are_curves(points: Array) -> bool:
    """Whether a row's steps add up, as a line's do. Those of a cloud in any order turn back and forth."""
    sample = points[:: len(points) // 16 + 1].astype(float)
    sample[~measured_points(sample)] = np.nan
    near, far = (np.linalg.norm(sample[:, lag:] - sample[:, :-lag], axis=2) for lag in (1, 16))
    return bool(np.isfinite(far).any() and np.isfinite(near).any() and np.nanmedian(far) > 12 * np.nanmedian(near))


def sides_of_each(sides: Sides, count: int) -> list[Sides]:
    """A `viewpoint` may be (B, 3), and any of the arrays may have the batch as a first axis."""
    columns = []
    for name, given in sides._asdict().items():
        values = given if given is None or isinstance(given, str) else numeric(given, name)
        has_many = isinstance(values, np.ndarray) and values.ndim >= (2 if name in ("viewpoint", "up") else 3)
        columns.append(each_or_all(values, name, count, has_many=has_many))
    return [Sides(*row) for row in zip(*columns, strict=True)]
