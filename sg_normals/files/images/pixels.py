"""Reading pixels exactly as stored: no colour management and no premultiplied alpha."""

import math
import mmap
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...encoding.layers import choose_channels
from ...errors import InputError
from ...support.limits import check_image_size
from ...support.threads import thread_count
from ...support.validation import Array
from ..arrays import MAX_CHANNELS, is_array_file, read_array_image
from ..paths import PathLike, existing_file, unicode_name
from ..signatures import first_bytes, unreadable_image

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
IMAGE_SUFFIXES = (*FORMAT_BITS, ".npz", ".bmp", ".pgm", ".ppm", ".webp", ".dds")
_BC5_NUMBERS = bytes([82, 83, 84])
_GDAL_NODATA = 42113
_PFM_HEADER = re.compile(rb"P(?P<kind>[Ff])\s+(?P<width>\d+)\s+(?P<height>\d+)\s+(?P<minus>-?)[\d.eE+-]+[ \r]*\s")


class Image(NamedTuple):
    """(H, W, C) pixels in the file's own type, upright, and the layer that they came from.

    Integers fill their type's range. `top` is the stored value that became its highest, where the two differ.
    """

    pixels: Array
    layer: str = ""
    top: int | None = None

    def stored_values(self) -> Array:
        """The numbers in the file, such as 0..4095 for 12 bits."""
        if self.top is None:
            return self.pixels
        share = self.top / np.iinfo(self.pixels.dtype).max
        # Stretching rounded down, which rounding undoes only if it at least doubled the values.
        return np.ceil(self.pixels * share - (0.5 if share < 0.5 else 1e-6)).astype(self.pixels.dtype)


def read_image(path: PathLike, *, layer: str | None = None, hints: Sequence[str] = ()) -> Image:
    """Read `layer`, or else the layer whose name holds one of the `hints`, or else the only or main one."""
    file = existing_file(path)
    if is_array_file(file):
        return Image(read_array_image(file, layer, hints))
    if first_bytes(file).startswith(b"DDS ") and (pixels := _read_two_channel_dds(file)) is not None:
        return Image(pixels)
    if layer is None and (header := _PFM_HEADER.match(first_bytes(file))):
        return Image(_read_pfm(file, header))
    oiio = image_library()
    settings = oiio.ImageSpec()
    settings.attribute("oiio:UnassociatedAlpha", 1)
    with unicode_name(file) as name:
        source = oiio.ImageInput.open(name, settings)
    if source is None:
        raise unreadable_image(file, oiio.geterror())
    try:
        check_image_size(file, source.spec().height, source.spec().width)
        if source.format_name() == "openexr":
            return _read_exr(file, source, layer, hints)
        if layer is not None:
            raise InputError(f"{file} has no layers; only EXR and NPZ files do")
        return _read_plain(file, source)
    finally:
        source.close()


def image_library() -> Any:
    import OpenImageIO

    OpenImageIO.attribute("threads", thread_count())
    return OpenImageIO


def no_data_value(path: PathLike) -> float | None:
    """What a GeoTIFF stores for missing pixels."""
    if not first_bytes(Path(path)).startswith((b"II", b"MM")):
        return None
    import tifffile

    try:
        with tifffile.TiffFile(path) as tiff:
            return float(tiff.pages.first.tags.valueof(_GDAL_NODATA, "").replace(",", "."))
    except ValueError:
        return None


def _read_pfm(file: Path, header: re.Match[bytes]) -> Array:
    """The scale's sign gives the byte order. OpenImageIO also applies its size, which Middlebury's files contradict."""
    shape = int(header["height"]), int(header["width"]), 3 if header["kind"] == b"F" else 1
    check_image_size(file, *shape[:2])
    values = np.fromfile(file, "<f4" if header["minus"] else ">f4", math.prod(shape), offset=header.end())
    if not 0 < values.size == math.prod(shape):
        raise unreadable_image(file, "it holds fewer pixels than its header says")
    return values.reshape(shape)[::-1].astype(np.float32)


