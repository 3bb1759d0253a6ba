"""The camera and mask options, and the checks that every command shares."""

from dataclasses import dataclass
from pathlib import Path

from ..cameras import Camera, Orthographic
from ..errors import InputError
from ..files.cameras.api import read_camera
from ..files.maps import read_mask
from ..support.validation import Array, scalar_image


@dataclass(frozen=True)
class View:
    """The camera and mask options that every command shares."""

    camera: Path | None
    pixel_size: float | None
    mask: Path | None
    camera_name: str | None

    def load(self, shape: tuple[int, ...]) -> tuple[Camera, Array | None]:
        mask = None if self.mask is None else scalar_image(read_mask(self.mask), f"the mask {self.mask}", shape[:2])
        if self.camera is not None:
            return read_camera(self.camera, shape=shape, name=self.camera_name), mask
        return Orthographic(1.0 if self.pixel_size is None else self.pixel_size), mask

    @property
    def files(self) -> list[Path]:
        return [file for file in (self.camera, self.mask) if file is not None]


def refuse_unused(kind: str, **options: object) -> None:
    if given := [f"--{name.replace('_', '-')}" for name, value in options.items() if value is not None]:
        raise InputError(f"{', '.join(given)} does not apply to {kind}; leave it out")


def absolute(path: Path | None) -> Path | None:
    """Workers on a cluster have other working folders."""
    return None if path is None else path.absolute()


def view_of(camera: Path | None, pixel_size: float | None, mask: Path | None, camera_name: str | None) -> View:
    if camera is None:
        refuse_unused("a view without --camera", camera_name=camera_name)
    if camera is not None and pixel_size is not None:
        raise InputError("--camera (perspective) and --pixel-size (orthographic) exclude each other; give one")
    return View(absolute(camera), pixel_size, absolute(mask), camera_name)
