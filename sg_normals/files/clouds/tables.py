"""Clouds as text: CSV, TXT, ASC, XYZ and its kin, and Leica's PTS."""

import csv
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.notices import note, warn
from ...support.threads import spans
from ...support.validation import Array
from ..cells import plain_name
from ..table import find_layout, read_table
from ..text import decode_text
from .cloud import NORMAL, RGB, XYZ, Cloud, check_count, named_fields, one_word

_COUNT_LINE = re.compile(r"\n[ \t]*(\d+)[ \t]*(?=\n|\Z)")
_PTS_COLUMNS = {1: ("intensity",), 3: RGB, 4: ("intensity", *RGB), 7: ("intensity", *RGB, *NORMAL)}


def is_table(file: Path) -> bool:
    with file.open("rb") as stream:
        text = decode_text(stream.read(1 << 16))
    layout = None if "\0" in text else find_layout(text, XYZ)
    # A camera matrix has at most four rows.
    return layout is not None and (
        set(XYZ) <= set(map(plain_name, layout.titles)) or text.strip().count("\n") > layout.start + 3
    )


def read(file: Path) -> Cloud:
    text, suffix = decode_text(file.read_bytes()), file.suffix.lower()
    if "\0" in text[:4096]:
        raise InputError(f"{file} is not a text file; give it the extension of its real format")
    counts = [int(count) for count in _COUNT_LINE.findall(f"\n{text}")] if suffix == ".pts" else []
    table = read_table(_COUNT_LINE.sub("\n", f"\n{text}")[1:] if counts else text, file, XYZ, gaps=True)
    total = len(table.columns[0])
    check_count(file, total)
    if counts and sum(counts) > total:
        raise InputError(f"{file} is truncated: it states {sum(counts):,} points and holds {total:,}")

    names = [plain_name(title) if plain_name(title) in NORMAL + RGB else title for title in table.titles]
    for name, place in zip(XYZ, table.wanted, strict=True):
        names[place] = name
    rest = range(table.wanted[-1] + 1, len(names))
    if not any(table.titles):
        stated = {".xyzn": NORMAL, ".xyzrgb": RGB, ".pts": _PTS_COLUMNS.get(len(rest), ())}.get(suffix, ())
        names[rest.start :] = (
            [*stated, *[""] * len(rest)][: len(rest)] if stated else guessed_names(table.columns[rest.start :])
        )
    names = [name or f"column_{place + 1}" for place, name in enumerate(names)]
    fields = named_fields(file, names, table.columns)
    fields = {name: values if name in XYZ + NORMAL + RGB else _narrowed(values) for name, values in fields.items()}
    fields |= _colours(file, fields)
    if len(counts) > 1 and sum(counts) == total:
        fields["scan"] = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    titles = {name: title for name, title in zip(fields, table.titles, strict=False) if title}
    return Cloud(fields, "tables", titles, decimal=True)


def guessed_names(columns: list[Array]) -> list[str]:
    """For untitled columns after x, y and z: three of unit length are normals, and three of bytes are a colour."""
    names = [""] * len(columns)
    for last in range(len(columns), 2, -1):
        three = columns[last - 3 : last]
        if any(names[last - 3 : last]) or any(each.dtype.kind not in "iuf" for each in three):
            continue
        sample = np.stack([each[:: len(each) // 1000 + 1] for each in three]).astype(float)
        if "nx" not in names and np.mean(np.abs(np.linalg.norm(sample, axis=0) - 1) < 0.01) > 0.9:
            names[last - 3 : last] = NORMAL
        elif "red" not in names and np.isin(sample, np.arange(256)).all() and sample.max(axis=1).min() > 0:
            names[last - 3 : last] = RGB
    if any(names):
        note(f"the columns after z are taken as: {' '.join(name or '?' for name in names)}; titles override that")
    return names


def _narrowed(values: Array) -> Array:
    is_whole = values.dtype.kind == "f" and (np.abs(values) < 2**31).all() and not (values % 1).any()
    return values.astype(np.int32) if is_whole else values


def _colours(file: Path, fields: dict[str, Array]) -> dict[str, Array]:
    """As bytes or 16 bits, if they are such."""
    if not all(name in fields and fields[name].dtype.kind == "f" and np.isfinite(fields[name]).all() for name in RGB):
        return {}
    colours = np.stack([fields[name] for name in RGB])
    if file.suffix.lower() == ".xyzrgb" and colours.max() <= 1:
        if np.abs(colours * 255 - np.rint(colours * 255)).max() > 0.05:
            warn(f"{file}: the colours are rounded to 8 bits; name the file .xyz to keep them as they are")
        colours = np.rint(colours * 255)
    if (colours % 1).any() or colours.min() < 0 or colours.max() > 65535:
        return {}
    return dict(zip(RGB, colours.astype(np.uint8 if colours.max() < 256 else np.uint16), strict=True))


def write(path: Path, cloud: Cloud, suffix: str) -> list[str]:
    columns, lost = cloud.columns(), []
    if suffix == ".xyzn":
        lost = [name for name in columns if name not in XYZ + NORMAL]
        columns = {name: columns[name] for name in XYZ + NORMAL}
    elif suffix != ".csv":
        # Other programs take the first three columns, whatever the titles say.
        columns = {name: columns[name] for name in XYZ} | columns
    titles = [(cloud.extra if cloud.format == "tables" else {}).get(name, name) for name in columns]
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, delimiter="," if suffix == ".csv" else " ", lineterminator="\n")
        if suffix != ".xyzn":
            writer.writerow(titles if suffix == ".csv" else ["#", *map(one_word, columns)])
        for start, stop in spans(len(cloud), 1 << 16):
            writer.writerows(zip(*(_cells(values[start:stop], suffix) for values in columns.values()), strict=True))
    return lost


def _cells(values: Array, suffix: str) -> list[object]:
    if values.dtype == np.float32:
        # Nine digits tell all float32 apart.
        return [f"{value:.9g}" for value in values.tolist()]
    if values.dtype.kind == "U" and suffix != ".csv":
        return [cell or "nan" for cell in values.tolist()]
    return (values.astype(np.uint8) if values.dtype == bool else values).tolist()
