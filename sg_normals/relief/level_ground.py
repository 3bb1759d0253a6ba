"""Keeping a relief level wherever its normals are.

Filtering by wavelength digs a moat around every step and hollows every plateau. So the filtered relief's slopes are
integrated once more, with those of the level areas held at zero.
"""

import numpy as np
import scipy

from ..integration.graph import PixelGraph
from ..integration.solvers.least_squares import Solver
from ..integration.terms import Anchor, Steps
from ..integration.tilts import Tilts
from ..support.progress import Progress
from ..support.validation import Array

# The greatest tilt of a level pixel, and of its 3 x 3 neighbourhood's mean. That allows for JPEG and 8-bit colours.
_LEVEL_PIXEL = 0.06
_LEVEL_MEAN = 0.015
# The top of a round hill is level too, but over fewer than this many pixels and this share of the picture.
_SMALLEST_AREA = 16
_SMALLEST_SHARE = 2e-4
# Level areas are at one height if they differ by less than this share of the whole surface's.
_SAME_HEIGHT = 0.06
# In pixels: how far the foot of a bevel reaches from a level area.
_FOOT = 3
# The weight of a level step, beside 1 for any other.
_LEVEL_WEIGHT = 1e4


def level_areas(tilts: Tilts, figure: Array) -> Array:
    """(H, W), from images of `tilts`."""
    mean_u, mean_v = (scipy.ndimage.uniform_filter(each, 3) for each in (tilts.u, tilts.v))
    tilt = np.hypot(tilts.u, tilts.v)
    is_inside = figure & (tilt < _LEVEL_PIXEL) & (np.hypot(mean_u, mean_v) < _LEVEL_MEAN)
    # Where a wave's slope passes through zero, the level pixels are only a line.
    is_inside = scipy.ndimage.minimum_filter(is_inside, 2)
    labels = scipy.ndimage.label(is_inside)[0]
    is_large = np.bincount(labels.ravel()) >= max(_SMALLEST_AREA, _SMALLEST_SHARE * figure.size)
    is_large[0] = False
    # The pixels beside a bevel are level themselves, though their neighbourhoods are not.
    return is_large[labels] | (scipy.ndimage.maximum_filter(is_large[labels], 5) & figure & (tilt < _LEVEL_MEAN))


def ground_among(is_level: Array, true_heights: Array) -> Array:
    """The largest level area, and those at its true height, such as the hole of a letter O."""
    labels = scipy.ndimage.label(is_level)[0].ravel()
    sizes = np.bincount(labels)
    means = np.bincount(labels, true_heights.ravel()) / np.maximum(sizes, 1)
    sizes[0] = 0
    is_ground = np.abs(means - means[sizes.argmax()]) <= _SAME_HEIGHT * np.ptp(true_heights)
    return is_ground[labels].reshape(is_level.shape) & is_level


def levelled(
    heights: Array, tilts: Tilts, is_level: Array, is_ground: Array, progress: Progress, *, tileable: bool
) -> Array:
    """(H, W) heights that are level on `is_level` and zero on `is_ground`, and elsewhere keep their slopes."""
    if not is_level.any():
        return heights
    everywhere = np.ones(heights.shape, bool)
    graph = PixelGraph(everywhere, tilts.within(everywhere), wrap=(tileable, tileable))
    is_held = graph.on_edges(np.logical_and, is_level.ravel())
    rises = graph.differences(heights.ravel())
    # The moat reaches up the foot of a bevel, where it runs against the normals. Their steps are of depth.
    is_near = scipy.ndimage.maximum_filter(is_level, 2 * _FOOT + 1, mode="wrap" if tileable else "nearest").ravel()
    is_held |= graph.on_edges(np.logical_and, is_near) & (rises * graph.step > 0)
    rises[is_held] = 0
    # The solver's tolerance is for slopes of about 1.
    scale = float(np.abs(rises).max()) or 1.0
    steps = Steps(rises / scale, np.where(is_held, np.float32(_LEVEL_WEIGHT), np.float32(1)) * graph.exists)
    ground = Anchor(np.zeros(graph.count), is_ground.ravel().astype(np.float32))
    solved = Solver(graph).solve(np.zeros(graph.count), progress, steps, ground)
    return (scale * solved).reshape(heights.shape).astype(np.float32)
