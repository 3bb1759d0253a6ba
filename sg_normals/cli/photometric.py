"""`sg-normals photometric`."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import typer

from ..cameras import subsampled
from ..errors import InputError
from ..files.captures import Capture, capture_of, read_capture
from ..files.image_output import quantise, sample_bits, write_image
from ..files.maps import write_normal_map
from ..files.photographs import Photographs, block_means
from ..integration.api import DEFAULT_SMOOTHNESS
from ..photometric.api import photometric_stereo
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array
from . import options as shared
from .jobs import refuse_overwriting
from .options import option
from .pictures import shaded_panel, thumbnail, write_preview
from .runner import names_folder, run_one
from .surfaces import SurfaceWriter
from .view import View, absolute, refuse_unused


def photometric(
    folder: Annotated[
        list[Path],
        typer.Argument(help="A folder in DiLiGenT's layout or with an .lp file, or that file; or the photographs."),
    ],
    target: Annotated[str, option("Output", "A mesh, or a height or depth image.", "--output", "-o", metavar="PATH")],
    lights: Annotated[Path | None, option("Input", "An .lp file, if the folder has none.")] = None,
    downscale: Annotated[int, option("Input", "Average this many pixels each way into one.", min=1)] = 1,
    camera: shared.CameraFile = None,
    camera_name: shared.CameraName = None,
    distortion: shared.Distortion = None,
    fov: shared.Fov = None,
    pixel_size: shared.PixelSize = None,
    mask: shared.MaskFile = None,
    srgb: Annotated[
        bool | None,
        option(
            "Input",
            "How the photographs are encoded. Default: sRGB for JPEG and 8-bit files tagged so.",
            "--srgb/--linear",
        ),
    ] = None,
    smoothness: shared.Smoothness = None,
    discontinuities: shared.Discontinuities = False,
    high_pass: shared.HighPass = None,
    albedo: Annotated[Path | None, option("Output", "Also write the albedo image.")] = None,
    normal_map: Annotated[Path | None, option("Output", "Also write the normal map.")] = None,
    max_vertices: shared.MaxVertices = shared.DEFAULT_MAX_VERTICES,
    tolerance: shared.Tolerance = None,
    adaptive: shared.Adaptive = False,
    smooth_outline: shared.SmoothOutline = None,
    relief_height: shared.ReliefHeight = None,
    color: shared.Color = None,
    base: shared.Base = None,
    output_scale: shared.OutputScale = None,
    bits: shared.Bits = None,
    preview: shared.Preview = None,
) -> None:
    """Recover a surface from photographs under known lights."""
    view, writer = (
        View(absolute(camera), camera_name, distortion, fov, pixel_size, absolute(mask)),
        SurfaceWriter(
            max_vertices,
            tolerance,
            adaptive,
            smooth_outline,
            relief_height,
            absolute(color),
            False,
            base,
            bits,
            output_scale,
        ),
    )
    output = Path(target) / f"{folder[0].resolve().stem}.ply" if names_folder(target) else Path(target)
    writer.check(output)
    for image in filter(None, (albedo, normal_map)):
        sample_bits(image, None, "an image")
    if view.is_perspective:
        refuse_unused("a perspective camera", high_pass=high_pass)
    if len(folder) == 1 and (lights is None or folder[0].is_dir()):
        capture = read_capture(folder[0], lights)
    elif lights is None:
        raise InputError("named photographs need --lights, an .lp file such as `sg-normals calibrate` writes")
    else:
        capture = capture_of(folder, lights)
    view = replace(view, mask=view.mask or capture.mask)
    refuse_overwriting(
        [*capture.photographs, *view.files, *writer.files],
        [*writer.written(output, has_albedo=True), albedo, normal_map, preview],
    )
    task = PhotometricTask(
        view, writer, capture, downscale, smoothness, discontinuities, high_pass, srgb, albedo, normal_map
    )
    run_one(task, folder[0], output, preview)


@dataclass(frozen=True)
class PhotometricTask:
    saving_memory: ClassVar[str] = "give --downscale 2, or a tighter --mask"

    view: View
    writer: SurfaceWriter
    capture: Capture
    downscale: int
    smoothness: float | None
    discontinuities: bool
    high_pass: float | None
    srgb: bool | None
    albedo: Path | None
    normal_map: Path | None

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        report = Progress(progress)
        with closing(Photographs(self.capture.photographs, self.srgb, self.downscale, report.stage(0, 0.2))) as images:
            camera, mask = self.view.load_camera(images.full_shape), self.view.load_mask(images.full_shape)
            middle = (self.downscale - 1) / 2
            surface = photometric_stereo(
                images,
                self.capture.lights,
                mask=None if mask is None else block_means(mask, self.downscale) > 0.5,
                intensities=self.capture.intensities,
                camera=subsampled(camera, self.downscale, middle, middle),
                smoothness=DEFAULT_SMOOTHNESS if self.smoothness is None else self.smoothness,
                discontinuities=self.discontinuities,
                progress=report.stage(0.2, 1),
            )
            if preview is not None:
                shown, small = thumbnail(surface)
                photograph = np.array([images.band(v, v + 1)[0, 0, shown[1]] for v in range(images.shape[1])[shown[0]]])
        if self.downscale == 1:
            surface = replace(surface, coverage=self.view.load_coverage())
        if self.high_pass is not None:
            surface = surface.high_pass(self.high_pass / self.downscale)
        assert surface.albedo is not None
        notes, albedo = self.writer.write(surface, output, metric=False), np.atleast_3d(surface.albedo)
        if self.normal_map is not None:
            write_normal_map(self.normal_map, surface.normals)
            notes.append(f"wrote {self.normal_map}")
        if self.albedo is not None:
            bits = sample_bits(self.albedo, None, "albedo")
            white = 1.0 if bits == 32 else max(float(np.nanpercentile(albedo, 99.9)), 1.0)
            write_image(self.albedo, quantise(np.nan_to_num(albedo) / white, bits))
            if white > 1:
                notes.append(f"albedo 0 to {white:.4g} mapped to the image's range")
            notes.append(f"wrote {self.albedo}")
        if preview is not None:
            write_preview(preview, [[_exposed(photograph), _exposed(albedo[shown]), shaded_panel(small.normals)]])
        return notes


def _exposed(image: Array) -> Array:
    bright = np.maximum(image, 0) / max(np.nanpercentile(image, 99), 1e-30)
    return np.broadcast_to(np.minimum(bright, 1) ** (1 / 2.2), (*image.shape[:2], 3))
