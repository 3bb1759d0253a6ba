"""Reading a cloud by its extension, and writing it with whatever the chosen format can hold."""

from pathlib import Path

from ...errors import InputError
from ...support.notices import warn
from ..paths import atomic, existing_file, output_suffix
from ..signatures import refuse_known_kind
from . import las, pcd, ply, raw, tables
from .cloud import Cloud

_TEXT = (".csv", ".txt", ".asc", ".xyz", ".xyzn")
_WRITERS = {".ply": ply, ".pcd": pcd, ".las": las, ".laz": las, ".npy": raw} | dict.fromkeys(_TEXT, tables)
_READERS = _WRITERS | {".xyzrgb": tables, ".pts": tables, ".bin": raw}
SUFFIXES_WITH_NORMALS = tuple(_WRITERS)
# An NPY file may be a depth image instead.
CLOUD_SUFFIXES = (*(suffix for suffix in _READERS if suffix != ".npy"), ".e57")
# Files of other kinds have these extensions too.
SHARED_SUFFIXES = (".csv", ".txt", ".asc", ".bin")


def looks_like_cloud(file: Path) -> bool:
    if file.suffix.lower() == ".bin":
        return raw.has_whole_rows(file)
    return raw.holds_points(file) if file.suffix.lower() == ".npy" else tables.is_table(file)


def read_cloud(path: Path) -> Cloud:
    file = existing_file(path)
    reader = _READERS.get(file.suffix.lower())
    if reader is None or reader is tables:
        refuse_known_kind(file, "a cloud that can be read")
    if reader is None:
        raise InputError(f"{file}: {file.suffix[1:].upper()} files are not supported; convert it to LAS or PLY")
    return reader.read(file)


def check_writable(path: Path) -> str:
    suffix = output_suffix(path, SUFFIXES_WITH_NORMALS, "points with normals")
    if _WRITERS[suffix] is las:
        las.library(suffix)
    return suffix


def write_cloud(path: Path, cloud: Cloud) -> None:
    suffix = check_writable(path)
    writer = _WRITERS[suffix]
    with atomic(path) as partial:
        lost = writer.write(partial, cloud, suffix)
    if not writer.__name__.endswith(f".{cloud.format}"):
        lost += cloud.extra_names
    if lost:
        warn(f"{path}: {suffix[1:].upper()} cannot hold {', '.join(lost)}; the input's own format keeps everything")
