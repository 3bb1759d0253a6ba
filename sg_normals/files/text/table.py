"""The one reader of tables, for clouds, stations, lights and cameras. Columns go by their titles, and never shift."""

import contextlib
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.notices import warn
from ...support.validation import Array
from .cells import COMMENT, MISSING, PLAIN_NUMBER, number, records
from .layout import Layout, find_layout
from .titles import is_placeholder, name_and_unit, titled_places

_ROWS_PER_BATCH = 1 << 10
_TOTAL_ROW = re.compile(r'\n[",;\t ]*(?:(?:grand )?totals?|sum|mean|average)\b[^\n]*[\s,;]*\Z', re.IGNORECASE)


@dataclass
class Column:
    """Each of the `batches` is some cells joined by NUL, which takes a tenth of the memory of a list."""

    title: str
    batches: list[str]
    decimal_mark: str

    @property
    def cells(self) -> list[str]:
        return [cell.strip() for batch in self.batches for cell in batch.split("\0")]

    @cached_property
    def values(self) -> Array:
        """float64 with NaN for missing numbers, int64 if that would round them, or else Python strings."""
        parts = []
        for batch in self.batches:
            if (part := self._numbers(batch)) is None:
                return np.array(self.cells, object)
            parts.append(part)
        values = np.concatenate(parts)
        if np.isnan(values).all() and all(map(MISSING.fullmatch, self.cells)):
            return np.array(self.cells, object)
        # Times in nanoseconds have more digits than a float.
        with contextlib.suppress(ValueError, OverflowError):
            return np.array(list(map(int, self.cells)), np.int64) if abs(values[0]) >= 2**53 else values
        return values

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    def _numbers(self, batch: str) -> Array | None:
        # Python reads 1_000 as a number.
        if "_" not in batch and not (self.decimal_mark == "," and "." in batch):
            with contextlib.suppress(ValueError):
                return np.array((batch if self.decimal_mark == "." else batch.replace(",", ".")).split("\0"), float)
        cells = [cell.strip() for cell in batch.split("\0")]
        values = [np.nan if MISSING.fullmatch(cell) else number(cell, self.decimal_mark) for cell in cells]
        return None if None in values else np.array(values)

    def as_typed(self) -> Array:
        """The numbers in ASCII. They keep their spelling, unless another program could misread it."""

        def plain(cell: str) -> str:
            pointed = cell if self.decimal_mark == "." else cell.replace(",", ".")
            is_plain = PLAIN_NUMBER.fullmatch(pointed) or MISSING.fullmatch(cell)
            return pointed if is_plain else repr(number(cell, self.decimal_mark))

        def spelled(batch: str) -> list[str]:
            cells = batch.split("\0")
            return [plain(cell.strip()) for cell in cells] if re.search(r"[^-+.0-9eE\0]", batch) else cells

        return np.concatenate([np.array(spelled(batch), bytes) for batch in self.batches])


@dataclass
class Table:
    """`lines` has each row's line in the file. A column's title is empty if it has none."""

    source: Path
    columns: list[Column]
    lines: Array
    delimiter: str

    @property
    def titles(self) -> list[str]:
        return [column.title for column in self.columns]

    @property
    def is_titled(self) -> bool:
        return not all(map(is_placeholder, self.titles))

    def places(self, names: Sequence[str], advice: str) -> list[int] | None:
        """Where the titles put these columns, or None if there are no titles. Other titles are an error."""
        places = titled_places(self.titles, names)
        if places is None and self.is_titled:
            shown = ", ".join(filter(None, self.titles))[:100]
            raise InputError(f"{self.source}: its titles ({shown}) do not name {', '.join(names)} once each; {advice}")
        return places

    def units(self, places: list[int]) -> list[str]:
        return [name_and_unit(self.columns[place].title)[1] for place in places]

    def numbers(self, place: int, *, gaps: bool = False) -> Array:
        """A column that must hold numbers. With `gaps`, missing ones are NaN, with a warning."""
        column = self.columns[place]
        if not column.is_text and not np.isnan(column.values).any():
            return column.values
        missing = []
        for line, cell in zip(self.lines, column.cells, strict=True):
            if gaps and MISSING.fullmatch(cell):
                missing.append(line)
            elif number(cell, column.decimal_mark) is None:
                shown = f"'{cell}'" if cell else "an empty cell"
                raise InputError(f"{self.source}, line {line}: {shown} is not a number; correct it")
        if missing:
            warn(f"{self.source}, line {missing[0]}: {len(missing)} empty or faulty cells of a column are kept as NaN")
        return np.full(len(self.lines), np.nan) if column.is_text else column.values

    def vectors(self, places: list[int]) -> Array:
        """(N, K) from these columns, which must have one unit."""
        if len(units := set(self.units(places)) - {""}) > 1:
            raise InputError(f"{self.source}: its columns have different units ({', '.join(sorted(units))}); use one")
        return np.column_stack([self.numbers(place) for place in places])


