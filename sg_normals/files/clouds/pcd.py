"""The Point Cloud Library's PCD: ASCII, binary or compressed, with fields of any size."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...geometry.fields import NORMAL, RGB, XYZ
from ...support.notices import note, warn
from ...support.validation import Array, finite_rows
from . import las
from .names import named_fields, one_word, respelt
from .rows import (
    check_count,
    holds_digits,
    in_stated_types,
    records,
    text_rows,
    truncated,
    warn_of_recount,
    warn_of_surplus,
)

FORMAT = "pcd"
_NO_POSE = "0 0 0 1 0 0 0"
# LZF turns three bytes into at most 264.
_BEST_COMPRESSION = 88
# A point may move by this share of the cloud's width, or by this share of a LAS's step.
_HARMLESS_MOVE = 1e-6
_HARMLESS_STEP = 0.1


class Grid(NamedTuple):
    """`long_floats` are the fields of a text file that are declared as 4 bytes, but have more digits."""

    width: int
    height: int
    pose: str = _NO_POSE
    compressed: bool = False
    long_floats: tuple[str, ...] = ()


def read(file: Path) -> Cloud:
    with file.open("rb") as stream:
        header = _header(file, stream)
        body = stream.read()
    try:
        names = header["FIELDS"]
        height = int(header.get("HEIGHT", ["1"])[0])
        counts = [int(header[key][0]) * factor for key, factor in (("POINTS", 1), ("WIDTH", height)) if key in header]
        kinds = _row_type(header)
        stated = counts[0]
        pose = header.get("VIEWPOINT", _NO_POSE.split())
        encoding = header["DATA"][0].lower()
        position = np.array(pose, float).reshape(7)[:3]
    except (KeyError, IndexError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{file} has an incomplete or inconsistent PCD header ({error})") from error
    if encoding not in _COLUMN_READERS:
        raise InputError(f"{file} has the unknown encoding '{encoding}'; save it as ascii, binary or binary_compressed")
    columns = _COLUMN_READERS[encoding](file, body, kinds, counts, names)
    # A field named _ is padding.
    used = [place for place, name in enumerate(names) if name != "_"]
    fields = named_fields(file, [names[k] for k in used], [columns[k] for k in used])
    count = len(columns[0])
    if count != stated:
        warn_of_recount(file, stated, count)
    elif count != counts[-1]:
        warn(f"{file} holds {count:,} points, but its WIDTH and HEIGHT give {counts[-1]:,}, so it has no grid")
    height = height if height > 0 and count == counts[-1] else 1
    has_pose = [float(each) for each in pose] != [float(each) for each in _NO_POSE.split()]
    held = ["the grid"] * (height > 1) + ["the viewpoint"] * has_pose
    grid = Grid(count // height, height, " ".join(pose), encoding == "binary_compressed")
    declared = dict(zip(fields, (kinds[place].base for place in used), strict=True))
    grid = grid._replace(
        long_floats=tuple(name for name in fields if declared[name] == np.float32 != fields[name].dtype)
    )
    # Every PCD has a pose, so the default one says nothing.
    viewpoint = position if position.any() and np.isfinite(position).all() else None
    return Cloud(fields, FORMAT, grid, held, viewpoint=viewpoint, shape=(height, grid.width) if height > 1 else None)


def has_grid(file: Path) -> bool:
    with file.open("rb") as stream:
        return _header(file, stream).get("HEIGHT", ["1"])[:1] not in (["0"], ["1"], [])


def _row_type(header: dict[str, list[str]]) -> np.dtype:
    names = header["FIELDS"]
    parts = list[tuple[str, str, tuple[int, ...]]]()
    for kind, size, count, _ in zip(
        header["TYPE"], header["SIZE"], header.get("COUNT", "1" * len(names)), names, strict=True
    ):
        if kind.upper() not in ("F", "I", "U") or int(size) not in (1, 2, 4, 8) or int(count) < 1:
            raise ValueError(f"TYPE {kind}, SIZE {size}, COUNT {count}")
        parts.append((f"f{len(parts)}", f"<{kind.lower()}{size}", () if int(count) == 1 else (int(count),)))
    if not parts:
        raise ValueError("no FIELDS")
    return np.dtype(parts)


def _header(file: Path, stream: BinaryIO) -> dict[str, list[str]]:
    header: dict[str, list[str]] = {}
    while "DATA" not in header and len(header) < 100 and (line := stream.readline(1 << 16)):
        words = line.decode(errors="replace").removeprefix("\ufeff").split()
        if words and not words[0].startswith("#"):
            header[words[0].upper()] = words[1:]
    if "DATA" not in header:
        raise InputError(f"{file} is truncated or not a PCD file: its header has no DATA line")
    return header


def _agreed_count(file: Path, counts: list[int], held: int) -> int:
    """Of the `counts` that the header states, the one that the data bear out best."""
    possible = [count for count in counts if 0 < count <= held]
    if not possible and max(counts) > 0:
        raise truncated(file)
    check_count(file, count := max(possible or counts))
    return count


def _text_columns(file: Path, body: bytes, kinds: np.dtype, counts: list[int], names: list[str]) -> list[Array]:
    lines = [line for line in body.splitlines() if line.strip()]
    keys = kinds.names or ()
    table = text_rows(file, lines, _agreed_count(file, counts, len(lines)), kinds)
    if len(lines) > len(table):
        warn_of_surplus(file)
    columns = in_stated_types(names, [table[key] for key in keys], [kinds[key].base for key in keys])
    for place, name in enumerate(names):
        if name in ("rgb", "rgba") and columns[place].dtype != kinds[place] == np.float32:
            # A colour is a float's bits. Whole numbers that no float holds are those bits, as old PCL printed them.
            is_bits = holds_digits(np.dtype(np.uint32), columns[place])
            with np.errstate(over="ignore"):
                columns[place] = columns[place].astype(np.uint32 if is_bits else np.float32).view(np.float32)
    return columns


def _binary_columns(file: Path, body: bytes, kinds: np.dtype, counts: list[int], names: list[str]) -> list[Array]:
    table = np.frombuffer(body, kinds, _agreed_count(file, counts, len(body) // kinds.itemsize))
    # PCL fills the last page with zeros.
    if body[table.nbytes :].strip(b"\0\r\n"):
        warn_of_surplus(file)
    return [table[key] for key in kinds.names or ()]


def _compressed_columns(file: Path, body: bytes, kinds: np.dtype, counts: list[int], names: list[str]) -> list[Array]:
    import lzf

    packed, size = struct.unpack("<II", body[:8].ljust(8, b"\0"))
    count = _agreed_count(file, counts, size // kinds.itemsize)
    keys = kinds.names or ()
    if len(body) < 8 + packed or size > _BEST_COMPRESSION * packed:
        raise truncated(file)
    data = bytearray()
    with suppress(ValueError):
        data += lzf.decompress(bytes(body[8 : 8 + packed]), size) or b""
    if not len(data) == size == count * kinds.itemsize:
        raise InputError(f"{file} is corrupt: its points do not unpack to what its header says; save or copy it again")
    starts = np.cumsum([0, *(kinds[key].itemsize * count for key in keys)])
    return [np.frombuffer(data, kinds[key], count, start) for key, start in zip(keys, starts, strict=False)]


_COLUMN_READERS = {"ascii": _text_columns, "binary": _binary_columns, "binary_compressed": _compressed_columns}


def write(path: Path, cloud: Cloud, suffix: str) -> list[str]:
    grid = cloud.extra if cloud.format == FORMAT else Grid(0, 0)
    (height, width) = cloud.shape or (1, len(cloud))
    fields = {name: values for name, values in cloud.fields.items() if values.dtype.kind in "biuf"}
    lost = [f"the text in {name}" for name in cloud.fields if name not in fields]
    lost += ["the grid once points are left out"] * (grid.height > 1 and cloud.shape is None)
    if cloud.format != FORMAT:
        fields = _with_packed_colour(cloud, fields) | _coordinates(cloud)
    fields = {
        name: each.astype({"b1": "u1", "f2": "f4"}.get(each.dtype.str[1:], each.dtype)) for name, each in fields.items()
    }
    if grid.long_floats:
        # Few programs read 8-byte fields, so the digits stay in text. A packed colour is exact only as a whole number.
        fields |= {
            name: fields[name].view(np.uint32)
            for name in ("rgb", "rgba")
            if name in fields and fields[name].itemsize == 4
        }
    elif fields["x"].dtype == float:
        # Open3D reads the normals as if they had the coordinates' size.
        fields |= {name: fields[name].astype(float) for name in NORMAL if name in fields}
    columns = list(fields.values())
    lines: dict[str, Sequence[object]] = {
        "VERSION": ["0.7"],
        "FIELDS": respelt([f"normal_{name[1]}" if name in NORMAL else name for name in fields], one_word, taken="_"),
        "SIZE": [4 if name in grid.long_floats else each.itemsize for name, each in fields.items()],
        "TYPE": [each.dtype.kind.upper() for each in columns],
        "COUNT": [each[0].size for each in columns],
        "WIDTH": [width],
        "HEIGHT": [height],
        "VIEWPOINT": [grid.pose],
        "POINTS": [len(cloud)],
    }
    # The compressed size is stated in 32 bits.
    compressed = grid.compressed and sum(each.nbytes for each in columns) < 3 << 30
    with path.open("wb") as stream:
        stream.writelines(
            f"{key} {' '.join(map(str, values))}\n".encode(errors="surrogateescape") for key, values in lines.items()
        )
        if grid.long_floats:
            cells = np.hstack([each.reshape(len(cloud), -1).astype(bytes) for each in columns])
            stream.writelines([b"DATA ascii\n", *(b" ".join(row) + b"\n" for row in cells.tolist())])
        elif compressed:
            import lzf

            stream.write(b"DATA binary_compressed\n")
            data = b"".join(records([each]).data for each in columns)
            # Data that does not compress grows by one byte in 32.
            packed = lzf.compress(data, len(data) + len(data) // 16 + 16)
            stream.writelines([struct.pack("<II", len(packed), len(data)), packed])
        else:
            stream.writelines([b"DATA binary\n", records(columns).data])
    return lost


def _with_packed_colour(cloud: Cloud, fields: dict[str, Array]) -> dict[str, Array]:
    """Programs show only the packed colour. Channels of more than 8 bits stay beside it."""
    colours = cloud.colors
    if colours is None or "rgb" in fields:
        return fields
    packed = (np.rint(colours * 255) @ [1 << 16, 1 << 8, 1]).astype(np.uint32)
    kept = {name: values for name, values in fields.items() if name not in RGB or values.dtype != np.uint8}
    return kept | {"rgb": packed.view(np.float32)}


def _coordinates(cloud: Cloud) -> dict[str, Array]:
    """In 4 bytes, which is all that PCL's point types read, unless that would move them by enough to matter."""
    points = cloud.points
    with np.errstate(over="ignore"):
        single = points.astype(np.float32)
        finite = finite_rows(points)
    allowed = 0.0
    if finite.any() and cloud.units.centre is None:
        allowed = _HARMLESS_MOVE * np.ptp(points[finite], axis=0).max()
        if cloud.format == las.FORMAT:
            allowed = max(allowed, _HARMLESS_STEP * cloud.extra.header.scales.min())
    moved = np.abs(single[finite] - points[finite]).max(initial=0)
    if moved > allowed:
        note("The coordinates are written in 8 bytes to keep their precision; some programs read only 4-byte PCD files")
    elif moved and cloud.format:
        note(
            f"The coordinates are written in 4 bytes, which moves none by more than {moved:.1g}; PLY keeps them exactly"
        )
    return dict(zip(XYZ, (points.astype(float) if moved > allowed else single).T, strict=True))
