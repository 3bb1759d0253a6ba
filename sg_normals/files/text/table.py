"""The one reader of tables, for clouds, lights and cameras. Columns go by their titles, and never shift."""

import contextlib
import io
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...support.notices import named, note, warn
from ...support.threads import spans
from ...support.validation import Array
from .cells import COMMENT, SPREADSHEET_ERROR, Dialect, plain_name, sniff
from .lines import is_number

# The lines in which the titles and the first row are looked for.
_HEAD_LINES = 300
# The rows from which the separator is inferred.
_SNIFFED_LINES = 30
# The rows that are converted at once.
_ROWS_PER_BATCH = 1 << 12
_TOTAL_ROW = re.compile(r'\n[",;\t ]*(?:(?:grand )?totals?|sum|mean|average)\b[^\n]*[\s,;]*\Z', re.IGNORECASE)


class Table(NamedTuple):
    """A column is float64, int64 or text. Its title is empty if it has none. `wanted` are the places asked for.

    `cells` gives the columns of numbers at some places as they were typed, in ASCII and with decimal points.
    """

    titles: list[str]
    columns: list[Array]
    wanted: list[int]
    cells: Callable[[list[int]], list[Array]]


class Layout(NamedTuple):
    """`start` is the number of lines above the first row."""

    dialect: Dialect
    titles: list[str]
    start: int
    width: int


def find_layout(text: str, names: Sequence[str]) -> Layout | None:
    """None if the text does not start with a table of at least as many numbers a row as `names`."""
    head = text[: 1 << 18].split("\n")[:_HEAD_LINES]
    rows = [(place, line) for place, line in enumerate(head) if re.search(r"\d", line) and not COMMENT.match(line)]
    dialect = sniff([line for _, line in rows[-_SNIFFED_LINES:]])
    counts = [dialect.count_numbers(line) for _, line in rows]
    if not rows or max(counts) < len(names) - 1 or not max(counts):
        return None
    usual = int(np.median([count for count in counts if count]) + 0.5)
    titled = -1
    for (start, line), count in zip(rows, counts, strict=True):
        cells = dialect.split(line)
        titled = max((place for place in range(start) if _titles(head[place], dialect, names)), default=-1)
        if (
            count
            and len(cells) >= len(names)
            and (2 * count > min(len(cells), usual + 1) or (titled >= 0 and count >= usual - 1))
        ):
            break
    else:
        return None
    above = [dialect.split(each) for each in head[:start] if not COMMENT.match(each) and each.strip(',;\t "')]
    titles = _titles(head[titled], dialect, names) if titled >= 0 else above[-1] if above else []
    return Layout(dialect, titles if titled >= 0 or len(titles) == len(cells) else [], start, len(cells))


def _titles(line: str, dialect: Dialect, names: Sequence[str]) -> list[str]:
    """The line's cells, if each of `names` is among them once."""
    line = line[comment.end() :].strip() if (comment := COMMENT.match(line)) else line
    words = re.findall(r'"[^"]*"|[^\s,;]+(?:\s+[(\[][^)\]]*[)\]])?', line)
    spaced = re.split(r"\s{2,}|\t", line.strip())
    for cells in (dialect.split(line) if dialect.delimiter else spaced, words):
        plain = [plain_name(cell) for cell in cells]
        if all(plain.count(name) == 1 for name in names) and not any(
            dialect.number(cell) is not None for cell in cells
        ):
            return [cell.strip().strip('"') for cell in cells]
    return []


def read_table(
    text: str, source: Path, names: Sequence[str], *, gaps: bool = False, places: list[int] | None = None
) -> Table:
    """`names` are the columns that must hold numbers, and `places` says where they are if the user did.

    With `gaps`, empty cells and spreadsheet errors there are NaN.
    """
    layout = find_layout(text, names)
    if layout is None:
        raise InputError(f"{source} has no table with the columns {' '.join(names)}")
    body = text.split("\n", layout.start)[-1]
    first = layout.start + 1
    if total := _TOTAL_ROW.search(body[-4096:]):
        warn(f"{source}: the last row, '{total[0].strip()[:40]}', sums up the others and is left out")
        body = body[: len(body) - len(total[0])]
    columns = _plain_columns(body, layout.dialect)
    lines = None
    if columns is None:
        typed, lines = _regular_columns(body, layout, first) or _any_columns(body, layout, source, first)
        columns = [_numbers_or_text(cells, layout.dialect) for cells in typed]
    ignores_titles = places is not None and len(layout.titles) != len(columns)
    titles = [""] * len(columns) if ignores_titles else _aligned(layout.titles, columns, names, source)
    used = [
        place
        for place, column in enumerate(columns)
        if titles[place] or column.dtype.kind != "U" or (column != "").any() or place <= max(places or [-1])
    ]
    titles, columns = [titles[place] for place in used], [columns[place] for place in used]
    wanted = places or _places(titles, columns, names, source)
    if max(wanted) >= len(columns):
        raise InputError(f"{source} has {len(columns)} columns, fewer than {named('columns')} names")
    for place, column in enumerate(columns):
        if column.dtype.kind == "U" and lines is not None:
            columns[place] = _mended(column, lines, layout.dialect, source, needed=place in wanted, gaps=gaps)

    def cells(some: list[int]) -> list[Array]:
        if lines is not None:
            return [_in_plain_digits(typed[used[place]], layout.dialect) for place in some]
        return list(np.char.strip(_load(body, layout.dialect, usecols=some, dtype=bytes)).T) if some else []

    return Table(titles, columns, wanted, cells)


