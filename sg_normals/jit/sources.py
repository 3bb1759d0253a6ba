"""A digest of all the source that can reach a compiled function.

Machine code holds the helpers that a function calls and the constants that it reads, from whichever file they come.
numba's cache notices changes to the function's own file only.
"""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# "from ..a.b import c, d", with or without brackets. Parsing the files instead would slow every start.
_FROM_IMPORT = re.compile(r"^[ \t]*from (?P<dots>\.*)(?P<module>[\w.]*) import (?P<names>\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(file: Path) -> str:
    """Of this file and of every file of the project that it imports, directly or not. Dates and paths do not count."""
    reached = {file}
    waiting = [file]
    while waiting:
        new = _imported_files(waiting.pop()) - reached
        reached |= new
        waiting += new
    return hashlib.sha256("\0".join(sorted(map(_text, reached))).encode()).hexdigest()[:16]


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _imported_files(file: Path) -> frozenset[Path]:
    return frozenset(each for each in _possible_imports(file) if each.is_file())


def _possible_imports(file: Path) -> Iterator[Path]:
    for found in _FROM_IMPORT.finditer(_text(file)):
        start = file.parents[len(found["dots"]) - 1] if found["dots"] else _PACKAGE.parent
        parts = found["module"].split(".")
        if not found["dots"] and parts[0] != _PACKAGE.name:
            continue
        module = start.joinpath(*parts)
        if module.is_dir():
            yield module / "__init__.py"
            yield from (module / f"{name}.py" for name in re.findall(r"\w+", found["names"]))
        else:
            yield module.with_suffix(".py")
