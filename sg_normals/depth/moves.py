"""Limiting how far denoising moves each pixel, so that no point lands between two surfaces.

A move is in footprints, away from the camera. Most moves only remove noise, so their median measures it. A denoised
pixel must lie within a few times that of a measurement: its own, or one of its eight neighbours'.
"""

import numpy as np

from ..jit.compiled import compiled
from ..support.threads import map_spans
from ..support.validation import Array
from .cascade.grids import Footprint

# The side of the blocks whose median move is taken, in pixels.
BLOCK = 16
# The limit in median moves, which is 3.4 deviations of Gaussian noise.
LIMIT_PER_MEDIAN = 5.0
# The median is found by bisection on its base 2 logarithm, from this middle, range and number of steps.
_MIDDLE_LOG = -2.0
_LOG_RANGE = 16.0
_BISECTIONS = 7
_ROWS_A_SPAN = 15 * BLOCK


def move_limits(moves: Array) -> Array:
    """One limit for each block. `moves` is NaN where missing.

    A blurred outline raises its own blocks' medians, so each block takes the median of the 3 x 3 blocks around it.
    """
    rows, columns = (-(-side // BLOCK) for side in moves.shape)
    medians = np.full((rows + 2, columns + 2), np.nan, np.float32)
    _block_medians(moves, medians)
    around = np.sort(np.dstack([medians[top : top + rows, left : left + columns] for top, left in np.ndindex(3, 3)]))
    middle = np.count_nonzero(around == around, axis=2, keepdims=True) // 2
    return np.float32(LIMIT_PER_MEDIAN) * np.take_along_axis(around, middle, axis=2)[..., 0]


def limited_moves(moves: Array, limits: Array, heights: Array, footprint: Footprint) -> Array:
    """`heights` are the measured ones, of the shape of `moves`."""
    limited = np.empty_like(moves)
    map_spans(lambda *rows: _limit(moves, limits, heights, footprint, *rows, limited), len(moves), _ROWS_A_SPAN)
    return limited


def excess_moves(moves: Array, limits: Array, stated: Array | None) -> Array:
    """(H, W): by how much each move passes its limit, or three times the `stated` deviation."""
    per_pixel = limits.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)[: len(moves), : moves.shape[1]]
    return np.maximum(np.abs(moves) - (per_pixel if stated is None else 3 * stated), 0)


@compiled
def _block_medians(moves: Array, medians: Array) -> None:
    """Fills the inside of `medians`, with NaN for a block without pixels."""
    sizes = np.empty(BLOCK * BLOCK, np.float32)
    for top in range(0, len(moves), BLOCK):
        for left in range(0, moves.shape[1], BLOCK):
            count = 0
            for v in range(top, min(top + BLOCK, len(moves))):
                for move in moves[v, left : left + BLOCK]:
                    sizes[count] = abs(move)
                    count += not np.isnan(move)
            log_median = _MIDDLE_LOG
            step = _LOG_RANGE / 4
            for _ in range(_BISECTIONS):
                guess = np.float32(2.0**log_median)
                smaller = np.int32(0)
                for k in range(count):
                    smaller += np.int32(sizes[k] < guess)
                log_median += -step if 2 * smaller >= count else step
                step /= 2
            medians[top // BLOCK + 1, left // BLOCK + 1] = 2.0**log_median if count else np.nan


@compiled
def _limit(
    moves: Array, limits: Array, heights: Array, footprint: Footprint, first: int, last: int, limited: Array
) -> None:
    rows, columns = moves.shape
    for v in range(first, last):
        for u in range(columns):
            move = moves[v, u]
            limit = limits[v // BLOCK, u // BLOCK]
            if abs(move) > limit:
                width = footprint.constant + footprint.per_height * heights[v, u]
                # The measurement that is nearest to the estimate, as a move from the pixel's own.
                anchor = 0.0
                for row in range(max(v - 1, 0), min(v + 2, rows)):
                    for column in range(max(u - 1, 0), min(u + 2, columns)):
                        other = (heights[row, column] - heights[v, u]) / width
                        if abs(move - other) < abs(move - anchor):
                            anchor = other
                # Past the limit the estimate is trusted ever less, and past twice the limit not at all.
                distance = abs(move - anchor)
                move = anchor + np.copysign(max(min(distance, 2 * limit - distance), 0.0), move - anchor)
            limited[v, u] = move
