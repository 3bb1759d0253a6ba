"""Reading a cloud by its extension, and writing it with whatever the chosen format can hold."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...support.notices import Option, named, note, warn
from ..paths import PathLike, atomic, existing_file, output_suffix
from ..signatures import refuse_known_kind
from . import e57, geography, las, pcd, ply, ptx, raw, tables
from .names import stated_columns

_TEXT = (".csv", ".txt", ".asc", ".xyz", ".xyzn")
_WRITERS = {".ply": ply, ".pcd": pcd, ".las": las, ".laz": las, ".npy": raw} | dict.fromkeys(_TEXT, tables)
_READERS = _WRITERS | {".xyzrgb": tables, ".pts": tables, ".bin": raw, ".e57": e57, ".ptx": ptx}
SUFFIXES_WITH_NORMALS = tuple(_WRITERS)
# An NPY file may be a depth image instead.
CLOUD_SUFFIXES = tuple(suffix for suffix in _READERS if suffix != ".npy")
COPC_SUFFIX = ".copc.laz"
# Files of other kinds have these extensions too.
SHARED_SUFFIXES = (".csv", ".txt", ".asc", ".bin")


def looks_like_cloud(file: Path) -> bool:
    if file.suffix.lower() == ".bin":
        return raw.holds_floats(file)
    return raw.holds_points(file) if file.suffix.lower() == ".npy" else tables.is_table(file)


def read_cloud(path: PathLike, *, columns: str | Sequence[str] | None = None, degrees: bool | None = None) -> Cloud:
    """Read a point cloud with all its attributes.

    Parameters
    ----------
    path : str or path
        PLY, PCD, LAS, LAZ, E57, PTX, text, NPY or a lidar's .bin.
    columns : str or sequence of str, optional
        Names those of a table, an array or a .bin, as in "id,x,y,z". _ leaves one without a name.
    degrees : bool, optional
        Whether x and y are longitude and latitude. By default a LAS header or a table's titles say.

    Returns
    -------
    cloud : Cloud

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> np.savetxt("scan.txt", [[7, 0.5, 1.5, 2.5]])
    >>> sg.read_cloud("scan.txt", columns="id,x,y,z").points.tolist()
    [[0.5, 1.5, 2.5]]
    """
    file = existing_file(path)
    cloud = read_fields(file, columns)
    return replace(cloud, units=units_of(file, cloud, degrees))


def read_fields(file: Path, columns: str | Sequence[str] | None) -> Cloud:
    """The whole file, without its units."""
    reader = _READERS.get(file.suffix.lower())
    if reader is None or reader is tables:
        refuse_known_kind(file, "a cloud that can be read")
    if reader is None:
        raise InputError(f"{file}: {file.suffix[1:].upper()} files are not supported; convert it to LAS or PLY")
    if columns is not None and reader not in (tables, raw):
        raise InputError(f"{file} names its own fields, so {named('columns')} does not apply to it; leave it out")
    return reader.read(file) if columns is None else reader.read(file, stated_columns(columns))


def units_of(file: Path, cloud: Cloud, degrees: bool | None) -> geography.Units:
    system = geography.System()
    if cloud.format in (las.FORMAT, tables.FORMAT):
        system = las.system_of(cloud) if cloud.format == las.FORMAT else cloud.extra.system
    points = cloud.points
    if degrees or (degrees is None and system.is_geographic):
        if geography.can_be_degrees(points):
            note(
                f"{file}: x and y are longitude and latitude, so normals are east, north and up",
                Option("degrees", False),
            )
            return geography.in_degrees(points, system.height)
        if degrees:
            raise InputError(
                f"{file}: x and y are too large for longitude and latitude; leave out {named('degrees', True)}"
            )
        warn(f"{file} says that x and y are degrees, but they are too large for that, and were taken as lengths")
    elif degrees is None and geography.looks_like_degrees(points):
        warn(f"{file}: x and y look like longitude and latitude, but were taken as lengths", Option("degrees", True))
    if system.is_geographic or abs(system.height - 1) < 1e-4:
        return geography.Units()
    note(f"{file}: the file gives z a unit {system.height:.4g} times that of x and y, and normals allow for that")
    return geography.Units(system.height)


def check_writable(path: PathLike) -> str:
    suffix = output_suffix(path, SUFFIXES_WITH_NORMALS, "points with normals")
    if _WRITERS[suffix] is las:
        las.library(suffix)
    if Path(path).name.lower().endswith(COPC_SUFFIX):
        raise InputError(
            f"{path}: COPC cannot be written, and other programs refuse a plain LAZ so named; end it in .laz"
        )
    return suffix


def write_cloud(path: PathLike, cloud: Cloud) -> None:
    """Write a point cloud with all its attributes.

    Parameters
    ----------
    path : str or path
        The extension picks the format: PLY, PCD, LAS, LAZ, text or NPY.
    cloud : Cloud

    Warns
    -----
    InputWarning
        Names what the format cannot hold.

    Examples
    --------
    >>> import sg_normals as sg
    >>> sg.write_cloud("scan.ply", sg.Cloud.from_points([[0.0, 1.0, 2.0]], intensity=[0.5]))
    >>> list(sg.read_cloud("scan.ply").fields)
    ['x', 'y', 'z', 'intensity']
    """
    if not isinstance(cloud, Cloud):
        raise InputError(f"cloud must be a Cloud, got {type(cloud).__name__}; wrap an array with Cloud.from_points")
    if not len(cloud):
        raise InputError(f"{path}: the cloud has no points, so nothing was written")
    suffix = check_writable(path)
    writer = _WRITERS[suffix]
    with atomic(path) as partial:
        lost = writer.write(partial, cloud, suffix)
    warn_of_losses(path, cloud, lost)


def warn_of_losses(path: PathLike, cloud: Cloud, lost: list[str]) -> None:
    """`lost` is what the writer reported. What only the input's own format can hold is added."""
    suffix = Path(path).suffix.lower()
    writer = _WRITERS[suffix]
    if cloud.format != writer.FORMAT:
        lost += cloud.extra_names + tables.padded_labels(cloud)
    if lost:
        is_writable = cloud.format not in ("", writer.FORMAT, e57.FORMAT, ptx.FORMAT)
        advice = "; the input's own format keeps everything" if is_writable else ""
        warn(f"{path}: {suffix[1:].upper()} cannot hold {', '.join(lost)}{advice}")
