"""Lines as cells, through the one CSV parser, and cells as numbers."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator

# Only a whole line is a comment. A spreadsheet's error, such as #N/A, starts none.
COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|#{2,}[,;\t])|%|//|```)+")
# How spreadsheets, R, pandas and databases write a missing number.
MISSING = re.compile(r"|NA|<NA>|NULL|null|#[A-Z/0]+[!?]|#N/A|#{3,}")
# Of those that fit equally well, the first is taken. A space stands for any run of spaces and tabs.
DELIMITERS = (";", "\t", "|", " ", ",")
PLAIN_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
# Digits in groups of three, and then perhaps decimals after another mark.
_GROUPED = re.compile(r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<group>[., '\u2019])\d{3}(?:(?P=group)\d{3})*)(?P<rest>[.,]\d*)?")
# Either three decimals or a thousand.
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_BRACKETED_ROW = re.compile(r"[(\[]+([^()\[\]]*)[)\]]+,?\s*")


def records(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, counted from 0, and its cells. Comments are left out, and a quoted cell may span lines."""
    start = -1

    def uncommented() -> Iterator[str]:
        nonlocal start
        for place, line in enumerate(lines):
            if start < 0 and not line[:1].isdigit():
                if COMMENT.match(line):
                    continue
                line = row[1] if (row := _BRACKETED_ROW.fullmatch(line)) else line
            start = place if start < 0 else start
            yield line.strip().replace("\t", " ") if delimiter == " " else line

    try:
        for cells in csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True, strict=strict):
            yield start, cells
            start = -1
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {start + 1}: a quoted cell does not end with its quote") from error


def split(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for _, cells in records([line], delimiter) for cell in cells]


def find_delimiter(lines: list[str]) -> str:
    """The one that puts the most digits into numbers, on lines with several."""

    def digits(line: str, delimiter: str) -> int:
        numbers = [cell for cell in split(line, delimiter) if number(cell) is not None]
        return sum(map(str.isdigit, "".join(numbers))) if len(numbers) > 1 else 0

    return max(DELIMITERS, key=lambda delimiter: sum(digits(line, delimiter) for line in lines))


def find_decimal_mark(cells: Iterable[str]) -> str:
    """A point or a comma, or nothing if the numbers among these cells do not show it."""
    numbers = [cell for cell in cells if number(cell) is not None]
    clear = [cell for cell in numbers if not _TWO_READINGS.fullmatch(cell)]
    points, commas = (sum(number(cell, other) is None for cell in clear) for other in ",.")
    if commas > points:
        return ","
    return "." if any("." in cell for cell in numbers) else ""


def number(cell: str, mark: str = "") -> float | None:
    """None if the cell is no number with this decimal `mark`. Without one, 1,234 has decimals, as 1.234 has."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u200b", "").strip().strip("'")
    grouped = _GROUPED.fullmatch(cell)
    if _TWO_READINGS.fullmatch(cell) and not (mark == "." and "," in cell):
        grouped = None
    if grouped:
        if grouped["group"] in (mark, (grouped["rest"] or "_")[0]):
            return None
        cell = grouped["whole"].replace(grouped["group"], "") + (grouped["rest"] or "")
    if {",": ".", ".": ","}.get(mark, "\0") in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if PLAIN_NUMBER.fullmatch(cell) else None


def content_lines(text: str) -> list[tuple[int, str]]:
    """Numbered lines, without comments, blank lines or a spreadsheet's empty cells."""
    lines = ((place, line.strip().strip(",;\t ")) for place, line in enumerate(text.split("\n"), 1))
    return [(place, line) for place, line in lines if line.strip("\"',;\t ") and not COMMENT.match(line)]
