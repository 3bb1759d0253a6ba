"""Telling the user what was inferred (a note) and what is doubtful (a warning)."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ..errors import InputWarning

LOGGER = logging.getLogger(__name__.rsplit(".", 2)[0])


class Notices(NamedTuple):
    notes: list[str]
    warnings: list[str]


_collector: ContextVar[Notices | None] = ContextVar("notices", default=None)


def note(text: str) -> None:
    if (collector := _collector.get()) is None:
        LOGGER.info(text)
    else:
        collector.notes.append(text)


def warn(text: str) -> None:
    if (collector := _collector.get()) is None:
        warnings.warn(text, InputWarning, stacklevel=3)
    else:
        collector.warnings.append(text)


def repeat(notices: Notices) -> None:
    for text in notices.notes:
        note(text)
    for text in notices.warnings:
        warn(text)


@contextmanager
def collected() -> Iterator[Notices]:
    """Gather this thread's notices instead of showing them."""
    notices = Notices([], [])
    token = _collector.set(notices)
    try:
        yield notices
    finally:
        _collector.reset(token)