def _read_two_channel_dds(file: Path) -> Array | None:
    """BC5, of which OpenImageIO reads only some variants. None for any other kind."""
    start = first_bytes(file)
    if start[84:88] not in (b"ATI2", b"BC5U", b"BC5S") and not (
        start[84:88] == b"DX10" and start[128:129] in _BC5_NUMBERS
    ):
        return None
    from PIL import DdsImagePlugin

    try:
        with DdsImagePlugin.DdsImageFile(file) as image:
            check_image_size(file, image.height, image.width)
            return np.array(image)[..., :2]
    except (OSError, SyntaxError, NotImplementedError) as error:
        raise unreadable_image(file, str(error)) from error


def _read_plain(file: Path, source: Any) -> Image:
    spec = source.spec()
    # libpng would print a complaint of its own.
    if source.format_name() == "png" and not _has_png_ending(file):
        raise unreadable_image(file, "the PNG has no end marker")
    pixels = _read_channels(file, source, 0, list(range(spec.nchannels)), spec.format)
    top = None
    if pixels.dtype.kind == "u":
        top = 2 ** spec.get_int_attribute("oiio:BitsPerSample", 8 * pixels.itemsize) - 1
        if source.format_name() == "pnm":
            header = re.sub(rb"#.*", b"", first_bytes(file)).split()
            top = int(header[3]) if header[0] not in (b"P1", b"P4") and len(header) > 3 else top
        top = top if 0 < top < np.iinfo(pixels.dtype).max else None
    return Image(_upright(pixels, spec.get_int_attribute("Orientation", 1)), top=top)


def _upright(pixels: Array, orientation: int) -> Array:
    """As viewers show an image with this EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    return pixels[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def _read_exr(file: Path, source: Any, layer: str | None, hints: Sequence[str]) -> Image:
    part = 0
    places = []
    names = []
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
    check_image_size(file, max(spec.height, spec.full_height), max(spec.width, spec.full_width))
    # Asked for floats, the library would squeeze whole numbers into 0..1.
    whole = str(spec.channelformat(channels[0])) == "uint"
    pixels = _read_channels(file, source, part, channels, "uint" if whole else "float")
    return Image(_in_display_window(pixels, spec), name)


def _read_channels(file: Path, source: Any, part: int, channels: list[int], kind: Any) -> Array:
    if len(channels) > MAX_CHANNELS:
        raise InputError(f"{file} has {len(channels)} channels; save it with at most {MAX_CHANNELS}")
    pixels = source.read_image(part, 0, min(channels), max(channels) + 1, kind)
    # A truncated JPEG still returns pixels, with an error beside them.
    if (problem := source.geterror()) or pixels is None:
        raise unreadable_image(file, problem)
    if pixels.ndim != 3:
        raise InputError(f"{file} is a volume, not an image; save one slice")
    if channels != list(range(channels[0], channels[0] + pixels.shape[2])):
        pixels = pixels[..., np.subtract(channels, min(channels))]
    return pixels


def _has_png_ending(file: Path) -> bool:
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return data.rfind(b"\0\0\0\0IEND") >= 0


def _in_display_window(pixels: Array, spec: Any) -> Array:
    """An EXR may store less than its frame, or more; the camera refers to the frame."""
    top, left = spec.y - spec.full_y, spec.x - spec.full_x
    if (top, left, spec.height, spec.width) == (0, 0, spec.full_height, spec.full_width):
        return pixels
    missing = np.nan if pixels.dtype.kind == "f" else 0
    frame = np.full((spec.full_height, spec.full_width, pixels.shape[2]), missing, pixels.dtype)
    target = frame[max(top, 0) : max(top + spec.height, 0), max(left, 0) : max(left + spec.width, 0)]
    target[:] = pixels[max(-top, 0) :, max(-left, 0) :][: target.shape[0], : target.shape[1]]
    return frame
