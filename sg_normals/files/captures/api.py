"""Photometric stereo captures: DiLiGenT's folder layout and RTI .lp files."""

import re
import unicodedata
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.fields import RGB, XYZ
from ...support.limits import MAX_PHOTOGRAPHS, refuse_past
from ...support.notices import named, note
from ...support.validation import Array
from ..images.pixels import IMAGE_SUFFIXES
from ..paths import atomic
from ..text.cells import content_lines
from ..text.decoding import read_small_text
from ..text.matrices import number_cells, number_rows, numbers_of
from ..text.table import counts_rows, read_table, without_blank_columns

# Both layouts have y up and z toward the viewer.
_TO_CAMERA_FRAME = np.array([1, -1, -1])
_FILE_NAME = re.compile(rf"[\"']?(.*?(?:{'|'.join(map(re.escape, IMAGE_SUFFIXES))}))[\"']?(?=$|[\s,;|])(.*)", re.I)


class Capture(NamedTuple):
    photographs: list[Path]
    lights: Array
    intensities: Array | None
    mask: Path | None


def read_capture(path: Path, lights: Path | None = None) -> Capture:
    """`path` is a folder in either layout, or an .lp file. `lights` is an .lp file for the folder's photographs."""
    if lights is not None:
        return _light_positions(lights, path)
    if not path.is_dir():
        return _light_positions(path, path.parent)
    if (directions := _find(path, "light_directions.txt")) is not None:
        return _diligent(path, directions)
    candidates = sorted(file for file in path.iterdir() if file.suffix.lower() == ".lp" and file.name[0] != ".")
    if len(candidates) > 1:
        raise InputError(f"{path} has several .lp files ({', '.join(file.name for file in candidates)}); name one")
    if not candidates:
        raise InputError(
            f"{path} has neither light_directions.txt nor an .lp file, so the lights are unknown; "
            f"give {named('lights')}, which calibrating with a chrome ball writes"
        )
    return _light_positions(candidates[0], path)


def capture_of(files: list[Path], lights: Path) -> Capture:
    """Named photographs, under the lights of an .lp file: by name if it lists them all, and otherwise by order."""
    (names, directions) = _read_lp(lights)
    (photographs, mask) = split_mask(files)
    listed = [PureWindowsPath(name).name.casefold() for _, name in names]
    if all(file.name.casefold() in listed for file in photographs):
        return Capture(
            photographs, directions[[listed.index(file.name.casefold()) for file in photographs]], None, mask
        )
    if len(photographs) != len(names):
        raise InputError(f"{lights} has {len(names)} lights for {len(photographs)} photographs; give one for each")
    return _by_order(lights, photographs, directions, mask)


def split_mask(files: list[Path]) -> tuple[list[Path], Path | None]:
    """The photographs, with their numbers rising, and the mask that goes with them."""
    photographs = sorted((file for file in files if not _is_mask(file)), key=_natural_order)
    named = [file for file in files if _is_mask(file)]
    return photographs, named[0] if len(named) == 1 else _mask_beside(photographs[0]) if photographs else None


def write_light_positions(path: Path, files: list[Path], lights: Array) -> None:
    lines = (
        f"{file.name} {x:.6f} {y:.6f} {z:.6f}\n"
        for file, (x, y, z) in zip(files, lights * _TO_CAMERA_FRAME, strict=True)
    )
    with atomic(path) as partial:
        partial.write_text(f"{len(files)}\n{''.join(lines)}", "utf-8")


def images_in(folder: Path) -> list[Path]:
    return [file for file in folder.iterdir() if file.suffix.lower() in IMAGE_SUFFIXES and file.name[0] != "."]


def _is_mask(file: Path) -> bool:
    return re.search(r"(^|[\W_])mask$", file.stem, re.I) is not None


def _mask_beside(photograph: Path) -> Path | None:
    """gray.mask.png for gray.7.png, or else mask.png."""
    own = re.sub(r"\d+$", "mask", photograph.stem)
    return (_find(photograph.parent, f"{own}.png") if own != photograph.stem else None) or _find(
        photograph.parent, "mask.png"
    )


def _natural_order(file: Path) -> list[object]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", file.name.casefold()))]


def _find(folder: Path, name: str) -> Path | None:
    """The file of that name, ignoring case and Unicode composition as Windows and macOS do."""
    if (folder / name).is_file():
        return folder / name
    wanted = unicodedata.normalize("NFC", name).casefold()
    return next(
        (file for file in folder.iterdir() if unicodedata.normalize("NFC", file.name).casefold() == wanted), None
    )


