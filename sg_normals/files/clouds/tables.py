"""Clouds as text: CSV, TXT, ASC, XYZ and its kin, and Leica's PTS."""

import csv
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...geometry.fields import NORMAL, RGB, XYZ, is_text
from ...support.notices import note, warn
from ...support.threads import spans
from ...support.validation import Array
from ..text.cells import MISSING, PLAIN_NUMBER
from ..text.decoding import decode_text
from ..text.layout import find_layout
from ..text.table import read_table, without_blank_columns
from ..text.titles import titled_places
from .columns import column_names, system_of_titles, without_numbered_titles
from .geography import System
from .names import filled_in, named_fields, one_word, respelt
from .rows import check_count, warn_of_recount

FORMAT = "tables"
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = re.compile(r"\s*[=+@-].")
_COUNT_LINE = re.compile(r"\n[ \t]*(\d+)[ \t]*(?=\n|\Z)")
_GRID_HEADER = re.compile(r"\s*(?:n(?:cols|rows)\s+\d+|DSAA)\s", re.IGNORECASE)


def is_table(file: Path) -> bool:
    with file.open("rb") as stream, suppress(InputError):
        text = decode_text(stream.read(1 << 16), file)
        layout = find_layout(text, XYZ)
        # A camera matrix has at most four rows.
        return layout is not None and (
            titled_places(layout.titles, XYZ) is not None or text.strip().count("\n") > layout.start + 3
        )
    return False


class Original(NamedTuple):
    """Each field's title, whether the file was one that a spreadsheet opens, and the units in its titles."""

    titles: dict[str, str]
    is_csv: bool
    system: System = System()


def read(file: Path, stated: list[str] | None = None) -> Cloud:
    text = decode_text(file.read_bytes(), file)
    suffix = file.suffix.lower()
    if _GRID_HEADER.match(text):
        raise InputError(f"{file} is an ESRI or Surfer grid of heights, not a cloud; export it as GeoTIFF or XYZ")
    counts = [int(count) for count in _COUNT_LINE.findall(f"\n{text}")] if suffix == ".pts" else []
    text = _COUNT_LINE.sub("\n", f"\n{text}")[1:] if counts else text
    table = read_table(text, file, XYZ, any_titles=stated is not None)
    table = without_numbered_titles(table, is_stated=stated is not None)
    table = without_blank_columns(table, after=len(stated or ()))
    total = len(table.lines)
    check_count(file, total)
    if sum(counts) > total:
        raise InputError(f"{file} is truncated: it states {sum(counts):,} points and holds {total:,}")
    if counts and sum(counts) < total:
        warn_of_recount(file, sum(counts), total)

    names = column_names(table) if stated is None else stated + table.titles[len(stated) :]
    names = filled_in(names, len(table.columns), file)
    places = [names.index(name) for name in XYZ]
    values = [table.numbers(k, gaps=True) if k in places else each.values for k, each in enumerate(table.columns)]
    fields = named_fields(file, names, values)
    columns = dict(zip(fields, table.columns, strict=True))
    labels = [name for name in fields if name not in XYZ + NORMAL + RGB]
    fields |= {name: _narrowed(fields[name]) for name in labels} | _colours(file, fields)
    typed = {name: columns[name].as_typed() for name in labels if not columns[name].is_text}
    if len(counts) > 1 and sum(counts) == total:
        fields.setdefault("scan", np.repeat(np.arange(len(counts), dtype=np.int32), counts))
    titles = {name: each.title for name, each in columns.items() if each.title and table.is_titled and not stated}
    original = Original(titles, suffix == ".csv", System() if stated else system_of_titles(table, places))
    return Cloud(fields, FORMAT, original, decimal=True, typed=typed)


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
        columns |= {name: _without_formulas(name, each) for name, each in columns.items() if is_text(each)}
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
    return f"'{cell}" if _FORMULA.match(cell) and not PLAIN_NUMBER.fullmatch(cell.strip()) else cell


def _without_formulas(name: str, cells: Array) -> Array:
    safe = np.array([_as_text(cell) for cell in cells.tolist()], object)
    if (safe != cells).any():
        note(f"Text in {name} that a spreadsheet would run as a formula is written with a ' before it")
    return safe


def _cells(values: Array, suffix: str) -> list[object]:
    if values.dtype == np.float32:
        # Nine digits tell all float32 apart.
        return [f"{value:.9g}" for value in values.tolist()]
    if values.dtype.kind == "S":
        cells = values.astype(str).tolist()
        return cells if suffix == ".csv" else ["nan" if MISSING.fullmatch(cell) else cell for cell in cells]
    if is_text(values):
        return [cell if cell or suffix == ".csv" else "nan" for cell in values.tolist()]
    return (values.astype(np.uint8) if values.dtype == bool else values).tolist()