def read_table(text: str, source: Path, names: Sequence[str], *, any_titles: bool = False) -> Table:
    """`names` are the columns that a line of titles is known by. `any_titles` drops those that do not fit."""
    layout = find_layout(text, names)
    if layout is None:
        raise InputError(f"{source} has no table with the columns {' '.join(names)}")
    if total := _TOTAL_ROW.search(text[-4096:]):
        warn(f"{source}: the last row, '{total[0].strip()[:40]}', sums up the others and is left out")
        text = text[: -len(total[0])]
    rows = _rows(text, layout, source)
    columns = [Column("", [], layout.decimal_mark) for _ in range(layout.width)]
    lines = []
    while batch := list(islice(rows, _ROWS_PER_BATCH)):
        numbers, cells = zip(*batch, strict=True)
        lines.append(np.array(numbers))
        for column, own in zip(columns, zip(*cells, strict=True), strict=True):
            column.batches.append("\0".join(own))
    if not lines:
        raise InputError(f"{source} has no rows of numbers")
    titles = _one_title_each(layout.titles, columns, names)
    if titles is None and not any_titles:
        raise InputError(f"{source} has {len(layout.titles)} titles for {len(columns)} columns; give each one word")
    for column, title in zip(columns, titles or (), strict=False):
        column.title = title
    return Table(source, columns, np.concatenate(lines), layout.delimiter)


def without_blank_columns(table: Table, after: int = 0) -> Table:
    """Spreadsheets save the empty columns around a table too. The first so many columns stay in any case."""
    used = [each for each in table.columns[after:] if each.title or any(batch.strip("\0 ") for batch in each.batches)]
    return replace(table, columns=table.columns[:after] + used)


def _rows(text: str, layout: Layout, source: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and its `layout.width` cells."""
    width = layout.width
    titles = [name_and_unit(title)[0] for title in layout.titles]
    # Headings may hold stray quotes.
    lines = ("" if place < layout.start else line for place, line in enumerate(io.StringIO(text)))
    try:
        for place, cells in records(lines, layout.delimiter, strict=True):
            if not cells or not cells[-1][-1:].isdigit():
                is_blank = not any(map(str.isalnum, "".join(cells)))
                # Files that were joined repeat their titles.
                if is_blank or (titles and cells[-1] and _repeats(cells, titles)):
                    continue
            yield place + 1, cells if len(cells) == width else _fitted(cells, layout, place + 1)
    except ValueError as error:
        raise InputError(f"{source}, {error}") from error


def _repeats(cells: list[str], titles: list[str]) -> bool:
    return cells[0].strip().lower()[:1] == titles[0][:1] and [name_and_unit(cell)[0] for cell in cells] == titles


def _fitted(cells: list[str], layout: Layout, line: int) -> list[str]:
    """A row may lack the empty cells after the last title, or have a remark after the last column."""
    surplus = "".join(cells[layout.width :]).strip()
    needed = len(layout.titles) if 0 < len(layout.titles) < layout.width else layout.width
    if len(cells) < needed or (surplus and not COMMENT.match(surplus)):
        advice = "the file may be truncated" if len(cells) < needed else "put text with separators in quotes"
        found = layout.delimiter.join(cells)[:60]
        raise ValueError(f"line {line}: expected {layout.width} cells, found '{found}'; {advice}")
    return [*cells, *[""] * layout.width][: layout.width]


def _one_title_each(titles: list[str], columns: list[Column], names: Sequence[str]) -> list[str] | None:
    """None if it cannot be told which title is whose."""
    titles = list(titles)
    while len(titles) > len(columns) and not titles[-1]:
        titles.pop()
    spare = len(titles) - len(columns)
    places = titled_places(titles, names)
    if not spare or places is None:
        return titles
    if len(columns) == len(names):
        return [titles[place] for place in sorted(places)]
    if spare == -1 and (runs_up(columns[0]) or (counts_rows(columns[0]) and not is_whole(columns[1]))):
        # R gives its row numbers no title.
        return ["", *titles]
    if spare < 0 and (not min(places) or all(column.is_text for column in columns[spare:])):
        return titles
    if 0 < spare < min(places) and max(places) == len(titles) - 1:
        return [" ".join(titles[: spare + 1]), *titles[spare + 1 :]]
    return None


def is_whole(column: Column) -> bool:
    return not column.is_text and bool((column.values == np.rint(column.values)).all())


def counts_rows(column: Column) -> bool:
    """Point numbers are whole and all different. They may have gaps, and be in any order."""
    return len(column.values) > 2 and is_whole(column) and len(np.unique(column.values)) == len(column.values)


def runs_up(column: Column) -> bool:
    """Whether each value is the last one plus 1."""
    return len(column.values) > 2 and is_whole(column) and bool((np.diff(column.values) == 1).all())
