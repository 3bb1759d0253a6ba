"""The working folder of a tiled run. Each step's result appears there whole, so a killed run resumes after it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.paths import atomic
from ..support.notices import note
from ..support.validation import Array


def point_type(has_sides: bool) -> np.dtype:
    """A spilled point. `side` is a vector to the side that its file gives, and `is_own` is false in a halo."""
    return np.dtype([("point", "<f8", 3), *[("side", "<f4", 3)] * has_sides, ("is_own", "?")])


@dataclass(frozen=True)
class Spill:
    """Inputs are numbered as `source`, and tiles as `tile`."""

    folder: Path

    @classmethod
    def beside(cls, output: Path) -> "Spill":
        return cls(output.parent / f".{output.name[-55:]}.tiles")

    def open(self, recipe: str) -> None:
        """Keep what an earlier run with the same `recipe` left, and start afresh otherwise."""
        record = self.folder / "recipe.txt"
        if record.is_file() and record.read_text() == recipe:
            note(f"Resuming the interrupted run in {self.folder}")
            return
        self.remove()
        with atomic(record) as partial:
            partial.write_text(recipe)

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def check_space(self, needed: int) -> None:
        needed -= sum(each.stat().st_size for each in self.folder.rglob("*") if each.is_file())
        if needed > (free := shutil.disk_usage(self.folder).free):
            raise InputError(
                f"the tiles and the output need about {needed / 1e9:.3g} GB in {self.folder.parent}, which has "
                f"{free / 1e9:.3g} GB free; free some space, or write the output to another disk"
            )

    def points(self, source: int) -> Path:
        """All of an input's points, in order."""
        return self.folder / f"points-{source}.bin"

    def summary(self, source: int) -> Path:
        return self.folder / f"summary-{source}.npz"

    @property
    def layout(self) -> Path:
        return self.folder / "layout.npz"

    @property
    def sides(self) -> Path:
        return self.folder / "sides.npz"

    def pieces(self, source: int) -> Path:
        """A folder with an input's points for each tile, and with the tile of each point."""
        return self.folder / f"pieces-{source}"

    def result(self, tile: int, source: int) -> Path:
        """The fit of the points that a tile owns in an input, in their order."""
        return self.folder / f"result-{tile}" / f"{source}.bin"

    def written(self, source: int) -> Path:
        return self.folder / f"written-{source}"


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """Yield a sibling to fill, and rename it.

    If a worker that was thought lost has finished first, its folder stays.
    """
    for leftover in folder.parent.glob(f"{folder.name}.*.partial"):
        shutil.rmtree(leftover, ignore_errors=True)
    partial = folder.with_name(f"{folder.name}.{os.urandom(4).hex()}.partial")
    partial.mkdir()
    try:
        yield partial
        if not folder.exists():
            partial.rename(folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def append(file: Path, rows: Array) -> None:
    # NumPy's own tofile does not notice a full disk.
    with file.open("ab") as stream:
        stream.write(np.ascontiguousarray(rows).view(np.uint8).data)


def save(file: Path, arrays: dict[str, Array]) -> None:
    with atomic(file) as partial, partial.open("wb") as stream:
        np.savez(stream, **arrays)  # type: ignore[arg-type]


def load(file: Path) -> dict[str, Array]:
    with np.load(file) as stored:
        return dict(stored)


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each label that occurs, and its rising rows."""
    order = np.argsort(labels.astype(np.uint16) if labels.max(initial=0) < 1 << 16 else labels, kind="stable")
    counts = np.bincount(labels)
    ends = np.cumsum(counts)
    for label in np.flatnonzero(counts).tolist():
        yield label, order[ends[label] - counts[label] : ends[label]]
