"""Messages and progress bars."""

import io
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from ..errors import ConvergenceError, InputError
from ..support.notices import Option

EXPECTED_ERRORS = (InputError, ConvergenceError, OSError, MemoryError)
_SECONDS_BETWEEN_LINES = 10

# The options whose flags do not follow from their names.
_FLAGS = {Option("srgb", False): "--linear", Option("srgb", True): "--srgb", Option("gamma"): "--linear"}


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


def _progress_lines(title: str) -> Callable[[float], object]:
    """For a log file: a line now and then, with the time left."""
    started = last = time.monotonic()

    def report(fraction: float) -> None:
        nonlocal last
        now = time.monotonic()
        if now - last > max(_SECONDS_BETWEEN_LINES, (now - started) / 10) and 0 < fraction < 1:
            last = now
            left = timedelta(seconds=round((now - started) * (1 - fraction) / fraction))
            complain("note", f"{title}: {fraction:.0%} done, about {left} left")

    return report


@contextmanager
def progress_bar(title: str, *, is_long: bool = False) -> Iterator[Callable[[float], object]]:
    """A bar with the time left on a terminal. It pulses until the first fraction arrives.

    Elsewhere only a job that `is_long` prints anything.
    """
    if not sys.stderr.isatty():
        yield _progress_lines(title) if is_long else lambda fraction: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(escape(title), total=None)
        yield lambda fraction: bar.update(task, total=1, completed=fraction)
