"""Writing a surface as a mesh or an image."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..cameras import Pinhole
from ..files.image_output import sample_bits
from ..files.images import FORMAT_BITS, read_image
from ..files.maps import write_depth
from ..files.meshes import MESH_SUFFIXES, obj_companions, write_mesh
from ..files.paths import output_suffix
from ..support.notices import warn
from ..support.validation import Array
from ..surface import Surface
from .view import refuse_unused


@dataclass(frozen=True)
class SurfaceWriter:
    """Writes a surface as a mesh, or as a height or depth image, by extension."""

    max_vertices: int
    tolerance: float | None
    adaptive: bool
    smooth_outline: bool | None
    relief_height: float | None
    color: Path | None
    bridge_cuts: bool
    base: float | None
    bits: int | None
    scale: float | None

    @property
    def files(self) -> list[Path]:
        return [] if self.color is None else [self.color]

    def check(self, output: Path) -> None:
        images = [suffix for suffix in FORMAT_BITS if suffix not in (".jpg", ".jpeg")]
        suffix = output_suffix(output, (*MESH_SUFFIXES, *images), "a surface")
        if suffix in images:
            sample_bits(output, self.bits, "a surface")
            shape = {
                name: getattr(self, name) for name in ("base", "tolerance", "smooth_outline", "relief_height", "color")
            }
            refuse_unused("an image", adaptive=self.adaptive or None, **shape)
            return
        refuse_unused("a mesh", output_scale=self.scale)
        if suffix == ".stl":
            refuse_unused("STL, which has no colour", color=self.color)

    def written(self, output: Path, *, has_albedo: bool = False) -> list[Path]:
        is_textured = output.suffix.lower() == ".obj" and (has_albedo or self.color is not None)
        return [output, *obj_companions(output)] if is_textured else [output]

    def _write_mesh(self, surface: Surface, output: Path) -> list[str]:
        mesh = surface.to_mesh(
            max_vertices=self.max_vertices or None,
            bridge_cuts=self.bridge_cuts,
            base=self.base,
            tolerance=self.tolerance,
            adaptive=self.adaptive,
            smooth_outline=self.smooth_outline,
            relief_height=self.relief_height,
            color=None if self.color is None else read_image(self.color).pixels,
        )
        write_mesh(output, mesh)
        remark = ""
        if mesh.error is not None:
            remark = f", within {mesh.error:.3g} of every pixel"
        elif 0 < self.max_vertices < np.count_nonzero(np.isfinite(surface.depth)):
            remark = " (resampled; see --max-vertices and --tolerance)"
        beside = obj_companions(output) if mesh.texture is not None and output.suffix.lower() == ".obj" else ()
        return [
            f"{len(mesh.vertices):,} vertices, {len(mesh.faces):,} faces{remark}",
            *(f"wrote {file}" for file in beside),
        ]

    def write(self, surface: Surface, output: Path, *, metric: bool) -> list[str]:
        if output.suffix.lower() in MESH_SUFFIXES:
            return self._write_mesh(surface, output)
        is_depth = metric or isinstance(surface.camera, Pinhole)
        name, values = ("depth", surface.depth) if is_depth else ("height", -surface.depth)
        if self.scale is not None:
            return self._write_scaled(name, values, output, is_relative=is_depth and not metric)
        mapped = write_depth(output, values, bits=self.bits)
        if mapped is None:
            return [f"{name} from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"]
        top = 2 ** sample_bits(output, self.bits, name) - 1
        return [f"{name} range {mapped[0]:.7g} to {mapped[1]:.7g} mapped to 1..{top}; 0 is missing"]

    def _write_scaled(self, name: str, values: Array, output: Path, *, is_relative: bool) -> list[str]:
        assert self.scale is not None
        if is_relative:
            warn("normals alone give depth only up to a scale, so its mean is taken as 1 metre; --prior sets it")
        if name == "height" and sample_bits(output, self.bits, name) < 32:
            # Heights have no zero of their own, and code 0 means missing.
            values = values - np.nanmin(values) + 1 / self.scale
        write_depth(output, values, scale=self.scale, bits=self.bits)
        return [f"{name} from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}, stored times {self.scale:g}"]
