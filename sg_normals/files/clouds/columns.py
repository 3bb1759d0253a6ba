"""Which column of a table or an array holds what: from the user, the titles, the extension, or else the values."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.fields import NORMAL, RGB, XYZ
from ...support.notices import named, note, warn
from ...support.validation import Array
from ..text.table import Column, Table, counts_rows, is_whole, runs_up
from ..text.titles import LENGTHS, titled_places
from .geography import System

# Untitled numbers in more columns than this are a grid of heights, or an image.
MOST_COLUMNS = 16
_PTS_COLUMNS = {1: ("intensity",), 3: RGB, 4: ("intensity", *RGB), 7: ("intensity", *RGB, *NORMAL)}
# These formats start with x, y and z.
_XYZ_FIRST = (".xyz", ".xyzn", ".xyzrgb", ".pts")


def _ambiguous(file: Path, problem: str) -> InputError:
    return InputError(f"{file}: {problem}; title its columns, or name them with {named('columns')}")


def without_numbered_titles(table: Table, *, is_stated: bool) -> Table:
    """pandas titles the columns of an array 0, 1, 2 and so on, after an empty title for its index."""
    first = [column.batches[0].partition("\0")[0].strip() for column in table.columns]
    titles = first[1:] if not first[0] else first
    if (
        any(table.titles)
        or table.delimiter == " "
        or len(table.lines) < 2
        or titles != list(map(str, range(len(titles))))
    ):
        return table
    columns = [
        Column(title, [each.batches[0].partition("\0")[2], *each.batches[1:]], each.decimal_mark)
        for title, each in zip(first, table.columns, strict=True)
    ]
    if first[0] and all(map(is_whole, columns[:3])) and not any("." in each.batches[0] for each in columns[:3]):
        if is_stated:
            return table
        raise _ambiguous(table.source, f"line {table.lines[0]} may be a point, or the titles that pandas writes")
    return replace(table, columns=columns, lines=table.lines[1:])


def column_names(table: Table) -> list[str]:
    """A name for each column, which is empty if nothing tells."""
    if table.places(XYZ, f"rename them, or give {named('columns')}") is not None:
        names = table.titles
        for group in (XYZ, NORMAL, RGB):
            for place, name in zip(titled_places(table.titles, group) or (), group, strict=False):
                names[place] = name
        return names
    if not 3 <= len(table.columns) <= MOST_COLUMNS:
        raise _ambiguous(table.source, f"its {len(table.columns)} untitled columns do not look like points")
    first = _first_coordinate(table)
    rest = len(table.columns) - first - 3
    usual = {".xyzn": NORMAL, ".xyzrgb": RGB, ".pts": _PTS_COLUMNS.get(rest, ())}.get(table.source.suffix.lower(), ())
    if usual and not first:
        return [*XYZ, *usual[:rest]]
    return guessed_names([column.values for column in table.columns], first)


def _first_coordinate(table: Table) -> int:
    """1 if an untitled table starts with the points' names or numbers, and otherwise 0."""
    first, second, third, *rest = table.columns
    if not rest:
        return 0
    is_label = first.is_text and not first.cells[0].lstrip("+-")[:1].isdigit()
    if is_label or (second.title and not first.title):
        return 1
    if not counts_rows(first) or rest[0].is_text:
        return 0
    if table.source.suffix.lower() in _XYZ_FIRST:
        if runs_up(first):
            warn(f"{table.source}: its first column is x, as its format says, but it counts the rows", "columns")
        return 0
    # Nobody measures x in whole units, and y and z more finely.
    if runs_up(first) or not (is_whole(second) or is_whole(third)):
        return 1
    raise _ambiguous(table.source, "its first column may be x or the points' numbers")


def system_of_titles(table: Table, places: list[int]) -> System:
    """What the titles of x, y and z say about their units."""
    units = table.units(places)
    x, y, z = units[0] or units[1], units[1] or units[0], units[2]
    if x == y == "deg" and z in ("", *LENGTHS):
        return System(True, LENGTHS.get(z, 1.0))
    if x == y and (x == z or not x or not z):
        return System()
    if x == y and x in LENGTHS and z in LENGTHS:
        return System(False, LENGTHS[z] / LENGTHS[x])
    raise InputError(f"{table.source}: x, y and z have the units {x}, {y} and {z or 'none'}; convert them to one unit")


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
