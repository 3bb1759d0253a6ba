"""Pixels in and out, exactly as stored: no colour management and no premultiplied alpha."""

import math
import mmap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..encoding.layers import choose_channels
from ..errors import InputError
from ..support.threads import thread_count
from ..support.validation import Array
from .paths import PathLike, atomic, existing_file, output_suffix

MAX_PIXELS = 16384 * 16384
_MAX_CHANNELS = 4

# The sample depths that each format can hold, the default first. 32 is float.
FORMAT_BITS = {
    ".png": (16, 8),
    ".tif": (32, 16, 8),
    ".tiff": (32, 16, 8),
    ".exr": (32,),
    ".pfm": (32,),
    ".npy": (32,),
    ".tga": (8,),
    ".jpg": (8,),
    ".jpeg": (8,),
}
IMAGE_SUFFIXES = (*FORMAT_BITS, ".bmp", ".pgm", ".ppm", ".webp", ".dds")


class Image(NamedTuple):
    """(H, W, C) pixels in the file's own type, and the layer that they came from."""

    pixels: Array
    layer: str = ""


def read_image(path: PathLike, *, layer: str | None = None, hints: Sequence[str] = ()) -> Image:
    """Read `layer`, or else the layer whose name holds one of the `hints`, or else the only or main one."""
    file = existing_file(path)
    with file.open("rb") as stream:
        start = stream.read(8)
    if file.suffix.lower() == ".npy" or start.startswith(b"\x93NUMPY"):
        return Image(_read_npy(file, start))
    oiio = _library()
    settings = oiio.ImageSpec()
    settings.attribute("oiio:UnassociatedAlpha", 1)
    source = oiio.ImageInput.open(str(file), settings)
    if source is None:
        raise _unreadable(file, oiio.geterror())
    try:
        return _read_layer(file, source, layer, hints)
    finally:
        source.close()


def _library() -> Any:
    import OpenImageIO

    OpenImageIO.attribute("threads", thread_count())
    return OpenImageIO


def _read_layer(file: Path, source: Any, layer: str | None, hints: Sequence[str]) -> Image:
    spec = source.spec()
    _check_size(file, spec.height, spec.width)
    part, channels, name = 0, list(range(spec.nchannels)), ""
    if source.format_name() == "openexr":
        places, names = [], []
        while source.seek_subimage(part, 0):
            spec = source.spec()
            prefix = spec.get_string_attribute("oiio:subimagename") if part or source.seek_subimage(1, 0) else ""
            places += [(part, index) for index in range(spec.nchannels)]
            names += [each if "." in each or not prefix else f"{prefix}.{each}" for each in spec.channelnames]
            part += 1
        source.geterror()
        name, chosen = choose_channels(names, layer, hints, str(file))
        part = places[chosen[0]][0]
        channels = [places[index][1] for index in chosen if places[index][0] == part]
        source.seek_subimage(part, 0)
        spec = source.spec()
        _check_size(file, max(spec.height, spec.full_height), max(spec.width, spec.full_width))
    elif layer is not None:
        raise InputError(f"{file} has no layers; only EXR files do")
    if len(channels) > _MAX_CHANNELS:
        raise InputError(f"{file} has {len(channels)} channels; save it with at most {_MAX_CHANNELS}")

    # libpng would print a complaint of its own.
    if source.format_name() == "png" and not _has_png_ending(file):
        raise _unreadable(file, "the PNG has no end marker")

    kind = "float" if source.format_name() == "openexr" else spec.format
    pixels = source.read_image(part, 0, min(channels), max(channels) + 1, kind)
    # A truncated JPEG still returns pixels, with an error beside them.
    if (problem := source.geterror()) or pixels is None:
        raise _unreadable(file, problem)
    if pixels.ndim != 3:
        raise InputError(f"{file} is a volume, not an image; save one slice")
    if channels != list(range(channels[0], channels[0] + pixels.shape[2])):
        pixels = pixels[..., np.subtract(channels, min(channels))]
    return Image(_in_display_window(pixels, spec) if source.format_name() == "openexr" else pixels, name)


def _has_png_ending(file: Path) -> bool:
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return data.rfind(b"\0\0\0\0IEND") >= 0


