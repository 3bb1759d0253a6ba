"""How much a window's vote counts. The constants were fitted to rendered and generated scenes together.

Squared lengths are compared with the squared pixel footprint or with the noise, so no unit enters.
"""

import numpy as np

from ..support.compiled import compiled

Taper = tuple[np.float32, np.float32, np.float32]

# What an off-centre window counts for: one cell off in a 3 x 3 window, then one and two off in a 5 x 5.
PIXEL_TAPER = (np.float32(0.05), np.float32(0.27), np.float32(0.06))
CELL_TAPER = (np.float32(0.03), np.float32(0.9), np.float32(0.13))

_ONE = np.float32(1)
# Rounding adds a twelfth of the squared step. Steps of several footprints are terraces, which count for more.
_ROUNDING, _TERRACING, _TERRACE_STEP = np.float32(1 / 12), np.float32(0.8), np.float32(7.8)
# Noise explains a residual up to this multiple of itself; a small window's residual scatters more.
_ALLOWANCE, _SMALL_ALLOWANCE = 1.25, 3.4
_LEAST_ERROR = np.float32(7.5e-5)
_EXCESS_BIAS, _RESIDUAL_BIAS = np.float32(124), np.float32(0.013)
# On a steep surface a residual in depth is a smaller distance from the plane.
_STEEPNESS = np.float32(0.3)
_JUMP_PENALTY, _JUMP_HEIGHT = np.float32(0.03), np.float32(0.073)
_CLEAN_NOISE, _CLEAN_HEIGHT = np.float32(4), np.float32(1.75)


@compiled
def size_gain(cell: int, side: int) -> float:
    """A prior against large windows, whose bias hides in the noise."""
    return (cell * side) ** -2.8 * side**-1.8 * (8.0 if cell == 1 else 1.0)


@compiled
def judge(
    pixels: float,
    count: np.float32,
    residual: np.float32,
    leverage: np.float32,
    slope: np.float32,
    variance: np.float32,
    step: np.float32,
    drift: np.float32,
    footprint: np.float32,
) -> tuple[np.float32, np.bool_]:
    """The inverse of a window's expected squared slope error, and whether the window is free of jumps.

    `count` of its `pixels` are valid. `residual`, `slope`, `step` and `footprint` are squared, and `leverage`
    turns the variance of a pixel into that of the slope. `noise_maps` explains `variance`, `step` and `drift`.
    """
    noise = variance + step * (_ROUNDING + _TERRACING * step / (step + _TERRACE_STEP * footprint))
    excess = max(residual - np.float32(_ALLOWANCE + _SMALL_ALLOWANCE / np.sqrt(pixels)) * noise, np.float32(0))
    misfit = excess * footprint / (footprint + _STEEPNESS * slope)
    error = noise + drift + _LEAST_ERROR * footprint + count * (_EXCESS_BIAS * misfit + _RESIDUAL_BIAS * residual)
    jump = misfit / (noise + _JUMP_HEIGHT * footprint)
    trust = footprint / (leverage * error * (_ONE + _JUMP_PENALTY * jump))
    return trust, excess < _CLEAN_NOISE * noise + _CLEAN_HEIGHT * footprint
