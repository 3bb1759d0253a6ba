"""Collecting what the core has to say, with its options named as the panel names them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..core import notices
from .jobs import Work


@contextmanager
def listening(labels: dict[str, str]) -> Iterator[notices.Notices]:
    def wording(option: notices.Option) -> str:
        return labels.get(option.name, option.name.replace("_", " ").title())

    with notices.collected() as said, notices.use_wording(wording):
        yield said


def with_notices(
    work: Work, labels: dict[str, str], earlier: notices.Notices, progress: Any
) -> tuple[Any, notices.Notices]:
    with listening(labels) as said:
        notices.repeat(earlier)
        return work(progress), said
