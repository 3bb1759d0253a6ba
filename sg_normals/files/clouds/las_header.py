"""Checking the counts in a LAS header against the file's size, since laspy allocates and loops by them unchecked."""

import struct
from pathlib import Path
from typing import BinaryIO

from ...errors import InputError
from .rows import truncated

# Offsets and sizes in bytes, from the LAS 1.4 specification.
_MINOR_VERSION = 25
_HEADER_SIZE = 94
_WAVEFORMS = 227
_EXTENDED_RECORDS = 235
_LONGEST_HEADER = 375
_RECORD_HEADER = 54
_EXTENDED_HEADER = 60
_EXTENDED_LENGTH = 20
_COMPRESSED = 0xC0


def checked_point_count(file: Path) -> int | None:
    """How many points the file has room for, or None if they are compressed."""
    size = file.stat().st_size
    with file.open("rb") as stream:
        header = stream.read(_LONGEST_HEADER).ljust(_LONGEST_HEADER, b"\0")
        if not header.startswith(b"LASF"):
            raise InputError(f"{file} does not start with 'LASF', so it is not a LAS file")
        header_size, start, records, point_format, point_size = struct.unpack_from("<HIIBH", header, _HEADER_SIZE)
        if header_size + records * _RECORD_HEADER > start or start > size or not point_size:
            raise truncated(file)
        ends = [size]
        if header[_MINOR_VERSION] >= 3:
            ends += struct.unpack_from("<Q", header, _WAVEFORMS)
        if header[_MINOR_VERSION] >= 4:
            first, count = struct.unpack_from("<QI", header, _EXTENDED_RECORDS)
            _check_extended_records(file, stream, first, count)
            ends += [first] * bool(count)
        if point_format & _COMPRESSED:
            _check_chunk_table(file, stream, start)
            return None
    return (min(end for end in ends if end >= start) - start) // point_size


def _number_at(file: Path, stream: BinaryIO, place: int, code: str) -> int:
    if not 0 <= place <= file.stat().st_size - struct.calcsize(code):
        raise truncated(file)
    stream.seek(place)
    return struct.unpack(code, stream.read(struct.calcsize(code)))[0]


def _check_extended_records(file: Path, stream: BinaryIO, place: int, count: int) -> None:
    size = file.stat().st_size
    for left in range(count, 0, -1):
        place += _EXTENDED_HEADER + _number_at(file, stream, place + _EXTENDED_LENGTH, "<Q")
        if place + (left - 1) * _EXTENDED_HEADER > size:
            raise truncated(file)


def _check_chunk_table(file: Path, stream: BinaryIO, start: int) -> None:
    """A writer that could not seek puts the table's place in the last 8 bytes."""
    size = file.stat().st_size
    table = _number_at(file, stream, start, "<q")
    if table <= start:
        table = _number_at(file, stream, size - 8, "<q")
    if _number_at(file, stream, table + 4, "<I") > size:
        raise truncated(file)
