"""The rise from each pixel to the next that the normals ask for.

Where the slope s changes smoothly, a step is the trapezoid rule's less s'' / 12, which is exact on cubic surfaces.
"""

import numpy as np

from ..support.threads import map_spans
from ..support.validation import Array
from .tilts import GRAZING, Tilts, mean_normal_step

# Adjacent slopes further apart than this are not samples of one smooth curve, unless the changes before and after
# theirs are the same within this share. Past the largest change they never are.
_ROUGH_CHANGE = 0.1
_STEADY_SHARE = 0.4
_LARGEST_CHANGE = 0.5
# A band's arrays stay in the processor's cache.
_BAND_PIXELS = 1 << 16
# The least weight of a step, which keeps grazing pixels attached.
_LEAST_WEIGHT = 1e-3


def image_steps(tilts: Tilts, periodic: tuple[bool, bool] = (False, False)) -> tuple[Array, Array]:
    """(H, W) steps to the right and to the lower neighbour. They are zero off a border that is not joined.

    `periodic` says whether the rows wrap around, and the columns. A step from or to a missing pixel follows the plane
    of its other end.
    """
    height, width = tilts.facing.shape
    right, down = np.empty((2, height, width), np.float32)
    rows, columns = (np.arange(-1, side + 2) for side in (height, width))

    def fill(top: int, bottom: int) -> None:
        chosen = rows[top : bottom + 3]
        tilt, facing = (image[chosen % height] for image in (tilts.v, tilts.facing))
        if not periodic[0]:
            facing[(chosen < 0) | (chosen >= height)] = 0
        down[top:bottom] = _steps(tilt.ravel(), facing.ravel(), width).reshape(-1, width)
        tilt, facing = (_padded_rows(image[top:bottom], columns, periodic[1]) for image in (tilts.u, tilts.facing))
        right[top:bottom] = _steps(tilt, facing, 1).reshape(-1, width + 3)[:, :width]

    map_spans(fill, height, max(_BAND_PIXELS // width, 16))
    down[-1] *= periodic[0]
    right[:, -1] *= periodic[1]
    return right, down


def step_weights(strength_sum: Array) -> Array:
    """From the two ends' squared `facing`, summed. Never dividing by it keeps grazing pixels from dominating."""
    return strength_sum / 2 + _LEAST_WEIGHT


def _padded_rows(band: Array, columns: Array, periodic: bool) -> Array:
    """The rows end to end, each with one sample before it and two after, and three more samples at the very end."""
    flat = np.zeros(len(band) * len(columns) + 3, np.float32)
    padded = flat[:-3].reshape(len(band), -1)
    padded[:, 1:-2] = band
    if periodic:
        padded[:, [0, -2, -1]] = band[:, columns[[0, -2, -1]] % band.shape[1]]
    return flat


def _steps(tilt: Array, facing: Array, stride: int) -> Array:
    """Between samples that are `stride` apart in flat arrays, which have one extra sample before and two after."""
    first = np.s_[stride : -2 * stride]
    second = np.s_[2 * stride : -stride]
    with np.errstate(all="ignore"):
        slope = tilt / facing
    np.copyto(slope, np.nan, where=facing < GRAZING)
    change = slope[stride:] - slope[:-stride]
    bend = change[stride:] - change[:-stride]
    # At a crease the two ends' bends disagree, and following them would overshoot. At a rim only one end has a bend.
    low = np.fmin(bend[stride:], bend[:-stride])
    high = np.fmax(bend[stride:], bend[:-stride])
    mean = (low + high) / 2
    limited = np.fmax(np.minimum(mean, 2 * low), 0) + np.fmin(np.maximum(mean, 2 * high), 0)
    smooth = (slope[first] + slope[second]) / 2 - limited.clip(-_ROUGH_CHANGE, _ROUGH_CHANGE) / 12
    rough = mean_normal_step(tilt[first] + tilt[second], facing[first] + facing[second])
    size = np.abs(change[stride:-stride])
    is_steady = (np.maximum(high, -low) < _STEADY_SHARE * size) & (size < _LARGEST_CHANGE)
    return np.where((size < _ROUGH_CHANGE) | is_steady, smooth, rough)
