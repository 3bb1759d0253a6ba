"""`sg-normals normals`."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import typer

from ..cameras import image_points
from ..depth.api import fit_depth, normals_from_depth
from ..errors import InputError
from ..files.clouds.api import CLOUD_SUFFIXES, SUFFIXES_WITH_NORMALS, check_writable, looks_like_cloud
from ..files.clouds.cloud import Cloud
from ..files.image_output import sample_bits
from ..files.images import FORMAT_BITS, IMAGE_SUFFIXES
from ..files.maps import holds_points, read_depth_pixels
from ..files.paths import output_suffix
from ..fitting.result import SurfaceFit
from ..points.api import fit_points, normals_from_points
from ..support.progress import ProgressCallback
from ..support.validation import Array, positive_number
from .cloud_input import CloudInput, Signs
from .depth_input import DepthInput, Downscale, Smoothness
from .fit_output import FitWriter
from .options import Batch, MethodOption, Preview, keywords, option, refuse_unused, warn_unused
from .runner import run
from .view import View

# A batch writes these in their own format, and other clouds as PLY.
_KEPT_SUFFIXES = (".las", ".laz", ".csv", ".txt", ".asc", ".npy")
# As a share of the largest depth: the range of which float32 still resolves 16 bits.
_LEAST_RANGE = 2.0**-8


@dataclass(frozen=True)
class Kernel:
    method: MethodOption = "auto"
    smoothness: Smoothness = 1.0
    downscale: Downscale = 1
    order: Annotated[int | None, option("Method", "Fix the polynomial's degree. Default: from the data.")] = None
    size: Annotated[int | None, option("Method", "Fix a depth kernel to N x N neighbours.")] = None


@dataclass(frozen=True)
class Neighbourhood:
    neighbors: Annotated[int | None, option("Method", "Fix a cloud's neighbourhood to this many points.")] = None
    radius: Annotated[float | None, option("Method", "Fix it to the points this near.", metavar="LENGTH")] = None


@dataclass(frozen=True)
class NormalsTask:
    saving_memory: ClassVar[str] = "use a smaller image, or split the cloud"

    view: View
    depth: DepthInput
    cloud: CloudInput
    signs: Signs
    kernel: Kernel
    neighbourhood: Neighbourhood
    writer: FitWriter

    def default_suffix(self, source: Path) -> str:
        if self._is_cloud(source):
            return source.suffix.lower() if source.suffix.lower() in _KEPT_SUFFIXES else ".ply"
        return ".pcd" if self.writer.keep_grid else ".png" if self.depth.color is None else ".ply"

    def written(self, source: Path, output: Path) -> list[Path]:
        return [output, *(self.writer.images_beside(output).values() if self._writes_images(source, output) else ())]

    def check(self, source: Path, output: Path) -> None:
        if self._writes_images(source, output):
            sample_bits(output, self.writer.bits, "a normal map")
            return
        if not self._is_cloud(source) and self.depth.color is None:
            output_suffix(output, dict.fromkeys((*FORMAT_BITS, *SUFFIXES_WITH_NORMALS)), "normals")
        check_writable(output)

    def _writes_images(self, source: Path, output: Path) -> bool:
        suffix = output.suffix.lower()
        if self._is_cloud(source):
            # A PCD may be organised. An NPY file then still holds its rows.
            return source.suffix.lower() == ".pcd" and suffix in FORMAT_BITS and suffix != ".npy"
        return suffix in FORMAT_BITS and self.depth.color is None

    def _is_cloud(self, source: Path) -> bool:
        if source.suffix.lower() != ".npy":
            return source.suffix.lower() in CLOUD_SUFFIXES
        # If it cannot be read, loading it as depth will say why.
        with suppress(InputError, OSError):
            return not self.view.is_given and looks_like_cloud(source)
        return False

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        is_cloud, writes_images = self._is_cloud(source), self._writes_images(source, output)
        if is_cloud:
            cloud, found = self._fit_cloud(self._load_cloud(source, writes_images or preview is not None), progress)
        else:
            cloud, found = self._fit_image(source, progress)
        normals = found.normals if isinstance(found, SurfaceFit) else found
        if np.isnan(normals[..., 0]).all():
            cause = (
                "fewer than two distinct finite points"
                if is_cloud
                else "no usable depth: its pixels are zero, not finite or masked out"
            )
            raise InputError(f"{source} has {cause}")
        if writes_images:
            remarks = self.writer.write_images(output, found)
        else:
            remarks = self.writer.write_cloud(output, cloud, found, from_image=not is_cloud)
        if preview is not None:
            from .pictures import depth_panel, normal_panel, shaded_panel, write_preview

            depth = np.where(np.isnan(normals[..., 0]), np.nan, cloud.fields["z"].reshape(normals.shape[:2]))
            write_preview(preview, [[depth_panel(depth), normal_panel(normals), shaded_panel(normals)]])
        return remarks

    def _load_cloud(self, source: Path, needs_grid: bool) -> Cloud:
        refuse_unused("a point cloud", self.depth, "color", "max_depth")
        warn_unused("a point cloud", self.depth)
        warn_unused("a point cloud", self.writer, "keep_grid")
        cloud = self.cloud.load(source)
        if needs_grid and cloud.shape is None:
            raise InputError(f"{source} has no grid, so a normal map or --preview does not apply to it; write a cloud")
        return cloud

    def _fit_image(self, source: Path, progress: ProgressCallback | None) -> tuple[Cloud, Array | SurfaceFit]:
        refuse_unused("an image", self.cloud)
        pixels = read_depth_pixels(source, self.depth.layer)
        if not holds_points(pixels):
            return self._fit_depth(source, pixels)
        refuse_unused("an image of points", self.depth, "max_depth", "is_range", "disparity", "baseline")
        points = pixels[..., :3] / positive_number(self.depth.depth_scale, "--depth-scale")
        return self._fit_cloud(Cloud.from_points(points, colors=self.depth.load_colours(points.shape)), progress)

    def _fit_depth(self, source: Path, pixels: Array) -> tuple[Cloud, Array | SurfaceFit]:
        refuse_unused("a depth image", self.signs)
        refuse_unused("a depth image", self.neighbourhood)
        depth, camera = self.depth.load(source, pixels, self.view)
        mask, colours = self.view.load_mask(depth.shape).inside, self.depth.load_colours(depth.shape)
        estimate = fit_depth if self.writer.extras.are_wanted else normals_from_depth
        found = estimate(depth, camera, mask=mask, **keywords(self.kernel))
        is_missing = np.isnan((found.normals if isinstance(found, SurfaceFit) else found)[..., 0])
        # PCL reads no other type than float32, which holds all that a sensor measures.
        real = np.float64 if not is_missing.all() and _needs_doubles(depth) else np.float32
        points = image_points(camera, np.where(is_missing, np.nan, depth), real)
        return replace(Cloud.from_points(points, colors=colours), decimal=True), found

    def _fit_cloud(self, cloud: Cloud, progress: ProgressCallback | None) -> tuple[Cloud, Array | SurfaceFit]:
        warn_unused("points, which need no camera", self.view, *keywords(self.view, "mask"))
        if cloud.shape is None:
            refuse_unused("a point cloud", self.kernel, "method", "size", "smoothness", "downscale")
            refuse_unused("a point cloud", self.view, "mask")
        mask = None if cloud.shape is None else self.view.load_mask(cloud.shape).inside
        estimate = fit_points if self.writer.extras.are_wanted else normals_from_points
        options = self.signs.options() | keywords(self.kernel) | keywords(self.neighbourhood)
        return cloud, estimate(cloud, mask=mask, progress=progress, **options)


def _needs_doubles(depth: Array) -> bool:
    """Whether depth varies too little, for its size, to be rounded to float32."""
    return depth.dtype == np.float64 and bool(
        np.nanmax(depth) - np.nanmin(depth) < _LEAST_RANGE * np.nanmax(abs(depth))
    )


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
