"""The camera and mask options that every command shares."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from ..errors import InputError
from ..files.cameras.api import read_calibration
from ..files.cameras.keys import Calibration
from ..files.images.api import read_mask_pixels
from ..geometry.cameras import Camera, Orthographic, Pinhole, mismatch
from ..geometry.ray_camera import RayCamera
from ..support.notices import collected, notice, repeat, warn
from ..support.pixels import decode_mask, mask_coverage
from ..support.validation import Array, finite_number, positive_number, scalar_image
from .options import option, refuse_unused

MaskPath = Annotated[
    Path | None, option("Input", "An image that is white, or opaque, on the pixels to use; or a folder of them.")
]


class Mask(NamedTuple):
    """(H, W): the pixels to use, and how much of each is covered. Both are None without a mask."""

    inside: Array | None = None
    coverage: Array | None = None


@dataclass(frozen=True)
class View:
    camera: Annotated[
        Path | None, option("Input", "Intrinsics: a 3x3 matrix, 'fx fy cx cy', or a calibration file such as OpenCV's.")
    ] = None
    camera_name: Annotated[str | None, option("Input", "Which camera, if the file holds several.", metavar="NAME")] = (
        None
    )
    distortion: Annotated[
        bool | None,
        option(
            "Input", "The image is raw, so apply the file's lens; or it is rectified.", "--distortion/--no-distortion"
        ),
    ] = None
    fov: Annotated[
        float | None, option("Input", "The horizontal field of view, instead of --camera.", metavar="DEGREES")
    ] = None
    panorama: Annotated[bool, option("Input", "An equirectangular image of 360 by 180 degrees.", "--panorama")] = False
    fisheye: Annotated[
        float | None, option("Input", "An equidistant fisheye that sees this much across the image.", metavar="DEGREES")
    ] = None
    beams: Annotated[
        str | None,
        option(
            "Input", "A spinning lidar's angle for each row, or for the top and bottom ones: 15,-15.", metavar="DEGREES"
        ),
    ] = None
    pixel_size: Annotated[
        float | None,
        option("Input", "An orthographic view with pixels this wide, instead of --camera.", metavar="LENGTH"),
    ] = None
    mask: MaskPath = None

    def __post_init__(self) -> None:
        views = self.camera, self.fov, self.panorama or None, self.fisheye, self.beams, self.pixel_size
        if sum(each is not None for each in views) > 1:
            raise InputError(
                "--camera, --fov, --panorama, --fisheye, --beams and --pixel-size exclude each other; give one"
            )
        if self.camera is None:
            refuse_unused("a view without --camera", self, "camera_name", "distortion")

    @property
    def is_perspective(self) -> bool:
        return self.camera is not None or self.fov is not None or self._is_wide

    @property
    def _is_wide(self) -> bool:
        return self.panorama or self.fisheye is not None or self.beams is not None

    @property
    def is_given(self) -> bool:
        return self.is_perspective or self.pixel_size is not None

    def calibration(self, shape: tuple[int, ...]) -> Calibration | None:
        if self.camera is not None:
            with collected() as notices:
                calibration = read_calibration(self.camera, shape, self.camera_name, self.distortion)
            # The estimator that gets the camera gives this warning itself.
            problem = notice(f"{self.camera}: {mismatch(calibration.camera, shape)}")
            repeat(notices._replace(warnings=[each for each in notices.warnings if each != problem]))
            return calibration
        return None if self.fov is None else Calibration(Pinhole.from_fov(self.fov, shape))

    def load_camera(self, shape: tuple[int, ...]) -> Camera:
        return self.camera_of(self.calibration(shape), shape)

    def camera_of(self, calibration: Calibration | None, shape: tuple[int, ...]) -> Camera:
        if self._is_wide:
            return _wide_camera(self.fisheye, self.beams, shape[:2])
        return calibration.in_use if calibration else Orthographic(1.0 if self.pixel_size is None else self.pixel_size)

    def load_mask(self, shape: tuple[int, ...]) -> Mask:
        return load_mask(self.mask, shape)


@lru_cache(maxsize=1)
def _wide_camera(fisheye: float | None, beams: str | None, shape: tuple[int, ...]) -> RayCamera:
    """A panorama unless one of the others is given. It is kept for a batch's next frame."""
    rows, columns = shape
    if fisheye is not None:
        focal = columns / np.radians(positive_number(fisheye, "--fisheye"))
        return RayCamera.from_fisheye(Pinhole(focal, focal, (columns - 1) / 2, (rows - 1) / 2).matrix, shape)
    if beams is None:
        if columns != 2 * rows:
            warn(
                f"A whole panorama is twice as wide as high, and this is {columns} x {rows}; for a strip, give --beams"
            )
        return RayCamera.from_panorama(shape)
    angles = [finite_number(each, "each of --beams") for each in beams.replace(",", " ").split()]
    if len(angles) not in (2, rows):
        raise InputError(f"--beams has {len(angles)} angles but the image has {rows} rows; give one a row, or two")
    return RayCamera.from_beams(np.linspace(angles[0], angles[1], rows) if len(angles) == 2 else angles, columns)


def load_mask(path: Path | None, shape: tuple[int, ...]) -> Mask:
    if path is None:
        return Mask()
    pixels = read_mask_pixels(path)
    name = f"the mask {path}"
    return Mask(scalar_image(decode_mask(pixels, name), name, shape[:2]), mask_coverage(pixels))