def _in_plain_digits(cells: list[str], dialect: Dialect) -> Array:
    """Numbers keep their spelling, unless another program could misread it."""

    def plain(cell: str) -> str:
        pointed = cell.replace(",", ".") if dialect.decimal_comma and "." not in cell else cell
        if not cell or (is_number(pointed) and pointed.isascii() and float(pointed) == dialect.number(cell)):
            return pointed
        return "nan" if (value := dialect.number(cell)) is None else repr(value)

    if _floats(cells, dialect) is not None and "".join(cells).isascii():
        return np.char.strip(np.array("\0".join(cells).replace(",", ".").split("\0"), bytes))
    return np.array([plain(cell.strip()) for cell in cells], bytes)


def _load(body: str, dialect: Dialect, **options: Any) -> Array:
    pointed = body.replace(",", ".") if dialect.decimal_comma and dialect.delimiter != "," else body
    stream = io.BytesIO(pointed.encode("latin-1", "replace"))
    with warnings.catch_warnings():
        # It remarks on every blank line when it reads text.
        warnings.simplefilter("ignore", UserWarning)
        return np.loadtxt(stream, delimiter=dialect.delimiter, comments=None, quotechar='"', ndmin=2, **options)


def _plain_columns(body: str, dialect: Dialect) -> list[Array] | None:
    """The quick way, for a table of nothing but numbers."""
    if dialect.decimal_comma and dialect.delimiter != "," and "," in body and "." in body:
        return None
    try:
        columns = list(_load(body, dialect).T)
    except ValueError:
        return None
    for place, column in enumerate(columns):
        # Times in nanoseconds have more digits than a float.
        if abs(column[0]) >= 2**53 and dialect.split(body[:4096].split("\n")[0])[place].strip().isdigit():
            with contextlib.suppress(ValueError, OverflowError):
                columns[place] = _load(body, dialect, usecols=place, dtype=str)[:, 0].astype(np.int64)
    return columns


def _regular_columns(body: str, layout: Layout, first: int) -> tuple[list[list[str]], Array] | None:
    """Nearly as quick, for text and gaps, if every line is a row."""
    body = body.rstrip("\n")
    dialect = layout.dialect
    title = next((each for each in layout.titles if each), "\0")
    if (
        re.search(r'\n(?:\s*[#%/`(\[]|[,;|\t "]*(?:\n|\Z))', f"\n{body}")
        or re.search(r"# |//|% ", body)
        or ', "' in body
    ):
        return None
    try:
        cells = np.loadtxt(
            io.StringIO(body), object, delimiter=dialect.delimiter, comments=None, quotechar='"', ndmin=2
        )
    except ValueError:
        return None
    if len(cells) != body.count("\n") + 1 or (cells == title).any():
        return None
    return cells.T.tolist(), first + np.arange(len(cells))


def _any_columns(body: str, layout: Layout, source: Path, first: int) -> tuple[list[list[str]], Array]:
    """The cells by column, and each row's line."""
    dialect = layout.dialect
    width = layout.width
    lines = body.split("\n")
    _join_quoted(lines)
    rows = []
    numbers = []
    titles = [title for title in layout.titles if title]
    for number, line in enumerate(lines, first):
        if not line[:1].isdigit():
            if not line.strip(',;|\t "') or line.startswith("```") or COMMENT.match(line):
                continue
            if titles and line.strip('", ;').startswith(titles[0]) and titles[-1] in line:
                continue
        cells = dialect.split(line)
        if len(cells) != width:
            filled = max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)
            if filled > width or len(cells) < (len(layout.titles) if 0 < len(layout.titles) < width else width):
                cut = "; the file may be truncated" * (number - first >= len(lines) - 2 and len(cells) < width)
                raise InputError(f"{source}, line {number}: expected {width} cells, found '{line[:60]}'{cut}")
            cells = [*cells, *[""] * width][:width]
        rows.append(cells)
        numbers.append(number)
    if not rows:
        raise InputError(f"{source} has no rows of numbers")
    return [list(column) for column in zip(*rows, strict=True)], np.array(numbers)


