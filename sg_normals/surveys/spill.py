"""The working folder of a tiled run. Each step's result appears there whole, so a killed run resumes after it."""

import hashlib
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

# In bytes.
_LONGEST_NAME = 200


def point_type(has_sides: bool) -> np.dtype:
    """A spilled point. `side` is a vector to the side that its file gives, and `is_own` is false in a halo."""
    return np.dtype([("point", "<f8", 3), *[("side", "<f4", 3)] * has_sides, ("is_own", "?")])


@dataclass(frozen=True)
class Spill:
    """Inputs are numbered as `source`. A survey is divided into a power of two of `tiles`, each numbered as `tile`."""

    folder: Path

    def check_space(self, needed: int) -> None:
        needed -= sum(each.stat().st_size for each in self.folder.rglob("*") if each.is_file())
        if needed > (free := shutil.disk_usage(self.folder).free):
            raise InputError(
                f"the tiles and the output need about {needed / 1e9:.3g} GB in {self.folder.parents[1]}, which has "
                f"{free / 1e9:.3g} GB free; free some space, or write the output to another disk"
            )

    @property
    def has_results(self) -> bool:
        return any(self.folder.glob("result-*"))

    def points(self, source: int) -> Path:
        """All of an input's points, in order."""
        return self.folder / f"points-{source}.bin"

    def summary(self, source: int) -> Path:
        return self.folder / f"summary-{source}.npz"

    def layout(self, tile_points: int) -> Path:
        return self.folder / f"layout-{tile_points}.npz"

    @property
    def sides(self) -> Path:
        return self.folder / "sides.npz"

    def pieces(self, tiles: int, source: int) -> Path:
        """A folder with an input's points for each tile, and with the tile of each point."""
        return self.folder / f"pieces-{tiles}-{source}"

    def remove_other_pieces(self, tiles: int) -> None:
        for each in self.folder.glob("pieces-*"):
            if not each.name.startswith(f"pieces-{tiles}-"):
                shutil.rmtree(each, ignore_errors=True)

    def result(self, tiles: int, tile: int) -> Path:
        """A folder with the fit of the points that a tile owns in each input, in their order."""
        return self.folder / f"result-{tiles}-{tile}"

    def finished_result(self, tiles: int, tile: int) -> Path | None:
        """That of the tile, or of a larger one around it that an earlier run has finished."""
        around = (self.result(tiles >> level, tile >> level) for level in reversed(range(tiles.bit_length())))
        return next((each for each in around if each.exists()), None)

    def written(self, source: int) -> Path:
        """Holds the output's state, which shows if anything has replaced it since."""
        return self.folder / f"written-{source}"


@contextmanager
def held_spill(output: Path, recipe: str) -> Iterator[Spill]:
    """The folder of this `recipe`, beside the output and under its lock. Success removes every run's folder there."""
    from filelock import FileLock, Timeout

    # A long name is cut to fit the file system, and its digest keeps it apart from similar ones.
    name = output.name
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = f"{name[-_LONGEST_NAME // 4 :]}.{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}"
    root = output.parent / f".{name}.tiles"
    spill = Spill(root / recipe)
    lock = FileLock(root / "lock", timeout=0)
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise InputError(f"another run is writing {output}; wait for it, or choose another output") from error
    except OSError as error:
        raise InputError(f"{output}: cannot write there ({error.strerror})") from error
    try:
        if spill.folder.exists():
            note(f"Resuming the interrupted run in {root}")
        spill.folder.mkdir(exist_ok=True)
        yield spill
    except BaseException as error:
        if isinstance(error, InputError) and not spill.has_results:
            shutil.rmtree(spill.folder, ignore_errors=True)
        else:
            note(f"The finished tiles are kept in {root}; run it again to resume, or delete that folder")
        raise
    else:
        for each in root.iterdir():
            shutil.rmtree(each, ignore_errors=True)
    finally:
        lock.release()
        if not any(each.is_dir() for each in root.glob("*")):
            shutil.rmtree(root, ignore_errors=True)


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
