"""`sg-normals integrate`."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import typer

from ..files.images import IMAGE_SUFFIXES
from ..files.maps import load_normal_map, read_depth
from ..integration.api import integrate_normals
from ..support.notices import warn
from ..support.progress import ProgressCallback
from . import options as shared
from .options import option
from .pictures import depth_panel, normal_panel, shaded_panel, thumbnail, write_preview
from .runner import run
from .surfaces import SurfaceWriter
from .view import View, absolute, refuse_unused


def integrate(
    inputs: Annotated[list[Path], typer.Argument(help="Normal maps, or folders of them.")],
    output: Annotated[
        str,
        option(
            "Output",
            "A mesh (.ply, .obj, .stl, .glb), a height or depth image, or a folder.",
            "--output",
            "-o",
            metavar="PATH",
        ),
    ],
    camera: shared.CameraFile = None,
    camera_name: shared.CameraName = None,
    distortion: shared.Distortion = None,
    fov: shared.Fov = None,
    pixel_size: shared.PixelSize = None,
    mask: shared.MaskFile = None,
    convention: Annotated[
        str, option("Input", "auto, opengl (green up), directx (green down), red-left or camera.")
    ] = "auto",
    channels: Annotated[str, option("Input", "auto, rgb, bgr, rg, or ag for x in alpha.")] = "auto",
    curve: Annotated[
        str, option("Input", "A curve that the map went through: auto, none, srgb or inverse-srgb.")
    ] = "auto",
    alpha: Annotated[bool | None, option("Input", "Whether alpha is transparency.", "--alpha/--no-alpha")] = None,
    level: Annotated[
        bool, option("Input", "Take the flat 8-bit colour as exactly level.", "--level/--no-level")
    ] = True,
    layer: shared.Layer = None,
    prior: Annotated[
        Path | None, option("Input", "A dense or sparse depth image to fuse with the normals; or a folder of them.")
    ] = None,
    prior_scale: Annotated[
        float, option("Input", "The prior's stored units per metre.", "--prior-scale", "--depth-scale")
    ] = 1.0,
    max_depth: shared.MaxDepth = None,
    prior_weight: Annotated[
        str | None, option("Method", "A number, or an image of weights. Default: from the data.", metavar="WEIGHT")
    ] = None,
    discontinuities: shared.Discontinuities = False,
    tileable: Annotated[bool, option("Method", "Make opposite borders meet without a seam.", "--tileable")] = False,
    high_pass: shared.HighPass = None,
    smoothness: shared.Smoothness = None,
    order: Annotated[int, option("Method", "The kernel's polynomial degree.")] = 3,
    size: Annotated[int, option("Method", "The kernel's side, an odd number.")] = 5,
    max_vertices: shared.MaxVertices = shared.DEFAULT_MAX_VERTICES,
    bridge_cuts: Annotated[bool, option("Output", "Keep the faces across depth jumps.", "--bridge-cuts")] = False,
    tolerance: shared.Tolerance = None,
    adaptive: shared.Adaptive = False,
    smooth_outline: shared.SmoothOutline = None,
    relief_height: shared.ReliefHeight = None,
    color: shared.Color = None,
    base: shared.Base = None,
    output_scale: shared.OutputScale = None,
    bits: shared.Bits = None,
    preview: shared.Preview = None,
    extension: shared.Format = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    force: shared.Force = False,
) -> None:
    """Turn normal maps into meshes or images: height (white is near), or depth if --camera or --prior is given."""
    if prior is None and prior_scale != 1:
        warn("--prior-scale or --depth-scale has no effect without --prior; --output-scale sets the output's unit")
    task = IntegrateTask(
        view=View(absolute(camera), camera_name, distortion, fov, pixel_size, absolute(mask)),
        writer=SurfaceWriter(
            max_vertices,
            tolerance,
            adaptive,
            smooth_outline,
            relief_height,
            absolute(color),
            bridge_cuts,
            base,
            bits,
            output_scale,
        ),
        decoding={"convention": convention, "channels": channels, "curve": curve, "alpha": alpha, "level": level},
        layer=layer,
        order=order,
        size=size,
        smoothness=smoothness,
        prior=absolute(prior),
        prior_scale=prior_scale,
        max_depth=max_depth,
        prior_weight=_number_or_file(prior_weight),
        discontinuities=discontinuities,
        tileable=tileable,
        high_pass=high_pass,
    )
    run(task, inputs, IMAGE_SUFFIXES, output, preview, extension, jobs, scheduler, force)


def _number_or_file(text: str | None) -> float | Path | None:
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return Path(text).absolute()


@dataclass(frozen=True)
class IntegrateTask:
    saving_memory: ClassVar[str] = "lower --max-vertices, leave out --discontinuities, or use a smaller map"

    view: View
    writer: SurfaceWriter
    decoding: dict[str, object]
    layer: str | None
    order: int
    size: int
    smoothness: float | None
    prior: Path | None
    prior_scale: float
    max_depth: float | None
    prior_weight: float | Path | None
    discontinuities: bool
    tileable: bool
    high_pass: float | None

    @property
    def files(self) -> list[Path]:
        return (
            self.view.files
            + self.writer.files
            + [file for file in (self.prior, self.prior_weight) if isinstance(file, Path)]
        )

    def default_suffix(self, source: Path) -> str:
        return ".ply"

    def written(self, output: Path) -> list[Path]:
        return self.writer.written(output)

    def check(self, source: Path, output: Path) -> None:
        self.writer.check(output)
        if self.view.is_perspective:
            refuse_unused("a perspective camera", **{"high-pass": self.high_pass})

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        decoded = load_normal_map(source, self.layer, self.view.load_mask, **self.decoding)
        camera = self.view.load_camera(decoded.normals.shape)
        weight = self.prior_weight
        surface = integrate_normals(
            decoded.normals,
            camera,
            order=self.order,
            size=self.size,
            smoothness=self.smoothness,
            prior=None
            if self.prior is None
            else read_depth(self.prior, scale=self.prior_scale, max_depth=self.max_depth),
            prior_weight=read_depth(weight, max_depth=math.inf) if isinstance(weight, Path) else weight,
            discontinuities=self.discontinuities,
            tileable=self.tileable,
            progress=progress,
        )
        surface = replace(surface, coverage=self.view.load_coverage() if self.view.mask else decoded.coverage)
        if self.high_pass is not None:
            surface = surface.high_pass(self.high_pass, tileable=self.tileable)
        notes = self.writer.write(surface, output, metric=self.prior is not None)
        if preview is not None:
            shown, small = thumbnail(surface)
            panels = [normal_panel(decoded.normals[shown]), shaded_panel(small.normals), depth_panel(small.depth)]
            write_preview(preview, [panels])
        return [decoded.describe(), *notes]
