"""Depth images, normal maps and masks on disk."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...depth.measures import checked_max_depth, far_sentinels
from ...encoding.api import DecodedNormalMap, decode_normal_map, encode_normal_map
from ...encoding.renders import BACKGROUND_DEPTH
from ...errors import InputError
from ...support.choices import Channels, Convention, ConventionOrAuto, Curve
from ...support.notices import note, warn
from ...support.pixels import decode_mask, split_alpha
from ...support.validation import Array, positive_number, scalar_image, vector_image
from ..paths import PathLike
from .output import quantise, sample_bits, write_image
from .pixels import Image, no_data_value, read_image


def read_depth(
    path: PathLike, *, scale: float = 1.0, layer: str | None = None, max_depth: float | None = None
) -> Array:
    """Read a depth image from PNG, TIFF, EXR, PFM, PGM, NPY or NPZ.

    Parameters
    ----------
    path : str or path
    scale : float
        Stored values are divided by it. It is the units per metre: 1000 for millimetres, 5000 for TUM files.
    layer : str, optional
        An EXR layer or an NPZ array, if the names do not tell.
    max_depth : float, optional
        Depth beyond it is missing. Without it, so are 65535, 65504 and a render's far plane, with an `InputWarning`.

    Returns
    -------
    depth : (H, W) float array
        NaN where missing. Zero in an integer image is missing, unless a GeoTIFF names another value.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> _ = sg.write_depth("depth.png", [[1.5, np.nan]], scale=1000)
    >>> sg.read_depth("depth.png", scale=1000).tolist()
    [[1.5, nan]]
    """
    scale = positive_number(scale, "scale")
    return stored_depth(path, read_depth_pixels(path, layer), scale, max_depth)


def read_relative_depth(path: PathLike) -> Array:
    """A network's depth, in which the lowest and the highest code are values like any other."""
    pixels = read_depth_pixels(path, None)
    return stored_depth(path, pixels.astype(np.result_type(pixels, np.float32)) / _full_scale(pixels), 1.0, np.inf)


def _full_scale(pixels: Array) -> float:
    return np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1


def read_depth_pixels(path: PathLike, layer: str | None) -> Array:
    return read_image(path, layer=layer, hints=("depth", "z", "xyz", "points")).stored_values()


def holds_points(pixels: Array) -> bool:
    """Whether (H, W, C) pixels are an organised cloud. A picture's values lie within 0..1."""
    if pixels.shape[2] < 3 or pixels.dtype.kind not in "fi" or _is_grey(pixels[..., :3]):
        return False
    return bool((pixels[..., :3] < 0).any() or (pixels[..., :3] > 1).any())


def stored_depth(path: PathLike, pixels: Array, scale: float, max_depth: float | None) -> Array:
    """`read_depth` for the file's `pixels`."""
    if holds_points(pixels):
        raise InputError(f"{path} holds x, y and z for each pixel, not depth; take it as an organised cloud")
    colour, alpha = split_alpha(pixels)
    stored = colour[..., 0]
    no_data = no_data_value(path)
    if colour.shape[2] == 3 and not _is_grey(colour):
        raise InputError(
            f"{path} is a colour or colourised picture, not depth; use the raw 16-bit or float depth image"
        )
    depth: Array = (stored / scale).astype(np.float64 if stored.dtype == np.float64 else np.float32, copy=False)
    if stored.dtype.kind == "f":
        missing = ~(np.abs(stored.astype(depth.dtype, copy=False)) < BACKGROUND_DEPTH)
        if no_data is not None and abs(no_data) < BACKGROUND_DEPTH:
            missing |= stored == stored.dtype.type(no_data)
    else:
        missing = stored == (no_data or 0)
    if alpha is not None and alpha.any():
        missing |= alpha < (0.5 if alpha.dtype.kind == "f" else alpha.max() / 2)
    if max_depth is not None:
        missing |= depth > checked_max_depth(max_depth)
    elif stored.itemsize > 1 and (far := far_sentinels(stored, ~missing, path, far_plane=no_data is None)) is not None:
        missing |= far
    depth[missing] = np.nan
    return depth


def _is_grey(colour: Array) -> bool:
    others = colour[..., 1:]
    return bool(
        ((others == colour[..., :1]) | (others != others)).all() or (colour.dtype.kind == "f" and not others.any())
    )


