"""Every kind of camera file as nested dictionaries, so that one table of keys serves them all."""

import configparser
import json
import math
import re
import struct
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import InputError
from ..arrays import ArrayFile, is_array_file
from ..paths import existing_file
from ..signatures import refuse_known_kind
from ..text.cells import content_lines
from ..text.decoding import read_small_text
from ..text.layout import find_layout
from ..text.matrices import number_rows, numbers_of
from ..text.table import read_table
from ..text.titles import name_and_unit, titled_places

FORMS = "use a 3 x 3 matrix, 'fx fy cx cy', or one of the camera formats in the manual"
# In the order of their numbers in cameras.bin.
_COLMAP_MODELS = {
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k1",
    "RADIAL": "f cx cy k1 k2",
    "OPENCV": "fx fy cx cy k1 k2 p1 p2",
    "OPENCV_FISHEYE": "fx fy cx cy k1 k2 k3 k4",
    "FULL_OPENCV": "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6",
    "FOV": "fx fy cx cy k1",
    "SIMPLE_RADIAL_FISHEYE": "f cx cy k1",
    "RADIAL_FISHEYE": "f cx cy k1 k2",
    "THIN_PRISM_FISHEYE": "fx fy cx cy k1 k2 p1 p2 k3 k4 s1 s3",
}


def read_entries(file: Path) -> Any:
    if is_array_file(existing_file(file)):
        return _arrays(file)
    if file.suffix.lower() == ".bin":
        return _colmap_binary(file)
    refuse_known_kind(file, "a camera file")
    text = read_small_text(file)
    body = "\n".join(line for _, line in content_lines(text))
    for read in (_xml, _colmap_text, _sections, _frame_metadata, _assignments, _json_or_yaml):
        if entries := read(text, body, file):
            return entries
    return _table(text, file)


def _arrays(file: Path) -> Any:
    arrays = ArrayFile(file)
    small = [name for name, (shape, kind) in arrays.headers.items() if math.prod(shape) <= 16 and not kind.hasobject]
    if len(arrays.headers) > 1 or not {"", "arr_0"} & set(arrays.headers):
        return {name: arrays.load(name).tolist() for name in small}
    ((name, (shape, _)),) = arrays.headers.items()
    if math.prod(shape) > 16:
        raise InputError(f"{file} holds an array of shape {shape}, which is not one camera; {FORMS}")
    return {"K": arrays.load(name).tolist()}


def _xml(text: str, body: str, file: Path) -> Any:
    """OpenCV's FileStorage."""

    def entries(element: ElementTree.Element) -> Any:
        words = (element.text or "").split()
        return {child.tag: entries(child) for child in element} or (words[0] if len(words) == 1 else words)

    try:
        return entries(ElementTree.fromstring(text.lstrip())) if text.lstrip().startswith("<") else None
    except (ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"{file} is truncated or not valid XML ({error}); export it again") from error


def _colmap_camera(model: str, width: object, height: object, values: Any) -> dict[str, Any]:
    """Under nerfstudio's keys: both put the first pixel's centre at (0.5, 0.5)."""
    named = dict(zip(_COLMAP_MODELS[model].split(), values, strict=False))
    focal = {"fl_x": named.pop("fx", named.get("f")), "fl_y": named.pop("fy", named.get("f"))}
    return named | focal | {"w": width, "h": height, "camera_model": model}


def _colmap_text(text: str, body: str, file: Path) -> Any:
    rows = [line.split() for line in body.splitlines()]
    return {
        row[0]: _colmap_camera(row[1], row[2], row[3], row[4:]) for row in rows if row[6:] and row[1] in _COLMAP_MODELS
    }


def _colmap_binary(file: Path) -> Any:
    cameras = {}
    try:
        with file.open("rb") as stream:
            for _ in range(*struct.unpack("<Q", stream.read(8))):
                name, number, width, height = struct.unpack("<IIQQ", stream.read(24))
                model, names = list(_COLMAP_MODELS.items())[number]
                count = len(names.split())
                cameras[name] = _colmap_camera(
                    model, width, height, struct.unpack(f"<{count}d", stream.read(8 * count))
                )
            if stream.read(1):
                raise InputError(f"{file} holds more cameras than it states, or is not COLMAP's; export cameras.txt")
    except (struct.error, IndexError) as error:
        raise InputError(f"{file} is not a COLMAP cameras.bin with a known model; export cameras.txt") from error
    return cameras


