"""Rows of numbers, in binary or as text, and the checks of their count."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.fields import XYZ
from ...support.limits import IN_TILES, MAX_POINTS, refuse_past
from ...support.notices import warn
from ...support.validation import Array


class NoPoints(InputError):
    """A file that is sound, but empty."""


def check_count(file: Path, count: int) -> None:
    refuse_past(MAX_POINTS, count, f"points in {file}", IN_TILES)
    refuse_empty(file, count)


def refuse_empty(file: Path, count: int) -> None:
    if count == 0:
        raise NoPoints(f"{file} has no points")
    if count < 0:
        raise InputError(f"{file} is damaged: it states {count} points")


def truncated(file: Path) -> InputError:
    return InputError(f"{file} is truncated: it holds less than its header says; save or copy it again")


def warn_of_surplus(file: Path) -> None:
    warn(f"{file} holds more than its header says, and the rest is left out")


def warn_of_recount(file: Path, stated: int, held: int) -> None:
    warn(f"{file} states {stated:,} points but holds {held:,}, which were all read")


def records(columns: list[Array]) -> Array:
    """Little-endian rows."""
    kinds = [(f"f{place}", each.dtype.newbyteorder("<"), each.shape[1:]) for place, each in enumerate(columns)]
    table = np.empty(len(columns[0]), kinds)
    for (name, *_), values in zip(kinds, columns, strict=True):
        table[name] = values
    return table


def text_rows(file: Path, lines: list[bytes], count: int, kinds: np.dtype) -> Array:
    """The rows of an ASCII PLY or PCD, with 8 bytes for every value. Whole numbers may be written with a point."""
    if len(lines) < count:
        raise truncated(file)
    loose = np.dtype(
        [
            (name, float if kinds[name].base.itemsize < 8 else kinds[name].base, kinds[name].shape)
            for name in kinds.names or ()
        ]
    )
    try:
        if loose.itemsize // 8 * count > sum(map(len, lines[:count])):
            raise ValueError("it has fewer values")
        return np.loadtxt(lines[:count], loose, comments=None, ndmin=1)
    except ValueError as error:
        raise InputError(
            f"{file} is truncated, or a row does not match its header ({str(error).split(';')[0]})"
        ) from error


def holds_digits(kind: np.dtype, values: Array) -> bool:
    """Whether numbers from text would still print as they were written, after being stored in this type."""
    with np.errstate(all="ignore"):
        error = np.abs(values.astype(kind) - values)
        if kind.kind != "f":
            return bool((error == 0).all())
        # Each value must have been written to a last digit that is coarser than its error.
        changed = (error > 0) & np.isfinite(values)
        in_last_digits = values[changed] / 10 ** np.ceil(np.log10(2 * error[changed]) - 1e-6)
        is_whole = np.abs(in_last_digits - np.rint(in_last_digits)) <= 1e-6 + 1e-14 * np.abs(in_last_digits)
        return bool((is_whole & np.isfinite(error[changed])).all())


def in_stated_types(names: list[str], columns: list[Array], kinds: list[np.dtype]) -> list[Array]:
    """Columns of `text_rows` in their header's types, except those that would then lose digits."""
    fits = [holds_digits(kind, values) for kind, values in zip(kinds, columns, strict=True)]
    coordinates_fit = all(fit for name, fit in zip(names, fits, strict=True) if name.lower() in XYZ)
    return [
        values.astype(kind) if fit and (coordinates_fit or name.lower() not in XYZ) else values
        for name, values, kind, fit in zip(names, columns, kinds, fits, strict=True)
    ]
