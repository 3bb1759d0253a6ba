"""What the normals around an edge between two pixels say of its step: a small network, run in NumPy.

It gives the chance of a jump, and for either case the step beyond the mean normal's.
It sees edges along u; those along v are transposed. `python -m training.edges` makes the weights.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ...support.threads import map_spans, serial_product
from ...support.validation import Array
from ..graph import PixelGraph

# The window of normals that the network sees, as rows and columns.
_NORMALS = (7, 8)
# The window of curl that it sees.
_CURL = (6, 5)
# The padding, in pixels, that those windows need.
_MARGIN = 4
FEATURES = 3 * _NORMALS[0] * _NORMALS[1] + _CURL[0] * _CURL[1] + 6
# In radians, the least change of bending at which a jump is sought.
_BEND = 0.03
# So many deviations of the noise more, which chance seldom reaches.
_BEND_PER_NOISE = 1.7
# The log odds of an edge that is surely no jump.
_NEVER = -12
# The pixel footprints in a unit of the network's smooth step.
STEP_UNIT = 0.3
# The pixel footprints in a unit of its step across a jump.
JUMP_UNIT = 3.0
_CERTAINTY_POWER = 8
# The log odds, and then a step and its spread: without a jump, and with one.
OUTPUTS = 5


class Beliefs(NamedTuple):
    """(E,) each. The step, in pixel footprints, is a jump's only where that is nearly certain."""

    log_odds: Array
    step: Array


def transposed(tilts: Array) -> Array:
    return tilts.swapaxes(0, 1)[..., [1, 0, 2]]


def _mean_steps(tilts: Array) -> Array:
    total = tilts[:, 1:] + tilts[:, :-1]
    return total[..., 0] / np.maximum(total[..., 2], np.float32(0.1))


class EdgeWindows:
    """`tilts` is (H, W, 3): u, v and facing, and zero where missing."""

    def __init__(self, tilts: Array) -> None:
        self._tilts = tilts
        self.steps = _mean_steps(tilts)
        present = np.asarray(tilts.any(axis=2))
        down = _mean_steps(transposed(tilts)).T
        curl = self.steps[1:] - self.steps[:-1] - down[:, 1:] + down[:, :-1]
        curl *= present[1:, 1:] & present[:-1, 1:] & present[1:, :-1] & present[:-1, :-1]
        margins = ((_MARGIN - 1, _MARGIN),) * 2
        self._normals = sliding_window_view(np.pad(tilts, (*margins, (0, 0))), (*_NORMALS, 3))[:, :, 0]
        self._present = sliding_window_view(np.pad(present, margins), _NORMALS)
        self._curl = sliding_window_view(np.pad(np.arcsinh(10 * curl) / 2, ((3, 4), (2, 4))), _CURL)

    def features(self, v: Array, u: Array) -> Array:
        """(E, FEATURES) for the edges that lead right from these pixels."""
        first = self._tilts[v, u]
        second = self._tilts[v, u + 1]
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
    windows = EdgeWindows(tilts)
    outputs = np.empty((len(v), OUTPUTS), np.float32)

    def evaluate(start: int, stop: int) -> None:
        values = windows.features(v[start:stop], u[start:stop])
        for depth, layer in enumerate(_layers()):
            values = serial_product(np.maximum(values, 0) if depth else values, layer[:-1]) + layer[-1]
        outputs[start:stop] = values

    map_spans(evaluate, len(v), 2048)
    log_odds, smooth, _, jump, _ = outputs.clip(_NEVER, -_NEVER).T
    # A part that is cut off all round has nothing but the jump's likely height to place it.
    certainty = (1 + np.exp(-log_odds)) ** -_CERTAINTY_POWER
    beyond = (1 - certainty) * STEP_UNIT * np.sinh(smooth) + certainty * JUMP_UNIT * np.sinh(jump)
    return Beliefs(log_odds, windows.steps[v, u] + beyond)


def graph_beliefs(graph: PixelGraph, steps: Array) -> Beliefs:
    """About every edge. The network is asked about bent ones only, and the others keep their (E,) `steps`."""
    beliefs = Beliefs(np.full_like(steps, _NEVER), steps.copy())
    tilts = np.zeros((*graph.mask.shape, 3), np.float32)
    tilts[graph.mask] = np.column_stack(graph.tilts)
    is_bent = _is_bent(graph, tilts) & graph.exists
    views = (tilts, graph.v, graph.u), (transposed(tilts), graph.u, graph.v)
    for edges, (image, v, u) in zip(graph.axes, views, strict=True):
        # An edge that wraps around a tile has no window.
        pixels = np.flatnonzero(is_bent[edges] & (u < image.shape[1] - 1))
        if len(pixels):
            beliefs.log_odds[edges][pixels], beliefs.step[edges][pixels] = beliefs_about(image, v[pixels], u[pixels])
    return beliefs


def _is_bent(graph: PixelGraph, tilts: Array) -> Array:
    """Edges beside a pixel around which the normals bend, over the few pixels that a soft outline takes."""
    smooth = np.pad(scipy.ndimage.uniform_filter(tilts, (3, 3, 1)), ((1, 1), (1, 1), (0, 0)), mode="edge")
    # The second difference, so that even curvature does not count.
    bend = smooth[2:, 1:-1] + smooth[:-2, 1:-1] + smooth[1:-1, 2:] + smooth[1:-1, :-2] - 4 * smooth[1:-1, 1:-1]
    is_bent = np.einsum("vuk,vuk->vu", bend, bend) > (_BEND + _BEND_PER_NOISE * graph.slope_noise) ** 2
    return graph.on_edges(np.logical_or, scipy.ndimage.binary_dilation(is_bent)[graph.mask])