def _sections(text: str, body: str, file: Path) -> Any:
    """INI, as from a ZED or Orbbec's viewer."""
    if not re.match(r"\s*\[[^\W\d][\w .-]*\]\s*$", body, re.M) or "=" not in body:
        return None
    parser = configparser.ConfigParser(interpolation=None, strict=False, inline_comment_prefixes=("#",))
    try:
        parser.read_string("\n".join(line.strip() for line in body.splitlines()))
    except configparser.Error as error:
        raise InputError(f"{file} is truncated or not a valid INI file; export it again") from error

    def value_of(written: str) -> Any:
        numbers = numbers_of(written)
        return written if numbers is None else numbers if len(numbers) > 1 else numbers[0]

    return {name: {key: value_of(each) for key, each in parser[name].items()} for name in parser.sections()}


def _frame_metadata(text: str, body: str, file: Path) -> Any:
    """The lines of `name,value` that RealSense Viewer saves beside a snapshot."""
    if not re.search(r"^Resolution x[,;]", body, re.M):
        return None
    pairs = re.findall(r"^(Resolution [xy]|F[xy]|PP[xy]|Distor[st]ion)[,;](.*?)[,;\s]*$", body, re.M)
    return {name: value.replace(",", ".") for name, value in pairs}


def _assignments(text: str, body: str, file: Path) -> Any:
    """Flat lines of `name = numbers`, as from KITTI, Middlebury, or a person."""
    if "{" in body or re.search(r":\s*$|!!", body, re.M):
        return None
    scalars = re.findall(
        r"\b((?:[fc][xy]|pp[xy])(?:_\w+)?|width|height|[kp]\d)\b[\"']?[ \t]*[=:,;\t ][ \t]*([+-]?[\d.][\w.,+-]*)",
        body,
        re.I,
    )
    lines = [
        (name, numbers_of(rest) or rest.split()) for name, rest in re.findall(r"^([\w.]+)[ \t]*[=:](.*)$", body, re.M)
    ]
    if any(len(cells) in (9, 12) and isinstance(cells[0], float) for _, cells in lines):
        return dict(lines) if len(dict(lines)) == len(lines) else None
    if len(scalars) >= 4 and len(dict(scalars)) == len(scalars) and "[" not in body:
        return dict(lines) | {name: value.rstrip(",").replace(",", ".") for name, value in scalars}
    return None


def _json_or_yaml(text: str, body: str, file: Path) -> Any:
    if "{" not in body and len(re.findall(r"^\s*[\w.]+\s*:", body, re.M)) < 2:
        return None
    try:
        return json.loads(text)
    except (json.JSONDecodeError, RecursionError):
        # OpenCV's directive is not valid YAML, and BaseLoader builds nothing but strings from its tags.
        cleaned = re.sub(r"^\s*(%YAML|//).*$", "", text, flags=re.M).expandtabs(2)
    import yaml

    try:
        return next((each for each in yaml.load_all(cleaned, yaml.BaseLoader) if isinstance(each, dict)), None)
    except (yaml.YAMLError, RecursionError) as error:
        if "{" not in body and file.suffix.lower() not in (".yaml", ".yml"):
            return None
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{file}{place}: truncated or not valid JSON or YAML; export it again") from error


def _table(text: str, file: Path) -> Any:
    layout = find_layout(text, ("fx", "fy"))
    if layout is not None and titled_places(layout.titles, ("fx", "fy")) is not None:
        table = read_table(text, file, ("fx", "fy"))
        names = [name_and_unit(title)[0] for title in table.titles]
        lines = zip(*(each.values.tolist() for each in table.columns), strict=True)
        return {number: dict(zip(names, line, strict=True)) for number, line in enumerate(lines, 1)}
    rows = number_rows(text, file)
    values, widths = [value for row in rows for value in row], [len(row) for row in rows]
    if widths[:3] == [3, 3, 3] and widths[3:] in ([4], [5], [8]):
        return {"K": rows[:3], "D": rows[3]}
    if len(values) == 9 and not any(values[2:6:3]) and any(values[6:8]):
        raise InputError(f"{file}: the camera matrix is transposed: cx and cy belong in the last column")
    if len(values) == 4 or (len(values) in (9, 12, 16) and len(set(widths)) == 1):
        return {"K": values}
    raise InputError(f"{file}: found {len(values)} numbers in {len(rows)} rows, which is not a camera; {FORMS}")
