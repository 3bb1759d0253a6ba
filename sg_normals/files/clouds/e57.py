"""E57 (ASTM E2807), through pye57: every scan, in the survey's frame."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...geometry.fields import NORMAL, RGB, XYZ
from ...support.notices import note
from ...support.validation import Array
from ..paths import unicode_name
from .scans import CHUNK, STATIONS, is_seen_from_origin, joined, note_empty_returns

FORMAT = "e57"
_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_INVALID = ("cartesianInvalidState", "sphericalInvalidState")
_NORMALS = ("nor:normalX", "nor:normalY", "nor:normalZ")
_RENAMED = {
    **dict(zip(("colorRed", "colorGreen", "colorBlue"), RGB, strict=True)),
    **dict(zip(_NORMALS, NORMAL, strict=True)),
    "rowIndex": "row",
    "columnIndex": "column",
    "timeStamp": "time",
}


class _Scan(NamedTuple):
    """`kinds` has the type of each numeric field. A point p, as a row, lies at p @ rotation + translation."""

    points: Any
    kinds: dict[str, np.dtype]
    rotation: Array
    translation: Array


def library() -> Any:
    try:
        from pye57 import libe57
    except ImportError as error:
        raise InputError("E57 files need pye57; install it with: pip install pye57") from error
    return libe57


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    libe57 = library()
    try:
        with unicode_name(file) as name, closing(libe57.ImageFile(name, "r")) as image:
            yield image
    except libe57.E57Exception as error:
        cause = str(error).strip().splitlines()[0]
        raise InputError(f"{file} is truncated or not an E57 file ({cause}); save or copy it again") from error


def read(file: Path) -> Cloud:
    return joined(file, chunks(file))


def point_count(file: Path) -> int:
    with _opened(file) as image:
        return sum(scan.points.childCount() for scan in _scans(file, image))


def chunks(file: Path) -> Iterator[Cloud]:
    """All have the same fields. A scan that lacks one has NaN or 0 there."""
    with _opened(file) as image:
        scans = _scans(file, image)
        kinds: dict[str, np.dtype] = {}
        for scan in scans:
            attributes = {
                name: kind for name, kind in scan.kinds.items() if name not in _CARTESIAN + _SPHERICAL + _INVALID
            }
            kinds |= {name: np.promote_types(kind, kinds.get(name, kind)) for name, kind in attributes.items()}
        stations = np.array([_station(image, scan) for scan in scans]).reshape(-1, 3)
        if unknown := int(np.isnan(stations[:, 0]).sum()):
            note(f"{file}: {unknown} of {len(scans)} scans give no position from which their points could be seen")
        held = [STATIONS] * (unknown < len(scans)) + _other_contents(image)
        empty = 0
        for number, scan in enumerate(scans):
            for columns in _columns(image, scan):
                points, is_valid = _local_points(columns)
                empty += int((~is_valid).sum())
                fields = _fields(scan, points, columns, kinds) | {"scan": np.full(len(points), number, np.int32)}
                fields = {name: values[is_valid] for name, values in fields.items()}
                yield Cloud(fields, FORMAT, None, held, stations=stations)
        note_empty_returns(file, empty)


def _scans(file: Path, image: Any) -> list[_Scan]:
    from scipy.spatial.transform import Rotation

    libe57 = library()
    scans = list[_Scan]()
    for node in image.root()["data3D"]:
        prototype = libe57.StructureNode(node["points"].prototype())
        names = [prototype.get(place).elementName() for place in range(prototype.childCount())]
        kinds = {name: kind for name in names if (kind := _kind(prototype[name])) is not None}
        if not (set(_CARTESIAN) <= set(kinds) or set(_SPHERICAL) <= set(kinds)):
            raise InputError(f"{file}: scan {len(scans) + 1} has neither Cartesian nor spherical coordinates")
        quaternion = _numbers(node, "pose/rotation", "xyzw")
        rotation = Rotation.from_quat(quaternion).as_matrix().T if quaternion.any() else np.eye(3)
        scans.append(_Scan(node["points"], kinds, rotation, _numbers(node, "pose/translation", "xyz")))
    return scans


def _numbers(node: Any, path: str, names: str) -> Array:
    """Zeros if they are absent."""
    paths = (f"{path}/{name}" for name in names)
    return np.array([node[each].value() if node.isDefined(each) else 0 for each in paths], float)


def _kind(node: Any) -> np.dtype | None:
    libe57 = library()
    if isinstance(node, libe57.IntegerNode):
        kinds = [np.iinfo(code) for code in ("u1", "u2", "i4", "i8")]
        return next(each.dtype for each in kinds if each.min <= node.minimum() and node.maximum() <= each.max)
    if isinstance(node, libe57.FloatNode):
        return np.dtype(np.float32 if node.precision() == libe57.E57_SINGLE else float)
    return np.dtype(float) if isinstance(node, libe57.ScaledIntegerNode) else None


def _other_contents(image: Any) -> list[str]:
    root = image.root()
    has_photographs = root.isDefined("images2D") and len(root["images2D"]) > 0
    has_system = root.isDefined("coordinateMetadata") and bool(root["coordinateMetadata"].value().strip())
    return ["the photographs"] * has_photographs + ["the coordinate system"] * has_system


def _columns(image: Any, scan: _Scan) -> Iterator[dict[str, Array]]:
    """A scan's fields as doubles, in chunks. Each chunk overwrites the last."""
    libe57 = library()
    size = min(scan.points.childCount(), CHUNK)
    if not size:
        return
    columns = {name: np.empty(size) for name in scan.kinds}
    buffers = libe57.VectorSourceDestBuffer()
    for name, values in columns.items():
        buffers.append(libe57.SourceDestBuffer(image, name, values, size, True, True))
    with closing(scan.points.reader(buffers)) as reader:
        while count := reader.read():
            yield {name: values[:count] for name, values in columns.items()}


