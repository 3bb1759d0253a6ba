"""The Point Cloud Library's PCD: ASCII, binary or compressed, with fields of any size."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError
from ...support.notices import note, warn
from ...support.validation import Array
from .cloud import NORMAL, RGB, XYZ, Cloud, check_count, named_fields, one_word, records, text_rows, truncated

_NO_POSE = "0 0 0 1 0 0 0"


class Grid(NamedTuple):
    width: int
    height: int
    pose: str = _NO_POSE
    compressed: bool = False


def read(file: Path) -> Cloud:
    with file.open("rb") as stream:
        header, body = _header(file, stream), stream.read()
    try:
        names, height = header["FIELDS"], int(header.get("HEIGHT", ["1"])[0])
        count = int(header["POINTS"][0]) if "POINTS" in header else int(header["WIDTH"][0]) * height
        parts = zip(header["TYPE"], header["SIZE"], header.get("COUNT", ["1"] * len(names)), names, strict=True)
        kinds = np.dtype(
            [
                (f"f{place}", f"<{kind.lower()}{size}", () if n == "1" else (int(n),))
                for place, (kind, size, n, _) in enumerate(parts)
            ]
        )
        pose, encoding = header.get("VIEWPOINT", _NO_POSE.split()), header["DATA"][0].lower()
        eye = np.array(pose[:3], float)
    except (KeyError, IndexError, ValueError, TypeError) as error:
        raise InputError(f"{file} has an incomplete or inconsistent PCD header ({error})") from error
    check_count(file, count)
    columns = _columns(file, encoding, body, kinds, count, names)
    # A field named _ is padding.
    fields = named_fields(
        file,
        [name for name in names if name != "_"],
        [each for each, name in zip(columns, names, strict=True) if name != "_"],
    )
    height = height if height > 0 and count % height == 0 else 1
    has_pose = [float(each) for each in pose] != [float(each) for each in _NO_POSE.split()]
    held = ["the grid"] * (height > 1) + ["the viewpoint"] * has_pose
    grid = Grid(count // height, height, " ".join(pose), encoding == "binary_compressed")
    # Every PCD has a pose, so the default one says nothing.
    return Cloud(fields, "pcd", grid, held, eye if has_pose and eye.any() else None)


def _header(file: Path, stream: BinaryIO) -> dict[str, list[str]]:
    header: dict[str, list[str]] = {}
    while "DATA" not in header and len(header) < 100 and (line := stream.readline(1 << 16)):
        words = line.decode(errors="replace").removeprefix("\ufeff").split()
        if words and not words[0].startswith("#"):
            header[words[0].upper()] = words[1:]
    if "DATA" not in header:
        raise InputError(f"{file} is truncated or not a PCD file: its header has no DATA line")
    return header


def _columns(file: Path, encoding: str, body: bytes, kinds: np.dtype, count: int, names: list[str]) -> list[Array]:
    keys = kinds.names or ()
    if encoding == "ascii":
        lines = [line for line in body.splitlines() if line.strip()]
        table = text_rows(file, lines, count, kinds)
        if len(lines) > count:
            warn(f"{file} holds more than its header says, and the rest is left out")
        # PCL prints a packed colour as a whole number, whatever its stated type.
        whole = [
            name in ("rgb", "rgba") and table[key].max() >= 1 and not (table[key] % 1).any()
            for key, name in zip(keys, names, strict=True)
        ]
        return [
            table[key].astype(np.uint32).view(kinds[key]) if packed else table[key].astype(kinds[key].base)
            for key, packed in zip(keys, whole, strict=True)
        ]
    if encoding == "binary":
        if len(body) < count * kinds.itemsize:
            raise truncated(file)
        return [np.frombuffer(body, kinds, count)[key] for key in keys]
    if encoding != "binary_compressed":
        raise InputError(f"{file} has the unknown encoding '{encoding}'; save it as ascii, binary or binary_compressed")
    from .lzf import decompress

    packed, size = struct.unpack("<II", body[:8].ljust(8, b"\0"))
    if len(body) < 8 + packed or size != count * kinds.itemsize:
        raise truncated(file)
    data = np.empty(size, np.uint8)
    if not decompress(np.frombuffer(body, np.uint8, packed, 8), data):
        raise InputError(f"{file} is corrupt: its points cannot be unpacked; save or copy it again")
    starts = np.cumsum([0, *(kinds[key].itemsize * count for key in keys)])
    return [np.frombuffer(data.data, kinds[key], count, start) for key, start in zip(keys, starts, strict=False)]


def write(path: Path, cloud: Cloud, suffix: str) -> list[str]:
    grid = cloud.extra if cloud.format == "pcd" else Grid(len(cloud), 1)
    fields = {name: values for name, values in cloud.fields.items() if values.dtype.kind in "biuf"}
    lost = [f"the text in {name}" for name in cloud.fields if name not in fields]
    if cloud.format != "pcd":
        fields = _with_packed_colour(fields) | _coordinates(cloud)
    fields = {
        name: each.astype({"b": np.uint8, "f": np.float32}[each.dtype.kind])
        if each.dtype in (bool, np.float16)
        else each
        for name, each in fields.items()
    }
    if fields["x"].dtype == float:
        # Open3D reads the normals as if they had the coordinates' size.
        fields |= {name: fields[name].astype(float) for name in NORMAL if name in fields}
    columns = list(fields.values())
    lines: dict[str, Sequence[object]] = {
        "VERSION": ["0.7"],
        "FIELDS": [f"normal_{name[1]}" if name in NORMAL else one_word(name) for name in fields],
        "SIZE": [each.itemsize for each in columns],
        "TYPE": [each.dtype.kind.upper() for each in columns],
        "COUNT": [each[0].size for each in columns],
        "WIDTH": [grid.width],
        "HEIGHT": [grid.height],
        "VIEWPOINT": [grid.pose],
        "POINTS": [len(cloud)],
    }
    # The compressed size is stated in 32 bits.
    compressed = grid.compressed and sum(each.nbytes for each in columns) < 3 << 30
    with path.open("wb") as stream:
        stream.writelines(f"{key} {' '.join(map(str, values))}\n".encode() for key, values in lines.items())
        stream.write(b"DATA binary_compressed\n" if compressed else b"DATA binary\n")
        if compressed:
            from .lzf import compress

            data = np.frombuffer(b"".join(records([each]).data for each in columns), np.uint8)
            packed = compress(data)
            stream.writelines([struct.pack("<II", len(packed), len(data)), packed.data])
        else:
            stream.write(records(columns).data)
    return lost


def _with_packed_colour(fields: dict[str, Array]) -> dict[str, Array]:
    """Programs show only the packed colour. Channels of more than 8 bits stay beside it."""
    if not all(name in fields for name in RGB) or "rgb" in fields:
        return fields
    colours = np.nan_to_num(np.stack([fields[name] for name in RGB], axis=1))
    scale = 255 if colours.dtype.kind == "f" and colours.max() <= 1 else 1 / 257 if colours.max() > 255 else 1
    packed = (np.rint(np.clip(colours * float(scale), 0, 255)) @ [1 << 16, 1 << 8, 1]).astype(np.uint32)
    kept = {name: values for name, values in fields.items() if name not in RGB or colours.dtype != np.uint8}
    return kept | {"rgb": packed.view(np.float32)}


def _coordinates(cloud: Cloud) -> dict[str, Array]:
    """In 4 bytes, which is all that PCL's point types read, unless that would move them."""
    points = cloud.points
    single, finite = points.astype(np.float32), np.isfinite(points).all(axis=1)
    allowed = 1e-6 * np.ptp(points[finite], axis=0).max() if cloud.decimal and finite.any() else 0
    moved = np.abs(single - points)[finite].max(initial=0)
    if moved > allowed:
        note("the coordinates are written in 8 bytes to keep their precision; some programs read only 4-byte PCD files")
    elif moved and cloud.format:
        note(
            f"the coordinates are written in 4 bytes, which moves none by more than {moved:.1g}; PLY keeps them exactly"
        )
    return dict(zip(XYZ, (points.astype(float) if moved > allowed else single).T, strict=True))
