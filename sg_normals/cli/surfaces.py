"""Writing a surface as a mesh or an image."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..files.images.api import write_depth
from ..files.images.output import sample_bits
from ..files.images.pixels import FORMAT_BITS, read_image
from ..files.meshes import MESH_SUFFIXES, obj_companions, write_mesh
from ..files.paths import output_suffix
from ..geometry.cameras import is_central
from ..geometry.mesh import Mesh
from ..meshing.surface import Surface
from ..support.notices import warn
from ..support.validation import Array
from .options import Bits, MethodOption, keywords, option, refuse_unused, warn_unused
from .view import View


@dataclass(frozen=True)
class Solving:
    smoothness: Annotated[float | None, option("Method", "Denoising strength; try 3 for noisy input.", min=0)] = None
    discontinuities: Annotated[
        bool | None,
        option("Method", "Keep depth jumps. Default: where they are real.", "--discontinuities/--no-discontinuities"),
    ] = None
    method: MethodOption = "auto"
    order: Annotated[int | None, option("Method", "The kernel's degree, by default 3. Selects savgol.")] = None
    size: Annotated[int | None, option("Method", "The kernel's odd side, by default 5. Selects savgol.")] = None
    high_pass: Annotated[float | None, option("Method", "Remove bulges wider than this.", metavar="PIXELS")] = None

    def check(self, view: View) -> None:
        if view.is_perspective:
            refuse_unused("a perspective camera", self, "high_pass")


@dataclass(frozen=True)
class Meshing:
    """The options of `Surface.to_mesh`."""

    max_vertices: Annotated[int, option("Output", "Resample a mesh to at most this many; 0 for no cap.", min=0)] = (
        2048**2
    )
    tolerance: Annotated[
        float | None, option("Output", "Use as few triangles as keep every pixel's depth within this.", metavar="DEPTH")
    ] = None
    adaptive: Annotated[bool, option("Output", "Place --max-vertices where the shape needs them.", "--adaptive")] = (
        False
    )
    smooth_outline: Annotated[
        bool | None,
        option(
            "Output", "Follow masks and cuts between pixels. Default: if adaptive.", "--smooth-outline/--pixel-outline"
        ),
    ] = None
    bridge_cuts: Annotated[
        bool | None,
        option(
            "Output",
            "Keep the faces across depth jumps. Default: unless --discontinuities.",
            "--bridge-cuts/--open-cuts",
        ),
    ] = None
    relief_height: Annotated[
        float | None, option("Output", "Scale the relief to this height, in --pixel-size's unit.", metavar="LENGTH")
    ] = None
    base: Annotated[
        float | None, option("Output", "Add walls and a base this thick, for a watertight solid.", metavar="LENGTH")
    ] = None
    color: Annotated[Path | None, option("Output", "A colour image for the mesh; or a folder of them.")] = None

    def mesh(self, surface: Surface) -> Mesh:
        loaded: dict[str, Any] = {
            "max_vertices": self.max_vertices or None,
            "color": self.color and read_image(self.color).pixels,
        }
        return surface.to_mesh(**keywords(self) | loaded)


@dataclass(frozen=True)
class SurfaceWriter:
    """Writes a surface as a mesh, or as a height or depth image, by extension."""

    meshing: Meshing
    output_scale: Annotated[
        float | None, option("Output", "Stored units per metre in a depth image, such as 1000 for millimetres.")
    ] = None
    bits: Bits = None

    def check(self, output: Path) -> None:
        images = [suffix for suffix in FORMAT_BITS if suffix not in (".jpg", ".jpeg")]
        suffix = output_suffix(output, (*MESH_SUFFIXES, *images), "a surface")
        if suffix in images:
            sample_bits(output, self.bits, "a surface")
            refuse_unused("an image", self.meshing, *keywords(self.meshing, "max_vertices", "bridge_cuts"))
        else:
            refuse_unused("a mesh", self, "output_scale")
        if suffix == ".stl":
            refuse_unused("STL, which has no colour", self.meshing, "color")

    def written(self, output: Path, *, has_albedo: bool = False) -> list[Path]:
        is_textured = output.suffix.lower() == ".obj" and (has_albedo or self.meshing.color is not None)
        return [output, *obj_companions(output)] if is_textured else [output]

    def _write_mesh(self, surface: Surface, output: Path) -> list[str]:
        warn_unused("a mesh", self, "bits")
        mesh = self.meshing.mesh(surface)
        write_mesh(output, mesh)
        remark = ""
        if mesh.error is not None:
            remark = f", within {mesh.error:.3g} of every pixel"
        elif 0 < self.meshing.max_vertices < np.count_nonzero(np.isfinite(surface.depth)):
            remark = " (resampled; see --max-vertices and --tolerance)"
        beside = obj_companions(output) if mesh.texture is not None and output.suffix.lower() == ".obj" else ()
        return [
            f"{len(mesh.vertices):,} vertices, {len(mesh.faces):,} faces{remark}",
            *(f"wrote {file}" for file in beside),
        ]

    def write(self, surface: Surface, output: Path, *, metric: bool) -> list[str]:
        if output.suffix.lower() in MESH_SUFFIXES:
            return self._write_mesh(surface, output)
        warn_unused("an image", self.meshing)
        is_depth = metric or is_central(surface.camera)
        name, values = ("depth", surface.depth) if is_depth else ("height", -surface.depth)
        if self.output_scale is not None:
            return self._write_scaled(name, values, output, is_relative=is_depth and not metric)
        mapped = write_depth(output, values, bits=self.bits)
        if mapped is None:
            return [f"{name} from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"]
        top = 2 ** sample_bits(output, self.bits, name) - 1
        return [f"{name} range {mapped[0]:.7g} to {mapped[1]:.7g} mapped to 1..{top}; 0 is missing"]

    def _write_scaled(self, name: str, values: Array, output: Path, *, is_relative: bool) -> list[str]:
        assert self.output_scale is not None
        if is_relative:
            warn("Normals alone give depth only up to a scale, so its mean is taken as 1 metre; --prior sets it")
        if name == "height" and sample_bits(output, self.bits, name) < 32:
            # Heights have no zero of their own, and code 0 means missing.
            values = values - np.nanmin(values) + 1 / self.output_scale
        write_depth(output, values, scale=self.output_scale, bits=self.bits)
        return [f"{name} from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}, stored times {self.output_scale:g}"]