def _local_points(columns: dict[str, Array]) -> tuple[Array, Array]:
    """(n, 3) points in the scanner's frame, and which of them were measured."""
    is_cartesian = all(name in columns for name in _CARTESIAN)
    if is_cartesian:
        points = np.column_stack([columns[name] for name in _CARTESIAN])
    else:
        ranges, azimuths, elevations = (columns[name] for name in _SPHERICAL)
        level = ranges * np.cos(elevations)
        points = np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), ranges * np.sin(elevations)])
    return points, columns.get(_INVALID[not is_cartesian], np.zeros(len(points))) == 0


def _station(image: Any, scan: _Scan) -> Array:
    """NaN for a merged or photogrammetric cloud, whose pose is only an offset."""
    if "rowIndex" in scan.kinds or _SPHERICAL[0] in scan.kinds or scan.translation.any():
        with closing(_columns(image, scan)) as chunks_of_scan:  # type: ignore[type-var]
            for columns in chunks_of_scan:
                points, is_valid = _local_points(columns)
                is_raw = _SPHERICAL[0] in scan.kinds or ("rowIndex" in scan.kinds and scan.translation.any())
                if is_raw or is_seen_from_origin(points[is_valid & np.isfinite(points).all(axis=1)]):
                    return scan.translation
                break
    return np.full(3, np.nan)


def _fields(scan: _Scan, points: Array, columns: dict[str, Array], kinds: dict[str, np.dtype]) -> dict[str, Array]:
    if all(name in columns for name in _NORMALS):
        normals = np.column_stack([columns[name] for name in _NORMALS]) @ scan.rotation
        columns = columns | dict(zip(_NORMALS, normals.T, strict=True))
    fields = dict(zip(XYZ, (points @ scan.rotation + scan.translation).T, strict=True))
    for name, kind in kinds.items():
        absent = np.full(len(points), np.nan if kind.kind == "f" else 0)
        fields[_RENAMED.get(name, name)] = columns.get(name, absent).astype(kind)
    return fields
