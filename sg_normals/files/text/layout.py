"""How a table begins: its separator, its titles and its first row."""

import re
from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

from .cells import COMMENT, DELIMITERS, MISSING, find_decimal_mark, find_delimiter, number, records, split
from .titles import as_unit, titled_places

# The lines in which the titles and the first row are looked for.
_HEAD_LINES = 300
# The rows from which the separator is inferred.
_SNIFFED_LINES = 30


class Layout(NamedTuple):
    """`start` is the number of lines above the first row. There may be more or fewer `titles` than columns."""

    delimiter: str
    decimal_mark: str
    titles: list[str]
    start: int
    width: int


def find_layout(text: str, names: Sequence[str]) -> Layout | None:
    """None if the text does not start with a table that could have these columns of numbers."""
    head = text[: 1 << 18].split("\n")[:_HEAD_LINES]
    sniffed = [line for line in head if re.search(r"\d", line) and not COMMENT.match(line)][-_SNIFFED_LINES:]
    delimiter = find_delimiter(sniffed)
    rows = {place: split(line, delimiter) for place, line in enumerate(head)}
    counts = {place: _count_numbers(cells) for place, cells in rows.items() if len(cells) >= len(names)}
    if max(counts.values(), default=0) < max(len(names) - 1, 1):
        return None
    usual = median_high(count for count in counts.values() if count)
    titles: list[str] = []
    for start, cells in rows.items():
        count = counts.get(start, 0)
        if 2 * count > min(len(cells), usual + 1) or (titles and count >= max(usual - 1, 1)):
            break
        titles = _naming_titles(head[start], delimiter, names) or _with_units(titles, cells)
    else:
        return None
    body = [cells for _, cells in records(head[start:], delimiter) if _count_numbers(cells)]
    width = _width(body)
    if not titles:
        above = [cells for place, cells in rows.items() if place < start and any(cells)]
        is_titled = above and len(above[-1]) == width and all(above[-1][1:-1])
        titles = above[-1] if is_titled else []
    return Layout(delimiter, find_decimal_mark(cell.strip() for cells in body for cell in cells), titles, start, width)


def _count_numbers(cells: list[str]) -> int:
    """Beside a number, those that are marked as missing count too."""
    count = sum(number(cell) is not None for cell in cells)
    return count and count + sum(bool(cell and MISSING.fullmatch(cell)) for cell in cells)


def _width(rows: list[list[str]]) -> int:
    """The first row's, without a remark that lies beyond the other rows' last column."""
    shortest = min(map(len, rows[:_SNIFFED_LINES]))
    return shortest if rows[0][shortest:] and COMMENT.match(rows[0][shortest]) else len(rows[0])


def _naming_titles(line: str, delimiter: str, names: Sequence[str]) -> list[str]:
    """The line's cells, if they name these columns. In a comment they may have another separator than the rows."""
    line = line[comment.end() :].strip() if (comment := COMMENT.match(line)) else line
    aligned = re.sub(r" {2,}", "\t", line.strip())
    readings = [split(aligned, "\t") if delimiter == " " else split(line, delimiter)]
    for cells in (*readings, *(split(line, each) for each in DELIMITERS)):
        titles: list[str] = []
        for cell in cells:
            if titles and re.fullmatch(r"[(\[].*[)\]]", cell):
                titles[-1] += f" {cell}"
            else:
                titles.append(cell)
        if titled_places(titles, names) is not None:
            return titles
    return []


def _with_units(titles: list[str], cells: list[str]) -> list[str]:
    """A row below the titles may hold their units."""
    if len(cells) != len(titles):
        return titles
    return [f"{title} ({as_unit(cell)})" if as_unit(cell) else title for title, cell in zip(titles, cells, strict=True)]
