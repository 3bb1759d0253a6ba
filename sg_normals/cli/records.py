"""What a batch wrote, so that it can skip finished work and never replaces anyone else's file."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..files.paths import atomic, before_replacing, file_digest, file_state

_FOLDER = ".sg-normals"
# Copying a folder gives its files times that differ by up to this many seconds.
_COPYING_SECONDS = 2


def record_path(output: Path) -> Path:
    """Without the output's extension, so that a search for **/*.png finds no records."""
    return output.parent / _FOLDER / f"{output.stem}_{output.suffix[1:]}"


class Record:
    """Of one output and the files beside it. `recipe` and `source` are empty until the work is finished."""

    def __init__(self, output: Path) -> None:
        self._path = record_path(output)
        # Up to format 4, a record had its output's very name.
        self._format_4_path = self._path.with_name(output.name)
        self.recipe = self.source = ""
        # The states and digests of what was written under each name.
        self._marks: dict[str, list[str]] = {}
        with suppress(OSError):
            stored = (self._path if self._path.exists() else self._format_4_path).read_bytes()
            try:
                entries = json.loads(stored)
                self.recipe, self.source, self._marks = entries["recipe"], entries["source"], entries["files"]
            except (ValueError, KeyError, TypeError):
                self._read_format_4(os.fsdecode(stored), output)

    def _read_format_4(self, text: str, output: Path) -> None:
        """Up to format 4, a line held the recipe and the files' states, without names or digests."""
        line, _, self.source = text.partition("\n")
        self._marks = {"": re.findall(r"\d+:\d+", line)}
        status = output.stat()
        if f" {status.st_size}:" in line and status.st_mtime < self._format_4_path.stat().st_mtime + _COPYING_SECONDS:
            self._marks[output.name] = [file_state(output)]

    def owns(self, file: Path) -> bool:
        """Whether the file is as it was written. One that was only copied or touched still is."""
        marks = [*self._marks.get(file.name, ()), *self._marks.get("", ())]
        return bool(marks) and file.is_file() and (file_state(file) in marks or file_digest(file) in marks)

    def foreign(self, files: list[Path]) -> str:
        """Why these files may not be written, or nothing."""
        for file in files:
            if os.path.lexists(file) and not self.owns(file):
                cause = "was changed after it was written" if self._marks else "was not written by this command"
                return f"{file} {cause}, and is left alone; --force replaces it"
        return ""

    @contextmanager
    def claiming(self) -> Iterator[None]:
        """Record each file just before it takes its place, so that a run that is killed then still knows it."""

        def claim(finished: Path, target: Path) -> None:
            if target.parent == self._path.parents[1]:
                self._marks.setdefault(target.name, []).append(file_state(finished))
                self.recipe = ""
                self._save()

        token = before_replacing.set(claim)
        try:
            yield
        finally:
            before_replacing.reset(token)

    def finish(self, recipe: str, source: str, files: list[Path]) -> None:
        self.recipe, self.source = recipe, source
        self._marks |= {file.name: [file_state(file), file_digest(file)] for file in files if file.exists()}
        self._save()

    def _save(self) -> None:
        with atomic(self._path) as partial:
            partial.write_text(json.dumps({"recipe": self.recipe, "source": self.source, "files": self._marks}))
        self._format_4_path.unlink(missing_ok=True)
