"""Small text files as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ..paths import PathLike, existing_file

_LARGEST_FILE = 1 << 24
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[+-]?(?:nan|inf)", re.IGNORECASE)
_COMMENT = re.compile(r"(?:^|(?<=[\s,;\d]))(?:#|%|//).*")


class Row(NamedTuple):
    line: int
    values: list[float]


def read_text(path: PathLike) -> str:
    file = existing_file(path)
    with file.open("rb") as stream:
        data = stream.read(_LARGEST_FILE + 1)
    text = decode_text(data)
    if "\0" in text or len(data) > _LARGEST_FILE:
        raise InputError(f"{file} is not a small text file; check that the right file was named")
    return text


def decode_text(data: bytes) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.rstrip("\x1a\0").replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(data) > 1 and 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


def content_lines(text: str) -> list[tuple[int, str]]:
    """Numbered lines without comments, blanks or a spreadsheet's empty cells."""
    lines = ((number, _COMMENT.sub("", line).strip().strip(",;\t ")) for number, line in enumerate(text.split("\n"), 1))
    return [(number, line) for number, line in lines if line.strip("\"',;\t ") and not line.lower().startswith("sep=")]


def fields(line: str) -> list[str]:
    """Split on spaces, commas, semicolons or bars. Where something else separates, a comma is a decimal point."""
    line = unicodedata.normalize("NFKC", line).replace("\u2212", "-").replace("\u200b", "")
    line = re.sub(r'"([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)"', r"\1.\2", line)
    # A lone number keeps its brackets, and so is refused: in a spreadsheet they mean minus.
    words = re.findall(r"\(\d*[.,]?\d+\)|[^\s;|\[\]()\"']+", line)
    if len(words) > 1 and all(re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", word) for word in words if "," in word):
        return [word.replace(",", ".") for word in words]
    return [field for word in words for field in word.split(",") if field]


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def number_rows(text: str, source: Path) -> list[Row]:
    """The rows of a matrix, which may be ragged or in brackets. Columns with titles are read by `table`."""
    rows: list[Row] = []
    for number, line in content_lines(text):
        cells = fields(re.sub(r"^\w+\s*[=:]\s*(?=[\[(])", "", line))
        numeric = [is_number(cell) for cell in cells]
        if cells and all(numeric):
            rows.append(Row(number, [float(cell) for cell in cells]))
        elif cells and (rows or (numeric[0] and sum(numeric) > len(cells) / 2)):
            raise InputError(f"{source}, line {number}: '{cells[numeric.index(False)]}' is not a number; correct it")
    return rows
