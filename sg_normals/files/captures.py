"""Photometric stereo captures: DiLiGenT's folder layout and RTI .lp files."""

import re
import unicodedata
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from ..encoding.pixels import split_alpha, srgb_to_linear, unit_range
from ..errors import InputError
from ..support.limits import MAX_PHOTOGRAPHS, refuse_past
from ..support.validation import Array
from .images import IMAGE_SUFFIXES, read_image
from .text import content_lines, fields, is_number, number_rows, read_text

# Both layouts have y up and z toward the viewer.
_TO_CAMERA_FRAME = np.array([1, -1, -1])
_FILE_NAME = re.compile(rf"[\"']?(.*?(?:{'|'.join(map(re.escape, IMAGE_SUFFIXES))}))[\"']?(?=$|[\s,;|])(.*)", re.I)


class Capture(NamedTuple):
    photographs: list[Path]
    lights: Array
    intensities: Array | None
    mask: Path | None


def read_capture(path: Path) -> Capture:
    """`path` is a folder in either layout, or an .lp file."""
    if not path.is_dir():
        return _light_positions(path)
    if (directions := _find(path, "light_directions.txt")) is not None:
        return _diligent(path, directions)
    candidates = sorted(file for file in path.iterdir() if file.suffix.lower() == ".lp" and file.name[0] != ".")
    if len(candidates) > 1:
        raise InputError(f"{path} has several .lp files ({', '.join(file.name for file in candidates)}); name one")
    if not candidates:
        raise InputError(f"{path} has neither light_directions.txt nor an .lp file, so the lights are unknown")
    return _light_positions(candidates[0])


def read_photographs(files: list[Path], *, srgb: bool | None) -> Array:
    """(K, H, W, C) linear values in 0..1. By default JPEG files are taken as sRGB and others as linear."""
    stack = None
    for index, file in enumerate(files):
        pixels = unit_range(split_alpha(read_image(file).pixels)[0])
        if stack is None:
            stack = np.empty((len(files), *pixels.shape), np.float32)
        if pixels.shape != stack.shape[1:]:
            raise InputError(
                f"{file} has shape {pixels.shape} but {files[0].name} has {stack.shape[1:]}; make them alike"
            )
        encoded = file.suffix.lower() in (".jpg", ".jpeg") if srgb is None else srgb
        stack[index] = srgb_to_linear(pixels) if encoded else pixels
    assert stack is not None
    return stack


def _find(folder: Path, name: str) -> Path | None:
    """The file of that name, ignoring case and Unicode composition as Windows and macOS do."""
    if (folder / name).is_file():
        return folder / name
    wanted = unicodedata.normalize("NFC", name).casefold()
    return next(
        (file for file in folder.iterdir() if unicodedata.normalize("NFC", file.name).casefold() == wanted), None
    )


def _photograph(listing: Path, line: int, name: str) -> Path:
    # Listings often keep the absolute paths of the computer that made them.
    folder, written = listing.parent, PureWindowsPath(name)
    attempts = [written.name] if written.anchor else [written.as_posix(), written.name]
    for attempt in (*attempts, "/".join(written.parts[-2:]), written.as_posix()):
        if (found := _find(folder, attempt)) is not None:
            return found
    raise InputError(f"{listing}, line {line}: there is no image '{name}' in {folder}")


def _listed_files(listing: Path) -> list[tuple[int, str, str]]:
    """Each line's number, file name and the rest of it. Lines above the first file name are titles."""
    entries = []
    for number, raw in enumerate(read_text(listing).split("\n"), 1):
        line = raw.strip()
        if not content_lines(line):
            continue
        if match := _FILE_NAME.match(line):
            entries.append((number, match[1], match[2]))
        elif entries:
            raise InputError(f"{listing}, line {number}: '{line}' does not start with an image's file name")
    if not entries:
        raise InputError(f"{listing} names no images; list one file a line")
    refuse_past(MAX_PHOTOGRAPHS, len(entries), f"photographs in {listing}", "leave some out")
    return entries


def _table(file: Path, names: str, widths: tuple[int, ...], count: int) -> Array:
    rows = number_rows(read_text(file), file, tuple(names))[1]
    for row in rows:
        if len(row.values) not in widths or len(row.values) != len(rows[0].values):
            raise InputError(
                f"{file}, line {row.line}: found {len(row.values)} numbers; give {widths[-1]} on each line"
            )
    if len(rows) != count:
        raise InputError(f"{file} has {len(rows)} rows for {count} images; give one row an image")
    return np.array([row.values for row in rows])


def _diligent(folder: Path, directions: Path) -> Capture:
    listing, intensities = _find(folder, "filenames.txt"), _find(folder, "light_intensities.txt")
    if listing is None:
        raise InputError(f"{folder} has no filenames.txt; list the images in the order of {directions.name}")
    files = [_photograph(listing, line, name) for line, name, _ in _listed_files(listing)]
    return Capture(
        files,
        _table(directions, "xyz", (3,), len(files)) * _TO_CAMERA_FRAME,
        None if intensities is None else _table(intensities, "rgb", (1, 3), len(files)),
        _find(folder, "mask.png"),
    )


def _light_positions(listing: Path) -> Capture:
    entries, lights = _listed_files(listing), []
    for line, _, rest in entries:
        cells = [cell for _, content in content_lines(rest) for cell in fields(content)]
        if len(cells) != 3 or not all(map(is_number, cells)):
            raise InputError(f"{listing}, line {line}: expected a file name and then x y z, found '{rest.strip()}'")
        lights.append([float(cell) for cell in cells])
    stated = [line.strip('"') for number, line in content_lines(read_text(listing)) if number < entries[0][0]]
    if any(line.isdigit() and int(line) != len(entries) for line in stated):
        raise InputError(f"{listing} lists {len(entries)} images, not the number it starts with; it may be truncated")
    files = [_photograph(listing, line, name) for line, name, _ in entries]
    return Capture(files, np.array(lights) * _TO_CAMERA_FRAME, None, _find(listing.parent, "mask.png"))