def _photograph(listing: Path, folder: Path, line: int, name: str) -> Path:
    # Listings often keep the absolute paths of the computer that made them.
    written = PureWindowsPath(name)
    attempts = [written.name] if written.anchor else [written.as_posix(), written.name]
    for attempt in (*attempts, "/".join(written.parts[-2:]), written.as_posix()):
        if (found := _find(folder, attempt)) is not None:
            return found
    raise InputError(f"{listing}, line {line}: there is no image '{name}' in {folder}")


def _listed_files(listing: Path) -> list[tuple[int, str, str]]:
    """Each line's number, file name and the rest of it. Lines above the first file name are titles."""
    entries = []
    for number, raw in enumerate(read_small_text(listing).split("\n"), 1):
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


def _three_columns(file: Path, names: tuple[str, ...]) -> Array:
    table = without_blank_columns(read_table(read_small_text(file), file, names))
    places = table.places(names, "rename them")
    has_names = table.columns[0].is_text or counts_rows(table.columns[0])
    if places is None and len(table.columns) != 3 and not (len(table.columns) == 4 and has_names):
        raise InputError(
            f"{file} has {len(table.columns)} numbers a line; give {' '.join(names)}, or title the columns"
        )
    return table.vectors(places or [-3, -2, -1])


def _one_row_each(file: Path, values: Array, count: int) -> Array:
    if len(values) != count:
        raise InputError(f"{file} has {len(values)} rows for {count} images; give one row an image")
    return values


def read_intensities(file: Path, count: int) -> Array:
    """(count, 1) or (count, 3)."""
    text = read_small_text(file)
    is_single = {len(number_cells(line)) for _, line in content_lines(text)[-count:]} == {1}
    return _one_row_each(file, np.array(number_rows(text, file)) if is_single else _three_columns(file, RGB), count)


def _diligent(folder: Path, directions: Path) -> Capture:
    listing, intensities = _find(folder, "filenames.txt"), _find(folder, "light_intensities.txt")
    if listing is None:
        raise InputError(f"{folder} has no filenames.txt; list the images in the order of {directions.name}")
    files = [_photograph(listing, folder, line, name) for line, name, _ in _listed_files(listing)]
    return Capture(
        files,
        _one_row_each(directions, _three_columns(directions, XYZ), len(files)) * _TO_CAMERA_FRAME,
        None if intensities is None else read_intensities(intensities, len(files)),
        _find(folder, "mask.png"),
    )


def _read_lp(listing: Path) -> tuple[list[tuple[int, str]], Array]:
    """Each entry's line and name, and the lights."""
    entries = _listed_files(listing)
    lights = []
    for line, _, rest in entries:
        light = numbers_of(rest.strip(",;|\t "))
        if light is None or len(light) != 3:
            raise InputError(f"{listing}, line {line}: expected a file name and then x y z, found '{rest.strip()}'")
        lights.append(light)
    stated = [line.strip('"') for number, line in content_lines(read_small_text(listing)) if number < entries[0][0]]
    count = next((int(line) for line in stated if line.isdigit()), len(entries))
    if count > len(entries):
        raise InputError(f"{listing} lists {len(entries)} images, not the number it starts with; it may be truncated")
    if count < len(entries):
        note(f"{listing} starts with the number {count}, so its {len(entries) - count} further lines are not used")
    return [(line, name) for line, name, _ in entries[:count]], np.array(lights[:count]) * _TO_CAMERA_FRAME


def _light_positions(listing: Path, folder: Path) -> Capture:
    (names, lights) = _read_lp(listing)
    files = []
    try:
        for line, name in names:
            files.append(_photograph(listing, folder, line, name))
    except InputError:
        series = _series(folder)
        if files and len(files) == len(names) - 1 and any(set(each) == set(files) for each in series):
            note(f"{listing}: its last image, '{names[-1][1]}', is not there, and is left out")
        elif not files and len(fitting := [each for each in series if len(each) == len(names)]) == 1:
            return _by_order(listing, fitting[0], lights, _mask_beside(fitting[0][0]))
        else:
            raise
    return Capture(files, lights[: len(files)], None, _mask_beside(files[0]))


def _series(folder: Path) -> list[list[Path]]:
    """The folder's photographs, in groups whose names differ only in their numbers."""
    groups: dict[str, list[Path]] = {}
    for file in split_mask(images_in(folder))[0]:
        groups.setdefault(re.sub(r"\d+", "", file.name.casefold()), []).append(file)
    return list(groups.values())


def _by_order(listing: Path, files: list[Path], lights: Array, mask: Path | None) -> Capture:
    note(f"{listing} names other images, so its lights go by order to {files[0].name} ... {files[-1].name}")
    return Capture(files, lights, None, mask)
