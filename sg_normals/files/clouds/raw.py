"""Clouds as bare arrays: NumPy's NPY, and the float32 rows of KITTI's .bin."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.notices import note
from ..arrays import ArrayFile
from .cloud import XYZ, Cloud, check_count, named_fields
from .tables import guessed_names

# An array with more columns is an image.
_MOST_COLUMNS = 16


def holds_points(file: Path) -> bool:
    shape, kind = ArrayFile(file).headers.get("", ((), np.dtype(bool)))
    return kind.names is not None or (len(shape) == 2 and 3 <= shape[1] <= _MOST_COLUMNS and kind.kind in "iuf")


def read(file: Path) -> Cloud:
    if file.suffix.lower() == ".bin":
        return _lidar_frame(file)
    if not holds_points(file):
        raise InputError(f"{file} is not a cloud; save an array with one x, y, z row a point")
    array = ArrayFile(file).load()
    if array.dtype.names is not None:
        names, columns = list(array.dtype.names), [array.ravel()[name] for name in array.dtype.names]
    else:
        columns = list(array.T)
        names = [*XYZ, *(name or f"column_{place}" for place, name in enumerate(guessed_names(columns[3:]), 4))]
    check_count(file, len(columns[0]))
    return Cloud(named_fields(file, names, columns), "raw", array.dtype.names is not None)


def _frame_columns(file: Path) -> list[str]:
    # nuScenes names its frames .pcd.bin, and adds the beam's number.
    return [*XYZ, "intensity", *["ring"] * file.name.lower().endswith(".pcd.bin")]


def has_whole_rows(file: Path) -> bool:
    return file.stat().st_size % (4 * len(_frame_columns(file))) == 0


def _lidar_frame(file: Path) -> Cloud:
    names = _frame_columns(file)
    count, left = divmod(file.stat().st_size, 4 * len(names))
    check_count(file, max(count, 1))
    rows = np.fromfile(file, "<f4", count * len(names)).reshape(count, len(names))
    with np.errstate(invalid="ignore"):
        odd = (rows[:, 3] < 0) | (np.abs(rows) > 1e7).any(axis=1) | ((rows != 0) & (np.abs(rows) < 1e-30)).any(axis=1)
    if left or odd.mean() > 0.01:
        raise InputError(
            f"{file} is not whole rows of float32 {' '.join(names)}, as KITTI's are; convert it to PLY or NPY"
        )
    return Cloud(named_fields(file, names, list(rows.T)))


def write(path: Path, cloud: Cloud, suffix: str) -> list[str]:
    """A plain array with x, y and z first, unless that would lose something."""
    columns = {name: cloud.fields[name] for name in XYZ} | cloud.columns()
    fits = all(
        each.dtype.kind == "f" or (each.dtype.kind in "biu" and np.abs(each).max() < 2**53) for each in columns.values()
    )
    if fits and not (cloud.format == "raw" and cloud.extra):
        array = np.stack(list(columns.values()), axis=1)
        note(f"the array's columns are {' '.join(columns)}")
    else:
        array = np.empty(len(cloud), [(name, each.dtype, each.shape[1:]) for name, each in cloud.fields.items()])
        for name, values in cloud.fields.items():
            array[name] = values
    with path.open("wb") as stream:
        # `numpy.save` does not notice a short write.
        np.lib.format.write_array_header_2_0(stream, np.lib.format.header_data_from_array_1_0(array))
        stream.write(array.data)
    return []
