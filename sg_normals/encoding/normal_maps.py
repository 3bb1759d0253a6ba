"""Normal-map pixels to normals and back. No file is touched here, so the add-on can call it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.threads import map_spans
from ..support.validation import Array, numeric
from .convention import integrability
from .pixels import sparse_sample, unit_range

# The sign of each image channel in the library's frame.
_SIGNS = {"opengl": (1, -1, -1), "directx": (1, 1, -1), "camera": (1, 1, 1)}
_TITLES = {
    "opengl": "OpenGL (green up)",
    "directx": "DirectX (green down)",
    "camera": "camera frame (y down, z forward)",
}
_BACKGROUND_TOLERANCE = 0.06
_SHORTEST = 0.2
_SMALLEST_GREY_BACKGROUND = 0.001


class DecodedNormalMap(NamedTuple):
    """Normals in the library's frame, the convention used, and whether it was given, detected or assumed."""

    normals: Array
    convention: str
    basis: str

    def describe(self) -> str:
        reasons = {"given": "as asked", "detected": "detected", "assumed": "assumed, because the map cannot tell"}
        return f"convention: {_TITLES[self.convention]}, {reasons[self.basis]}"


def checked_convention(convention: str, *, allow_auto: bool) -> str:
    choices = ["auto"] * allow_auto + list(_SIGNS)
    if str(convention).lower() not in choices:
        raise InputError(f"convention must be one of {', '.join(choices)}, got {convention!r}")
    return convention.lower()


