"""`sg-normals normals`."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import typer

from ..cameras import usable_depth
from ..depth.api import normals_from_depth
from ..errors import InputError
from ..files.clouds.api import CLOUD_SUFFIXES, SUFFIXES_WITH_NORMALS, check_writable, looks_like_cloud, write_cloud
from ..files.clouds.cloud import Cloud
from ..files.image_output import sample_bits
from ..files.images import FORMAT_BITS, IMAGE_SUFFIXES
from ..files.maps import write_normal_map
from ..files.paths import output_suffix
from ..points.api import normals_from_points
from ..support.progress import ProgressCallback
from .cloud_input import CloudInput, Signs
from .depth_input import DepthInput
from .options import Batch, Bits, Preview, keywords, option, refuse_unused, warn_unused
from .runner import run
from .view import View

# A batch writes these in their own format, and other clouds as PLY.
_KEPT_SUFFIXES = (".las", ".laz", ".csv", ".txt", ".asc", ".npy")


@dataclass(frozen=True)
class Kernel:
    smoothness: Annotated[
        float, option("Method", "How noisy depth is taken to be: 2 is smoother, and 0.5 keeps more detail.", min=0)
    ] = 1.0
    order: Annotated[int | None, option("Method", "Fix the polynomial's degree. Default: from the data.")] = None
    size: Annotated[int | None, option("Method", "Fix a depth kernel to N x N neighbours.")] = None
    neighbors: Annotated[int | None, option("Method", "Fix a cloud's neighbourhood to this many points.")] = None


@dataclass(frozen=True)
class MapOutput:
    convention: Annotated[
        str | None, option("Output", "opengl (green up, the default) or directx.", metavar="AXES")
    ] = None
    bits: Bits = None


@dataclass(frozen=True)
class NormalsTask:
    saving_memory: ClassVar[str] = "use a smaller image, or split the cloud"

    view: View
    depth: DepthInput
    cloud: CloudInput
    signs: Signs
    kernel: Kernel
    normal_map: MapOutput

    def default_suffix(self, source: Path) -> str:
        if self._is_cloud(source):
            return source.suffix.lower() if source.suffix.lower() in _KEPT_SUFFIXES else ".ply"
        return ".png" if self.depth.color is None else ".ply"

    def written(self, output: Path) -> list[Path]:
        return [output]

    def check(self, source: Path, output: Path) -> None:
        if self._is_cloud(source) or self.depth.color is not None:
            check_writable(output)
        elif output_suffix(output, dict.fromkeys((*FORMAT_BITS, *SUFFIXES_WITH_NORMALS)), "normals") in FORMAT_BITS:
            sample_bits(output, self.normal_map.bits, "a normal map")

    def _is_cloud(self, source: Path) -> bool:
        if source.suffix.lower() != ".npy":
            return source.suffix.lower() in CLOUD_SUFFIXES
        # If it cannot be read, loading it as depth will say why.
        with suppress(InputError, OSError):
            return not self.view.is_given and looks_like_cloud(source)
        return False

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        if not self._is_cloud(source):
            return self._depth_image(source, output, preview)
        if preview is not None:
            raise InputError("--preview does not apply to a point cloud; leave it out")
        return self._point_cloud(source, output, progress)

    def _depth_image(self, source: Path, output: Path, preview: Path | None) -> list[str]:
        for group, *names in ((self.signs,), (self.cloud,), (self.kernel, "neighbors")):
            refuse_unused("a depth image", group, *names)
        depth, camera = self.depth.load(source, self.view)
        mask, colours = self.view.load_mask(depth.shape).inside, self.depth.load_colours(depth.shape)
        normals = normals_from_depth(depth, camera, mask=mask, **keywords(self.kernel, "neighbors"))
        v, u = np.nonzero(np.isfinite(normals[..., 0]))
        if len(v) == 0:
            raise InputError(f"{source} has no usable depth: its pixels are zero, not finite or masked out")
        if output.suffix.lower() in FORMAT_BITS and colours is None:
            write_normal_map(output, normals, **keywords(self.normal_map))
        else:
            warn_unused("a cloud", self.normal_map)
            points = camera.back_project(u, v, depth[v, u].astype(float))
            cloud = Cloud.from_points(points, normals=normals[v, u], colors=None if colours is None else colours[v, u])
            write_cloud(output, replace(cloud, decimal=True))
        if preview is not None:
            from .pictures import depth_panel, normal_panel, shaded_panel, write_preview

            shown = np.where(usable_depth(depth, camera), depth, np.nan)
            write_preview(preview, [[depth_panel(shown), normal_panel(normals), shaded_panel(normals)]])
        return []

    def _point_cloud(self, source: Path, output: Path, progress: ProgressCallback | None) -> list[str]:
        for group, *names in (
            (self.depth, "color", "max_depth"),
            (self.kernel, "size", "smoothness"),
            (self.view, "mask"),
        ):
            refuse_unused("a point cloud", group, *names)
        for unused in (self.view, self.depth, self.normal_map):
            warn_unused("a point cloud", unused)
        cloud = self.cloud.load(source)
        sides, remarks = self.signs.for_cloud(cloud)
        kernel = keywords(self.kernel, "size", "smoothness")
        normals = normals_from_points(cloud.metric_points, progress=progress, **sides, **kernel)
        if np.isnan(normals[:, 0]).all():
            raise InputError(f"{source} has fewer than two distinct finite points, so it has no normals")
        write_cloud(output, cloud.with_normals(normals))
        return remarks


def normals(
    inputs: Annotated[list[Path], typer.Argument(help="Depth images, point clouds, or folders of them.")],
    output: Annotated[
        str,
        option(
            "Output", "A normal map, a cloud (.ply, .pcd, .las, .csv...) or a folder.", "--output", "-o", metavar="PATH"
        ),
    ],
    task: NormalsTask,
    batch: Batch,
    preview: Preview = None,
) -> None:
    """Estimate the normals of depth images or point clouds."""
    run(task, inputs, IMAGE_SUFFIXES + CLOUD_SUFFIXES, output, preview, batch)
