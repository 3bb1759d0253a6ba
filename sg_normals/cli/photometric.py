"""`sg-normals photometric`."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import typer

from ..errors import InputError
from ..files.captures.api import Capture, capture_of, read_capture, read_intensities
from ..files.captures.photographs import Photographs, block_means
from ..files.images.api import write_normal_map
from ..files.images.output import quantise, sample_bits, write_image
from ..geometry.cameras import subsampled
from ..meshing.surface import Surface
from ..photometric.api import photometric_stereo
from ..support.notices import collected
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array
from .jobs import refuse_overwriting
from .options import Preview, files_of, keywords, option
from .pictures import shaded_panel, thumbnail, write_preview
from .runner import names_folder, run_one
from .surfaces import Solving, SurfaceWriter
from .view import View


@dataclass(frozen=True)
class CaptureInput:
    lights: Annotated[Path | None, option("Input", "An .lp file, if the folder has none.")] = None
    intensities: Annotated[
        Path | None, option("Input", "Each lamp's brightness: one number a line, or red, green and blue.")
    ] = None
    ambient: Annotated[Path | None, option("Input", "A photograph with the lamps off.")] = None
    downscale: Annotated[int, option("Input", "Average this many pixels each way into one.", min=1)] = 1
    srgb: Annotated[
        bool | None,
        option(
            "Input",
            "The encoding. Default: sRGB for JPEG and 8-bit files tagged so, and otherwise estimated.",
            "--srgb/--linear",
        ),
    ] = None

    def find(self, inputs: list[Path]) -> Capture:
        lamps_off = self.ambient and self.ambient.resolve()
        capture = self._listed([each for each in inputs if each.resolve() != lamps_off] or inputs)
        if self.intensities is None:
            return capture
        return capture._replace(intensities=read_intensities(self.intensities, len(capture.photographs)))

    def load_ambient(self, stack: Photographs) -> Array | None:
        if self.ambient is None:
            return None
        with collected(), closing(Photographs([self.ambient], self.srgb, self.downscale, Progress())) as image:
            if image.full_shape != stack.full_shape:
                raise InputError(
                    f"{self.ambient} has shape {image.full_shape} but the photographs have {stack.full_shape}"
                )
            return image.band(0, image.shape[1])[0]

    def _listed(self, inputs: list[Path]) -> Capture:
        if len(inputs) == 1 and (self.lights is None or inputs[0].is_dir()):
            return read_capture(inputs[0], self.lights)
        if self.lights is None:
            raise InputError("named photographs need --lights, an .lp file such as `sg-normals calibrate` writes")
        return capture_of(inputs, self.lights)


@dataclass(frozen=True)
class Lamps:
    light_positions: Annotated[
        bool,
        option(
            "Input", "The lights are positions from the scene's middle, in --pixel-size's unit.", "--light-positions"
        ),
    ] = False
    dome_radius: Annotated[
        float | None, option("Input", "The lamps' distance, in that unit; inf if they are distant.", metavar="LENGTH")
    ] = None
    calibrate: Annotated[
        bool,
        option(
            "Method", "Estimate lamp brightness, room light and falloff if not given.", "--calibrate/--no-calibrate"
        ),
    ] = True


@dataclass(frozen=True)
class ImageOutputs:
    albedo: Annotated[Path | None, option("Output", "Also write the albedo image.")] = None
    normal_map: Annotated[Path | None, option("Output", "Also write the normal map.")] = None

    def write(self, surface: Surface) -> list[str]:
        notes = []
        if self.normal_map is not None:
            write_normal_map(self.normal_map, surface.normals)
        if self.albedo is not None and surface.albedo is not None:
            albedo = np.atleast_3d(surface.albedo)
            bits = sample_bits(self.albedo, None, "albedo")
            white = 1.0 if bits == 32 else max(float(np.nanpercentile(albedo, 99.9)), 1.0)
            write_image(self.albedo, quantise(np.nan_to_num(albedo) / white, bits))
            notes += [f"albedo 0 to {white:.4g} mapped to the image's range"] * (white > 1)
        return notes + [f"wrote {file}" for file in files_of(self)]


def photometric(
    folder: Annotated[
        list[Path],
        typer.Argument(help="A folder in DiLiGenT's layout or with an .lp file, or that file; or the photographs."),
    ],
    target: Annotated[str, option("Output", "A mesh, or a height or depth image.", "--output", "-o", metavar="PATH")],
    reading: CaptureInput,
    lamps: Lamps,
    view: View,
    solving: Solving,
    writer: SurfaceWriter,
    images: ImageOutputs,
    preview: Preview = None,
) -> None:
    """Recover a surface from photographs under known lights."""
    output = Path(target) / f"{folder[0].resolve().stem}.ply" if names_folder(target) else Path(target)
    writer.check(output)
    solving.check(view)
    for image in files_of(images):
        sample_bits(image, None, "an image")
    capture = reading.find(folder)
    view = replace(view, mask=view.mask or capture.mask)
    read = [*capture.photographs, *(file for group in (reading, view, writer) for file in files_of(group))]
    refuse_overwriting(read, [*writer.written(output, has_albedo=True), *files_of(images), preview])
    run_one(PhotometricTask(capture, reading, lamps, view, solving, writer, images), folder[0], output, preview)


@dataclass(frozen=True)
class PhotometricTask:
    saving_memory: ClassVar[str] = "give --downscale 2, or a tighter --mask"

    capture: Capture
    reading: CaptureInput
    lamps: Lamps
    view: View
    solving: Solving
    writer: SurfaceWriter
    images: ImageOutputs

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        report = Progress(progress)
        downscale = self.reading.downscale
        with closing(
            Photographs(self.capture.photographs, self.reading.srgb, downscale, report.stage(0, 0.2))
        ) as stack:
            surface = self._solve(stack, report.stage(0.2, 1))
            if preview is not None:
                shown, small = thumbnail(surface)
                photograph = np.array([stack.band(v, v + 1)[0, 0, shown[1]] for v in range(stack.shape[1])[shown[0]]])
        if self.solving.high_pass is not None:
            surface = surface.high_pass(self.solving.high_pass / downscale)
        notes = self.writer.write(surface, output, metric=False) + self.images.write(surface)
        if preview is not None and surface.albedo is not None:
            albedo = np.atleast_3d(surface.albedo)[shown]
            write_preview(
                preview,
                [
                    {
                        "Photograph": _exposed(photograph),
                        "Albedo": _exposed(albedo),
                        "Surface": shaded_panel(small.normals),
                    }
                ],
            )
        return notes

    def _solve(self, stack: Photographs, progress: Progress) -> Surface:
        camera = self.view.load_camera(stack.full_shape)
        mask = self.view.load_mask(stack.full_shape)
        downscale = self.reading.downscale
        middle = (self.reading.downscale - 1) / 2
        surface = photometric_stereo(
            stack,
            self.capture.lights,
            mask=None if mask.inside is None else block_means(mask.inside, downscale) > 0.5,
            intensities=self.capture.intensities,
            ambient=self.reading.load_ambient(stack),
            gamma=1 if stack.is_known_linear else None,
            camera=subsampled(camera, downscale, middle, middle),
            progress=progress,
            **keywords(self.lamps),
            **{name: value for name, value in keywords(self.solving, "high_pass").items() if value is not None},
        )
        return replace(surface, coverage=mask.coverage if downscale == 1 else None)


def _exposed(image: Array) -> Array:
    bright = np.maximum(image, 0) / max(np.nanpercentile(image, 99), 1e-30)
    return np.broadcast_to(np.minimum(bright, 1) ** (1 / 2.2), (*image.shape[:2], 3))
