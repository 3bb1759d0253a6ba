"""Lets a Fourier solver ignore missing and grazing pixels.

The steps that touch them are changed, as little as possible, until they have no curl. They then agree
with whatever the other pixels say, and only a system the size of the gaps is solved.
"""

import numpy as np

from ...savgol.neighbours import label_islands
from ...support.progress import Progress
from ...support.validation import Array
from ..tilts import Tilts
from .multigrid import Multigrid, Network, conjugate_gradients

# Around a gap the curl need not sum to zero; this keeps what cannot be removed from growing the unknowns.
_DAMPING = 1e-6
_LARGEST_SPECK = 64


def _network(first: Array, second: Array, diagonal: Array, v: Array, u: Array) -> Network:
    first, second, v, u = (each.astype(np.int32) for each in (first, second, v, u))
    return Network(first, second, np.ones(len(first), np.float32), diagonal.astype(float), v, u)


def specks(grazing: Array) -> Array:
    """Patches of grazing pixels too small to be a real slope."""
    if not grazing.any():
        return grazing
    labels = label_islands(grazing)[grazing]
    small = grazing.copy()
    small[grazing] = (np.bincount(labels) <= _LARGEST_SPECK)[labels]
    return small


def inpaint(tilts: Tilts, missing: Array, progress: Progress) -> None:
    """Give missing pixels the harmonic blend of the normals around them, in place."""
    if not missing.any():
        return
    (height, width) = missing.shape
    (v, u) = np.nonzero(missing)
    count = len(v)
    pixels = np.flatnonzero(missing)
    # Clipping makes a border pixel its own neighbour, which adds nothing.
    around = np.stack(
        [
            v * width + np.minimum(u + 1, width - 1),
            np.minimum(v + 1, height - 1) * width + u,
            v * width + np.maximum(u - 1, 0),
            np.maximum(v - 1, 0) * width + u,
        ]
    )
    unknown = missing.ravel()[around]
    direction, first = np.nonzero(unknown[:2] & (around[:2] != pixels))
    second = np.searchsorted(pixels, around[direction, first])
    network = _network(first, second, (~unknown).sum(0), v, u)
    matrix = network.matrix()
    multigrid = Multigrid(network, progress)
    for image in tilts:
        border = image.ravel()[around].sum(axis=0, dtype=float)
        image[v, u] = conjugate_gradients(matrix.dot, multigrid, border, 1e-9 * count, progress)


def close_gaps(right: Array, down: Array, gap: Array, periodic: tuple[bool, bool], progress: Progress) -> None:
    """Adjust the steps to each pixel's right and lower neighbours, in place."""
    if not gap.any():
        return
    height, width = gap.shape
    free_right, free_down = gap | np.roll(gap, -1, axis=1), gap | np.roll(gap, -1, axis=0)
    # A cell is the 2 x 2 block whose top left pixel names it.
    involved = free_right | np.roll(free_right, -1, axis=0)
    if not periodic[0]:
        free_down[-1] = involved[-1] = False
    if not periodic[1]:
        free_right[:, -1] = involved[:, -1] = False
    v, u = np.nonzero(involved)
    curl = right[v, u] + down[v, (u + 1) % width] - right[(v + 1) % height, u] - down[v, u]
    count = len(curl)
    cell = np.full(gap.shape, count, np.int32)
    cell[v, u] = np.arange(count)

    # Each free step adds to the curl of one cell and takes from another's; `count` stands for outside.
    (right_v, right_u), (down_v, down_u) = np.nonzero(free_right), np.nonzero(free_down)
    adds = np.concatenate([cell[right_v, right_u], cell[down_v, down_u - 1]])
    takes = np.concatenate([cell[right_v - 1, right_u], cell[down_v, down_u]])
    inner = (adds < count) & (takes < count)
    outside = np.bincount(np.minimum(adds, takes)[~inner], minlength=count + 1)[:count]
    network = _network(adds[inner], takes[inner], outside + _DAMPING, v, u)
    potential = conjugate_gradients(
        network.matrix().dot, Multigrid(network, progress), -curl.astype(float), 1e-9 * count, progress
    )
    potential = np.append(potential, 0)
    change = potential[adds] - potential[takes]
    right[right_v, right_u] += change[: len(right_v)]
    down[down_v, down_u] += change[len(right_v) :]
