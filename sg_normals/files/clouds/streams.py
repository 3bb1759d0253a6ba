"""Reading and writing a cloud in chunks, each of which is a `Cloud` with the file's header."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...support.notices import collected
from ...support.validation import Array, finite_rows
from ..paths import atomic
from . import e57, las, pcd, ply
from .api import check_writable, read_fields, warn_of_losses
from .rows import NoPoints

_READERS = {".las": las, ".laz": las, ".e57": e57, ".ply": ply}
_WRITERS = {".las": las, ".laz": las, ".ply": ply}
STREAMED_OUTPUTS = tuple(_WRITERS)
# In bytes: a header alone is smaller.
_LARGEST_EMPTY = 1 << 14


def streamed_count(file: Path) -> int | None:
    """At most how many points the file has, or None if it can only be read whole."""
    reader = _READERS.get(file.suffix.lower())
    return None if reader is None else reader.point_count(file)


def is_empty(file: Path) -> bool:
    """Whether the file exists and holds no points. If it is damaged, reading it will say so."""
    if not file.is_file():
        return False
    try:
        with collected():
            if not file.stat().st_size or (count := streamed_count(file)) == 0:
                return True
            if count is None and file.stat().st_size < _LARGEST_EMPTY:
                read_fields(file, None)
    except InputError as error:
        return isinstance(error, NoPoints)
    return False


def has_grid(file: Path) -> bool:
    return file.suffix.lower() == ".pcd" and pcd.has_grid(file)


def read_chunks(file: Path, columns: str | None = None) -> Iterator[Cloud]:
    """Without units. A file that cannot be streamed is one chunk."""
    if columns is not None or streamed_count(file) is None:
        return iter([read_fields(file, columns)])
    return _READERS[file.suffix.lower()].chunks(file)


def extreme_rows(cloud: Cloud) -> dict[str, Array]:
    """The fields of a few points that show every value on which a writer's choice of types and scales depends."""
    finite = np.flatnonzero(finite_rows(cloud.points))
    rows = set(finite[:1].tolist())
    for values in cloud.columns().values() if len(finite) else ():
        if values.dtype.kind in "iuf":
            values = values[finite] if len(finite) < len(values) else values
            if values.dtype.kind == "f":
                with np.errstate(all="ignore"):
                    marks = [np.nan_to_num(values), np.isnan(values), values != np.rint(values)]
                    # Colours that bytes can hold are written as bytes.
                    marks.append(np.nan_to_num(np.abs(values * 255 - np.rint(values * 255))))
            else:
                marks = [values, values % 257 != 0] if values.itemsize > 1 else [values]
            rows |= {finite[marks[0].argmin()], *(finite[each.argmax()] for each in marks)}
    return {name: values[sorted(rows)] for name, values in cloud.fields.items()}


def write_chunks(path: Path, chunks: Iterable[Cloud], count: int, extremes: dict[str, Array]) -> None:
    """Write `count` points. Each chunk is converted along with the `extremes`, so that all get the same types."""
    suffix = check_writable(path)
    extra = len(extremes["x"])
    last = list[Cloud]()

    def extended() -> Iterator[Cloud]:
        for chunk in chunks:
            fields = {}
            for name, values in chunk.fields.items():
                first = extremes.get(name, np.zeros((extra, *values.shape[1:])))
                fields[name] = np.concatenate([first.astype(values.dtype), values])
            last[:] = [replace(chunk, fields=fields)]
            yield last[0]

    with atomic(path) as partial:
        lost = _WRITERS[suffix].write_chunks(partial, extended(), suffix, count, extra)
    warn_of_losses(path, last[0], lost)
