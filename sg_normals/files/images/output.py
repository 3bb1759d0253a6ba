"""Writing pixels as data: no colour tags, and no file that was not read back whole."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.validation import Array
from ..paths import PathLike, atomic, output_suffix, unicode_name
from .pixels import FORMAT_BITS, image_library, read_image

# The floating-point predictor needs a codec that many readers lack.
_TIFF = {"tiff:Predictor": 1}
_SETTINGS: dict[str, dict[str, Any]] = {
    # The library tags a PNG as sRGB unless it is told otherwise, and libpng then changes 16-bit values on reading.
    # Measured values seldom repeat, so searching for repeats would take time and save next to nothing.
    ".png": {"oiio:ColorSpace": "data", "compression": "huffman", "png:filter": 32},
    ".pfm": {"pnm:pfmflip": 1},
    ".tif": _TIFF,
    ".tiff": _TIFF,
}
_ENDINGS = {".tga": b"TRUEVISION-XFILE.\0", ".png": b"IEND\xaeB`\x82"}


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
    with atomic(path) as partial:
        encode_image(partial, output_suffix(path, FORMAT_BITS, "an image"), pixels)


def encode_image(file: Path, suffix: str, pixels: Array) -> None:
    if suffix == ".npy":
        pixels = np.ascontiguousarray(pixels)
        # numpy.save does not report every short write.
        with file.open("wb") as stream:
            np.lib.format.write_array_header_1_0(stream, np.lib.format.header_data_from_array_1_0(pixels))
            stream.write(pixels.data)
        return
    if suffix in (".jpg", ".jpeg"):
        file.write_bytes(encoded_picture(pixels, "JPEG"))
        return
    oiio = image_library()
    pixels = np.ascontiguousarray(np.atleast_3d(pixels))
    spec = oiio.ImageSpec(pixels.shape[1], pixels.shape[0], pixels.shape[2], pixels.dtype.name.removesuffix("32"))
    for name, value in (_SETTINGS.get(suffix, {}) | {"oiio:UnassociatedAlpha": 1}).items():
        spec.attribute(name, value)
    writer = oiio.ImageOutput.create(f"image{suffix}")
    with unicode_name(file) as name:
        written = writer.open(name, spec) and writer.write_image(pixels)
    closed = writer.close()
    problem = " ".join(writer.geterror().split())
    if not (written and closed and _is_whole(file, suffix, pixels)):
        raise OSError(problem or "the file came out short; the disk may be full")


def encoded_picture(pixels: Array, kind: str) -> bytes:
    """8-bit pixels as a PNG or JPEG in memory. Writing to a full disk, OpenImageIO's JPEG code ends the process."""
    from PIL import Image

    stream = io.BytesIO()
    pixels = np.atleast_3d(pixels)
    Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels).save(stream, kind, quality=98, subsampling=0)
    return stream.getvalue()


def _is_whole(file: Path, suffix: str, pixels: Array) -> bool:
    """Several of the library's writers report success after a short write."""
    ending = _ENDINGS.get(suffix, b"")
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - len(ending), 0))
        if stream.read() != ending:
            return False
    try:
        found = read_image(file).pixels
    except InputError:
        return False
    return np.array_equal(found, pixels, equal_nan=pixels.dtype.kind == "f")
