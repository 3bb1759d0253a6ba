"""Writing normals, and the rest of a fit, as images or as a cloud's attributes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from ..errors import InputError
from ..files.clouds.api import write_cloud
from ..files.images.api import write_normal_map
from ..files.images.output import write_image
from ..files.images.pixels import FORMAT_BITS
from ..geometry.cloud import Cloud
from ..geometry.surface_fit import SurfaceFit
from ..points.attributes import Attributes
from ..support.validation import Array
from .options import Bits, keywords, option, warn_unused


@dataclass(frozen=True)
class Extras:
    """What needs a whole fit. Beside a normal map, each is an image of its own."""

    denoise: Annotated[
        bool, option("Output", "Move a cloud's points onto the surface, or write NAME_points.", "--denoise")
    ] = False
    curvature: Annotated[
        bool,
        option(
            "Output", "Add principal curvatures and a direction to a cloud, or write NAME_curvature.", "--curvature"
        ),
    ] = False
    error: Annotated[
        bool, option("Output", "Add each normal's expected error to a cloud, or write NAME_error.", "--error")
    ] = False
    jumps: Annotated[
        bool, option("Output", "Mark depth jumps and flying pixels in a cloud, or write NAME_jumps.png.", "--jumps")
    ] = False
    max_error: Annotated[
        float | None,
        option("Output", "Leave out the points whose expected error is larger.", metavar="DEGREES", min=1e-9),
    ] = None

    @property
    def attributes(self) -> Attributes:
        return Attributes(**keywords(self))


@dataclass(frozen=True)
class FitWriter:
    extras: Extras
    convention: Annotated[
        str | None, option("Output", "opengl (green up, the default) or directx.", metavar="AXES")
    ] = None
    bits: Bits = None
    keep_grid: Annotated[
        bool, option("Output", "Write a point for every pixel, NaN where missing: an organised PCD.", "--keep-grid")
    ] = False

    def images_beside(self, output: Path) -> dict[str, Path]:
        """Floats are in the normal map's format if that holds them, and otherwise in EXR."""
        if output.suffix.lower() not in FORMAT_BITS:
            return {}
        suffix = output.suffix if 32 in FORMAT_BITS[output.suffix.lower()] else ".exr"
        wanted = {"points": self.extras.denoise, "curvature": self.extras.curvature, "error": self.extras.error}
        paths = {name: output.with_name(f"{output.stem}_{name}{suffix}") for name in wanted if wanted[name]}
        if self.extras.jumps:
            paths["jumps"] = output.with_name(f"{output.stem}_jumps.png")
        return paths

    def write_images(self, output: Path, found: Array | SurfaceFit) -> list[str]:
        """`found` is (H, W, 3) normals, or a whole fit."""
        warn_unused("an image", self, "keep_grid")
        if not isinstance(found, SurfaceFit):
            write_normal_map(output, found, **keywords(self, "extras", "keep_grid"))
            return []
        kept, remarks = self._kept(found)
        curvatures = np.dstack([found.curvatures, found.curvatures.mean(axis=2)])
        floats = {"points": found.points, "curvature": curvatures, "error": found.error[..., None]}
        self.write_images(output, np.where(kept[..., None], found.normals, np.nan))
        for name, path in self.images_beside(output).items():
            if name == "jumps":
                write_image(path, found.jumps * np.uint8(255))
            else:
                write_image(path, np.where(kept[..., None], floats[name], np.nan).astype(np.float32))
            remarks.append(f"wrote {path}")
        return remarks

    def write_cloud(self, output: Path, cloud: Cloud, found: Array | SurfaceFit, *, from_image: bool) -> list[str]:
        """An image's missing pixels are left out, unless its grid is kept. A cloud's points all stay."""
        warn_unused("a cloud", self, "convention", "bits")
        remarks = self._kept(found)[1] if isinstance(found, SurfaceFit) else []
        attributes = self.extras.attributes
        cloud = attributes.applied(cloud, attributes.rows_of(found))
        if from_image and not self.keep_grid:
            cloud = cloud.select(np.isfinite(cloud.fields["nx"]))
        write_cloud(output, cloud)
        return remarks

    def _kept(self, fit: SurfaceFit) -> tuple[Array, list[str]]:
        kept = fit.within(self.extras.max_error)
        limit = self.extras.max_error
        if not kept.any():
            raise InputError(f"no point's expected error is within {limit:g} degrees; raise --max-error")
        dropped = np.count_nonzero(fit.within(None) & ~kept)
        return kept, [] if limit is None else [
            f"left out {dropped:,} points with an expected error over {limit:g} degrees"
        ]