def write_depth(
    path: PathLike, depth: ArrayLike, *, scale: float | None = None, bits: int | None = None
) -> tuple[float, float] | None:
    """Write depth, or height, as floats (TIFF, EXR, PFM, NPY) or as integers (PNG).

    Parameters
    ----------
    path : str or path
        The extension picks the format.
    depth : (H, W) array
        NaN is missing, which is 0 in an integer image.
    scale : float, optional
        Values are multiplied by it. Without it, an integer image's codes are stretched over the finite range.
    bits : 8, 16 or 32, optional
        Default: the most that the format has. 32 is float.

    Returns
    -------
    limits : (float, float) or None
        For an integer image, the values that code 1 and the highest code stand for.

    Examples
    --------
    >>> import sg_normals as sg
    >>> sg.write_depth("height.png", [[2.0, 5.0]])
    (2.0, 5.0)
    """
    values = scalar_image(depth, "depth")
    bits = sample_bits(path, bits, "depth")
    if Path(path).suffix.lower() in (".jpg", ".jpeg"):
        raise InputError(f"{path}: JPEG would blur the depth values; use .png, .tif, .exr, .pfm or .npy")
    factor = 1.0 if scale is None else positive_number(scale, "scale")
    if bits == 32:
        write_image(path, (values * factor).astype(np.float32))
        return None
    known = np.isfinite(values)
    top = 2**bits - 1
    if not known.any():
        raise InputError("depth has no finite value to write")
    low, high = float(values[known].min()), float(values[known].max())
    if scale is None:
        codes = 1 + (values.astype(float) - low) * ((top - 1) / (high - low) if high > low else 0)
    elif low < 0 or round(high * factor) > top:
        raise InputError(
            f"depth from {low:g} to {high:g} times scale {factor:g} does not fit in 0..{top}; "
            "change the scale or write a float format"
        )
    else:
        codes = values * np.float64(factor)
        low = 1 / factor
        high = top / factor
    write_image(path, np.rint(np.where(known, codes, 0)).astype(f"uint{bits}"))
    return low, high


def read_normal_image(path: PathLike, layer: str | None) -> Image:
    return read_image(path, layer=layer, hints=("normal", "n"))


def decoded_image(path: PathLike, image: Image, **options: Any) -> DecodedNormalMap:
    """`options` go to `decode_normal_map`, whose errors are given the file's name."""
    try:
        decoded = decode_normal_map(image.pixels, name=Path(path).stem, **options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if image.layer.endswith(".Normal"):
        warn(
            f"{path}: '{image.layer}' is named like Blender's Normal pass, which is in world space, but was read as "
            "camera space; for such a render use the Blender extension with its camera"
        )
    return decoded


def read_normal_map(
    path: PathLike,
    *,
    convention: ConventionOrAuto = "auto",
    layer: str | None = None,
    mask: ArrayLike | None = None,
    channels: Channels = "auto",
    curve: Curve = "auto",
    alpha: bool | None = None,
    level: bool = True,
    invert: bool = False,
) -> Array:
    """Read a normal map. What is not given is inferred from its pixels and its name, and logged.

    Parameters
    ----------
    path : str or path
        PNG, JPEG, TIFF, TGA, DDS, EXR or NPY.
    convention : "auto", "opengl", "directx", "red-left" or "camera"
    layer : str, optional
        An EXR layer, if the names do not tell.
    mask : (H, W) array, optional
        The pixels to use.
    channels, curve, alpha, level, invert
        As in `decode_normal_map`.

    Returns
    -------
    normals : (H, W, 3) float32 array
        Unit vectors in the camera's frame, and NaN on the background.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> sg.write_normal_map("map.png", np.tile([0.6, 0, -0.8], (4, 4, 1)))
    >>> bool(np.allclose(sg.read_normal_map("map.png", convention="opengl"), [0.6, 0, -0.8], atol=1e-4))
    True
    """
    options = {"convention": convention, "channels": channels, "curve": curve, "alpha": alpha, "level": level}
    decoded = decoded_image(path, read_normal_image(path, layer), mask=mask, invert=invert, **options)
    note(f"{path}: {decoded.describe()}")
    return decoded.normals


def write_normal_map(
    path: PathLike, normals: ArrayLike, *, convention: Convention | None = None, bits: int | None = None
) -> None:
    """Write normals as colours in 0..1, black where missing.

    Parameters
    ----------
    path : str or path
        16-bit PNG; float TIFF, EXR or NPY; or 8-bit TGA or JPEG.
    normals : (H, W, 3) array
        x right, y down, z forward.
    convention : "opengl", "directx", "red-left" or "camera", optional
        Default "opengl". An NPY file by default holds the array as it is.
    bits : 8, 16 or 32, optional
        Default: the most that the format has. 32 is float.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> sg.write_normal_map("map.npy", np.tile([0, 0, -1], (4, 4, 1)), convention="directx")
    >>> np.load("map.npy")[0, 0].tolist()
    [0.5, 0.5, 1.0]
    """
    vectors = vector_image(normals, "normals")
    bits = sample_bits(path, bits, "a normal map")
    if Path(path).suffix.lower() == ".npy" and convention in (None, "camera"):
        write_image(path, vectors.astype(np.float32))
    else:
        write_image(path, quantise(encode_normal_map(vectors, convention or "opengl"), bits))


def read_mask(path: PathLike) -> Array:
    """Read a mask from a 0/1, 0/255, label or antialiased image, or from its alpha.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    mask : (H, W) bool array

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> np.save("mask.npy", np.uint8([[0, 255]]))
    >>> sg.read_mask("mask.npy").tolist()
    [[False, True]]
    """
    return decode_mask(read_mask_pixels(path), f"the mask {path}")


def read_mask_pixels(path: PathLike) -> Array:
    return read_image(path, hints=("mask", "alpha")).pixels
