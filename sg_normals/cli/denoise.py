"""`sg-normals denoise`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import typer

from ..depth.api import denoise_depth
from ..errors import InputError
from ..files.images.api import read_depth_pixels, stored_depth
from ..files.images.output import write_image
from ..files.images.pixels import FORMAT_BITS, IMAGE_SUFFIXES
from ..files.paths import output_suffix
from ..geometry.cameras import Orthographic
from ..support.progress import ProgressCallback
from ..support.validation import Array, positive_number
from .depth_input import DepthScale, Downscale, Noise, Smoothness, require_camera
from .options import Batch, Layer, keywords, option
from .runner import run
from .view import View

# JPEG would blur the values.
_SUFFIXES = [suffix for suffix in FORMAT_BITS if suffix not in (".jpg", ".jpeg")]


@dataclass(frozen=True)
class Denoising:
    noise: Noise = None
    smoothness: Smoothness = 1.0
    downscale: Downscale = 1
    fill_holes: Annotated[int, option("Method", "Fill the holes of at most this many pixels.", min=0)] = 0


@dataclass(frozen=True)
class DenoiseTask:
    saving_memory: ClassVar[str] = "use a smaller image"

    view: View
    denoising: Denoising
    depth_scale: DepthScale = 1.0
    layer: Layer = None

    def default_suffix(self, source: Path) -> str:
        return source.suffix.lower() if source.suffix.lower() in _SUFFIXES else ".npy"

    def written(self, source: Path, output: Path) -> list[Path]:
        return [output]

    def check(self, source: Path, output: Path) -> None:
        output_suffix(output, _SUFFIXES, "depth")

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        pixels = read_depth_pixels(source, self.layer)
        is_missing = np.isnan(stored_depth(source, pixels, 1.0, None))
        stored = _in_a_type_of(output, pixels[..., 0])
        require_camera(source, self.view)
        if is_missing.all():
            raise InputError(f"{source} has no usable depth: its pixels are zero or not finite")
        camera = self.view.load_camera(stored.shape)
        scale = positive_number(self.depth_scale, "--depth-scale")
        if isinstance(camera, Orthographic):
            camera = Orthographic(camera.pixel_size * scale)
        noise = None if self.denoising.noise is None else self.denoising.noise * scale
        options = keywords(self.denoising, "noise")
        mask = self.view.load_mask(stored.shape).inside
        denoised = denoise_depth(np.ma.array(stored, mask=is_missing), camera, mask=mask, noise=noise, **options)
        write_image(output, np.ma.getdata(denoised))
        return []


def _in_a_type_of(output: Path, stored: Array) -> Array:
    """The stored type if the output's format has it, and otherwise float32, which keeps the unit."""
    bits = FORMAT_BITS[output.suffix.lower()]
    is_small_unsigned = stored.dtype.kind == "u" and stored.itemsize <= 2
    if output.suffix.lower() == ".npy" or (is_small_unsigned and 8 * stored.itemsize in bits):
        return stored
    if 32 not in bits:
        raise InputError(f"{output} cannot hold the input's {stored.dtype} values; write .tif, .exr or .npy")
    return stored.astype(np.float32)


def denoise(
    inputs: Annotated[list[Path], typer.Argument(help="Depth images, or folders of them.")],
    output: Annotated[str, option("Output", "A depth image, or a folder.", "--output", "-o", metavar="PATH")],
    task: DenoiseTask,
    batch: Batch,
) -> None:
    """Denoise depth images, and keep their unit, their type and their missing pixels."""
    run(task, inputs, IMAGE_SUFFIXES, output, None, batch)
