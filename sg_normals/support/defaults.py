"""Default values that can be told from the same value given on purpose."""

from typing import Any


class DefaultInt(int):
    pass


class DefaultStr(str):
    pass


def is_given(value: Any) -> bool:
    return not isinstance(value, DefaultInt | DefaultStr)
