"""A few numbers without titles, as people and programs print a matrix."""

import re
from pathlib import Path

from ...errors import InputError
from .cells import content_lines, find_delimiter, number, split

# Among nothing but numbers, these signs can only start a remark.
_REMARK = re.compile(r"(?:#(?![A-Z#])|%|//).*")
# A lone number keeps its brackets, and so is refused: in a spreadsheet they mean minus.
_BRACKETS = re.compile(r"(\(\d*[.,]?\d+\))|[\[\]()]")
_MATRIX_NAME = re.compile(r"^\w+\s*[=:]\s*(?=[\[(])")


def number_cells(line: str) -> list[str]:
    """The cells of a line that should hold only numbers. In brackets, a semicolon ends a row."""
    line = _REMARK.sub("", line)
    parts = [_BRACKETS.sub(r" \1 ", part) for part in (line.split(";") if "[" in line else [line])]
    return [cell for part in parts for cell in split(part, find_delimiter([part])) if cell]


def numbers_of(line: str) -> list[float] | None:
    """None unless the line holds numbers and nothing else."""
    values = [number(cell) for cell in number_cells(line)]
    numbers = [value for value in values if value is not None]
    return numbers if numbers and len(numbers) == len(values) else None


def number_rows(text: str, source: Path) -> list[list[float]]:
    """The rows below any heading. They may be ragged."""
    rows = []
    for place, line in content_lines(text):
        line = _MATRIX_NAME.sub("", line)
        cells = number_cells(line)
        words = [cell for cell in cells if number(cell) is None]
        if values := numbers_of(line):
            rows.append(values)
        elif words and (rows or (words[0] != cells[0] and 2 * len(words) < len(cells))):
            raise InputError(f"{source}, line {place}: '{words[0]}' is not a number; correct it")
    return rows
