"""`sg-normals photometric`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import typer

from ..files.captures import read_capture, read_photographs
from ..files.image_output import quantise, sample_bits, write_image
from ..files.maps import write_normal_map
from ..integration.api import DEFAULT_SMOOTHNESS
from ..photometric.api import photometric_stereo
from ..support.progress import ProgressCallback
from ..support.validation import Array
from . import options as shared
from .jobs import refuse_overwriting
from .options import option
from .pictures import shaded_panel, thumbnail, write_preview
from .runner import names_folder, run_one
from .surfaces import SurfaceWriter
from .view import View, absolute


def photometric(
    folder: Annotated[
        Path, typer.Argument(help="A folder in DiLiGenT's layout or with an RTI .lp file, or that file.")
    ],
    target: Annotated[str, option("Output", "A mesh, or a height or depth image.", "--output", "-o", metavar="PATH")],
    camera: shared.CameraFile = None,
    camera_name: shared.CameraName = None,
    distortion: shared.Distortion = None,
    fov: shared.Fov = None,
    pixel_size: shared.PixelSize = None,
    mask: shared.MaskFile = None,
    srgb: Annotated[
        bool | None, option("Input", "How the photographs are encoded. Default: sRGB for JPEG only.", "--srgb/--linear")
    ] = None,
    smoothness: shared.Smoothness = None,
    albedo: Annotated[Path | None, option("Output", "Also write the albedo image.")] = None,
    normal_map: Annotated[Path | None, option("Output", "Also write the normal map.")] = None,
    max_vertices: shared.MaxVertices = shared.DEFAULT_MAX_VERTICES,
    base: shared.Base = None,
    output_scale: shared.OutputScale = None,
    bits: shared.Bits = None,
    preview: shared.Preview = None,
) -> None:
    """Recover a surface from photographs under known lights."""
    view, writer = (
        View(absolute(camera), camera_name, distortion, fov, pixel_size, absolute(mask)),
        SurfaceWriter(max_vertices, False, base, bits, output_scale),
    )
    output = Path(target) / f"{folder.resolve().stem}.ply" if names_folder(target) else Path(target)
    writer.check(output)
    for image in filter(None, (albedo, normal_map)):
        sample_bits(image, None, "an image")
    capture = read_capture(folder)
    read = [*capture.photographs, *view.files, *filter(None, [capture.mask])]
    refuse_overwriting(read, [output, albedo, normal_map, preview])
    run_one(PhotometricTask(view, writer, smoothness, srgb, albedo, normal_map), folder, output, preview)


@dataclass(frozen=True)
class PhotometricTask:
    saving_memory: ClassVar[str] = "lower --max-vertices, or give a tighter --mask"

    view: View
    writer: SurfaceWriter
    smoothness: float | None
    srgb: bool | None
    albedo: Path | None
    normal_map: Path | None

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        capture = read_capture(source)
        images = read_photographs(capture.photographs, srgb=self.srgb)
        view = replace(self.view, mask=self.view.mask or capture.mask)
        camera, mask = view.load_camera(images.shape[1:]), view.load_mask(images.shape[1:])
        surface = photometric_stereo(
            images,
            capture.lights,
            mask=mask,
            intensities=capture.intensities,
            camera=camera,
            smoothness=DEFAULT_SMOOTHNESS if self.smoothness is None else self.smoothness,
            progress=progress,
        )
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
            shown, small = thumbnail(surface)
            photograph, colour = (_exposed(image[shown]) for image in (images[0], albedo))
            write_preview(preview, [[photograph, colour, shaded_panel(small.normals)]])
        return notes


def _exposed(image: Array) -> Array:
    bright = np.maximum(image, 0) / max(np.nanpercentile(image, 99), 1e-30)
    return np.broadcast_to(np.minimum(bright, 1) ** (1 / 2.2), (*image.shape[:2], 3))
