"""A cloud with everything that its file held."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.limits import IN_TILES, MAX_POINTS, refuse_past
from ..support.validation import Array, numeric
from .fields import NORMAL, RGB, XYZ, distinct, is_text
from .units import Units


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points and their attributes. Make one with `read_cloud` or `Cloud.from_points`; its methods return new ones.

    Attributes
    ----------
    fields : dict of arrays
        One row a point, in the file's order and types. Coordinates are x, y and z, and normals nx, ny and nz.
    viewpoint : (3,) array or None
        Where the file says that its sensor was.
    stations : (S, 3) array or None
        Where the scanner stood for each value of the field `scan`, or NaN.
    shape : (H, W) or None
        Of an organised cloud, whose points are an image's pixels row by row.
    faces : (F, 3) array or None
        The triangles of a mesh.
    """

    fields: dict[str, Array]
    # The rest lets a file be written back as it was. `extra` is what only its own `format` can hold.
    format: str = ""
    extra: Any = field(default=None, repr=False)
    extra_names: list[str] = field(default_factory=list, repr=False)
    _: KW_ONLY
    viewpoint: Array | None = None
    stations: Array | None = None
    shape: tuple[int, int] | None = None
    faces: Array | None = field(default=None, repr=False)
    # Coordinates from text have no binary precision of their own.
    decimal: bool = field(default=False, repr=False)
    # Numbers as they were typed, such as 00010, where writing them anew would change that.
    typed: dict[str, Array] = field(default_factory=dict, repr=False)
    units: Units = field(default=Units(), repr=False)
    # After `select`, what refers to the points by their places is no longer true.
    renumbered: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.fields, Mapping) or not all(name in self.fields for name in XYZ):
            raise InputError("a Cloud's fields must be a dict with x, y and z; for an array use Cloud.from_points")
        object.__setattr__(self, "fields", {name: np.asarray(values) for name, values in self.fields.items()})
        count = self.fields["x"].size
        refuse_past(MAX_POINTS, count, "points", IN_TILES)
        for name, values in self.fields.items():
            if values.shape[:1] != (count,) or values.ndim > 2 or not (values.dtype.kind in "biuf" or is_text(values)):
                raise InputError(
                    f"the field {name} must hold numbers or text, in one row for each of the {count:,} points, "
                    f"got {values.dtype} of shape {values.shape}"
                )

    @classmethod
    def from_points(
        cls,
        points: ArrayLike,
        *,
        normals: ArrayLike | None = None,
        colors: ArrayLike | None = None,
        **fields: ArrayLike,
    ) -> "Cloud":
        """From (N, 3) points, or (H, W, 3) for an organised cloud. `colors` are bytes, or floats in 0..1."""
        shape = numeric(points, "points").shape
        columns = _three_columns(points, "points", XYZ)
        if normals is not None:
            columns |= _three_columns(normals, "normals", NORMAL)
        if colors is not None:
            columns |= _three_columns(colors, "colors", RGB)
        for name, values in fields.items():
            array = np.asarray(values)
            columns[name] = array.reshape(-1, *array.shape[2:]) if array.shape[:2] == shape[:-1] else array
        return cls(columns, shape=(shape[0], shape[1]) if len(shape) == 3 else None)

    def __len__(self) -> int:
        return len(self.fields["x"])

    @property
    def points(self) -> Array:
        """(N, 3), as stored."""
        return np.stack([self.fields[name] for name in XYZ], axis=1)

    @property
    def metric_points(self) -> Array:
        """The points in one unit along every axis: for longitude and latitude, metres east, north and up."""
        return self.units.to_metric(self.points)

    @property
    def normals(self) -> Array | None:
        return _stacked(self.fields, NORMAL)

    @property
    def colors(self) -> Array | None:
        """(N, 3) in 0..1, however the file stores them."""
        stored = _stacked(self.columns(), RGB)
        if stored is None:
            return None
        stored = np.nan_to_num(stored)
        top = stored.max(initial=0)
        # Many LAS files keep bytes in their 16-bit fields.
        white = 1 if stored.dtype.kind == "f" and top <= 1 else 255 if top <= 255 else 65535
        return np.clip(stored / white, 0, 1)

    def with_fields(self, **fields: ArrayLike) -> "Cloud":
        """With these attributes added or replaced."""
        typed = {name: cells for name, cells in self.typed.items() if name not in fields}
        return replace(
            self, fields=self.fields | {name: np.asarray(each) for name, each in fields.items()}, typed=typed
        )

    def with_normals(self, normals: ArrayLike) -> "Cloud":
        is_double = "nx" in self.fields and self.fields["nx"].dtype == float and not self.decimal
        columns = _three_columns(normals, "normals", NORMAL)
        return self.with_fields(
            **{name: each.astype(float if is_double else np.float32) for name, each in columns.items()}
        )

    def with_points(self, metric_points: ArrayLike) -> "Cloud":
        """With its points moved to these places, which are given as `metric_points` gives them."""
        columns = _three_columns(metric_points, "points", XYZ)
        stored = self.units.from_metric(np.stack(list(columns.values()), axis=1))
        kind = np.float32 if self.fields["x"].dtype == np.float32 else float
        return self.with_fields(**_three_columns(stored.astype(kind), "points", XYZ))

    def select(self, rows: ArrayLike | slice) -> "Cloud":
        """The points with these indices, or under this mask, with their attributes. A grid or faces are not kept."""
        try:
            chosen = np.arange(len(self))[rows if isinstance(rows, slice) else np.asarray(rows)].ravel()
        except IndexError as error:
            raise InputError(f"rows must be indices of the {len(self):,} points, or one flag for each") from error
        if np.array_equal(chosen, np.arange(len(self))):
            return self
        fields, typed = ({name: values[chosen] for name, values in each.items()} for each in (self.fields, self.typed))
        return replace(self, fields=fields, typed=typed, shape=None, faces=None, renumbered=True)

    def columns(self) -> dict[str, Array]:
        """The fields with one value a point each, and a PCD's packed colour apart."""
        names, columns = list[str](), list[Array]()
        for name, values in self.fields.items():
            if self.format == "pcd" and name in ("rgb", "rgba") and values.itemsize == 4 and values.ndim == 1:
                packed = np.ascontiguousarray(values).view(np.uint32)
                shifts = zip((*RGB, "alpha")[: len(name)], (16, 8, 0, 24), strict=False)
                parts = {part: (packed >> shift).astype(np.uint8) for part, shift in shifts if part not in self.fields}
            elif values.ndim == 2:
                parts = {f"{name}_{place}": column for place, column in enumerate(values.T)}
            else:
                parts = {name: values}
            names += parts.keys()
            columns += parts.values()
        return dict(zip(distinct(names), columns, strict=True))

    def columns_with_byte_colours(self) -> dict[str, Array]:
        """Most programs show only bytes rightly. Values that bytes cannot hold stay beside them, as red_value..."""
        columns = self.columns()
        colours = self.colors
        if colours is None:
            return columns
        in_bytes = np.rint(colours * 255)
        if np.abs(colours * 255 - in_bytes).max(initial=0) > 1e-4:
            names = distinct([*columns, *(f"{name}_value" for name in RGB)])
            columns = dict(zip(names, [*columns.values(), *(columns[name] for name in RGB)], strict=True))
        return columns | dict(zip(RGB, in_bytes.astype(np.uint8).T, strict=True))


def _stacked(columns: dict[str, Array], names: tuple[str, ...]) -> Array | None:
    if not all(name in columns and columns[name].dtype.kind in "iuf" and columns[name].ndim == 1 for name in names):
        return None
    return np.stack([columns[name] for name in names], axis=1)


def _three_columns(vectors: ArrayLike, what: str, names: tuple[str, ...]) -> dict[str, Array]:
    array = numeric(vectors, what)
    if array.ndim not in (2, 3) or array.shape[-1] != 3:
        raise InputError(f"{what} must have shape (N, 3) or (H, W, 3), got {array.shape}")
    return dict(zip(names, array.reshape(-1, 3).T, strict=True))
