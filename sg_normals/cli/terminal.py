"""Messages and progress bars."""

import io
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..errors import ConvergenceError, InputError
from ..support.notices import Option

EXPECTED_ERRORS = (InputError, ConvergenceError, OSError, MemoryError)


# The options whose flags do not follow from their names.
_FLAGS = {Option("srgb", False): "--linear", Option("srgb", True): "--srgb"}


def as_flag(option: Option) -> str:
    flag = option.name.replace("_", "-")
    if isinstance(option.value, bool):
        return _FLAGS.get(option, f"--{flag}" if option.value else f"--no-{flag}")
    return f"--{flag}" if option.value is None else f"--{flag} {option.value}"


def describe(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "; ".join(["out of memory", *getattr(error, "__notes__", ["use a smaller input"])])
    text = str(error) if isinstance(error, EXPECTED_ERRORS) else f"{type(error).__name__}: {error}"
    return " ".join(text.splitlines())


def tolerate_any_name() -> None:
    """Escape what the terminal's code page lacks, instead of failing on it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    print(text, flush=True)


def complain(level: str, text: object) -> None:
    print(f"{level}: {text}", file=sys.stderr, flush=True)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain("note", record.getMessage())


def show_library_notices() -> None:
    logger = logging.getLogger("sg_normals")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Notices()]


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], object]]:
    """A bar on a terminal and nothing elsewhere. It pulses until the first fraction arrives."""
    if not sys.stderr.isatty():
        yield lambda fraction: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(escape(title), total=None)
        yield lambda fraction: bar.update(task, total=1, completed=fraction)
