"""`read_camera`: chooses among a file's cameras, and checks the choice against the image."""

import math
import re
from dataclasses import replace
from pathlib import Path

from ...cameras import Pinhole
from ...errors import InputError
from ...support.notices import Option, named, note, warn
from ..paths import PathLike
from .containers import FORMS, read_entries
from .keys import Calibration, find_cameras, owner_of

# How far the principal point may be from the image's centre, as a share of its side, without a remark.
_OFF_CENTRE = 0.17
# No pinhole camera sees more degrees than this.
_WIDEST_VIEW = 140
_MOST_LISTED = 12


def read_camera(
    path: PathLike, *, shape: tuple[int, ...] | None = None, name: str | None = None, distortion: bool | None = None
) -> Pinhole:
    """Read pinhole intrinsics.

    `shape` is that of the image they are for. A file that states another resolution is then an error, and
    a principal point far from the centre is an `InputWarning`.
    Many images are already rectified, so the file's lens is applied only if `distortion` is True; False says that
    the image is rectified, and takes a ROS file's projection matrix.
    `name` picks one of several cameras. Without it, the one of that shape is taken, or else the depth camera.
    """
    return read_calibration(Path(path), shape, name, distortion).camera


def read_calibration(
    file: Path, shape: tuple[int, ...] | None, name: str | None, distortion: bool | None
) -> Calibration:
    entries, size = read_entries(file), None if shape is None else (shape[0], shape[1])
    try:
        calibration = _chosen(find_cameras(entries), size, name, file)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    if distortion is False and calibration.rectified is not None:
        note(f"{file}: the image is rectified, so its projection matrix was taken, and not the raw camera matrix")
        calibration = calibration._replace(camera=calibration.rectified)
    calibration = _in_pixels(calibration, size, file)
    if size is not None:
        _check_size(calibration, size, file)
    return calibration if distortion is False else _with_lens(calibration, file, apply=bool(distortion))


def _with_lens(calibration: Calibration, file: Path, *, apply: bool) -> Calibration:
    if calibration.model:
        problem = (
            f"{file} has lens distortion of a kind that cannot be applied ({calibration.model}); rectify the image"
        )
        if apply:
            raise InputError(problem)
        warn(problem)
    elif apply:
        terms = (*calibration.distortion, *[0.0] * 8)[: next(n for n in (4, 5, 8) if n >= len(calibration.distortion))]
        return calibration._replace(camera=replace(calibration.camera, distortion=terms))
    elif calibration.distortion or calibration.rectified is not None:
        unused = f"lens distortion {list(calibration.distortion)}" if calibration.distortion else "a projection matrix"
        choice = f"is for a raw image, and {named('distortion', False)} for a rectified one"
        warn(f"{file} has {unused}, which is not applied", Option("distortion", True), choice)
    return calibration


def _chosen(found: dict[str, Calibration], size: tuple[int, int] | None, name: str | None, file: Path) -> Calibration:
    if not found:
        raise InputError(f"it holds no complete intrinsics; {FORMS}")
    listed = ", ".join(list(found)[:_MOST_LISTED]) + ", ..." * (len(found) > _MOST_LISTED)
    if name is not None:
        left = _named(list(found), str(name))
        if len({found[key] for key in left}) != 1:
            raise InputError(f"'{name}' does not name one of its cameras; choose from {listed}")
        return found[left[0]]
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    left = [key for key in found if size is not None and found[key].shape == size] or list(found)
    left = [key for key in left if "depth" in key.lower()] or left
    if len({found[key] for key in left}) == 1:
        note(f"{file}: took the camera '{left[0]}' of {listed}", "camera_name", "picks another")
    elif left[0] == "main" or left[:2] == ["1", "2"] == [key for key in found if key.isdigit()]:
        warn(f"{file} holds several cameras ({listed}), and the first was taken", "camera_name", "picks another")
    else:
        raise InputError(f"it holds several cameras ({listed}); choose one with {named('camera_name')}")
    return found[left[0]]


def _named(keys: list[str], name: str) -> list[str]:
    """The cameras of that name; or else whose key it is, as M2 is camera 2's; or else whose names hold its words."""
    whole = [key for key in keys if key == name] or [key for key in keys if _words(key) == _words(name)]
    by_key = [key for key in keys if key.rpartition("/")[2] == owner_of(name)]
    return whole or by_key or [key for key in keys if _words(name).strip() and _words(name) in _words(key)]


def _words(name: str) -> str:
    """Whole words and whole numbers, each between spaces, so that 2 is found in cam02 but not in 12."""
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return f" {' '.join(str(int(part)) if part.isdecimal() else part for part in parts)} "


def _in_pixels(calibration: Calibration, size: tuple[int, int] | None, file: Path) -> Calibration:
    camera, size = calibration.camera, calibration.shape or size
    if 0 < camera.cx < 1 and 0 < camera.cy < 1 and (size is None or min(size) > 4):
        if size is None:
            warn(f"{file}: the intrinsics look normalised; give the image's shape, or multiply them by its size")
            return calibration
        warn(f"{file}: the intrinsics look normalised, and were multiplied by the size, {size[1]} x {size[0]}")
        pixels = Pinhole(camera.fx * size[1], camera.fy * size[0], camera.cx * size[1] - 0.5, camera.cy * size[0] - 0.5)
        return calibration._replace(camera=pixels)
    view = 2 * math.degrees(math.atan((camera.cx if size is None else size[1] / 2) / camera.fx))
    if view > _WIDEST_VIEW and not calibration.model:
        warn(
            f"{file}: a focal length of {camera.fx:g} pixels would see {view:.0f} degrees; if it is in millimetres, "
            "multiply it by the image's width over the sensor's"
        )
    return calibration


def _check_size(calibration: Calibration, size: tuple[int, int], file: Path) -> None:
    camera, (height, width) = calibration.camera, size
    if calibration.shape is not None and calibration.shape != size:
        raise InputError(
            f"{file} is for a resolution of {calibration.shape[1]} x {calibration.shape[0]} but the image is "
            f"{width} x {height}; use the intrinsics of that resolution"
        )
    if calibration.shape is None and max(abs(camera.cx / width - 0.5), abs(camera.cy / height - 0.5)) > _OFF_CENTRE:
        warn(
            f"{file}: the principal point ({camera.cx:g}, {camera.cy:g}) is far from the centre of this {width} x "
            f"{height} image; unless it is a crop, the intrinsics are for another resolution"
        )
