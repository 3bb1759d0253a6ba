"""Channels of the uncompressed EXR files that Blender has just written for us.

Blender's Python interface gives no pixels for render passes, and not every build has OpenImageIO. So Blender
does the decoding, and this reads only its plainest output: float32 scanlines, in one part or several.
"""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..core import Array, sg

_MULTIPART = 0x1000
_FLOAT = 2


def read_channels(path: Path) -> dict[str, Array]:
    """Each channel by its full name, top row first."""
    with path.open("rb") as stream:
        multipart = bool(struct.unpack("<II", stream.read(8))[1] & _MULTIPART)
        headers = [_header(stream)]
        while multipart and (header := _header(stream)):
            headers.append(header)
        windows = [struct.unpack("<4i", header["dataWindow"]) for header in headers]
        tables = [np.frombuffer(stream.read(8 * (bottom - top + 1)), "<u8") for _, top, _, bottom in windows]
        channels: dict[str, Array] = {}
        for header, (left, _, right, _), offsets in zip(headers, windows, tables, strict=True):
            names = _channel_names(header)
            planes = np.empty((len(offsets), len(names), right - left + 1), "<f4")
            for row, offset in zip(planes, offsets, strict=True):
                stream.seek(int(offset) + (12 if multipart else 8))
                row[:] = np.frombuffer(stream.read(row.nbytes), "<f4").reshape(row.shape)
            channels |= {name: planes[:, index] for index, name in enumerate(names)}
    return channels


def _text(stream: BinaryIO) -> str:
    return b"".join(iter(lambda: stream.read(1).strip(b"\0"), b"")).decode(errors="replace")


def _header(stream: BinaryIO) -> dict[str, bytes]:
    attributes = {}
    while name := _text(stream):
        _text(stream)
        attributes[name] = stream.read(struct.unpack("<i", stream.read(4))[0])
    return attributes


def _channel_names(header: dict[str, bytes]) -> list[str]:
    names = []
    rest = header["channels"]
    while rest[0]:
        name, _, rest = rest.partition(b"\0")
        if header["compression"] != b"\0" or struct.unpack_from("<i", rest)[0] != _FLOAT:
            raise sg.InputError("this Blender wrote an EXR layout that the add-on cannot read; update the add-on")
        names.append(name.decode(errors="replace"))
        rest = rest[16:]
    return names
