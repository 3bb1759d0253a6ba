"""The picture as heights, and its size and place on a flat sheet."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...errors import InputError
from ...geometry.cameras import Orthographic
from ...integration.api import integrate_normals
from ...support.pixels import split_alpha, unit_range
from ...support.progress import Progress
from ...support.validation import Array, numeric

# This share of a tile's pixels at either end lies beyond the height, so that a few spikes do not flatten the rest.
_CLIPPED_SHARE = 0.002
# A grey picture's channels differ by less than this share of its contrast, on average. That allows for JPEG.
_GREY = 0.02
# A cut-out has one colour if its channels deviate by less than this.
_ONE_COLOUR = 0.03
# A picture has a background if this share of its border lies within that share of its range.
_BACKGROUND_SHARE = 0.8
_BACKGROUND_RANGE = 0.05


class Placement(NamedTuple):
    """As the options of `emboss_mesh`."""

    repeat: bool
    offset: tuple[float, float]
    rotation: float
    mirror: bool


class Tile(NamedTuple):
    """(H, W) `heights`, top row first, that are `size` wide. Without an offset, their middle is the sheet's origin."""

    heights: Array
    size: float
    placement: Placement

    @property
    def pixel(self) -> float:
        return self.size / self.heights.shape[1]

    def from_middle(self, places: Array) -> Array:
        """Places on the sheet, as x + iy with y up, in pixels along the picture's own right and up."""
        turned = (places - complex(*self.placement.offset)) * np.exp(-1j * np.radians(self.placement.rotation))
        return (-turned.conj() if self.placement.mirror else turned) / self.pixel

    def at(self, places: Array) -> Array:
        """The heights at places on the sheet, which are x + iy."""
        rows, columns = self.heights.shape
        own = self.from_middle(places)
        pixels = [(rows - 1) / 2 - own.imag, (columns - 1) / 2 + own.real]
        mode = "grid-wrap" if self.placement.repeat else "grid-constant"
        return scipy.ndimage.map_coordinates(self.heights, pixels, order=1, mode=mode)

    def around(self, length: float) -> Tile:
        """The nearest size and rotation at which the pattern repeats after this length along x."""
        aspect = self.heights.shape[0] / self.heights.shape[1]
        wanted = length / self.size * np.exp(-1j * np.radians(self.placement.rotation))
        whole = complex(round(wanted.real), round(wanted.imag / aspect) * aspect) or 1
        rotation = -float(np.degrees(np.angle(whole)))
        return Tile(self.heights, length / abs(whole), self.placement._replace(rotation=rotation))


def grey_heights(pixels: Array) -> Array | None:
    """(H, W) heights of a grey picture, or of a cut-out in one colour. None for any other picture."""
    colours, alpha = split_alpha(np.nan_to_num(unit_range(np.atleast_3d(pixels)), posinf=0, neginf=0))
    if alpha is not None and alpha.min() < 0.5 < alpha.max() and colours[alpha > 0.5].std(axis=0).max() < _ONE_COLOUR:
        return alpha
    shown = colours if alpha is None else colours * alpha[..., None]
    grey = shown.mean(axis=2)
    is_grey = np.abs(shown - grey[..., None]).mean() <= _GREY * np.ptp(grey) + 1e-6
    return grey if is_grey else None


def picture_heights(picture: ArrayLike, progress: Progress, *, repeat: bool) -> Array:
    """(H, W), from a grey picture or from normals. Missing normals are level, and missing greys are black."""
    values = numeric(picture, "normals")
    if values.ndim not in (2, 3) or np.atleast_3d(values).shape[2] > 4 or not values.size:
        raise InputError(f"normals must have shape (H, W, 3), or (H, W) for a grey picture, got {values.shape}")
    has_vectors = values.shape[2:] == (3,) and values.dtype.kind == "f"
    if has_vectors and ((values < 0).any() or not values[..., :2].any()):
        is_known = np.isfinite(values).all(axis=2, keepdims=True) & values.any(axis=2, keepdims=True)
        vectors = np.where(is_known, values, np.array([0, 0, -1], np.float32))
        heights = -integrate_normals(
            vectors, Orthographic(), tileable=repeat, discontinuities=False, progress=progress
        ).depth
        least = 1e-3
    elif (grey := grey_heights(values)) is not None:
        heights = grey
        least = 0.0
    else:
        raise InputError("normals holds colours and not vectors; decode it with decode_normal_map or read_normal_map")
    if np.ptp(heights) <= least:
        raise InputError("the picture is flat, so it has no pattern to emboss")
    return heights


def normalised(heights: Array, blur: float, *, repeat: bool) -> Array:
    """With a range of 1, after a blur of so many pixels. Zero is the lowest point, or a single picture's background."""
    spectrum = scipy.ndimage.fourier_gaussian(
        scipy.fft.rfft2(heights), min(blur, min(heights.shape) / 8), heights.shape[1]
    )
    # A narrow blur rings beside a step.
    heights = scipy.fft.irfft2(spectrum, heights.shape).clip(heights.min(), heights.max())
    low, high = np.quantile(heights[:: len(heights) // 512 + 1], [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE])
    # Nearly the whole range is no spike, and very little of it is a sparse pattern.
    if not 0.33 < (high - low) / (np.ptp(heights) + 1e-30) < 0.75:
        low = heights.min()
        high = heights.max()
    heights = np.clip((heights - low) / (high - low + 1e-30), 0, 1).astype(np.float32)
    return heights if repeat else heights - _background(heights)


def _background(heights: Array) -> np.float32:
    border = np.concatenate([heights[0], heights[-1], heights[:, 0], heights[:, -1]])
    level = np.median(border)
    is_even = np.mean(np.abs(border - level) < _BACKGROUND_RANGE) >= _BACKGROUND_SHARE
    return np.float32(level if is_even else 0)