def _join_quoted(lines: list[str]) -> None:
    """A quoted cell may span lines. The later ones are left blank, so that the rest keep their numbers."""
    odd = [place for place, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    for opens, closes in zip(odd[::2], odd[1::2], strict=False):
        # An inch mark opens nothing.
        if re.search(r'(?:^|[,;\t])"[^"]*$', lines[opens]):
            lines[opens : closes + 1] = ["\n".join(lines[opens : closes + 1]), *[""] * (closes - opens)]


def _numbers_or_text(cells: list[str], dialect: Dialect) -> Array:
    if (values := _floats(cells, dialect)) is None:
        return np.array([cell.strip() for cell in cells])
    with contextlib.suppress(ValueError, OverflowError):
        return np.array(list(map(int, cells)), np.int64) if abs(values[0]) >= 2**53 else values
    return values


def _floats(cells: list[str], dialect: Dialect) -> Array | None:
    joined = "\0".join(cells)
    # Python reads 1_000 as a number.
    if "_" in joined or (dialect.decimal_comma and "." in joined):
        return None
    try:
        return np.array(joined.replace(",", ".").split("\0") if dialect.decimal_comma else cells, float)
    except ValueError:
        return None


def _mended(cells: Array, lines: Array, dialect: Dialect, source: Path, *, needed: bool, gaps: bool) -> Array:
    """Numbers, if that is what the column holds."""
    values = np.empty(len(cells))
    unread = np.zeros(len(cells), bool)
    for start, stop in spans(len(cells), _ROWS_PER_BATCH):
        batch = cells[start:stop].tolist()
        if (found := _floats(batch, dialect)) is not None:
            values[start:stop] = found
            continue
        for row, cell in enumerate(batch, start):
            value = dialect.number(cell) if cell else None
            values[row] = np.nan if value is None else value
            unread[row] = value is None
            is_gap = not cell or SPREADSHEET_ERROR.fullmatch(cell) is not None
            if value is None and needed and not (is_gap and gaps):
                shown = f"'{cell}'" if cell else "an empty cell"
                raise InputError(f"{source}, line {lines[row]}: {shown} is not a number; correct it")
            if value is None and not is_gap:
                return cells
    if unread.all() and not needed:
        return cells
    if len(missing := np.flatnonzero(unread & (needed | (cells != "")))):
        warn(f"{source}, line {lines[missing[0]]}: {len(missing)} empty or faulty cells of a column are kept as NaN")
    return values


def _counts_rows(column: Array) -> bool:
    """Point numbers are whole and all different. They may have gaps, and be in any order."""
    if len(column) <= 2 or column.dtype.kind == "U" or not (column == np.rint(column)).all():
        return False
    return len(np.unique(column)) == len(column)


def _aligned(titles: list[str], columns: list[Array], names: Sequence[str], source: Path) -> list[str]:
    """One title a column."""
    titles, plain = list(titles), [plain_name(title) for title in titles]
    while len(titles) > len(columns) and not titles[-1]:
        titles.pop()
    spare = len(titles) - len(columns)
    if not titles or not spare:
        return titles or [""] * len(columns)
    lead = min(plain.index(name) for name in names)
    if len(columns) == len(names):
        return [title for title, name in zip(titles, plain, strict=False) if name in names]
    if spare == -1 and _counts_rows(columns[0]):
        return ["", *titles]
    if spare < 0 and (not lead or all(column.dtype.kind == "U" for column in columns[spare:])):
        return [*titles, *[""] * -spare]
    if 0 < spare < lead and plain[len(titles) - 1] in names:
        return [" ".join(titles[: spare + 1]), *titles[spare + 1 :]]
    raise InputError(f"{source} has {len(titles)} titles for {len(columns)} columns; give each column one word")


def _places(titles: list[str], columns: list[Array], names: Sequence[str], source: Path) -> list[int]:
    plain = [plain_name(title) for title in titles]
    if all(name in plain for name in names):
        return [plain.index(name) for name in names]
    if len(columns) < len(names):
        raise InputError(f"{source} has {len(columns)} columns; give {' '.join(names)} on each line")
    if len(columns) > len(names) and any(name in plain for name in names):
        missing = [name for name in names if name not in plain]
        raise InputError(f"{source} has no single column titled {' or '.join(missing)}; check its titles")
    is_label = columns[0].dtype.kind == "U" and not re.match(r"[\s+-]*\d", columns[0][0])
    first = int(len(columns) > len(names) and (is_label or _counts_rows(columns[0]) or plain[0] in ("id", "index")))
    if len(columns) > len(names) and any(titles):
        note(f"Columns {first + 1} to {first + len(names)} are taken as {' '.join(names)}", "columns")
    return list(range(first, first + len(names)))
