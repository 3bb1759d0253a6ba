"""`read_camera`: chooses among a file's cameras, and checks the choice against the image."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...geometry.cameras import TERM_COUNTS, Pinhole, off_centre, too_wide
from ...geometry.ray_camera import RayCamera
from ...support.notices import Option, named, note, warn
from ..paths import PathLike
from .containers import FORMS, read_entries
from .keys import Calibration, find_cameras, owner_of
from .sensors import sensor_cameras

# How far the principal point may be from the image's centre, as a share of its side, without a remark.
_OFF_CENTRE = 0.17
_MOST_LISTED = 12


# The rare RayCamera is typed as Any, so that a program for pinholes needs no narrowing.
def read_camera(
    path: PathLike, *, shape: tuple[int, ...] | None = None, name: str | None = None, distortion: bool | None = None
) -> Pinhole | Any:
    """Read a camera from a plain matrix, a calibration program's file, or a sensor's own.

    Parameters
    ----------
    path : str or path
    shape : (H, W), optional
        Of the image. It picks among a sensor's modes. A file that states another resolution is then an error, and a
        principal point far from the centre is an `InputWarning`.
    name : str, optional
        Picks one of several cameras. Without it, the one of that shape is taken, or else the depth camera.
    distortion : bool, optional
        True applies the file's lens. False says that the image is rectified, and takes a ROS file's projection matrix.
        By default the lens is applied if the format defines its images as raw, as COLMAP's, nerfstudio's, Kalibr's and
        an Azure Kinect's do. Where a format serves both kinds, it is not applied, with a warning.

    Returns
    -------
    camera : Pinhole or RayCamera
        A fisheye is a `RayCamera`, whose depth images hold the range. It needs `shape` unless the file states it.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> np.savetxt("K.txt", [[525, 0, 319.5], [0, 525, 239.5], [0, 0, 1]])
    >>> sg.read_camera("K.txt", shape=(480, 640))
    Pinhole(fx=525.0, fy=525.0, cx=319.5, cy=239.5, distortion=())
    """
    return read_calibration(Path(path), shape, name, distortion).in_use


def read_calibration(
    file: Path, shape: tuple[int, ...] | None, name: str | None, distortion: bool | None
) -> Calibration:
    entries = read_entries(file)
    size = None if shape is None else (shape[0], shape[1])
    try:
        calibration = _chosen(sensor_cameras(entries) or find_cameras(entries), size, name, file)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    if distortion is False and calibration.rectified is not None:
        note(f"{file}: the image is rectified, so its projection matrix was taken, and not the raw camera matrix")
        calibration = calibration._replace(camera=calibration.rectified)
    elif distortion is False and calibration.lacks_rectified:
        warn(
            f"{file} has only the raw cameras; the sensor's SDK gives the intrinsics of its rectified images and depth"
        )
    calibration = _in_pixels(_scaled(calibration, size, file), size, file)
    if size is not None:
        _check_size(calibration, size, file)
    return calibration if distortion is False else _with_lens(calibration, size, file, apply=bool(distortion))


def _with_lens(calibration: Calibration, size: tuple[int, int] | None, file: Path, *, apply: bool) -> Calibration:
    shape = size or calibration.shape
    if calibration.is_fisheye and shape is not None:
        if not apply:
            choice = f"confirms this, and {named('distortion', False)} is for a rectified image"
            warn(
                f"{file} is for a fisheye, so its image is taken as raw, and its depth as range",
                Option("distortion", True),
                choice,
            )
        return calibration._replace(rays=_fisheye(calibration.camera, shape, calibration.distortion))
    if calibration.is_fisheye:
        problem = f"{file} is for a fisheye, which cannot be applied without the image's size; give {named('shape')}"
        if apply:
            raise InputError(problem)
        warn(problem)
    elif calibration.model:
        problem = (
            f"{file} has lens distortion of a kind that cannot be applied ({calibration.model}); rectify the image"
        )
        if apply:
            raise InputError(problem)
        warn(problem)
    elif apply and not calibration.states_lens:
        warn(f"{named('distortion', True)} was given, but {file} has no lens coefficients, so no lens is applied")
    elif apply or calibration.has_raw_images:
        if calibration.distortion and not apply:
            note(f"{file} is for raw images, so its lens is applied", Option("distortion", False))
        count = next(each for each in TERM_COUNTS if each >= len(calibration.distortion))
        terms = (*calibration.distortion, *[0.0] * count)[:count]
        return calibration._replace(camera=replace(calibration.camera, distortion=terms))
    elif calibration.distortion or calibration.rectified is not None:
        unused = f"lens distortion {list(calibration.distortion)}" if calibration.distortion else "a projection matrix"
        choice = f"is for a raw image, and {named('distortion', False)} for a rectified one"
        warn(f"{file} has {unused}, which is not applied", Option("distortion", True), choice)
    return calibration


@lru_cache(maxsize=1)
def _fisheye(plain: Pinhole, shape: tuple[int, int], terms: tuple[float, ...]) -> RayCamera:
    """Kept, since a batch reads its camera for every frame."""
    return RayCamera.from_fisheye(plain.matrix, shape, distortion=terms)


def _chosen(found: dict[str, Calibration], size: tuple[int, int] | None, name: str | None, file: Path) -> Calibration:
    if not found:
        raise InputError(f"it holds no complete intrinsics; {FORMS}")
    listed = ", ".join([*list(found)[:_MOST_LISTED], "..."] if len(found) > _MOST_LISTED else found)
    if name is not None:
        left = _of_size(_named(list(found), str(name)), found, size)
        if len({found[key] for key in left}) != 1:
            raise InputError(f"'{name}' does not name one of its cameras; choose from {listed}")
        return found[left[0]]
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    left = _of_size(list(found), found, size)
    # A ZED's depth is its left camera's.
    left = [key for key in left if "depth" in key.lower() or key.startswith("LEFT_CAM_")] or left
    if len({found[key] for key in left}) == 1:
        note(f"{file}: took the camera '{left[0]}' of {listed}", "camera_name", "picks another")
    elif left[0] == "main" or left[:2] == ["1", "2"] == [key for key in found if key.isdigit()]:
        warn(f"{file} holds several cameras ({listed}), and the first was taken", "camera_name", "picks another")
    elif size is not None and all(each.shape not in (None, size) and not each.is_scalable for each in found.values()):
        raise InputError(f"none of its cameras ({listed}) is for a resolution of {size[1]} x {size[0]}")
    else:
        raise InputError(f"it holds several cameras ({listed}); choose one with {named('camera_name')}")
    return found[left[0]]


def _of_size(keys: list[str], found: dict[str, Calibration], size: tuple[int, int] | None) -> list[str]:
    """Those that state this size; or else that can be scaled to it; or else all."""
    exact = [key for key in keys if size is not None and found[key].shape == size]
    return exact or [key for key in keys if _scales_to(found[key], size)] or keys


def _scales_to(calibration: Calibration, size: tuple[int, int] | None) -> bool:
    shape = calibration.shape
    if not calibration.is_scalable or shape is None or size is None:
        return False
    # A mode with all the sensor's columns, or half of them, only leaves rows out.
    is_cropped = shape[1] in (size[1], 2 * size[1]) and size[0] * shape[1] < shape[0] * size[1]
    return shape != size and (is_cropped or shape[0] * size[1] == shape[1] * size[0])


def _scaled(calibration: Calibration, size: tuple[int, int] | None, file: Path) -> Calibration:
    if size is None or not _scales_to(calibration, size):
        return calibration
    note(f"{file}: the intrinsics were scaled, and cropped about the centre, to {size[1]} x {size[0]}")
    return calibration.resized(*size)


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
    camera = calibration.camera
    size = calibration.shape or size
    if 0 < camera.cx < 1 and 0 < camera.cy < 1 and (size is None or min(size) > 4):
        if size is None:
            warn(f"{file}: the intrinsics look normalised; give the image's shape, or multiply them by its size")
            return calibration
        warn(f"{file}: the intrinsics look normalised, and were multiplied by the size, {size[1]} x {size[0]}")
        pixels = Pinhole(camera.fx * size[1], camera.fy * size[0], camera.cx * size[1] - 0.5, camera.cy * size[0] - 0.5)
        return calibration._replace(camera=pixels)
    if not calibration.model and (problem := too_wide(camera, 2 * camera.cx if size is None else size[1])):
        warn(f"{file}: {problem}")
    return calibration


def _check_size(calibration: Calibration, size: tuple[int, int], file: Path) -> None:
    camera, (height, width) = calibration.camera, size
    if calibration.shape is not None and calibration.shape != size:
        raise InputError(
            f"{file} is for a resolution of {calibration.shape[1]} x {calibration.shape[0]} but the image is "
            f"{width} x {height}; use the intrinsics of that resolution"
        )
    if calibration.shape is None and max(abs(camera.cx / width - 0.5), abs(camera.cy / height - 0.5)) > _OFF_CENTRE:
        warn(f"{file}: {off_centre(camera, size)}")
