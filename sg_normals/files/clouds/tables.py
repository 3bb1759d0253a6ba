"""Clouds as text: CSV, TXT, ASC, XYZ and its kin, and Leica's PTS."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...geometry.fields import NORMAL, RGB, XYZ
from ...support.notices import note, warn
from ...support.threads import spans
from ...support.validation import Array
from ..text.cells import plain_name
from ..text.lines import decode_text, is_number
from ..text.table import Table, find_layout, read_table
from .names import filled_in, named_fields, one_word, respelt, usual_name
from .rows import check_count, warn_of_recount

FORMAT = "tables"
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = re.compile(r"\s*[=+@-].")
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


class Original(NamedTuple):
    """Each field's title, and whether the file was one that a spreadsheet opens."""

    titles: dict[str, str]
    is_csv: bool


def read(file: Path, stated: list[str] | None = None) -> Cloud:
    text = decode_text(file.read_bytes())
    suffix = file.suffix.lower()
    if "\0" in text[:4096]:
        raise InputError(f"{file} is not a text file; give it the extension of its real format")
    counts = [int(count) for count in _COUNT_LINE.findall(f"\n{text}")] if suffix == ".pts" else []
    text = _COUNT_LINE.sub("\n", f"\n{text}")[1:] if counts else text
    table = read_table(text, file, XYZ, gaps=True, places=[stated.index(name) for name in XYZ] if stated else None)
    total = len(table.columns[0])
    check_count(file, total)
    if sum(counts) > total:
        raise InputError(f"{file} is truncated: it states {sum(counts):,} points and holds {total:,}")
    if counts and sum(counts) < total:
        warn_of_recount(file, sum(counts), total)

    fields = named_fields(
        file, filled_in(_column_names(table, stated, suffix), len(table.columns), file), table.columns
    )
    labels = {name: place for place, name in enumerate(fields) if name not in XYZ + NORMAL + RGB}
    titles = {name: title for name, title in zip(fields, table.titles, strict=True) if title and not stated}
    fields |= {name: _narrowed(fields[name]) for name in labels} | _colours(file, fields)
    numeric = [name for name in labels if fields[name].dtype.kind != "U"]
    typed = dict(zip(numeric, table.cells([labels[name] for name in numeric]), strict=True))
    if len(counts) > 1 and sum(counts) == total:
        fields.setdefault("scan", np.repeat(np.arange(len(counts), dtype=np.int32), counts))
    return Cloud(fields, FORMAT, Original(titles, suffix == ".csv"), decimal=True, typed=typed)


def _column_names(table: Table, stated: list[str] | None, suffix: str) -> list[str]:
    """From the user, the titles, the extension or else the values. A name may be empty."""
    if stated is not None:
        return stated + table.titles[len(stated) :]
    first = table.wanted[0]
    if any(table.titles):
        plain = (usual_name(plain_name(title)) for title in table.titles)
        names = [name if name in NORMAL + RGB else title for name, title in zip(plain, table.titles, strict=True)]
        for name, place in zip(XYZ, table.wanted, strict=True):
            names[place] = name
        return names
    rest = len(table.columns) - first - 3
    usual = {".xyzn": NORMAL, ".xyzrgb": RGB, ".pts": _PTS_COLUMNS.get(rest, ())}.get(suffix, ())
    return [*XYZ, *usual[:rest]] if usual and not first else guessed_names(table.columns, first)


def guessed_names(columns: list[Array], first: int) -> list[str]:
    """For untitled columns with x at `first`: three of unit length are normals, and three of bytes are a colour."""
    names = [*[""] * first, *XYZ, *[""] * (len(columns) - first - 3)]
    later = None
    for last in range(len(columns), first + 5, -1):
        three = columns[last - 3 : last]
        if any(names[last - 3 : last]) or any(each.dtype.kind not in "iuf" for each in three):
            continue
        sample = np.stack([each[:: len(each) // 1000 + 1] for each in three]).astype(float).clip(-1e6, 1e6)
        is_unit = np.mean(np.abs(np.linalg.norm(sample, axis=0) - 1) < 0.01) > 0.9
        # We write a direction of curvature after the normal, to which it is perpendicular.
        if is_unit and (later is None or np.mean(np.abs(np.sum(sample * later, axis=0)) < 0.01) > 0.9):
            names = ["" if name in NORMAL else name for name in names]
            names[last - 3 : last] = NORMAL
            later = sample
        elif "red" not in names and np.isin(sample, np.arange(256)).all() and sample.max(axis=1).min() > 0:
            names[last - 3 : last] = RGB
    if len(columns) > 3:
        note(f"The columns have no titles, and are taken as {','.join(name or '_' for name in names)}", "columns")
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


def padded_labels(cloud: Cloud) -> list[str]:
    """What is lost when labels such as 00010 are stored as numbers."""
    starts = {name: cells.astype("S2") for name, cells in cloud.typed.items()}
    return [f"the leading zeros of {name}" for name, two in starts.items() if ((two >= b"00") & (two <= b"09")).any()]


def write(path: Path, cloud: Cloud, suffix: str) -> list[str]:
    columns = cloud.columns() | cloud.typed
    lost = []
    original = cloud.extra if cloud.format == FORMAT else Original({}, False)
    if suffix == ".xyzn":
        if cloud.normals is None:
            raise InputError("an XYZN file needs normals, and the cloud has none; write .xyz")
        lost = [name for name in columns if name not in XYZ + NORMAL]
        columns = {name: columns[name] for name in XYZ + NORMAL}
    elif suffix != ".csv":
        # Other programs take the first three columns, whatever the titles say.
        columns = {name: columns[name] for name in XYZ} | columns
    elif not original.is_csv:
        columns |= {name: _without_formulas(name, each) for name, each in columns.items() if each.dtype.kind == "U"}
    with path.open("w", encoding="utf-8", errors="surrogateescape", newline="") as stream:
        writer = csv.writer(stream, delimiter="," if suffix == ".csv" else " ", lineterminator="\n")
        if suffix == ".csv":
            writer.writerow(respelt([original.titles.get(name, name) for name in columns], _as_text))
        elif suffix != ".xyzn":
            writer.writerow(["#", *respelt(list(columns), lambda name: _as_text(one_word(name)))])
        for start, stop in spans(len(cloud), 1 << 16):
            writer.writerows(zip(*(_cells(values[start:stop], suffix) for values in columns.values()), strict=True))
    return lost


def _as_text(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) and not is_number(cell.strip()) else cell


def _without_formulas(name: str, cells: Array) -> Array:
    safe = np.array([_as_text(cell) for cell in cells.tolist()])
    if (safe != cells).any():
        note(f"Text in {name} that a spreadsheet would run as a formula is written with a ' before it")
    return safe


def _cells(values: Array, suffix: str) -> list[object]:
    if values.dtype == np.float32:
        # Nine digits tell all float32 apart.
        return [f"{value:.9g}" for value in values.tolist()]
    if values.dtype.kind in "SU":
        cells = values.astype(str).tolist()
        return cells if suffix == ".csv" else [cell or "nan" for cell in cells]
    return (values.astype(np.uint8) if values.dtype == bool else values).tolist()
