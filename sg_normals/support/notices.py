"""Telling the user what was inferred (a note) and what is doubtful (a warning), in the words of their front end."""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from ..errors import InputWarning

_PACKAGE = __name__.rsplit(".", 2)[0]
LOGGER = logging.getLogger(_PACKAGE)
# A warning names the first caller outside these packages. Decorators put contextlib between our own frames.
_OWN_PACKAGES = (f"{_PACKAGE}.", "open3d_ext.", "contextlib.")
Value = TypeVar("Value")


class Option(NamedTuple):
    """An option under the core's name for it, and the value to give it if that matters."""

    name: str
    value: object = None


class Notice(str):
    """One line for the user. `option` is what changes the behaviour that it tells of."""

    option: Option | None = None


class Notices(NamedTuple):
    notes: list[Notice]
    warnings: list[Notice]


Wording = Callable[[Option], str]
# The options that Python does not take as a keyword of that name.
_IN_PYTHON = {"camera_name": "name=", "fov": "a camera from Pinhole.from_fov", "scheduler": "client="}


def as_keyword(option: Option) -> str:
    return _IN_PYTHON.get(option.name) or f"{option.name}={'' if option.value is None else repr(option.value)}"


_wording: ContextVar[Wording] = ContextVar("wording", default=as_keyword)
_collector: ContextVar[Notices | None] = ContextVar("notices", default=None)


def current_wording() -> Wording:
    return _wording.get()


def named(name: str, value: object = None) -> str:
    """An option as the present front end's user gives it."""
    return _wording.get()(Option(name, value))


def sentence(text: str) -> str:
    return text if text.endswith(".") else f"{text}."


def notice(text: str, option: str | Option | None = None, effect: str | None = None) -> Notice:
    """`text` as a sentence, followed by one that names the `option` and its `effect`, which by default overrides it."""
    if option is None:
        return text if isinstance(text, Notice) else Notice(sentence(text))
    option = Option(option) if isinstance(option, str) else option
    name = named(*option)
    advice = f"Use {name} to override this" if effect is None else f"Using {name} {effect}"
    worded = Notice(f"{sentence(text)} {advice}.")
    worded.option = option
    return worded


def note(text: str, option: str | Option | None = None, effect: str | None = None) -> None:
    if (collector := _collector.get()) is None:
        LOGGER.info(notice(text, option, effect))
    else:
        collector.notes.append(notice(text, option, effect))


def warn(text: str, option: str | Option | None = None, effect: str | None = None) -> None:
    if (collector := _collector.get()) is None:
        warnings.warn(notice(text, option, effect), InputWarning, stacklevel=_level_of_user())
    else:
        collector.warnings.append(notice(text, option, effect))


def _level_of_user() -> int:
    """Python shows a warning once for each line that it names, so a line of ours would hide the user's later calls."""
    frame = inspect.currentframe()
    level = 0
    while frame is not None and f"{frame.f_globals.get('__name__')}.".startswith(_OWN_PACKAGES):
        frame = frame.f_back
        level += 1
    return level


def repeat(notices: Notices) -> None:
    for text in notices.notes:
        note(text)
    for text in notices.warnings:
        warn(text)


@contextmanager
def _set_to(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def collected() -> Iterator[Notices]:
    """Gather this thread's notices instead of showing them."""
    notices = Notices([], [])
    with _set_to(_collector, notices):
        yield notices


@contextmanager
def use_wording(wording: Wording) -> Iterator[None]:
    """Name options in this thread's notices and errors as a front end does."""
    with _set_to(_wording, wording):
        yield
