"""Collecting what the core has to say, with its options named as the panel names them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..core import notices, sg
from .jobs import Work

# Stands for an option that the tool lacks. The sentence or clause of advice around it is left out.
_LACKING = "\0"
_ADVICE = re.compile(rf"(?<=\.) [^.;]*{_LACKING}[^.;]*\.|; [^.;]*{_LACKING}[^.;]*")


@contextmanager
def listening(labels: dict[str, str]) -> Iterator[notices.Notices]:
    with notices.collected() as said, notices.use_wording(lambda option: labels.get(option.name, _LACKING)):
        try:
            yield said
        except sg.InputError as error:
            error.args = (offered(str(error)),)
            raise


def offered(text: str) -> str:
    """Without advice that the user cannot follow."""
    return _ADVICE.sub("", text).replace(_LACKING, "an option")


def with_notices(
    work: Work, labels: dict[str, str], earlier: notices.Notices, progress: Any
) -> tuple[Any, notices.Notices]:
    with listening(labels) as said:
        notices.repeat(earlier)
        return work(progress), said
