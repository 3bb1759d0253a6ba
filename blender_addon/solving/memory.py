"""The last solve and the last render, so that the redo panel can remesh without repeating them."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

_kept: dict[str, tuple[list[object], Any]] = {}


def remembered(slot: str, inputs: list[object], make: Callable[[], Any], *, renew: bool = False) -> Any:
    """`make()`, or its last value if the inputs are the same. Arrays are compared by checksum."""
    key = [
        (each.shape, zlib.crc32(np.ascontiguousarray(each[::-1]).data)) if isinstance(each, np.ndarray) else each
        for each in inputs
    ]
    found = _kept.get(slot)
    if renew or found is None or found[0] != key:
        _kept.pop(slot, None)
        found = _kept[slot] = key, make()
    return found[1]


def everything() -> dict[str, tuple[list[object], Any]]:
    return dict(_kept)


def adopt(entries: dict[str, tuple[list[object], Any]]) -> None:
    """What a worker process remembered."""
    _kept.update(entries)


def forget() -> None:
    _kept.clear()
