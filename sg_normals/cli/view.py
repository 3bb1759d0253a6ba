"""The camera and mask options that every command shares."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

from ..errors import InputError
from ..files.cameras.api import read_calibration
from ..files.cameras.keys import Calibration
from ..files.images.api import read_mask_pixels
from ..geometry.cameras import Camera, Orthographic, Pinhole, mismatch
from ..support.notices import collected, notice, repeat
from ..support.pixels import decode_mask, mask_coverage
from ..support.validation import Array, scalar_image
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
    pixel_size: Annotated[
        float | None,
        option("Input", "An orthographic view with pixels this wide, instead of --camera.", metavar="LENGTH"),
    ] = None
    mask: MaskPath = None

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.camera, self.fov, self.pixel_size)) > 1:
            raise InputError("--camera, --fov and --pixel-size (orthographic) exclude each other; give one")
        if self.camera is None:
            refuse_unused("a view without --camera", self, "camera_name", "distortion")

    @property
    def is_perspective(self) -> bool:
        return self.camera is not None or self.fov is not None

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
        calibration = self.calibration(shape)
        return calibration.camera if calibration else Orthographic(1.0 if self.pixel_size is None else self.pixel_size)

    def load_mask(self, shape: tuple[int, ...]) -> Mask:
        return load_mask(self.mask, shape)


def load_mask(path: Path | None, shape: tuple[int, ...]) -> Mask:
    if path is None:
        return Mask()
    pixels = read_mask_pixels(path)
    name = f"the mask {path}"
    return Mask(scalar_image(decode_mask(pixels, name), name, shape[:2]), mask_coverage(pixels))
