"""`sg-normals integrate`."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import typer

from ..files.images import IMAGE_SUFFIXES
from ..files.maps import decoded_image, read_depth, read_normal_image
from ..integration.api import integrate_normals
from ..support.notices import warn
from ..support.progress import ProgressCallback
from .options import Batch, Layer, MaxDepth, Preview, keywords, option, warn_unused
from .pictures import depth_panel, normal_panel, shaded_panel, thumbnail, write_preview
from .runner import run
from .surfaces import Solving, SurfaceWriter
from .view import View


@dataclass(frozen=True)
class Decoding:
    convention: Annotated[
        str, option("Input", "auto, opengl (green up), directx (green down), red-left or camera.", metavar="AXES")
    ] = "auto"
    channels: Annotated[str, option("Input", "auto, rgb, bgr, rg, or ag for x in alpha.")] = "auto"
    curve: Annotated[str, option("Input", "What the map went through: auto, none, srgb or inverse-srgb.")] = "auto"
    alpha: Annotated[bool | None, option("Input", "Whether alpha is transparency.", "--alpha/--no-alpha")] = None
    level: Annotated[bool, option("Input", "Take the flat 8-bit colour as exactly level.", "--level/--no-level")] = True


def _number_or_file(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return Path(text)


@dataclass(frozen=True)
class PriorInput:
    prior: Annotated[
        Path | None, option("Input", "A dense or sparse depth image to fuse with the normals; or a folder of them.")
    ] = None
    prior_scale: Annotated[
        float, option("Input", "The prior's stored units per metre.", "--prior-scale", "--depth-scale")
    ] = 1.0
    max_depth: MaxDepth = None
    prior_weight: Annotated[
        Any,
        option(
            "Method",
            "A number, or an image of weights. Default: from the data.",
            metavar="WEIGHT",
            parser=_number_or_file,
        ),
    ] = None

    def load(self) -> dict[str, Any]:
        """As `integrate_normals` takes them."""
        if self.prior is None:
            warn_unused("a map without --prior", self, "max_depth")
            if self.prior_scale != 1:
                warn("--prior-scale or --depth-scale has no effect without --prior; --output-scale is for the output")
        weight = self.prior_weight
        return {
            "prior": self.prior and read_depth(self.prior, scale=self.prior_scale, max_depth=self.max_depth),
            "prior_weight": read_depth(weight, max_depth=math.inf) if isinstance(weight, Path) else weight,
        }


@dataclass(frozen=True)
class IntegrateTask:
    saving_memory: ClassVar[str] = "lower --max-vertices, leave out --discontinuities, or use a smaller map"

    view: View
    decoding: Decoding
    known: PriorInput
    solving: Solving
    writer: SurfaceWriter
    layer: Layer = None
    tileable: Annotated[bool, option("Method", "Make opposite borders meet without a seam.", "--tileable")] = False

    def default_suffix(self, source: Path) -> str:
        return ".ply"

    def written(self, source: Path, output: Path) -> list[Path]:
        return self.writer.written(output)

    def check(self, source: Path, output: Path) -> None:
        self.writer.check(output)
        self.solving.check(self.view)

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        image = read_normal_image(source, self.layer)
        mask = self.view.load_mask(image.pixels.shape)
        decoded = decoded_image(source, image, mask=mask.inside, **keywords(self.decoding))
        del image
        camera = self.view.load_camera(decoded.normals.shape)
        options = keywords(self.solving, "high_pass") | self.known.load()
        surface = integrate_normals(decoded.normals, camera, tileable=self.tileable, progress=progress, **options)
        surface = replace(surface, coverage=decoded.coverage if mask.coverage is None else mask.coverage)
        if self.solving.high_pass is not None:
            surface = surface.high_pass(self.solving.high_pass, tileable=self.tileable)
        notes = self.writer.write(surface, output, metric=self.known.prior is not None)
        if preview is not None:
            shown, small = thumbnail(surface)
            panels = [normal_panel(decoded.normals[shown]), shaded_panel(small.normals), depth_panel(small.depth)]
            write_preview(preview, [panels])
        return [decoded.notice(), *notes]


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
    task: IntegrateTask,
    batch: Batch,
    preview: Preview = None,
) -> None:
    """Turn normal maps into meshes or images: height (white is near), or depth if --camera or --prior is given."""
    run(task, inputs, IMAGE_SUFFIXES, output, preview, batch)
