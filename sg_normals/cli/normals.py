"""`sg-normals normals`."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import typer

from ..cameras import usable_depth
from ..depth.api import normals_from_depth
from ..encoding.pixels import split_alpha, unit_range
from ..errors import InputError
from ..files.clouds.api import (
    CLOUD_SUFFIXES,
    SUFFIXES_WITH_NORMALS,
    check_writable,
    looks_like_cloud,
    read_cloud,
    write_cloud,
)
from ..files.clouds.cloud import Cloud
from ..files.clouds.names import NORMAL, RGB, XYZ
from ..files.image_output import sample_bits
from ..files.images import FORMAT_BITS, IMAGE_SUFFIXES, read_image
from ..files.maps import write_normal_map
from ..files.paths import output_suffix
from ..points.api import normals_from_points
from ..support.progress import ProgressCallback
from ..support.validation import Array, scalar_image
from . import options as shared
from .depth_input import DepthInput
from .options import option
from .runner import run
from .view import View, absolute, refuse_unused

# A batch writes these in their own format, and other clouds as PLY.
_KEPT_SUFFIXES = (".las", ".laz", ".csv", ".txt", ".asc", ".npy")


def normals(
    inputs: Annotated[list[Path], typer.Argument(help="Depth images, point clouds, or folders of them.")],
    output: Annotated[
        str,
        option(
            "Output", "A normal map, a cloud (.ply, .pcd, .las, .csv...) or a folder.", "--output", "-o", metavar="PATH"
        ),
    ],
    camera: shared.CameraFile = None,
    camera_name: shared.CameraName = None,
    distortion: shared.Distortion = None,
    fov: shared.Fov = None,
    pixel_size: shared.PixelSize = None,
    depth_scale: Annotated[float, option("Input", "Stored depth units per metre, such as 1000 for millimetres.")] = 1.0,
    max_depth: shared.MaxDepth = None,
    is_range: Annotated[bool, option("Input", "The values are distances along the rays, not z.", "--range")] = False,
    disparity: Annotated[bool, option("Input", "The values are disparities, in pixels.", "--disparity")] = False,
    baseline: Annotated[float | None, option("Input", "The stereo baseline in metres. Implies --disparity.")] = None,
    mask: shared.MaskFile = None,
    color: Annotated[
        Path | None,
        option("Input", "A colour image aligned with the depth, for a coloured cloud; or a folder of them."),
    ] = None,
    layer: shared.Layer = None,
    columns: Annotated[
        str | None, option("Input", "The columns of a table or a .bin, such as id,x,y,z; _ leaves one unnamed.")
    ] = None,
    degrees: Annotated[
        bool | None, option("Input", "Whether a cloud's x and y are longitude and latitude.", "--degrees/--no-degrees")
    ] = None,
    viewpoint: Annotated[
        tuple[float, float, float] | None,
        option("Method", "Turn a cloud's normals toward this point.", metavar="X Y Z"),
    ] = None,
    up: Annotated[
        tuple[float, float, float] | None,
        option(
            "Method", "The way that a cloud's ground faces, if not +z. Ignores the file's normals.", metavar="X Y Z"
        ),
    ] = None,
    smoothness: Annotated[
        float, option("Method", "How noisy depth is taken to be: 2 is smoother, and 0.5 keeps more detail.", min=0)
    ] = 1.0,
    order: Annotated[int | None, option("Method", "Fix the polynomial's degree. Default: from the data.")] = None,
    size: Annotated[int | None, option("Method", "Fix a depth kernel to size x size neighbours.")] = None,
    neighbors: Annotated[int | None, option("Method", "Fix a cloud's neighbourhood to this many points.")] = None,
    convention: Annotated[str | None, option("Output", "opengl (green up, the default) or directx.")] = None,
    bits: shared.Bits = None,
    preview: shared.Preview = None,
    extension: shared.Format = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    force: shared.Force = False,
) -> None:
    """Estimate the normals of depth images or point clouds."""
    view = View(absolute(camera), camera_name, distortion, fov, pixel_size, absolute(mask))
    task = NormalsTask(
        view=view,
        depth=DepthInput(depth_scale, layer, max_depth, is_range, disparity or baseline is not None, baseline),
        color=absolute(color),
        columns=columns,
        degrees=degrees,
        viewpoint=viewpoint,
        up=up,
        smoothness=smoothness,
        order=order,
        size=size,
        neighbors=neighbors,
        convention=convention,
        bits=bits,
    )
    run(task, inputs, IMAGE_SUFFIXES + CLOUD_SUFFIXES, output, preview, extension, jobs, scheduler, force)


@dataclass(frozen=True)
class NormalsTask:
    saving_memory: ClassVar[str] = "use a smaller image, or split the cloud"

    view: View
    depth: DepthInput
    color: Path | None
    columns: str | None
    degrees: bool | None
    viewpoint: tuple[float, float, float] | None
    up: tuple[float, float, float] | None
    smoothness: float
    order: int | None
    size: int | None
    neighbors: int | None
    convention: str | None
    bits: int | None

    @property
    def files(self) -> list[Path]:
        return self.view.files + ([] if self.color is None else [self.color])

    def default_suffix(self, source: Path) -> str:
        if self._is_cloud(source):
            return source.suffix.lower() if source.suffix.lower() in _KEPT_SUFFIXES else ".ply"
        return ".png" if self.color is None else ".ply"

    def written(self, output: Path) -> list[Path]:
        return [output]

    def check(self, source: Path, output: Path) -> None:
        if self._is_cloud(source) or self.color is not None:
            check_writable(output)
        elif output_suffix(output, dict.fromkeys((*FORMAT_BITS, *SUFFIXES_WITH_NORMALS)), "normals") in FORMAT_BITS:
            sample_bits(output, self.bits, "a normal map")

    def _is_cloud(self, source: Path) -> bool:
        if source.suffix.lower() != ".npy":
            return source.suffix.lower() in CLOUD_SUFFIXES
        # If it cannot be read, loading it as depth will say why.
        with suppress(InputError, OSError):
            return not self.view.is_perspective and self.view.pixel_size is None and looks_like_cloud(source)
        return False

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        if self._is_cloud(source):
            return self._cloud(source, output, preview, progress)
        refuse_unused(
            "a depth image",
            viewpoint=self.viewpoint,
            up=self.up,
            neighbors=self.neighbors,
            columns=self.columns,
            degrees=self.degrees,
        )
        depth, camera = self.depth.load(source, self.view)
        mask = self.view.load_mask(depth.shape)
        colours = None if self.color is None else _colours(self.color, depth.shape)
        normals = normals_from_depth(
            depth, camera, mask=mask, smoothness=self.smoothness, order=self.order, size=self.size
        )
        v, u = np.nonzero(np.isfinite(normals[..., 0]))
        if len(v) == 0:
            raise InputError(f"{source} has no usable depth: its pixels are zero, not finite or masked out")
        if output.suffix.lower() not in FORMAT_BITS or colours is not None:
            points = camera.back_project(u, v, depth[v, u].astype(float))
            fields = dict(zip(XYZ + NORMAL, (*points.T, *normals[v, u].T), strict=True))
            if colours is not None:
                fields |= zip(RGB, np.rint(np.clip(colours[v, u], 0, 1) * 255).astype(np.uint8).T, strict=True)
            write_cloud(output, Cloud(fields, decimal=True))
        else:
            write_normal_map(output, normals, convention=self.convention, bits=self.bits)
        if preview is not None:
            from .pictures import depth_panel, normal_panel, shaded_panel, write_preview

            shown = np.where(usable_depth(depth, camera), depth, np.nan)
            write_preview(preview, [[depth_panel(shown), normal_panel(normals), shaded_panel(normals)]])
        return []

    def _cloud(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        refuse_unused(
            "a point cloud",
            preview=preview,
            color=self.color,
            size=self.size,
            mask=self.view.mask,
            smoothness=None if self.smoothness == 1 else self.smoothness,
            max_depth=self.depth.max_depth,
        )
        cloud, remarks = read_cloud(source, columns=self.columns, degrees=self.degrees), []
        viewpoint, side = self.viewpoint, None
        if viewpoint is None and self.up is None:
            if cloud.viewpoint is not None:
                viewpoint, remarks = tuple(cloud.viewpoint), ["signs: toward the file's sensor (--viewpoint overrides)"]
            elif (side := cloud.normals) is not None and np.nan_to_num(side).any():
                remarks = ["signs: on the side of the file's own normals (--viewpoint or --up overrides)"]
        normals = normals_from_points(
            cloud.metric_points,
            viewpoint=None if viewpoint is None else cloud.units.to_metric(np.array([viewpoint]))[0],
            side=side,
            up=self.up,
            order=self.order,
            neighbors=self.neighbors,
            progress=progress,
        )
        if np.isnan(normals[:, 0]).all():
            raise InputError(f"{source} has fewer than two distinct finite points, so it has no normals")
        write_cloud(output, cloud.with_normals(normals))
        return remarks


def _colours(path: Path, shape: tuple[int, ...]) -> Array:
    colours = unit_range(split_alpha(read_image(path).pixels)[0])
    scalar_image(colours[..., 0], f"the colour image {path}", shape)
    return np.broadcast_to(colours, (*shape, 3))
