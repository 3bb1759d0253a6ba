"""The camera and mask options, and the checks that every command shares."""

from dataclasses import dataclass
from pathlib import Path

from ..cameras import Camera, Orthographic, Pinhole
from ..encoding.pixels import mask_coverage
from ..errors import InputError
from ..files.cameras.api import read_calibration
from ..files.cameras.keys import Calibration
from ..files.images import read_image
from ..files.maps import read_mask
from ..support.validation import Array, scalar_image


@dataclass(frozen=True)
class View:
    """The camera and mask options that every command shares."""

    camera: Path | None
    camera_name: str | None
    distortion: bool | None
    fov: float | None
    pixel_size: float | None
    mask: Path | None

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.camera, self.fov, self.pixel_size)) > 1:
            raise InputError("--camera, --fov and --pixel-size (orthographic) exclude each other; give one")
        if self.camera is None:
            refuse_unused("a view without --camera", camera_name=self.camera_name, distortion=self.distortion)

    @property
    def is_perspective(self) -> bool:
        return self.camera is not None or self.fov is not None

    @property
    def is_given(self) -> bool:
        return self.is_perspective or self.pixel_size is not None

    def calibration(self, shape: tuple[int, ...]) -> Calibration | None:
        if self.camera is not None:
            return read_calibration(self.camera, shape, self.camera_name, self.distortion)
        return None if self.fov is None else Calibration(Pinhole.from_fov(self.fov, shape))

    def load_camera(self, shape: tuple[int, ...]) -> Camera:
        calibration = self.calibration(shape)
        return calibration.camera if calibration else Orthographic(1.0 if self.pixel_size is None else self.pixel_size)

    def load_mask(self, shape: tuple[int, ...]) -> Array | None:
        return None if self.mask is None else scalar_image(read_mask(self.mask), f"the mask {self.mask}", shape[:2])

    def load_coverage(self) -> Array | None:
        return None if self.mask is None else mask_coverage(read_image(self.mask, hints=("mask", "alpha")).pixels)

    @property
    def files(self) -> list[Path]:
        return [file for file in (self.camera, self.mask) if file is not None]


def refuse_unused(kind: str, **options: object) -> None:
    if given := [f"--{name.replace('_', '-')}" for name, value in options.items() if value is not None]:
        raise InputError(f"{', '.join(given)} does not apply to {kind}; leave it out")


def absolute(path: Path | None) -> Path | None:
    """Workers on a cluster have other working folders."""
    return None if path is None else path.absolute()
