"""`sg-normals integrate`."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import typer

from ..files.images.api import read_depth
from ..files.images.pixels import IMAGE_SUFFIXES
from ..geometry.cameras import Camera, Orthographic
from ..integration.api import integrate_normals
from ..integration.priors.input import kind_from_normals
from ..integration.view import shows_scene, usual_camera
from ..support.choices import PriorKind
from ..support.notices import Option, collected, note
from ..support.progress import ProgressCallback
from ..support.validation import Array
from .map_input import MapInput
from .options import Batch, Preview, keywords, option
from .pictures import write_map_preview
from .runner import run
from .surfaces import Solving, SurfaceWriter
from .view import View


def _number_or_file(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return Path(text)


@dataclass(frozen=True)
class IntegrateTask:
    saving_memory: ClassVar[str] = "lower --max-vertices, give --no-discontinuities, or use a smaller map"

    view: View
    map_input: MapInput
    solving: Solving
    writer: SurfaceWriter
    prior_weight: Annotated[
        Any,
        option(
            "Method",
            "A number, or an image of weights. Default: from the data.",
            metavar="WEIGHT",
            parser=_number_or_file,
        ),
    ] = None
    tileable: Annotated[bool, option("Method", "Make opposite borders meet without a seam.", "--tileable")] = False
    invert: Annotated[bool, option("Input", "Turn the surface inside out: bumps become dents.", "--invert")] = False

    def default_suffix(self, source: Path) -> str:
        return ".ply"

    def written(self, source: Path, output: Path) -> list[Path]:
        return self.writer.written(output)

    def check(self, source: Path, output: Path) -> None:
        self.writer.check(output)
        self.solving.check(self.view)

    def _prior_kind(self, prior: Array, normals: Array) -> PriorKind:
        if self.prior_weight is not None:
            return "metric"
        with collected():
            camera = self._camera(normals.shape)
        if camera is None:
            camera = usual_camera(normals.shape) if shows_scene(normals, None) else Orthographic()
        return kind_from_normals(prior, normals, camera)

    def _camera(self, shape: tuple[int, ...]) -> Camera | None:
        """None leaves the choice to the map. Some options need a parallel view."""
        is_parallel = self.solving.high_pass is not None or self.writer.meshing.relief_height is not None
        return self.view.load_camera(shape) if self.view.is_given or is_parallel else None

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        loaded = self.map_input.load(source, self.view.mask, self._prior_kind, invert=self.invert, view=self.view)
        decoded, tileable, weight = loaded.decoded, self.tileable, self.prior_weight
        if decoded.tiles and not tileable and not self.view.is_perspective:
            note("The map tiles", Option("tileable", True), "joins its opposite borders")
        surface = integrate_normals(
            decoded.normals,
            self._camera(decoded.normals.shape),
            prior=loaded.prior,
            prior_kind=loaded.prior_kind,
            prior_weight=read_depth(weight, max_depth=math.inf) if isinstance(weight, Path) else weight,
            tileable=tileable,
            progress=progress,
            **keywords(self.solving, "high_pass"),
        )
        surface = replace(surface, coverage=loaded.coverage)
        if self.solving.high_pass is not None:
            surface = surface.high_pass(self.solving.high_pass, tileable=tileable)
        notes = self.writer.write(surface, output, metric=loaded.prior is not None and loaded.prior_kind == "metric")
        if preview is not None:
            write_map_preview(preview, decoded.normals, surface)
        return [decoded.describe(), *notes]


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
    """Turn normal maps into meshes or images: height (white is near), or depth if in perspective or metric."""
    run(task, inputs, IMAGE_SUFFIXES, output, preview, batch)
