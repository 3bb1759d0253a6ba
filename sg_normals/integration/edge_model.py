"""What the normals around an edge between two pixels say of its step: a small network, run in NumPy.

It gives the chance of a jump, and for either case the step beyond the mean normal's, as a Student's t distribution.
It sees edges along u; those along v are transposed. `python -m training.edges` makes the weights.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..support.threads import slices
from ..support.validation import Array

# The windows of normals and of curl that the network sees, as rows and columns.
_NORMALS, _CURL, _MARGIN = (7, 8), (6, 5), 4
FEATURES = 3 * _NORMALS[0] * _NORMALS[1] + _CURL[0] * _CURL[1] + 6
# The degrees of freedom of the two distributions, and the logarithms of their densities at zero.
SMOOTH_FREEDOM, JUMP_FREEDOM, SMOOTH_PEAK, JUMP_PEAK = 3, 2, -1.001, -1.04
# No step is known better than this, in pixel footprints.
LEAST_SPREAD = 0.02


class Beliefs(NamedTuple):
    """(E,) each. Steps and spreads are in pixel footprints."""

    log_odds: Array
    smooth_step: Array
    smooth_spread: Array
    jump_step: Array
    jump_spread: Array

    def jump_chance(self, found: Array | None = None) -> Array:
        """`found` are the steps of a solution, which are further evidence."""
        log_odds = self.log_odds
        if found is not None:
            log_odds = log_odds + JUMP_PEAK + _log_density(found - self.jump_step, self.jump_spread, JUMP_FREEDOM)
            log_odds -= SMOOTH_PEAK + _log_density(found - self.smooth_step, self.smooth_spread, SMOOTH_FREEDOM)
        return 1 / (1 + np.exp(-log_odds.clip(-30, 30)))

    def mixture(self, jump: Array) -> tuple[Array, Array]:
        """Each step's mean and variance, given its chance of being a jump."""
        mean = (1 - jump) * self.smooth_step + jump * self.jump_step
        variance = (1 - jump) * (self.smooth_spread**2 + (self.smooth_step - mean) ** 2)
        return mean, variance + jump * (4 * self.jump_spread**2 + (self.jump_step - mean) ** 2)


def _log_density(misfit: Array, spread: Array, freedom: int) -> Array:
    return -np.log(spread) - (freedom + 1) / 2 * np.log1p((misfit / spread) ** 2 / freedom)


def transposed(tilts: Array) -> Array:
    return tilts.swapaxes(0, 1)[..., [1, 0, 2]]


def _mean_steps(tilts: Array) -> Array:
    total = tilts[:, 1:] + tilts[:, :-1]
    return total[..., 0] / np.maximum(total[..., 2], np.float32(0.1))


class EdgeWindows:
    """`tilts` is (H, W, 3): u, v and facing, and zero where missing."""

    def __init__(self, tilts: Array) -> None:
        self._tilts, self.steps, present = tilts, _mean_steps(tilts), tilts.any(axis=2)
        down = _mean_steps(transposed(tilts)).T
        curl = self.steps[1:] - self.steps[:-1] - down[:, 1:] + down[:, :-1]
        curl *= present[1:, 1:] & present[:-1, 1:] & present[1:, :-1] & present[:-1, :-1]
        margins = ((_MARGIN - 1, _MARGIN),) * 2
        self._normals = sliding_window_view(np.pad(tilts, (*margins, (0, 0))), (*_NORMALS, 3))[:, :, 0]
        self._present = sliding_window_view(np.pad(present, margins), _NORMALS)
        self._curl = sliding_window_view(np.pad(np.arcsinh(10 * curl) / 2, ((3, 4), (2, 4))), _CURL)

    def features(self, v: Array, u: Array) -> Array:
        """(E, FEATURES) for the edges that lead right from these pixels."""
        first, second = self._tilts[v, u], self._tilts[v, u + 1]
        middle = (first + second) / 2
        around = self._normals[v, u] - middle[:, None, None]
        # Small differences are kept, and large ones compressed.
        around *= self._present[v, u][..., None] / (np.abs(around) / 2 + np.float32(0.25))
        facing = np.log(np.column_stack([first[:, 2], second[:, 2]]).clip(0) + np.float32(0.02))
        step = np.arcsinh(self.steps[v, u])[:, None]
        return np.hstack([around.reshape(len(v), -1), self._curl[v, u].reshape(len(v), -1), 2 * middle, facing, step])


@cache
def _layers() -> list[Array]:
    """Each is (inputs + 1, outputs), with the biases in the last row."""
    with np.load(Path(__file__).with_name("edge_model.npz")) as stored:
        return [stored[name].astype(np.float32) for name in sorted(stored)]


def beliefs_about(tilts: Array, v: Array, u: Array) -> Beliefs:
    """About the edges that lead right from these pixels."""
    windows, outputs = EdgeWindows(tilts), np.empty((len(v), len(Beliefs._fields)), np.float32)
    for part in slices(len(v), 2048):
        values = windows.features(v[part], u[part])
        for depth, layer in enumerate(_layers()):
            values = (np.maximum(values, 0) if depth else values) @ layer[:-1] + layer[-1]
        outputs[part] = values
    log_odds, smooth_step, smooth_spread, jump_step, jump_spread = outputs.clip(-12, 12).T
    return Beliefs(
        log_odds,
        windows.steps[v, u] + 0.3 * np.sinh(smooth_step),
        np.hypot(np.exp(smooth_spread - 2) + 0.003, np.float32(LEAST_SPREAD)),
        windows.steps[v, u] + 3 * np.sinh(jump_step),
        np.exp(jump_spread + 1) + 0.3,
    )
