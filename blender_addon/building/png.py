"""Writing a 16-bit grey PNG. Blender's own writer would pass the values through colour management, and tag them."""

import struct
import zlib

import numpy as np

from ..core import Array, adapters


def write_grey(path: str, values: Array) -> None:
    """`values` are (H, W) from 0 to 1, top row first."""
    samples = np.rint(np.clip(values, 0, 1) * 65535).astype(">u2", order="C")
    # Each row starts with the number of its filter, which is none.
    rows = np.pad(samples.view(np.uint8), ((0, 0), (1, 0)))
    header = struct.pack(">IIBBBBB", samples.shape[1], samples.shape[0], 16, 0, 0, 0, 0)
    chunks = [_chunk(b"IHDR", header), _chunk(b"IDAT", zlib.compress(rows.tobytes(), 3)), _chunk(b"IEND", b"")]
    with adapters.atomic(path) as partial:
        partial.write_bytes(b"".join([b"\x89PNG\r\n\x1a\n", *chunks]))


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
