"""A cloud with everything that its file held."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.limits import MAX_POINTS, refuse_past
from ...support.validation import Array

XYZ, NORMAL, RGB = ("x", "y", "z"), ("nx", "ny", "nz"), ("red", "green", "blue")
_SPELLINGS = {f"normal{gap}{axis}": f"n{axis}" for axis in XYZ for gap in ("", "_")}


@dataclass(frozen=True, eq=False)
class Cloud:
    """`fields` have one row a point, in the file's order and types.

    `extra` is what only the `format` that it came from can hold, and `extra_names` says what that is.
    `decimal` coordinates have no binary precision of their own.
    """

    fields: dict[str, Array]
    format: str = ""
    extra: Any = None
    extra_names: list[str] = field(default_factory=list)
    viewpoint: Array | None = None
    decimal: bool = False

    def __len__(self) -> int:
        return len(self.fields["x"])

    def vectors(self, names: tuple[str, ...]) -> Array | None:
        if not all(name in self.fields and self.fields[name].dtype.kind in "iuf" for name in names):
            return None
        return np.stack([self.fields[name] for name in names], axis=1)

    @property
    def points(self) -> Array:
        return np.stack([self.fields[name] for name in XYZ], axis=1)

    def with_normals(self, normals: Array) -> "Cloud":
        kind = (
            np.float64 if "nx" in self.fields and self.fields["nx"].dtype == float and not self.decimal else np.float32
        )
        return replace(self, fields=self.fields | dict(zip(NORMAL, normals.astype(kind, copy=False).T, strict=True)))

    def columns(self) -> dict[str, Array]:
        """The fields with one value a point each, and a PCD's packed colour apart."""
        columns: dict[str, Array] = {}
        for name, values in self.fields.items():
            if self.format == "pcd" and name in ("rgb", "rgba") and values.itemsize == 4 and values.ndim == 1:
                packed = np.ascontiguousarray(values).view(np.uint32)
                parts = zip((*RGB, "alpha")[: len(name)], (16, 8, 0, 24), strict=False)
                columns |= {
                    part: (packed >> shift).astype(np.uint8) for part, shift in parts if part not in self.fields
                }
            elif values.ndim == 2:
                columns |= {f"{name}_{place}": column for place, column in enumerate(values.T)}
            else:
                columns[name] = values
        return columns


def named_fields(file: Path, names: list[str], columns: list[Array]) -> dict[str, Array]:
    """With the usual spelling of coordinates and normals, no name twice, and this computer's byte order."""
    fields: dict[str, Array] = {}
    for name, values in zip(names, columns, strict=True):
        name = _SPELLINGS.get(name.lower(), name.lower() if name.lower() in XYZ + NORMAL else name)
        while name in fields:
            name += "_"
        fields[name] = values.astype(values.dtype.newbyteorder("="), copy=False)
    if not all(name in fields and fields[name].ndim == 1 for name in XYZ):
        raise InputError(f"{file} has no x, y and z among its fields ({', '.join(fields)}), so it is not a point cloud")
    return fields


def check_count(file: Path, count: int) -> None:
    refuse_past(MAX_POINTS, count, f"points in {file}", "split the cloud into tiles")
    if count <= 0:
        raise InputError(f"{file} has no points")


def truncated(file: Path) -> InputError:
    return InputError(f"{file} is truncated: it holds less than its header says; save or copy it again")


def one_word(name: str) -> str:
    return "_".join(name.split())


def records(columns: list[Array]) -> Array:
    """Little-endian rows."""
    kinds = [(f"f{place}", each.dtype.newbyteorder("<"), each.shape[1:]) for place, each in enumerate(columns)]
    table = np.empty(len(columns[0]), kinds)
    for (name, *_), values in zip(kinds, columns, strict=True):
        table[name] = values
    return table


def text_rows(file: Path, lines: list[bytes], count: int, kinds: np.dtype) -> Array:
    """The rows of an ASCII PLY or PCD. Whole numbers may be written with a point."""
    if len(lines) < count:
        raise truncated(file)
    loose = [
        (name, float if kinds[name].base.itemsize < 8 else kinds[name].base, kinds[name].shape)
        for name in kinds.names or ()
    ]
    try:
        return np.loadtxt(lines[:count], loose, comments=None, ndmin=1)
    except ValueError as error:
        raise InputError(
            f"{file} is truncated, or a row does not match its header ({str(error).split(';')[0]})"
        ) from error