def decode_normal_map(pixels: ArrayLike, *, convention: str = "auto") -> DecodedNormalMap:
    """Turn a normal map's pixels, top row first, into unit normals.

    Parameters
    ----------
    pixels : (H, W, 2), (H, W, 3) or (H, W, 4) array
        Integers, or floats in 0..1 or -1..1. With two channels, or a blank blue, z is rebuilt.
        Transparent, black, white and mid-grey pixels are background, and become NaN.
    convention : "auto", "opengl", "directx" or "camera"
        "auto" takes the more nearly integrable of OpenGL and DirectX, and recognises signed arrays
        that are already in the camera frame.
    """
    convention, image = checked_convention(convention, allow_auto=True), numeric(pixels, "pixels")
    if image.ndim == 2 or (image.ndim == 3 and image.shape[2] == 1):
        raise InputError("the image has one channel, so it is a grey bump or height map, not a normal map")
    if image.ndim != 3 or image.shape[2] > 4 or image.size == 0:
        raise InputError(f"a normal map must have shape (H, W, 2 to 4), got {image.shape}; put the channels last")
    if image.dtype.kind in "iu" and image.dtype.itemsize > 2:
        image = unit_range(image)
    layout = _Layout.of(image)
    normals = np.empty((*image.shape[:2], 3), np.float32)

    def convert(top: int, bottom: int) -> None:
        vectors = layout.vectors(image[top:bottom])
        normals[top:bottom] = vectors / _lengths(vectors)[..., None]

    map_spans(convert, len(image), (1 << 17) // image.shape[1])
    seen = layout.vectors(_foreground_sample(image, normals))
    basis = "given" if convention != "auto" else "detected"
    if convention == "auto" and layout.signed and np.mean(seen[..., 2] < 0) > 0.7:
        convention = "camera"
    _refuse_other_pictures(seen[0] * (1, 1, -1 if convention == "camera" else 1))

    normals *= np.array(_SIGNS["opengl" if convention == "auto" else convention], np.float32)
    if convention == "auto":
        evidence = integrability(normals)
        convention, basis = "directx" if evidence < -1 else "opengl", basis if abs(evidence) > 1 else "assumed"
        if convention == "directx":
            normals[..., 1] *= -1
    return DecodedNormalMap(normals, convention, basis)


def encode_normal_map(normals: Array, convention: str) -> Array:
    """Channels in 0..1, black where a normal is missing."""
    vectors = normals.astype(np.float32) * np.array(
        _SIGNS[checked_convention(convention, allow_auto=False)], np.float32
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        encoded = vectors / (2 * _lengths(vectors)[..., None]) + 0.5
    encoded[~np.isfinite(encoded).all(axis=2)] = 0
    return encoded


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...k,...k->...", vectors, vectors))


def unit_length_error(vectors: Array) -> float:
    """How far from normals some vectors are; for choosing between two readings of the same pixels."""
    return float(np.mean(np.minimum(np.abs(_lengths(vectors) - 1), 0.3))) if vectors.size else 0.0


class _Layout(NamedTuple):
    """How an image stores its vectors."""

    signed: bool
    rebuild_z: bool
    has_alpha: bool
    grey_background: bool

    @classmethod
    def of(cls, image: Array) -> "_Layout":
        sample = unit_range(sparse_sample(image))
        has_alpha = image.shape[2] == 4
        if has_alpha:
            sample = sample[sample[..., 3] >= 0.5]
        sample = sample.reshape(-1, image.shape[2])[:, :3]
        sample = sample[np.isfinite(sample).all(axis=1) & ~_is_black_or_white(sample)]
        signed = image.dtype.kind == "i" or bool(len(sample) and np.mean(sample.min(axis=1) < -0.05) > 0.01)
        if image.dtype.kind == "f" and image.shape[2] > 2 and not signed and sample[:, 2].any():
            signed = unit_length_error(sample) < min(unit_length_error(2 * sample - 1), 0.01)

        # BC5 decoders fill blue with nothing or with white.
        sideways = _lengths(sample[:, :2] if signed else 2 * sample[:, :2] - 1)
        blank_blue = image.shape[2] == 2 or (
            len(sample) > 0
            and (np.mean(np.abs(sample[:, 2]) < 0.02) > 0.99 or (sample[:, 2] == 1).all())
            and np.mean(sideways > 1.02) < 0.01
        )
        if image.shape[2] == 2 and len(sample) and np.mean(sideways > 1.02) > 0.2:
            raise InputError(
                "the image has two channels that are not x and y: a grey picture with alpha, not a normal map"
            )
        grey = _lengths(sample if signed else 2 * sample - 1) < _BACKGROUND_TOLERANCE
        grey_background = np.count_nonzero(grey) >= _SMALLEST_GREY_BACKGROUND * len(grey)
        return cls(signed, bool(blank_blue), has_alpha, bool(grey_background))

    def vectors(self, pixels: Array) -> Array:
        """Unnormalised vectors in the image's own frame, NaN on the background."""
        values = unit_range(pixels)
        vectors = np.zeros((*values.shape[:2], 3), np.float32)
        vectors[..., : values.shape[2]] = values[..., :3] if self.signed else 2 * values[..., :3] - 1
        background = _is_black_or_white(values[..., :3])
        if self.signed and values.shape[2] == 2:
            background[:] = False
        if self.rebuild_z:
            vectors[..., 2] = np.sqrt(np.maximum(1 - vectors[..., 0] ** 2 - vectors[..., 1] ** 2, 0))
        lengths = _lengths(vectors)
        background |= ~(lengths < np.inf)
        if self.grey_background:
            background |= lengths <= _SHORTEST
        else:
            # Resizing and JPEG leave a few short vectors in crevices. They have no slope, but are no holes.
            vectors[lengths <= _SHORTEST, 2] = 1
        if self.has_alpha:
            background |= values[..., 3] < 0.5
        vectors[background] = np.nan
        return vectors


def _is_black_or_white(values: Array) -> Array:
    channels = np.moveaxis(values, -1, 0)
    black = np.logical_and.reduce([np.abs(channel) < _BACKGROUND_TOLERANCE for channel in channels])
    return black | np.logical_and.reduce([np.abs(channel - 1) < _BACKGROUND_TOLERANCE for channel in channels])


def _foreground_sample(image: Array, normals: Array) -> Array:
    """Some of the pixels that are not background, as an image one row tall."""
    for reduce in (sparse_sample, np.asarray):
        sample = reduce(image)[~np.isnan(reduce(normals)[..., 0])]
        if len(sample):
            return sample[None]
    raise InputError("the normal map is all background (transparent, black, white or mid-grey), so it has no normals")


def _refuse_other_pictures(vectors: Array) -> None:
    """`vectors` are the foreground's, with z toward the viewer."""
    if np.mean(np.ptp(vectors, axis=1) < 0.02) > 0.95:
        raise InputError("the image is grey, so it is a bump or height map, not a normal map")
    lengths, facing_share = _lengths(vectors), np.mean(vectors[:, 2] > -0.3)
    if np.mean(np.abs(lengths - 1) < 0.1) > 0.85:
        if facing_share < 0.7:
            raise InputError(
                "many normals point away from the viewer, as in a world- or object-space map; "
                "use a tangent- or camera-space normal map"
            )
        return
    # Unnormalised maps are fine. They are blue on average, where a photograph's channels rise and fall together.
    mean, spread = vectors.mean(axis=0), vectors.std(axis=0)
    together = spread.min() > 0.02 and np.corrcoef(vectors.T).min() > 0.5
    if facing_share < 0.9 or together or mean[2] < 0.9 * np.hypot(mean[0], mean[1]) or mean[2] < _SHORTEST:
        raise InputError(
            "the image looks like a photograph or colour texture, not a normal map: its colours are not normals"
        )
