"""Point-cloud files. Open3D reads PLY, PCD and PTS."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.notices import warn
from ..support.validation import Array
from .meshes import write_ply_vertices
from .paths import atomic, existing_file, output_suffix
from .text import Header, content_lines, decode_text, fields, is_number

CLOUD_SUFFIXES = (".ply", ".pcd", ".xyz", ".xyzn", ".xyzrgb", ".pts")
SUFFIXES_WITH_NORMALS = (".ply", ".pcd", ".xyzn")


def _open3d() -> Any:
    try:
        import open3d
    except ImportError as error:
        raise InputError(f"point-cloud files need Open3D ({error}); install it with: pip install open3d") from error
    return open3d


def read_cloud(path: Path) -> tuple[Array, Array | None]:
    """Points, and their colours in 0..1 if the file has any."""
    file = existing_file(path)
    if file.suffix.lower().startswith(".xyz"):
        return _read_table(file)
    open3d = _open3d()
    with _native_messages() as messages:
        cloud = open3d.io.read_point_cloud(str(file))
    # Open3D only logs a failure, and returns whatever it had read by then.
    failures = [re.sub(r"\x1b\[[\d;]*m|\[Open3D \w+\] ", "", line) for line in messages if "fail" in line.lower()]
    if failures or cloud.is_empty() or _is_short_pcd(file):
        raise InputError(
            f"{file} is empty, truncated or not a point cloud{''.join(f' ({line})' for line in failures[:1])}"
        )
    return np.array(cloud.points), np.array(cloud.colors) if cloud.has_colors() else None


def _is_short_pcd(file: Path) -> bool:
    """Open3D pads a truncated ASCII PCD without a word."""
    if file.suffix.lower() != ".pcd":
        return False
    header, found, body = file.read_bytes().partition(b"DATA ascii")
    stated = re.search(rb"POINTS\s+(\d+)", header)
    return bool(found and stated) and len(body.strip().splitlines()) < int(stated[1] if stated else 0)


def _read_table(file: Path) -> tuple[Array, Array | None]:
    """Read here because Open3D silently skips the lines that it cannot parse."""
    text, width = decode_text(file.read_bytes()), 6 if file.suffix.lower() == ".xyzrgb" else 3
    rows: list[list[float]] = []
    header = None
    for number, line in content_lines(text):
        cells = line.split() if line.count(" ") > 1 and "," not in line else fields(line)
        try:
            row = [float(cell) for cell in (cells if header is None else header.pick(cells))[:width]]
        except ValueError:
            row = []
        if len(row) == width:
            rows.append(row)
        elif rows or (header and any(map(is_number, cells))):
            raise InputError(f"{file}, line {number}: expected {width} numbers, found '{line[:60]}'")
        else:
            header = header or Header.of(line, tuple("xyzrgb"[:width]))
    if not rows:
        raise InputError(f"{file} has no lines of {width} numbers, so it is not a point cloud")
    table = np.array(rows)
    return table[:, :3], table[:, 3:] / (255 if table[:, 3:].max() > 1 else 1) if width == 6 else None


@contextmanager
def _native_messages() -> Iterator[list[str]]:
    """Collect, as lines, what Open3D prints through Python and what its C readers print."""
    lines: list[str] = []
    sys.stderr.flush()
    with tempfile.TemporaryFile() as sink, redirect_stdout(StringIO()) as logged:
        saved = os.dup(2)
        os.dup2(sink.fileno(), 2)
        try:
            yield lines
        finally:
            os.dup2(saved, 2)
            os.close(saved)
            sink.seek(0)
            lines += (logged.getvalue() + sink.read().decode(errors="replace")).splitlines()


def write_cloud(path: Path, points: Array, normals: Array, colours: Array | None) -> None:
    suffix = output_suffix(path, SUFFIXES_WITH_NORMALS, "points with normals")
    if suffix == ".xyzn" and colours is not None:
        warn(f"{path}: XYZN holds no colours; write .ply or .pcd to keep them")
    with atomic(path) as partial:
        if suffix == ".ply":
            columns = {"x y z": points, "nx ny nz": normals}
            if colours is not None:
                columns["red green blue"] = np.rint(np.clip(colours, 0, 1) * 255).astype(np.uint8)
            with partial.open("wb") as stream:
                write_ply_vertices(stream, columns)
            return
        with partial.open("wb") as stream:
            if suffix == ".xyzn":
                np.savetxt(stream, np.c_[points, normals], "%.10g")
                return
            table, names = np.c_[points, normals].astype("<f4"), "x y z normal_x normal_y normal_z"
            if colours is not None:
                packed = (np.rint(np.clip(colours, 0, 1) * 255) @ [1 << 16, 1 << 8, 1]).astype("<u4")
                table, names = np.c_[table, packed.view("<f4")], f"{names} rgb"
            count, width = table.shape
            stream.write(
                f"VERSION 0.7\nFIELDS {names}\nSIZE{' 4' * width}\nTYPE{' F' * width}\nCOUNT{' 1' * width}\n"
                f"WIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n".encode()
            )
            stream.write(table.tobytes())
