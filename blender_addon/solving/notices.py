"""Collecting what the core has to say, with its options named as the panel names them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..core import adapters
from .jobs import Work


@contextmanager
def listening(labels: dict[str, str]) -> Iterator[adapters.Notices]:
    def wording(option: adapters.Option) -> str:
        return labels.get(option.name, option.name.replace("_", " ").title())

    with adapters.collected() as said, adapters.worded_by(wording):
        yield said


def with_notices(
    work: Work, labels: dict[str, str], earlier: adapters.Notices, progress: Any
) -> tuple[Any, adapters.Notices]:
    with listening(labels) as said:
        adapters.repeat(earlier)
        return work(progress), said
