"""Photographs as the solver reads them: a band of rows at a time, so that they need not all be in memory."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.limits import MAX_PHOTOGRAPHS, check_image_size, refuse_past
from ..support.validation import Array, numeric

# Without a mask, pixels under this share of the scene's brightness are background.
_BACKGROUND = 0.02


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
    """A stack with what is known of it: (K, C) lamp `intensities`, an (H, W, C) `ambient` image, and an (H, W) mask."""

    stack: Stack
    intensities: Array
    ambient: Array | None
    mask: Array
    has_background: bool

    def samples(self, top: int, bottom: int, v: Array, u: Array) -> Samples:
        """At these pixels of a band of rows."""
        stored, channels = np.moveaxis(self.stack.band(top, bottom)[:, v, u], 0, 1), self.stack.shape[3]
        lit = stored if self.ambient is None else stored - self.ambient[top + v, u, None]
        colours = np.where(np.isfinite(lit), lit, 0) / self.intensities
        unclipped = np.logical_and.reduce([stored[..., each] < self.stack.clipped_at for each in range(channels)])
        return Samples(colours, colours @ np.full(channels, 1 / channels), unclipped)

    def background(self, brightest: Array) -> float:
        """The brightness up to which a pixel is no surface, given each one's highest."""
        return _BACKGROUND * float(np.percentile(brightest, 99)) if self.has_background else 0.0
