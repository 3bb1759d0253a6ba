"""Leica's PTX: scans as text, each with a header of ten lines and then one line for every ray."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...geometry.fields import NORMAL, RGB, XYZ
from ...support.threads import spans
from ...support.validation import Array
from .rows import truncated
from .scans import CHUNK, STATIONS, joined, note_empty_returns

FORMAT = "ptx"
_HEADER_LINES = 10
# What follows x, y and z, by the number of values on a line.
_COLUMNS = {3: (), 4: ("intensity",), 6: RGB, 7: ("intensity", *RGB), 10: ("intensity", *RGB, *NORMAL)}


class _Header(NamedTuple):
    """A point p, as a row, lies at p @ rotation + translation in the survey."""

    rays: int
    station: Array
    rotation: Array
    translation: Array


def read(file: Path) -> Cloud:
    scans = list(_scans(file))
    names = dict.fromkeys(name for each in scans for name in each.fields)
    # A scan without colour may stand beside one with it.
    kinds = {name: next(each.fields[name].dtype for each in scans if name in each.fields) for name in names}
    filled = (
        each.with_fields(**{n: np.zeros(len(each), kinds[n]) for n in names if n not in each.fields}) for each in scans
    )
    return joined(file, filled)


def _scans(file: Path) -> Iterator[Cloud]:
    stations = list[Array]()
    empty = 0
    with file.open(encoding="utf-8-sig", errors="replace") as stream:
        lines = (line for line in stream if line.strip())
        while header_lines := list(islice(lines, _HEADER_LINES)):
            header = _header(file, header_lines, len(stations))
            stations.append(header.station)
            for start, stop in spans(header.rays, CHUNK):
                rows = _rows(file, list(islice(lines, stop - start)), stop - start, len(stations))
                has_return = rows[:, :3].any(axis=1)
                empty += int((~has_return).sum())
                fields = _fields(rows[has_return], header)
                fields["scan"] = np.full(len(fields["x"]), len(stations) - 1, np.int32)
                yield Cloud(fields, FORMAT, None, [STATIONS], stations=np.array(stations), decimal=True)
    note_empty_returns(file, empty)


def _header(file: Path, lines: list[str], scan: int) -> _Header:
    try:
        columns, rows = int(lines[0]), int(lines[1])
        position = np.array(lines[2].split(), float).reshape(3)
        matrix = np.array([line.split() for line in lines[6:]], float).reshape(4, 4)
        if min(columns, rows) < 0 or columns * rows > file.stat().st_size or not np.isfinite(matrix).all():
            raise ValueError
    except (ValueError, IndexError):
        raise InputError(f"{file}: scan {scan + 1} has no valid PTX header, or is truncated; export it again") from None
    # Some programs write the points in the survey's frame, with the position but without a matrix.
    is_moved_already = np.array_equal(matrix, np.eye(4))
    return _Header(columns * rows, position if is_moved_already else matrix[3, :3], matrix[:3, :3], matrix[3, :3])


def _rows(file: Path, lines: list[str], count: int, scan: int) -> Array:
    if len(lines) < count:
        raise truncated(file)
    widths = {len(line.split()) for line in lines}
    if len(widths) > 1:
        # Rays without a return may lack the colour.
        width = max(widths)
        lines = [line.rstrip() + " 0" * (width - len(line.split())) for line in lines]
    try:
        if min(widths) < 3 or max(widths) not in _COLUMNS:
            raise ValueError(f"it has {min(widths) if min(widths) < 3 else max(widths)} values")
        return np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError as error:
        raise InputError(f"{file}: a line of scan {scan} is not a point ({error}); export it again") from None


def _fields(rows: Array, header: _Header) -> dict[str, Array]:
    fields = dict(zip(XYZ, (rows[:, :3] @ header.rotation + header.translation).T, strict=True))
    for name, values in zip(_COLUMNS[rows.shape[1]], rows[:, 3:].T, strict=True):
        fields[name] = (
            np.clip(np.nan_to_num(values), 0, 255).astype(np.uint8) if name in RGB else values.astype(np.float32)
        )
    if "nx" in fields:
        fields |= dict(zip(NORMAL, (rows[:, -3:] @ header.rotation).astype(np.float32).T, strict=True))
    return fields
