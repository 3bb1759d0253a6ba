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
_COLOURS = ("colorRed", "colorGreen", "colorBlue")
_LIMITED = dict.fromkeys(_COLOURS, "colorLimits") | {"intensity": "intensityLimits"}
_USUAL_LIMITS = {(0, 255), (0, 65535)}
# A translation that is at least this long may be a global shift.
_LEAST_SHIFT = 100.0
_STEEP = 0.5
_RENAMED = {
    **dict(zip(_COLOURS, RGB, strict=True)),
    **dict(zip(_NORMALS, NORMAL, strict=True)),
    "rowIndex": "row",
    "columnIndex": "column",
    "timeStamp": "time",
}


class _Scan(NamedTuple):
    """`kinds` has the type of each numeric field. A point p, as a row, lies at p @ rotation + translation.

    `limits` are the lowest and the highest value that the sensor gives for its intensity and each colour.
    """

    points: Any
    kinds: dict[str, np.dtype]
    limits: dict[str, tuple[float, float]]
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
        rescaled = _rescaled_fields(scans) & set(kinds)
        kinds |= dict.fromkeys(rescaled, np.dtype(np.float32))
        stations = np.array([_station(image, scan) for scan in scans]).reshape(-1, 3)
        if unknown := int(np.isnan(stations[:, 0]).sum()):
            note(f"{file}: {unknown} of {len(scans)} scans give no position from which their points could be seen")
        held = [STATIONS] * (unknown < len(scans)) + _other_contents(image)
        empty = 0
        for number, scan in enumerate(scans):
            for columns in _columns(image, scan):
                points, is_valid = _local_points(columns)
                for name, (low, high) in scan.limits.items():
                    if name in rescaled and low < high:
                        columns[name] = (columns[name] - low) / (high - low)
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
        limits = {name: _limits(node, prototype[name], name) for name in _LIMITED if name in kinds}
        scans.append(_Scan(node["points"], kinds, limits, rotation, _numbers(node, "pose/translation", "xyz")))
    return scans


def _limits(scan: Any, field: Any, name: str) -> tuple[float, float]:
    """As the scan states them, or else those of an integer field. Equal limits say nothing."""
    libe57 = library()
    paths = [f"{_LIMITED[name]}/{name}{end}" for end in ("Minimum", "Maximum")]
    if all(map(scan.isDefined, paths)):
        nodes = (scan[each] for each in paths)
        low, high = (
            each.scaledValue() if isinstance(each, libe57.ScaledIntegerNode) else each.value() for each in nodes
        )
        return low, high
    return (field.minimum(), field.maximum()) if isinstance(field, libe57.IntegerNode) else (0, 0)


def _rescaled_fields(scans: list[_Scan]) -> set[str]:
    """Those that become shares of their limits. The others mean the same in every scan, and are usual as they are."""
    rescaled = set[str]()
    for names in (_COLOURS, ("intensity",)):
        ranges = {each for scan in scans for name in names if (each := scan.limits.get(name, (0, 0)))[0] < each[1]}
        is_usual = (
            ranges <= _USUAL_LIMITS if names == _COLOURS else all(low >= 0 and high <= 65535 for low, high in ranges)
        )
        if len(ranges) > 1 or not is_usual:
            rescaled |= set(names)
    return rescaled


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


def _is_only_shifted(scan: _Scan, points: Array) -> bool:
    """Editors store a georeferenced cloud's offset as its pose: long, with no turn, and mostly in round numbers."""
    rises = points[:, 2] / (np.linalg.norm(points, axis=1) + 1e-300)
    if np.count_nonzero(rises > _STEEP) and np.count_nonzero(rises < -_STEEP) > 0.1 * len(rises):
        # A floor below and a ceiling above show a scanner between them.
        return False
    is_long = np.abs(scan.translation).max() >= _LEAST_SHIFT
    is_round = np.array_equal(scan.translation, np.rint(scan.translation))
    is_unturned = np.array_equal(scan.rotation, np.eye(3))
    return bool(
        is_long and is_unturned and (is_round or "rowIndex" not in scan.kinds) and _SPHERICAL[0] not in scan.kinds
    )


def _station(image: Any, scan: _Scan) -> Array:
    """NaN for a merged or photogrammetric cloud, whose pose is only an offset."""
    if "rowIndex" in scan.kinds or _SPHERICAL[0] in scan.kinds or scan.translation.any():
        with closing(_columns(image, scan)) as chunks_of_scan:  # type: ignore[type-var]
            for columns in chunks_of_scan:
                points, is_valid = _local_points(columns)
                is_raw = _SPHERICAL[0] in scan.kinds or ("rowIndex" in scan.kinds and scan.translation.any())
                points = points[is_valid & np.isfinite(points).all(axis=1)]
                if not _is_only_shifted(scan, points) and (is_raw or is_seen_from_origin(points)):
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
