"""Messages and progress bars."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from ..support.progress import ProgressCallback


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
def progress_bar(title: str) -> Iterator[ProgressCallback]:
    """A bar on a terminal and nothing elsewhere. It pulses until the first fraction arrives."""
    shown = sys.stderr.isatty()
    with Progress(
        console=Console(stderr=True), transient=True, disable=not shown, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(escape(title), total=None)
        yield lambda fraction: bar.update(task, total=1, completed=fraction)
