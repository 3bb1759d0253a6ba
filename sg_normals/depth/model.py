"""The error model that weighs every window's vote. docs/method.md derives it; tests/depth_twin.py is its plain twin.

Its constants were fitted together on 19 scenes, and checked on 28 others.
"""

from typing import NamedTuple

import numpy as np

from ..support.compiled import compiled

F = np.float32


class Model(NamedTuple):
    # Squared slope error, times the window's area, for each unit of residual that noise does not explain.
    misfit: float = 20.0
    # `misfit` for a line of three pixels. Curvature does not tilt it at its centre.
    line_misfit: float = 0.3
    # How much less a residual in depth means on a steep surface, where it is a smaller distance from the plane.
    steepness: float = 0.3
    # A misfit of a footprint for each pixel of the window is a jump, and costs this much again.
    jump: float = 6.0
    # Squared tilt of a window inside one terrace, in steps for each side; and how fast crossing terraces averages it.
    terrace: float = 0.15
    crossing: float = 12.0
    # The area over which a band of noise is correlated, as a share of the smallest window that sees it.
    correlation: float = 0.1
    # Noise explains a residual up to this many standard deviations above the typical one.
    scatter: float = 1.25
    # The least share of its weight that a cell hands down beside a neighbour with less.
    fade: float = 0.2
    # What a window counts for beside its centre: 3 cells wide; 5 cells wide; a line.
    taper: tuple[float, float, float, float] = (0.125, 0.7, 0.2, 0.007)


class Noise(NamedTuple):
    """What the image's typical noise does to a window `size` pixels wide."""

    size: float
    tilt: float
    allowance: float


# Rounding in float32, as a squared angle.
_LEAST_ERROR = F(1e-7)


@compiled
def trust(
    model: Model, noise: Noise, misfit: float, slope: F, residual: F, leverage: F, footprint: F, gain: F, step: F
) -> F:
    """A window's weight: its expected squared error in angle, times its size, to the power -2.

    `slope`, `residual`, `footprint` and the quantisation `step` are squared. `leverage` is 1 for a whole window,
    and `gain` is the local noise variance over the typical one.
    """
    area, per_footprint = F(noise.size * noise.size), F(1) / footprint
    excess = max(residual - max(gain * F(noise.allowance), step * F(1 / 8)), F(0))
    terraces = F(model.terrace) * step * step / (step + F(model.crossing) * slope * area + F(1e-30))
    bias = F(misfit) * excess / (F(1) + F(model.steepness) * slope * per_footprint)
    error = leverage * (gain * F(noise.tilt) + (terraces + bias) / area) * per_footprint + _LEAST_ERROR
    error *= F(noise.size) * (F(1) + F(model.jump) * excess * per_footprint / area)
    return F(1) / (error * error)
