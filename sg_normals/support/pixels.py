"""Image pixels as data: unit range, transparency and masks. No file is touched here."""

import numpy as np

from ..errors import InputError
from .notices import note
from .validation import Array

_FEW_LABELS = 64


def unit_range(pixels: Array) -> Array:
    """float32, with an 8- or 16-bit image's full range mapped to 0..1."""
    if pixels.dtype.kind in "bf":
        return pixels.astype(np.float32, copy=False)
    full = np.iinfo(pixels.dtype).max if pixels.dtype.itemsize <= 2 else 255 if pixels.max() <= 255 else 65535
    return pixels * np.float32(1 / full)


def split_alpha(pixels: Array) -> tuple[Array, Array | None]:
    """An (H, W, C) image's colour channels, and its alpha if it has one."""
    return (pixels[..., :-1], pixels[..., -1]) if pixels.shape[2] in (2, 4) else (pixels, None)


def sparse_sample(pixels: Array, count: int = 250_000) -> Array:
    stride = int(np.sqrt(pixels.shape[0] * pixels.shape[1] / count)) + 1
    return pixels[::stride, ::stride]


def border_of(image: Array) -> Array:
    """The outermost pixels, in one row."""
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])


def decode_mask(pixels: Array, name: str = "the mask") -> Array:
    """True where an (H, W, C) image is over half its own brightest value, and not transparent.

    In an image of labels, every label but the lowest is kept.
    """
    colour, alpha = split_alpha(pixels)
    brightness = np.nan_to_num(colour.max(axis=2))
    mask = brightness > brightness.max() / 2
    labelled = brightness > brightness.min()
    if (labelled & ~mask).any() and _holds_labels(brightness):
        note(f"{name} holds several labels, and all but the lowest are kept; for fewer, paint those white on black")
        mask = labelled
    if alpha is not None and alpha.min() < alpha.max():
        opaque = alpha > alpha.max() / 2
        # A cut-out keeps its picture in the colour channels; only a black-and-white drawing is a mask itself.
        grey = (brightness > 0) & (brightness < brightness.max())
        is_drawing = (mask & opaque).any() and grey[opaque].mean() < 0.1
        mask = mask & opaque if is_drawing else opaque
    if not mask.any():
        raise InputError(f"{name} is empty; paint the object white on black")
    return mask


def mask_coverage(pixels: Array) -> Array:
    """A mask image's soft edge, from 0 to 1."""
    colour, alpha = split_alpha(pixels)
    values = alpha if alpha is not None and alpha.min() < alpha.max() else np.nan_to_num(colour.max(axis=2))
    return values / np.float32(values.max() or 1)


def _holds_labels(values: Array) -> bool:
    """Labels are small whole numbers, or fill areas. The greys of antialiasing and JPEG lie along edges."""
    levels, index = np.unique(values, return_inverse=True)
    if levels[-1] < _FEW_LABELS and (levels == np.rint(levels)).all():
        return True
    index = index.reshape(values.shape)
    inner = index[:-1, :-1]
    flat = inner[(inner == index[1:, :-1]) & (inner == index[:-1, 1:])]
    return bool(np.median(np.bincount(flat, minlength=len(levels)) / np.bincount(index.ravel())) > 0.4)


def srgb_to_linear(values: Array) -> Array:
    return np.where(values <= 0.04045, values / 12.92, ((np.maximum(values, 0) + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(values: Array) -> Array:
    return np.where(values <= 0.0031308, values * 12.92, 1.055 * np.maximum(values, 0) ** (1 / 2.4) - 0.055)
