"""The nearest pixels of the same island, for pixels whose square does not fit."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from ..support.threads import spans
from ..support.validation import Array
from .barriers import Barriers, closed_edges

_CANDIDATES_PER_BATCH = 1 << 21


class Neighbourhoods(NamedTuple):
    """A batch of pixels, each pointing at one of a few distinct patterns of offsets."""

    members: Array
    pattern: Array
    du: Array
    dv: Array
    present: Array
    # The offsets that were on offer, and which of them each pattern has.
    offered: tuple[Array, Array]
    chosen: Array
    which: Array


def label_islands(mask: Array) -> Array:
    """8-connected islands numbered from 1; 0 is outside."""
    return scipy.ndimage.label(mask, np.ones((3, 3)))[0]


def square_fits(mask: Array, size: int, cuts: Array | None) -> Array:
    fits = _erode(mask, size, size, size // 2)
    if cuts is not None and fits.any():
        right, down = closed_edges(mask, cuts)
        fits &= _erode(~right, size, size - 1, size // 2) & _erode(~down, size - 1, size, size // 2)
    return fits


def _erode(allowed: Array, height: int, width: int, margin: int) -> Array:
    padded = np.pad(allowed, margin)
    rows, columns = padded.shape[0] - height + 1, padded.shape[1] - width + 1
    tall = padded[:rows].copy()
    for shift in range(1, height):
        tall &= padded[shift : shift + rows]
    result = tall[:, :columns].copy()
    for shift in range(1, width):
        result &= tall[:, shift : shift + columns]
    return result


@cache
def _offsets_within(radius: int) -> tuple[Array, Array]:
    """Offsets by rising distance; ties go in row-major order."""
    dv, du = np.indices((2 * radius + 1,) * 2).reshape(2, -1) - radius
    squared = du**2 + dv**2
    ranked = np.argsort(squared, kind="stable")[: np.count_nonzero(squared <= radius**2)]
    return du[ranked], dv[ranked]


def nearest_pixels(mask: Array, v: Array, u: Array, size: int, cuts: Array | None) -> Iterator[Neighbourhoods]:
    """The size^2 nearest pixels of each (v, u), or as many as its island, or its side of a cut, has."""
    if len(v) == 0:
        return
    labels = label_islands(mask)
    wanted = np.minimum(np.bincount(labels[mask])[labels[v, u]], size * size)
    barriers = None if cuts is None else Barriers(mask, cuts)
    # A small disc serves pinholes and straight rims. Behind a cut the first radius is final, so it must be ample.
    pending = np.arange(len(v))
    radius = size if cuts is not None else (4 * size + 4) // 5
    while len(pending):
        du, dv = _offsets_within(radius)
        padded = np.pad(labels, radius)
        steps = dv * padded.shape[1] + du
        centres = (v + radius) * padded.shape[1] + u + radius
        unfinished = []
        for start, stop in spans(len(pending), _CANDIDATES_PER_BATCH // len(du)):
            members = pending[start:stop]
            found = padded.ravel()[centres[members, None] + steps]
            usable = found == found[:, :1]
            if barriers is not None:
                at_v, at_u = v[members, None], u[members, None]
                usable &= barriers.connects(at_v, at_u, at_v + dv * usable, at_u + du * usable)
            rank = np.cumsum(usable, axis=1, dtype=np.int32)
            # Behind a cut the full count may not exist, so the first radius is final there.
            done = (rank[:, -1] >= wanted[members]) | (barriers is not None)
            unfinished.append(members[~done])
            if done.any():
                yield _distinct_patterns(members[done], (usable & (rank <= size * size))[done], du, dv)
        pending = np.concatenate(unfinished)
        radius = radius * 3 // 2 + 1


def _distinct_patterns(members: Array, chosen: Array, du: Array, dv: Array) -> Neighbourhoods:
    packed = np.packbits(chosen, axis=1)
    _, first, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    distinct = chosen[first]
    counts = distinct.sum(axis=1)
    present = np.arange(counts.max()) < counts[:, None]
    which = np.zeros(present.shape, np.intp)
    which[present] = np.nonzero(distinct)[1]
    return Neighbourhoods(members, pattern, du[which], dv[which], present, (du, dv), distinct, which)
