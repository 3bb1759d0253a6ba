"""Checking paths, and writing files so that they appear whole or not at all."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]

_PARTIAL = ".partial"
_RANDOM_BYTES = 4
# Told of each finished file, and of the path that it is about to take.
before_replacing: ContextVar[Callable[[Path, Path], None] | None] = ContextVar("before_replacing", default=None)


def existing_file(path: PathLike) -> Path:
    file = Path(path)
    if not file.exists():
        raise InputError(f"{file}: no such file")
    if file.is_dir():
        raise InputError(f"{file} is a folder; name a file")
    if file.is_file() and file.stat().st_size == 0:
        raise InputError(f"{file} is empty")
    if not os.access(file, os.R_OK):
        raise InputError(f"{file}: no permission to read it")
    return file


def file_state(path: Path) -> str:
    """Changes whenever the file is written."""
    status = path.stat()
    return f"{status.st_size}:{status.st_mtime_ns}"


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def output_suffix(path: PathLike, known: Collection[str], what: str) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        raise InputError(f"{path}: cannot write {what} as '{suffix}'; use one of {', '.join(known)}")
    return suffix


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a hidden sibling to write to, and rename it into place if nothing fails."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    partial = target.with_name(f"{_partial_prefix(target)}{os.urandom(_RANDOM_BYTES).hex()}{_PARTIAL}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        earlier = target.stat() if target.exists() else None
        # What replaces a private file is never open to others, even while it is written.
        partial.touch(0o666 if earlier is None else 0o600)
    except OSError as error:
        raise InputError(f"{path}: cannot write there ({error.strerror})") from error
    try:
        yield partial
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        if earlier is not None:
            _take_permissions(partial, earlier)
        if (listener := before_replacing.get()) is not None:
            listener(partial, Path(path))
        partial.replace(target)
    except OSError as error:
        raise OSError(f"{path}: writing failed ({error.strerror or error}); nothing was replaced") from error
    finally:
        partial.unlink(missing_ok=True)


def _take_permissions(file: Path, earlier: os.stat_result) -> None:
    # Only root may give a file away, and some file systems have neither owners nor modes.
    for owner in (-1, earlier.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(file, owner, earlier.st_gid)
    with suppress(OSError):
        file.chmod(stat.S_IMODE(earlier.st_mode))


@contextmanager
def unicode_name(file: Path) -> Iterator[str]:
    """A name for the file that native libraries accept, even if its own is not valid UTF-8."""
    if str(file).encode(errors="replace").decode() == str(file):
        yield str(file)
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, f"link{file.suffix}")
        link.symlink_to(file.absolute())
        yield str(link)


def remove_partials(paths: Iterable[Path]) -> None:
    """Delete what killed writers of these files left behind. Each folder is listed once."""
    prefixes = {path.parent / _partial_prefix(path) for path in paths}
    for folder in {prefix.parent for prefix in prefixes}:
        for leftover in folder.glob(f".*{_PARTIAL}"):
            if folder / leftover.name[: -len(_PARTIAL) - 2 * _RANDOM_BYTES] in prefixes:
                leftover.unlink(missing_ok=True)


def _partial_prefix(target: Path) -> str:
    # Short enough to stay within the file system's limit on names.
    return f".{target.name[-55:]}."
