"""Clouds as bare arrays: NumPy's NPY, and the float32 rows of a lidar's .bin."""

import io
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...geometry.fields import XYZ
from ...support.notices import named, note
from ...support.validation import Array
from ..arrays import ArrayFile
from .columns import MOST_COLUMNS, guessed_names
from .names import filled_in, named_fields
from .rows import check_count

FORMAT = "raw"
# No lidar measures beyond this. Other bytes, read as floats, often do.
_LARGEST = 1e7
# Nor does it give a value this near to zero, except zero itself.
_SMALLEST = 1e-30
# A column's values differ less from row to row than unrelated ones do. Another width must be this much better at that.
_CLEARLY_STEADIER = 0.8
_SAMPLED_VALUES = 1 << 16


def holds_points(file: Path) -> bool:
    shape, kind = ArrayFile(file).headers.get("", ((), np.dtype(bool)))
    return kind.names is not None or (len(shape) == 2 and 3 <= shape[1] <= MOST_COLUMNS and kind.kind in "iuf")


def read(file: Path, names: list[str] | None = None) -> Cloud:
    if file.suffix.lower() == ".bin":
        return _lidar_frame(file, names)
    if not holds_points(file):
        raise InputError(f"{file} is not a cloud; save an array with one x, y, z row a point")
    array = ArrayFile(file).load()
    if array.dtype.names is not None:
        columns = [_as_text(array.ravel()[name]) for name in array.dtype.names]
        names = names or list(array.dtype.names)
    else:
        columns = list(array.T)
        names = names or guessed_names(columns, 0)
    check_count(file, len(columns[0]))
    fields = named_fields(file, filled_in(names, len(columns), file), columns)
    return Cloud(fields, FORMAT, array.dtype.names is not None)


def _as_text(values: Array) -> Array:
    return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values


def _first_floats(file: Path) -> Array:
    return np.fromfile(file, "<f4", min(file.stat().st_size // 4, _SAMPLED_VALUES))


def holds_floats(file: Path) -> bool:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(_first_floats(file))
        odd = (sizes > _LARGEST) | ((sizes > 0) & (sizes < _SMALLEST))
    return file.stat().st_size % 4 == 0 and len(sizes) >= 3 and bool(odd.mean() < 0.0025)


def _lidar_frame(file: Path, stated: list[str] | None) -> Cloud:
    # nuScenes names its frames .pcd.bin, and adds the beam's number.
    names = stated or [*XYZ, "intensity", *["ring"] * file.name.lower().endswith(".pcd.bin")]
    count, left = divmod(file.stat().st_size, 4 * len(names))
    check_count(file, max(count, 1))
    if left or not (stated or (holds_floats(file) and _suits_width(file, len(names)))):
        raise InputError(
            f"{file} is not whole rows of float32 {' '.join(names)}; name its columns with {named('columns')}, "
            "or convert it to PLY or NPY"
        )
    if stated is None:
        note(f"The .bin file's columns are taken as {' '.join(names)}", "columns")
    rows = np.fromfile(file, "<f4").reshape(count, len(names))
    return Cloud(named_fields(file, filled_in(names, len(names), file), list(rows.T)))


def _suits_width(file: Path, width: int) -> bool:
    values = np.nan_to_num(_first_floats(file)).astype(float)
    total = file.stat().st_size // 4
    rivals = [each for each in range(3, 8) if total % each == 0 and each < len(values) // 8]
    change = {each: np.abs(values[each:] - values[:-each]).mean() for each in rivals}
    return width not in change or min(change.values()) >= _CLEARLY_STEADIER * change[width]


def write(path: Path, cloud: Cloud, suffix: str) -> list[str]:
    """A plain array with x, y and z first, unless that would lose something."""
    columns = {name: cloud.fields[name] for name in XYZ} | cloud.columns()
    fits = all(
        each.dtype.kind == "f" or (each.dtype.kind in "biu" and np.abs(each).max() < 2**53) for each in columns.values()
    )
    if fits and not (cloud.format == FORMAT and cloud.extra):
        array = np.stack(list(columns.values()), axis=1)
        note(f"The array's columns are {' '.join(columns)}")
    else:
        fields = {name: each.astype(str) if each.dtype == object else each for name, each in cloud.fields.items()}
        array = np.empty(len(cloud), [(name, each.dtype, each.shape[1:]) for name, each in fields.items()])
        for name, values in fields.items():
            array[name] = values
    # Given a real file, NumPy does not notice a short write.
    data = io.BytesIO()
    np.save(data, array, allow_pickle=False)
    path.write_bytes(data.getbuffer())
    return []
