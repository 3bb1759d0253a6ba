"""Intrinsics as text matrices, `fx fy cx cy`, and Open3D, OpenCV, ROS or RealSense documents."""

import json
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..cameras import Pinhole
from ..errors import InputError, InputWarning
from .paths import PathLike
from .text import content_lines, number_rows, read_text

_MATRIX_KEYS = ("intrinsicmatrix", "cameramatrix", "k", "camk", "intrinsics", "intrinsic", "mtx", "m1")
_DISTORTION_KEYS = ("distortioncoefficients", "distcoeffs", "distcoeff", "distortion", "coeffs", "dist", "d", "d1")
_DISTORTION_TERMS = ("k1", "k2", "k3", "k4", "p1", "p2")
_FORMS = "use a 3 x 3 matrix, 'fx fy cx cy', or an Open3D, OpenCV, ROS or RealSense file"
# How far the principal point may be from the image's centre, as a share of its side, without a remark.
_OFF_CENTRE = 0.17


class _Calibration(NamedTuple):
    camera: Pinhole
    shape: tuple[int, int] | None = None
    distortion: tuple[float, ...] = ()


def read_camera(path: PathLike, *, shape: tuple[int, ...] | None = None) -> Pinhole:
    """Read pinhole intrinsics.

    `shape` is that of the image they are for. A file that states another resolution is then an error, and
    a principal point far from the centre is an `InputWarning`. So is lens distortion, which is not applied.
    """
    file, text = Path(path), read_text(path)
    calibration = _parse(text, file)
    if any(calibration.distortion):
        warnings.warn(
            f"{file} has lens distortion {list(calibration.distortion)}, which is not applied; "
            "undistort the image first",
            InputWarning,
            stacklevel=2,
        )
    camera = calibration.camera
    if shape is None:
        return camera
    height, width = shape[:2]
    if calibration.shape not in (None, (height, width)):
        assert calibration.shape is not None
        raise InputError(
            f"{file} is for a resolution of {calibration.shape[1]} x {calibration.shape[0]} but the image is "
            f"{width} x {height}; use the intrinsics of that resolution"
        )
    if calibration.shape is None and max(abs(camera.cx / width - 0.5), abs(camera.cy / height - 0.5)) > _OFF_CENTRE:
        warnings.warn(
            f"{file}: the principal point ({camera.cx:g}, {camera.cy:g}) is far from the centre of this {width} x "
            f"{height} image; unless it is a crop, the intrinsics are for another resolution",
            InputWarning,
            stacklevel=2,
        )
    return camera


def _parse(text: str, file: Path) -> _Calibration:
    document = _document(text, file)
    table = None if document is not None else number_rows(text, file)
    try:
        if table is None:
            return _from_document(document)
        return _from_table(table[0], [row.values for row in table[1]])
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except (ValueError, TypeError) as error:
        raise InputError(f"{file}: the intrinsics are not plain numbers ({error}); {_FORMS}") from error


def _document(text: str, file: Path) -> Any:
    """The file as nested dictionaries, or None if it is a table of numbers."""
    import yaml

    body = "\n".join(line for _, line in content_lines(text))
    if "{" not in body:
        pairs = re.findall(
            r"\b(fx|fy|cx|cy|width|height|[kp]\d)\b[\"']?[ \t]*[=:,;\t ][ \t]*([+-]?[\d.][\w.,+-]*)", body, re.I
        )
        if len(pairs) >= 4 and len({key for key, _ in pairs}) == len(pairs) and not re.search(r":\s*$|\[", body, re.M):
            return {key: value.rstrip(",").replace(",", ".") for key, value in pairs}
        if not re.search(r"^[\w.]+\s*:", body, re.M) or len(re.findall(r"^\s*[\w.]+\s*:", body, re.M)) < 2:
            return None
    try:
        return json.loads(text)
    except (json.JSONDecodeError, RecursionError):
        # OpenCV's directive is not valid YAML, and BaseLoader builds nothing but strings from its tags.
        cleaned = re.sub(r"^\s*(%YAML|//).*$", "", text, flags=re.M).expandtabs(2)
    try:
        return next((each for each in yaml.load_all(cleaned, yaml.BaseLoader) if isinstance(each, dict)), None)
    except (yaml.YAMLError, RecursionError) as error:
        if "{" not in body and file.suffix.lower() not in (".yaml", ".yml"):
            return None
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{file}{place}: truncated or not valid JSON or YAML; export it again") from error