def _in_display_window(pixels: Array, spec: Any) -> Array:
    """An EXR may store less than its frame, or more; the camera refers to the frame."""
    top, left = spec.y - spec.full_y, spec.x - spec.full_x
    if (top, left, spec.height, spec.width) == (0, 0, spec.full_height, spec.full_width):
        return pixels
    frame = np.zeros((spec.full_height, spec.full_width, pixels.shape[2]), pixels.dtype)
    target = frame[max(top, 0) : max(top + spec.height, 0), max(left, 0) : max(left + spec.width, 0)]
    target[:] = pixels[max(-top, 0) :, max(-left, 0) :][: target.shape[0], : target.shape[1]]
    return frame


def _unreadable(file: Path, problem: str) -> InputError:
    if "limit" in problem:
        return InputError(f"{file} is too large: its header is past the limit of 16384 x 16384 pixels; reduce it")
    detail = problem.strip().splitlines()[0] if problem.strip() else "no pixels"
    return InputError(f"{file} is truncated, corrupt or not an image; save or copy it again ({detail})")


def _check_size(file: Path, height: int, width: int) -> None:
    if height * width > MAX_PIXELS:
        raise InputError(
            f"{file} is too large: {width} x {height} pixels is past the limit of 16384 x 16384; reduce it"
        )


def _read_npy(file: Path, start: bytes) -> Array:
    if start.startswith(b"\x80"):
        raise InputError(f"{file} is a pickle, which could run code when loaded; save a plain array with numpy.save")
    with file.open("rb") as stream:
        try:
            first_version = np.lib.format.read_magic(stream) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
            shape, _, dtype = read_header(stream)
        except (ValueError, EOFError, SyntaxError) as error:
            raise InputError(f"{file} is truncated or not an NPY file; save it again with numpy.save") from error
        stored = file.stat().st_size - stream.tell()
    if dtype.hasobject:
        raise InputError(f"{file} holds pickled objects, which could run code when loaded; save a plain numeric array")
    shape = shape[1:] if len(shape) > 2 and shape[0] == 1 and shape[-1] > _MAX_CHANNELS else shape
    channels_first = len(shape) == 3 and shape[0] <= _MAX_CHANNELS < shape[2]
    size = (*shape[1:], shape[0]) if channels_first else (*shape, 1)[:3]
    if dtype.kind not in "biuf" or len(shape) not in (2, 3) or size[2] > _MAX_CHANNELS or 0 in shape:
        raise InputError(f"{file} holds a {dtype} array of shape {shape}; save numbers of shape (H, W) or (H, W, C)")
    _check_size(file, *size[:2])
    if stored < math.prod(shape) * dtype.itemsize:
        raise InputError(f"{file} is truncated; save or copy it again")
    array = np.load(file, allow_pickle=False).reshape(shape).astype(dtype.newbyteorder("="), copy=False)
    return np.moveaxis(array, 0, -1) if channels_first else array.reshape(size)


def sample_bits(path: PathLike, bits: int | None, what: str) -> int:
    allowed = FORMAT_BITS[output_suffix(path, FORMAT_BITS, what)]
    if bits is not None and bits not in allowed:
        raise InputError(f"{path}: this format holds {' or '.join(map(str, allowed))} bits a sample, not {bits}")
    return allowed[0] if bits is None else bits


def quantise(values: Array, bits: int) -> Array:
    """Values in 0..1 as the samples of that bit depth."""
    if bits == 32:
        return values.astype(np.float32, copy=False)
    return np.rint(np.clip(values, 0, 1) * (2**bits - 1)).astype(f"uint{bits}")


def write_image(path: PathLike, pixels: Array) -> None:
    suffix = output_suffix(path, FORMAT_BITS, "an image")
    with atomic(path) as partial:
        if suffix == ".npy":
            with partial.open("wb") as stream:
                np.save(stream, pixels)
            return
        oiio, pixels = _library(), np.ascontiguousarray(np.atleast_3d(pixels))
        spec = oiio.ImageSpec(pixels.shape[1], pixels.shape[0], pixels.shape[2], pixels.dtype.name.removesuffix("32"))
        if suffix in (".jpg", ".jpeg"):
            spec.attribute("compression", "jpeg:98")
            spec.attribute("jpeg:subsampling", "4:4:4")
        spec.attribute("pnm:pfmflip", 1)
        spec.attribute("oiio:UnassociatedAlpha", 1)
        writer = oiio.ImageOutput.create(f"image{suffix}")
        written = writer.open(str(partial), spec) and writer.write_image(pixels)
        if not (writer.close() and written):
            raise OSError(f"{path}: writing failed ({' '.join(writer.geterror().split())})")
