"""`sg-normals normals`."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import typer

from ..depth.api import fit_depth, normals_from_depth
from ..errors import InputError
from ..files.clouds.api import CLOUD_SUFFIXES, SUFFIXES_WITH_NORMALS, check_writable, looks_like_cloud
from ..files.images.api import holds_points, read_depth_pixels
from ..files.images.output import sample_bits
from ..files.images.pixels import FORMAT_BITS, IMAGE_SUFFIXES
from ..files.paths import existing_file, file_state, output_suffix
from ..geometry.cameras import image_points
from ..geometry.cloud import Cloud
from ..geometry.surface_fit import SurfaceFit
from ..points.api import fit_points, normals_from_points
from ..support.progress import ProgressCallback
from ..support.validation import Array, positive_number
from ..surveys.api import normals_in_tiles
from .cloud_input import CloudInput, Signs
from .depth_input import DepthInput, Downscale, Noise, Smoothness
from .fit_output import FitWriter
from .jobs import Job, refuse_overwriting
from .options import Batch, MethodOption, Preview, files_of, keywords, option, refuse_unused, warn_unused
from .records import Record
from .runner import check_files, is_one_file, planned, run, run_jobs
from .terminal import progress_bar, say
from .tiling import Tiling, note_adjoining
from .view import View

# A batch writes these in their own format, and other clouds as PLY.
_KEPT_SUFFIXES = (".las", ".laz", ".csv", ".txt", ".asc", ".npy")
# As a share of the largest depth: the range of which float32 still resolves 16 bits.
_LEAST_RANGE = 2.0**-8


@dataclass(frozen=True)
class Kernel:
    method: MethodOption = "auto"
    noise: Noise = None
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
    saving_memory: ClassVar[str] = "use a smaller image, or give --tile-points for a cloud"

    view: View
    depth: DepthInput
    cloud: CloudInput
    signs: Signs
    kernel: Kernel
    neighbourhood: Neighbourhood
    writer: FitWriter
    tiling: Tiling

    def default_suffix(self, source: Path) -> str:
        if self.is_cloud(source):
            return source.suffix.lower() if source.suffix.lower() in _KEPT_SUFFIXES else ".ply"
        return ".pcd" if self.writer.keep_grid else ".png" if self.depth.color is None else ".ply"

    def written(self, source: Path, output: Path) -> list[Path]:
        return [output, *(self.writer.images_beside(output).values() if self._writes_images(source, output) else ())]

    def check(self, source: Path, output: Path) -> None:
        if self._writes_images(source, output):
            sample_bits(output, self.writer.bits, "a normal map")
            return
        if not self.is_cloud(source) and self.depth.color is None:
            output_suffix(output, dict.fromkeys((*FORMAT_BITS, *SUFFIXES_WITH_NORMALS)), "normals")
        check_writable(output)

    def _writes_images(self, source: Path, output: Path) -> bool:
        suffix = output.suffix.lower()
        if self.is_cloud(source):
            # A PCD may be organised. An NPY file then still holds its rows.
            return source.suffix.lower() == ".pcd" and suffix in FORMAT_BITS and suffix != ".npy"
        return suffix in FORMAT_BITS and self.depth.color is None

    def is_cloud(self, source: Path) -> bool:
        if source.suffix.lower() != ".npy":
            return source.suffix.lower() in CLOUD_SUFFIXES
        # If it cannot be read, loading it as depth will say why.
        with suppress(InputError, OSError):
            return not self.view.is_given and looks_like_cloud(source)
        return False

    def needs_tiles(self, source: Path, output: Path) -> bool:
        if not self.is_cloud(source) or self._writes_images(source, output):
            refuse_unused("an image", self.tiling)
            return False
        return self.tiling.applies_to(existing_file(source), self.writer.extras.attributes)

    def run_in_tiles(
        self, sources: list[Path], outputs: list[Path], scheduler: str | None, progress: ProgressCallback | None
    ) -> None:
        self._check_cloud_options()
        self._check_loose_options()
        warn_unused("a cloud", self.writer, "convention", "bits")
        options = self.signs.options() | keywords(self.neighbourhood) | keywords(self.cloud)
        options |= keywords(self.writer.extras, "jumps")
        options |= {"tile_points": self.tiling.tile_points, "order": self.kernel.order}
        normals_in_tiles(sources, outputs, client=scheduler, progress=progress, **options)

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        if self.needs_tiles(source, output):
            self.run_in_tiles([source], [output], None, progress)
            return []
        is_cloud = self.is_cloud(source)
        writes_images = self._writes_images(source, output)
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
            write_preview(
                preview,
                [{"Depth": depth_panel(depth), "Normals": normal_panel(normals), "Shaded": shaded_panel(normals)}],
            )
        return remarks

    def _check_cloud_options(self) -> None:
        refuse_unused("a point cloud", self.depth, "color", "max_depth")
        warn_unused("a point cloud", self.depth)
        warn_unused("a point cloud", self.writer, "keep_grid")

    def _check_loose_options(self) -> None:
        refuse_unused("a point cloud", self.kernel, "noise", "method", "size", "smoothness", "downscale")
        refuse_unused("a point cloud", self.writer.extras, "jumps")
        refuse_unused("a point cloud", self.view, "mask")

    def _load_cloud(self, source: Path, needs_grid: bool) -> Cloud:
        self._check_cloud_options()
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
        mask = self.view.load_mask(depth.shape).inside
        colours = self.depth.load_colours(depth.shape)
        estimate = fit_depth if self.writer.extras.attributes.need_a_fit else normals_from_depth
        found = estimate(depth, camera, mask=mask, **keywords(self.kernel))
        is_missing = np.isnan((found.normals if isinstance(found, SurfaceFit) else found)[..., 0])
        # PCL reads no other type than float32, which holds all that a sensor measures.
        real = np.float64 if not is_missing.all() and _needs_doubles(depth) else np.float32
        points = image_points(camera, np.where(is_missing, np.nan, depth), real)
        return replace(Cloud.from_points(points, colors=colours), decimal=True), found

    def _fit_cloud(self, cloud: Cloud, progress: ProgressCallback | None) -> tuple[Cloud, Array | SurfaceFit]:
        warn_unused("points, which need no camera", self.view, *keywords(self.view, "mask"))
        if cloud.shape is None:
            self._check_loose_options()
        mask = None if cloud.shape is None else self.view.load_mask(cloud.shape).inside
        estimate = fit_points if self.writer.extras.attributes.need_a_fit else normals_from_points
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
    readable = IMAGE_SUFFIXES + CLOUD_SUFFIXES
    check_files(task)
    if is_one_file(inputs, output):
        is_shared = (task.tiling.together or batch.scheduler is not None) and task.is_cloud(inputs[0])
        if preview is None and batch.extension is None and (is_shared or task.needs_tiles(inputs[0], Path(output))):
            _run_survey(task, [Job(task, inputs[0], Path(output))], batch)
        else:
            if preview is not None:
                refuse_unused("a run with --preview", task.tiling)
            run(task, inputs, readable, output, preview, batch)
    elif preview is not None:
        run(task, inputs, readable, output, preview, batch)
    elif task.tiling.together:
        _run_folder_as_survey(task, planned(task, inputs, CLOUD_SUFFIXES, output, batch), batch)
    else:
        jobs = planned(task, inputs, readable, output, batch)
        note_adjoining([job.source for job in jobs if task.is_cloud(job.source)])
        run_jobs(jobs, Path(output), batch)


def _run_folder_as_survey(task: NormalsTask, jobs: list[Job], batch: Batch) -> None:
    records = [Record(job.output) for job in jobs]
    for job, record in zip(jobs, records, strict=True):
        if not batch.force and (problem := record.foreign(job.files)):
            raise InputError(problem)
    before = [job.output.exists() and file_state(job.output) for job in jobs]
    try:
        _run_survey(task, jobs, batch)
    finally:
        for job, record, state in zip(jobs, records, before, strict=True):
            if job.output.exists() and file_state(job.output) != state:
                record.finish("", "", job.files)


def _run_survey(task: NormalsTask, jobs: list[Job], batch: Batch) -> None:
    warn_unused("one survey", batch, "jobs")
    sources, outputs = [job.source for job in jobs], [job.output for job in jobs]
    refuse_overwriting([*sources, *files_of(task)], outputs)
    title = sources[0].name if len(jobs) == 1 else f"{len(jobs)} files"
    with progress_bar(title, is_long=True) as progress:
        task.run_in_tiles(sources, outputs, batch.scheduler, progress)
    written = sum(each.exists() for each in outputs)
    say(f"wrote {outputs[0]}" if len(jobs) == 1 else f"wrote {written} files in {outputs[0].parent}")
