"""Images as a host program such as Blender holds them: (H, W, C) floats, top row first."""

import struct
import zlib

import numpy as np

from ..encoding.api import unit_length_error
from ..files.paths import atomic
from ..support.pixels import decode_mask, linear_to_srgb, mask_coverage, sparse_sample
from ..support.validation import Array, scalar_image


def undo_linearising(pixels: Array) -> None:
    """Restore a normal map, in place, if it was taken for sRGB colour. Only one reading has unit length."""
    sample = sparse_sample(pixels, 10_000)[..., :3]
    as_is, restored = (unit_length_error(2 * each - 1) for each in (sample, linear_to_srgb(sample)))
    if sample.min() >= 0 and restored < as_is:
        pixels[..., :3] = linear_to_srgb(pixels[..., :3])


def mask_and_coverage(pixels: Array, name: str, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The (H, W) mask for an image of this shape, and its antialiased edge."""
    return scalar_image(decode_mask(pixels, name), name, shape[:2]), mask_coverage(pixels)


def write_grey_png(path: str, values: Array) -> None:
    """(H, W) `values` from 0 to 1 in 16 bits. Blender's writer would manage their colour, and tag them."""
    samples = np.rint(np.clip(values, 0, 1) * 65535).astype(">u2", order="C")
    # Each row starts with the number of its filter, which is none.
    rows = np.pad(samples.view(np.uint8), ((0, 0), (1, 0)))
    header = struct.pack(">IIBBBBB", samples.shape[1], samples.shape[0], 16, 0, 0, 0, 0)
    chunks = [_chunk(b"IHDR", header), _chunk(b"IDAT", zlib.compress(rows.tobytes(), 3)), _chunk(b"IEND", b"")]
    with atomic(path) as partial:
        partial.write_bytes(b"".join([b"\x89PNG\r\n\x1a\n", *chunks]))


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
