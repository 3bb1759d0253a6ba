"""Photographs as the solver reads them: a band of rows at a time, so that they need not all be in memory."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.limits import MAX_PHOTOGRAPHS, check_image_size, refuse_past
from ..support.validation import Array, numeric

# Without a mask, pixels under this share of the scene's brightness are background.
_BACKGROUND = 0.02
_COMPARED_ROWS = 24


@runtime_checkable
class Stack(Protocol):
    """`shape` is (K, H, W, C). Samples at `clipped_at` or above are overexposed."""

    shape: tuple[int, ...]
    clipped_at: float

    def band(self, top: int, bottom: int) -> Array:
        """Linear values of those rows, as (K, rows, W, C)."""


class ArrayStack:
    def __init__(self, images: ArrayLike) -> None:
        stack = numeric(images, "images")
        if stack.ndim not in (3, 4) or stack.shape[3:] not in ((), (1,), (3,)) or 0 in stack.shape:
            raise InputError(
                f"images must have shape (K, H, W) or (K, H, W, 3), got {stack.shape}; stack them on axis 0"
            )
        check_image_size("each photograph", *stack.shape[1:3])
        refuse_past(MAX_PHOTOGRAPHS, len(stack), "photographs", "leave some out")
        self._images = stack if stack.ndim == 4 else stack[..., None]
        self.shape: tuple[int, ...] = self._images.shape
        if stack.dtype.kind in "iu":
            self.clipped_at = float(np.iinfo(stack.dtype).max)
        else:
            self.clipped_at = 1.0 if np.fmax.reduce(stack, axis=None) == 1 else np.inf

    def band(self, top: int, bottom: int) -> Array:
        return self._images[:, top:bottom]


class Samples(NamedTuple):
    """(P, K, C) values under lamps of equal brightness, their (P, K) mean, and those that are not overexposed."""

    colours: Array
    grey: Array
    unclipped: Array


class Exposures(NamedTuple):
    """A stack with what is known of it: (K, C) lamp `intensities`, an (H, W, C) `ambient` image, and an (H, W) mask.

    Photographs under one lamp are merged. `lamps` numbers each one's lamp, and samples have one column a lamp.
    """

    stack: Stack
    intensities: Array
    ambient: Array | None
    mask: Array
    has_background: bool
    lamps: Array
    # Undoes a display curve.
    gamma: float = 1.0

    @property
    def lamp_count(self) -> int:
        return int(self.lamps.max()) + 1

    def samples(self, top: int, bottom: int, v: Array, u: Array) -> Samples:
        """At these pixels of a band of rows."""
        stored = np.moveaxis(self.stack.band(top, bottom)[:, v, u], 0, 1)
        channels = self.stack.shape[3]
        lit = self._linear(stored)
        if self.ambient is not None:
            lit = lit - self._linear(self.ambient[top + v, u, None])
        colours = np.where(np.isfinite(lit), lit, 0) / self.intensities
        unclipped = np.logical_and.reduce([stored[..., each] < self.stack.clipped_at for each in range(channels)])
        if self.lamp_count < len(self.lamps):
            colours, unclipped = self._merged(colours, unclipped)
        return Samples(colours, colours @ np.full(channels, 1 / channels), unclipped)

    def _linear(self, values: Array) -> Array:
        """White keeps its value."""
        if self.gamma == 1:
            return values
        white = self.stack.clipped_at if np.isfinite(self.stack.clipped_at) else 1.0
        return white * np.maximum(values / white, 0) ** self.gamma

    def _merged(self, colours: Array, unclipped: Array) -> tuple[Array, Array]:
        """Each lamp's mean, in which longer exposures count more and overexposed ones only if there is no other."""
        belongs = (np.arange(self.lamp_count)[:, None] == self.lamps).astype(float)
        weights = (unclipped + 1e-9) * self.intensities.mean(axis=1)
        return belongs @ (colours * weights[..., None]) / (belongs @ weights[..., None]), unclipped @ belongs.T > 0

    def with_relative_exposures(self) -> "Exposures":
        """For unknown intensities: those of one lamp's photographs are made to agree, from a sample of rows."""
        apart = self._replace(lamps=np.arange(len(self.lamps)))
        rows = np.flatnonzero(self.mask.any(axis=1))
        found = []
        for row in rows[:: len(rows) // _COMPARED_ROWS + 1].tolist():
            columns = np.flatnonzero(self.mask[row])
            found.append(apart.samples(row, row + 1, 0 * columns, columns))
        grey, unclipped = (
            np.concatenate([each.grey for each in found]),
            np.concatenate([each.unclipped for each in found]),
        )
        gains = np.ones(len(self.lamps))
        for lamp in range(self.lamp_count):
            own = self.lamps == lamp
            totals = grey[unclipped[:, own].all(axis=1)][:, own].sum(axis=0)
            if (totals > 0).all():
                gains[own] = totals / totals.mean()
        return self._replace(intensities=self.intensities * gains[:, None])

    def background(self, brightest: Array) -> float:
        """The brightness up to which a pixel is no surface, given each one's highest."""
        return _BACKGROUND * float(np.percentile(brightest, 99)) if self.has_background else 0.0
