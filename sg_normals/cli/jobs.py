"""One input and its output: planning them safely, running them anywhere, and knowing when they are done."""

import hashlib
import os
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple, Protocol

from .. import __version__
from ..errors import InputError
from ..files.clouds.api import COPC_SUFFIX, SHARED_SUFFIXES, looks_like_cloud
from ..files.images.pixels import IMAGE_SUFFIXES
from ..files.paths import file_state
from ..support.notices import collected, use_wording, warn
from ..support.progress import ProgressCallback
from .options import files_of
from .pairing import Partners
from .records import Record
from .terminal import as_flag, describe


class Work(Protocol):
    """What a command does to one input. It is plain data, so that it can travel to other processes."""

    saving_memory: ClassVar[str]

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]: ...


def perform(
    work: Work, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None
) -> list[str]:
    try:
        return work.run(source, output, preview, progress)
    except MemoryError as error:
        error.add_note(work.saving_memory)
        raise


class Task(Work, Protocol):
    """Work that can be done in a batch: a group of options, whose paths are files that it reads."""

    def default_suffix(self, source: Path) -> str: ...

    def check(self, source: Path, output: Path) -> None: ...

    def written(self, source: Path, output: Path) -> list[Path]:
        """The output, and the files that go beside it."""


class Outcome(NamedTuple):
    notes: Sequence[str]
    warnings: Sequence[str]
    error: str | None = None


@dataclass(frozen=True)
class Job:
    task: Task
    source: Path
    output: Path
    problem: str | None = None

    @property
    def files(self) -> list[Path]:
        return self.task.written(self.source, self.output)

    def recipe(self) -> str:
        """A digest that changes with the options, the release, or any file that is read."""
        states = [file_state(file) for file in (self.source, *files_of(self.task)) if file.exists()]
        parts = [__version__, repr(self.task), os.path.realpath(self.source), *states]
        return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()

    def is_up_to_date(self) -> bool:
        record = Record(self.output)
        return self.problem is None and record.recipe == self.recipe() and all(map(record.owns, self.files))

    def run(self, *, force: bool) -> Outcome:
        """Never raises for a bad file, so that the rest of a batch goes on."""
        with collected() as told, use_wording(as_flag):
            try:
                record = Record(self.output)
                if problem := self.problem or ("" if force else record.foreign(self.files)):
                    return Outcome([], [], problem)
                recipe, source = self.recipe(), os.path.realpath(self.source)
                self.task.check(self.source, self.output)
                with record.claiming():
                    notes = perform(self.task, self.source, self.output, None, None)
                if record.source not in ("", source) and os.path.exists(record.source):
                    warn(f"{self.output} had been made from {record.source}, and is now made from {self.source}")
                record.finish(recipe, source, self.files)
            except Exception as error:
                if isinstance(error, MemoryError):
                    error.add_note("or lower --jobs")
                return Outcome([], [], describe(error))
        return Outcome([*told.notes, *notes], told.warnings)


def plan(
    task: Task, inputs: list[Path], readable: Iterable[str], folder: Path, suffix: str | None
) -> tuple[list[Job], list[str]]:
    """A job for each named file and each readable file directly inside a named folder; and the names skipped."""
    if folder.is_file():
        raise InputError(f"{folder} is a file; with several inputs, -o names a folder")
    helpers = {_identity(file) for file in files_of(task)}
    sources: dict[str, Path] = {}
    skipped: list[str] = []
    for path in inputs:
        found = [path]
        if path.is_dir():
            files = [file for file in sorted(path.iterdir()) if file.name[0] != "." and _identity(file) not in helpers]
            found = _readable(files, readable)
            skipped += [
                f"{file.name}/" if file.is_dir() else file.name
                for file in sorted(set(files) - {*found})
                if _identity(file) != _identity(folder)
            ]
            if not found:
                raise InputError(f"{path} has no files to read; expected {', '.join(readable)}")
        sources |= {os.path.abspath(file): file for file in found}

    jobs = []
    partners = Partners()
    root = _root_of_tree(list(sources.values()))
    for source in sources.values():
        own = folder if root is None else folder / os.path.relpath(source.parent, root)
        output = own / (_stem(source) + (suffix or task.default_suffix(source)))
        try:
            jobs.append(Job(partners.paired(task, source), source, output))
        except InputError as error:
            jobs.append(Job(task, source, output, str(error)))
    claimed: dict[str, Path] = {}
    for job in jobs:
        for output in job.files:
            # Some file systems ignore case and Unicode composition.
            earlier = claimed.setdefault(unicodedata.normalize("NFC", str(output)).casefold(), job.source)
            if earlier is not job.source:
                raise InputError(
                    f"{earlier} and {job.source} would share the output {output}; rename one, or run them apart"
                )
    read = [*sources.values(), *{file for job in jobs for file in files_of(job.task)}]
    refuse_overwriting(read, [output for job in jobs for output in job.files])
    return jobs, skipped


def _root_of_tree(sources: list[Path]) -> str | None:
    """The folder that a data set's scenes share, or None if the outputs can lie side by side.

    Scenes repeat the names of their folders, as in scene*/depth, or those of their files.
    """
    folders = {os.path.abspath(source.parent) for source in sources}
    stems = {(os.path.abspath(source.parent), _stem(source).casefold()) for source in sources}
    repeats_folders = len({os.path.basename(each) for each in folders}) < len(folders)
    repeats_files = len({stem for _, stem in stems}) < len(stems)
    is_on_one_drive = len({Path(each).anchor for each in folders}) == 1
    return os.path.commonpath(list(folders)) if (repeats_folders or repeats_files) and is_on_one_drive else None


def _stem(source: Path) -> str:
    """Without .copc, since an output has no COPC index and other programs choose their reader by that name."""
    return source.name[: -len(COPC_SUFFIX)] if source.name.lower().endswith(COPC_SUFFIX) else source.stem


def _readable(files: list[Path], suffixes: Iterable[str]) -> list[Path]:
    found = [file for file in files if file.suffix.lower() in suffixes and not file.is_dir()]
    # Beside images, a text file holds poses or time stamps.
    has_images = any(file.suffix.lower() in IMAGE_SUFFIXES and file.suffix.lower() != ".npy" for file in found)
    return [
        file
        for file in found
        if file.suffix.lower() not in SHARED_SUFFIXES or (not has_images and looks_like_cloud(file))
    ]


def refuse_overwriting(inputs: Iterable[Path], outputs: Iterable[Path | None]) -> None:
    read = {_identity(file) for file in inputs}
    written = set()
    for output in filter(None, outputs):
        identity = _identity(output)
        if identity in read:
            raise InputError(f"{output} is also an input and would be overwritten; choose another output")
        if identity in written:
            raise InputError(f"{output} is named for two outputs; give each its own file")
        written.add(identity)


def _identity(path: Path) -> object:
    """The same for every link to, and spelling of, one file."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
