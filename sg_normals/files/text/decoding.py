"""Text files as editors and spreadsheets save them."""

import re
from pathlib import Path

from ...errors import InputError
from ..paths import PathLike, existing_file

_LARGEST_SMALL_FILE = 1 << 24
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def decode_text(data: bytes, source: Path) -> str:
    """The text, with plain newlines."""
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1).best()
    # DOS ends a file with Ctrl-Z, and a file that was joined from several has a byte order mark in each.
    text = "\0" if best is None else str(best).rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{source} is not a text file in UTF-8, UTF-16 or Windows-1252; check the file's name")
    return re.sub(r"\r+\n?", "\n", text)


def read_small_text(path: PathLike) -> str:
    file = existing_file(path)
    with file.open("rb") as stream:
        data = stream.read(_LARGEST_SMALL_FILE + 1)
    if len(data) > _LARGEST_SMALL_FILE:
        raise InputError(f"{file} is not a small text file; check that the right file was named")
    return decode_text(data, file)
