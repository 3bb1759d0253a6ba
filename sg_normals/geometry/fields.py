"""The usual names of a cloud's fields."""

from collections.abc import Iterable

from ..support.validation import Array

XYZ = ("x", "y", "z")
NORMAL = ("nx", "ny", "nz")
RGB = ("red", "green", "blue")


def distinct(names: Iterable[str], longest: int | None = None, taken: Iterable[str] = ()) -> list[str]:
    """The names, cut to `longest` characters, with a number added to each that would repeat one."""
    used = set(taken)
    result = []
    for name in names:
        spelling = name[:longest]
        number = 1
        while spelling in used:
            number += 1
            spelling = f"{name[: longest and longest - len(str(number)) - 1]}_{number}"
        used.add(spelling)
        result.append(spelling)
    return result


def is_text(values: Array) -> bool:
    """Text from a file is held as Python strings, so that one long remark does not widen every row."""
    return values.dtype.kind == "U" or (values.dtype == object and all(isinstance(each, str) for each in values.flat))