def _from_table(title: list[str], rows: list[list[float]]) -> _Calibration:
    values, names = [value for row in rows for value in row], [name.lower() for name in title]
    if len(rows) == 1 and len(names) == len(values) and {"fx", "fy"} <= set(names):
        return _from_document(dict(zip(names, values, strict=True)))
    if len(values) == 4:
        return _Calibration(Pinhole(*values))
    if len(values) == 9 and len({len(row) for row in rows}) == 1:
        return _Calibration(Pinhole.from_matrix(np.reshape(values, (3, 3))))
    if [len(row) for row in rows[:3]] == [3, 3, 3] and len(rows) == 4 and len(rows[3]) in (4, 5, 8):
        return _Calibration(Pinhole.from_matrix(rows[:3]), None, tuple(rows[3]))
    if [len(row) for row in rows] in ([4] * 3, [4] * 4) and not any(row[3] for row in rows[:3]):
        return _Calibration(Pinhole.from_matrix(np.array(rows)[:3, :3]))
    raise InputError(f"found {len(values)} numbers in {len(rows)} rows, which is not a camera; {_FORMS}")


def _from_document(document: Any) -> _Calibration:
    found = _calibrations(document, "", 0)
    depth_only = {name: each for name, each in found.items() if "depth" in name}
    distinct = set((depth_only or found).values())
    if len(distinct) > 1:
        raise InputError(f"it holds several cameras ({', '.join(found)}); keep only the one for this image")
    if not distinct:
        raise InputError(f"it holds no complete intrinsics; {_FORMS}")
    return distinct.pop()


def _calibrations(node: Any, name: str, level: int) -> dict[str, _Calibration]:
    if isinstance(node, list) and level < 4:
        node = dict(enumerate(node))
    if not isinstance(node, dict) or level > 4:
        return {}
    entries = {re.sub(r"^camera\.|[_\s-]", "", str(key).strip().lower()): value for key, value in node.items()}
    if (camera := _camera(entries)) is not None:
        width, height = (_first(entries, (side, f"image{side}", side[0])) for side in ("width", "height"))
        shape = None if width is None or height is None else (int(float(height)), int(float(width)))
        listed = _first(entries, _DISTORTION_KEYS)
        terms = _numbers(listed) if listed else [float(entries[key]) for key in _DISTORTION_TERMS if key in entries]
        return {name: _Calibration(camera, shape if shape and min(shape) > 0 else None, tuple(terms))}
    found: dict[str, _Calibration] = {}
    for key, value in entries.items():
        found |= _calibrations(value, f"{name}/{key}".lstrip("/"), level + 1)
    return found


def _camera(entries: dict[str, Any]) -> Pinhole | None:
    values = [_first(entries, keys) for keys in (("fx",), ("fy",), ("cx", "ppx"), ("cy", "ppy"))]
    if None not in values:
        return Pinhole(*values)
    for key in _MATRIX_KEYS:
        entry = entries.get(key)
        if isinstance(entry, list) or (isinstance(entry, dict) and "data" in entry):
            numbers = _numbers(entry)
            if len(numbers) == 4:
                return Pinhole(*numbers)
            if len(numbers) != 9:
                raise InputError(f"the camera matrix has {len(numbers)} numbers, not 9")
            matrix = np.reshape(numbers, (3, 3))
            # Open3D stores this key column by column.
            if key == "intrinsicmatrix" and matrix[:2, 2].any():
                raise InputError("intrinsic_matrix is transposed: Open3D's order is fx, 0, 0, 0, fy, 0, cx, cy, 1")
            return Pinhole.from_matrix(matrix.T if key == "intrinsicmatrix" else matrix)
    return None


def _first(entries: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((entries[key] for key in keys if key in entries), None)


def _numbers(entry: Any) -> list[float]:
    if isinstance(entry, dict):
        entry = entry.get("data", list(entry.values()))
    return np.array(entry, float).ravel().tolist()
