"""`sg-normals relief`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import typer

from ..files.images.pixels import IMAGE_SUFFIXES
from ..files.meshes import MESH_SUFFIXES
from ..geometry.cameras import Orthographic
from ..integration.priors.input import kind_from_normals, noted_kind
from ..relief.api import relief_from_normals
from ..support.choices import PriorKind
from ..support.notices import collected
from ..support.progress import ProgressCallback
from ..support.validation import Array
from .map_input import MapInput
from .options import Batch, Bits, Preview, keywords, option, refuse_unused
from .pictures import write_map_preview
from .runner import run
from .surfaces import Meshing, SurfaceWriter
from .view import MaskPath

# The default thickness of the base, as a share of the relief's height.
_BASE = 2 / 3
# The default error of the mesh, as a share of the relief's height.
_TOLERANCE = 0.005


@dataclass(frozen=True)
class Carving:
    width: Annotated[
        float, option("Method", "The picture's width, or the figure's with --no-ground.", metavar="LENGTH")
    ] = 100.0
    height: Annotated[
        float | None, option("Method", "From the ground to the top. Default: 3% of the width.", metavar="LENGTH")
    ] = None
    detail: Annotated[float, option("Method", "From 0 for rounded forms to 1 for crisp detail.")] = 0.5
    ground: Annotated[bool, option("Method", "Keep the ground around a cut-out figure.", "--ground/--no-ground")] = True
    invert: Annotated[bool, option("Method", "Make the mould: what stood out is sunk.", "--invert")] = False
    tileable: Annotated[bool, option("Method", "Make opposite borders meet without a seam.", "--tileable")] = False


def _relief_prior_kind(prior: Array, normals: Array) -> PriorKind:
    """A relief has no scale to compare a metric prior with, so only a picture whose white is near is told apart."""
    with collected():
        kind = kind_from_normals(prior, normals, Orthographic())
    return noted_kind(-1) if kind == "inverse" else "metric"


@dataclass(frozen=True)
class ReliefTask:
    saving_memory: ClassVar[str] = "raise --tolerance, or use a smaller map"

    map_input: MapInput
    carving: Carving
    mask: MaskPath = None
    base: Annotated[
        float | None,
        option("Output", "A mesh's thickness under the ground. Default: 2/3 of the height.", metavar="LENGTH"),
    ] = None
    tolerance: Annotated[
        float | None, option("Output", "A mesh's worst error. Default: 0.5% of the height.", metavar="LENGTH")
    ] = None
    bits: Bits = None

    def default_suffix(self, source: Path) -> str:
        return ".stl"

    def written(self, source: Path, output: Path) -> list[Path]:
        return [output]

    def check(self, source: Path, output: Path) -> None:
        SurfaceWriter(Meshing(), bits=self.bits).check(output)
        if output.suffix.lower() not in MESH_SUFFIXES:
            refuse_unused("an image", self, "base", "tolerance")

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        loaded = self.map_input.load(source, self.mask, _relief_prior_kind)
        normals, kind = loaded.decoded.normals, loaded.prior_kind
        surface = relief_from_normals(
            normals, prior=loaded.prior, prior_kind=kind, progress=progress, **keywords(self.carving)
        )
        meshing = Meshing()
        height = -float(np.nanmin(surface.depth)) or self.carving.width / 100
        if output.suffix.lower() in MESH_SUFFIXES:
            base = _BASE * height if self.base is None else self.base
            meshing = Meshing(base=base, tolerance=_TOLERANCE * height if self.tolerance is None else self.tolerance)
        surface = surface if self.carving.ground else replace(surface, coverage=loaded.coverage)
        notes = SurfaceWriter(meshing, bits=self.bits).write(surface, output, metric=False)
        if preview is not None:
            write_map_preview(preview, normals, surface)
        return [loaded.decoded.describe(), *notes]


def relief(
    inputs: Annotated[list[Path], typer.Argument(help="Normal maps, or folders of them.")],
    output: Annotated[
        str,
        option(
            "Output", "A solid (.stl, .ply, .obj, .glb), a height image, or a folder.", "--output", "-o", metavar="PATH"
        ),
    ],
    task: ReliefTask,
    batch: Batch,
    preview: Preview = None,
) -> None:
    """Turn normal maps into shallow reliefs: watertight solids to print, or 16-bit height maps to carve."""
    run(task, inputs, IMAGE_SUFFIXES, output, preview, batch)
