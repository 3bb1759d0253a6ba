"""What each command does to one input. Tasks are plain data, so they can travel to other processes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..cameras import Camera, Orthographic, Pinhole, usable_depth
from ..depth.api import normals_from_depth
from ..encoding.pixels import split_alpha, unit_range
from ..errors import InputError
from ..files.camera_files import read_camera
from ..files.captures import read_capture, read_photographs
from ..files.clouds import CLOUD_SUFFIXES, SUFFIXES_WITH_NORMALS, read_cloud, write_cloud
from ..files.images import FORMAT_BITS, quantise, read_image, sample_bits, write_image
from ..files.maps import load_normal_map, read_depth, read_mask, write_depth, write_normal_map
from ..files.meshes import MESH_SUFFIXES, write_mesh
from ..files.paths import output_suffix
from ..integration.api import DEFAULT_SMOOTHNESS, integrate_normals
from ..photometric.api import photometric_stereo
from ..points.api import normals_from_points
from ..support.progress import ProgressCallback
from ..support.validation import Array, scalar_image
from ..surface import Surface
from .pictures import depth_panel, normal_panel, shaded_panel, thumbnail, write_preview


@dataclass(frozen=True)
class View:
    """The camera and mask options that every command shares."""

    camera: Path | None
    pixel_size: float | None
    mask: Path | None

    def load(self, shape: tuple[int, ...]) -> tuple[Camera, Array | None]:
        mask = None if self.mask is None else scalar_image(read_mask(self.mask), f"the mask {self.mask}", shape[:2])
        if self.camera is not None:
            return read_camera(self.camera, shape=shape), mask
        return Orthographic(1.0 if self.pixel_size is None else self.pixel_size), mask

    @property
    def files(self) -> list[Path]:
        return [file for file in (self.camera, self.mask) if file is not None]


@dataclass(frozen=True)
class NormalsTask:
    view: View
    depth_scale: float
    color: Path | None
    viewpoint: tuple[float, float, float] | None
    order: int | None
    size: int | None
    neighbors: int | None
    convention: str | None
    layer: str | None
    bits: int | None

    @property
    def files(self) -> list[Path]:
        return self.view.files + ([] if self.color is None else [self.color])

    def default_suffix(self, source: Path) -> str:
        return ".ply" if source.suffix.lower() in CLOUD_SUFFIXES or self.color is not None else ".png"

    def check(self, source: Path, output: Path) -> None:
        if self.default_suffix(source) == ".ply":
            output_suffix(output, SUFFIXES_WITH_NORMALS, "points with normals")
        elif output_suffix(output, (*FORMAT_BITS, *SUFFIXES_WITH_NORMALS), "normals") in FORMAT_BITS:
            sample_bits(output, self.bits, "a normal map")

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        if source.suffix.lower() in CLOUD_SUFFIXES:
            return self._cloud(source, output, preview)
        _refuse_unused("a depth image", viewpoint=self.viewpoint, neighbors=self.neighbors)
        depth = read_depth(source, scale=self.depth_scale, layer=self.layer)
        if self.view.camera is None and self.view.pixel_size is None:
            raise InputError(f"{source}: a depth image needs --camera FILE, or --pixel-size for an orthographic view")
        camera, mask = self.view.load(depth.shape)
        colours = None if self.color is None else _colours(self.color, depth.shape)
        normals = normals_from_depth(depth, camera, mask=mask, order=self.order, size=self.size)
        v, u = np.nonzero(np.isfinite(normals[..., 0]))
        if len(v) == 0:
            raise InputError(f"{source} has no usable depth: its pixels are zero, not finite or masked out")
        if output.suffix.lower() in SUFFIXES_WITH_NORMALS:
            points = camera.back_project(u, v, depth[v, u].astype(float))
            write_cloud(output, points, normals[v, u], None if colours is None else colours[v, u])
        else:
            write_normal_map(output, normals, convention=self.convention, bits=self.bits)
        if preview is not None:
            shown = np.where(usable_depth(depth, camera), depth, np.nan)
            write_preview(preview, [[depth_panel(shown), normal_panel(normals), shaded_panel(normals)]])
        return []

    def _cloud(self, source: Path, output: Path, preview: Path | None) -> list[str]:
        _refuse_unused("a point cloud", preview=preview, color=self.color, size=self.size, mask=self.view.mask)
        points, colours = read_cloud(source)
        normals = normals_from_points(points, viewpoint=self.viewpoint, order=self.order, neighbors=self.neighbors)
        write_cloud(output, points, normals, colours)
        return []


def _refuse_unused(kind: str, **options: object) -> None:
    if given := [f"--{name}" for name, value in options.items() if value is not None]:
        raise InputError(f"{', '.join(given)} does not apply to {kind}; leave it out")


def _colours(path: Path, shape: tuple[int, ...]) -> Array:
    colours = unit_range(split_alpha(read_image(path).pixels)[0])
    scalar_image(colours[..., 0], f"the colour image {path}", shape)
    return np.broadcast_to(colours, (*shape, 3))


@dataclass(frozen=True)
class SurfaceWriter:
    """Writes a surface as a mesh, or as a height or depth image, by extension."""

    max_vertices: int
    bridge_cuts: bool
    base: float | None
    bits: int | None

    def check(self, output: Path) -> None:
        images = [suffix for suffix in FORMAT_BITS if suffix not in (".jpg", ".jpeg")]
        if output_suffix(output, (*MESH_SUFFIXES, *images), "a surface") in images:
            sample_bits(output, self.bits, "a surface")
            _refuse_unused("an image", base=self.base)

    def write(self, surface: Surface, output: Path, *, metric: bool) -> list[str]:
        if output.suffix.lower() in MESH_SUFFIXES:
            mesh = surface.to_mesh(max_vertices=self.max_vertices or None, bridge_cuts=self.bridge_cuts, base=self.base)
            write_mesh(output, mesh)
            capped = 0 < self.max_vertices < np.count_nonzero(np.isfinite(surface.depth)) * (2 if self.base else 1)
            remark = " (resampled; see --max-vertices)" if capped else ""
            return [f"{len(mesh.vertices):,} vertices, {len(mesh.faces):,} faces{remark}"]
        is_depth = metric or isinstance(surface.camera, Pinhole)
        name, values = ("depth", surface.depth) if is_depth else ("height", -surface.depth)
        mapped = write_depth(output, values, bits=self.bits)
        if mapped is None:
            return [f"{name} from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"]
        top = 2 ** sample_bits(output, self.bits, name) - 1
        return [f"{name} range {mapped[0]:.7g} to {mapped[1]:.7g} mapped to 1..{top}; 0 is missing"]


@dataclass(frozen=True)
class IntegrateTask:
    view: View
    writer: SurfaceWriter
    convention: str
    layer: str | None
    order: int
    size: int
    smoothness: float | None
    prior: Path | None
    prior_scale: float
    prior_weight: float | Path | None
    discontinuities: bool
    tileable: bool
    high_pass: float | None

    @property
    def files(self) -> list[Path]:
        return self.view.files + [file for file in (self.prior, self.prior_weight) if isinstance(file, Path)]

    def default_suffix(self, source: Path) -> str:
        return ".ply"

    def check(self, source: Path, output: Path) -> None:
        self.writer.check(output)
        if self.view.camera is not None:
            _refuse_unused("a perspective camera", **{"high-pass": self.high_pass})

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        decoded = load_normal_map(source, self.convention, self.layer)
        camera, mask = self.view.load(decoded.normals.shape)
        weight = self.prior_weight
        surface = integrate_normals(
            decoded.normals,
            camera,
            mask=mask,
            order=self.order,
            size=self.size,
            smoothness=self.smoothness,
            prior=None if self.prior is None else read_depth(self.prior, scale=self.prior_scale),
            prior_weight=read_depth(weight) if isinstance(weight, Path) else weight,
            discontinuities=self.discontinuities,
            tileable=self.tileable,
            progress=progress,
        )
        if self.high_pass is not None:
            surface = surface.high_pass(self.high_pass, tileable=self.tileable)
        notes = self.writer.write(surface, output, metric=self.prior is not None)
        if preview is not None:
            shown, small = thumbnail(surface)
            panels = [normal_panel(decoded.normals[shown]), shaded_panel(small.normals), depth_panel(small.depth)]
            write_preview(preview, [panels])
        return [decoded.describe(), *notes]


@dataclass(frozen=True)
class PhotometricTask:
    view: View
    writer: SurfaceWriter
    smoothness: float | None
    srgb: bool | None
    albedo: Path | None
    normal_map: Path | None

    def run(self, source: Path, output: Path, preview: Path | None, progress: ProgressCallback | None) -> list[str]:
        capture = read_capture(source)
        images = read_photographs(capture.photographs, srgb=self.srgb)
        camera, mask = View(self.view.camera, self.view.pixel_size, self.view.mask or capture.mask).load(
            images.shape[1:]
        )
        surface = photometric_stereo(
            images,
            capture.lights,
            mask=mask,
            intensities=capture.intensities,
            camera=camera,
            smoothness=DEFAULT_SMOOTHNESS if self.smoothness is None else self.smoothness,
            progress=progress,
        )
        assert surface.albedo is not None
        notes, albedo = self.writer.write(surface, output, metric=False), np.atleast_3d(surface.albedo)
        if self.normal_map is not None:
            write_normal_map(self.normal_map, surface.normals)
            notes.append(f"wrote {self.normal_map}")
        if self.albedo is not None:
            bits = sample_bits(self.albedo, None, "albedo")
            white = 1.0 if bits == 32 else max(float(np.nanpercentile(albedo, 99.9)), 1.0)
            write_image(self.albedo, quantise(np.nan_to_num(albedo) / white, bits))
            if white > 1:
                notes.append(f"albedo 0 to {white:.4g} mapped to the image's range")
            notes.append(f"wrote {self.albedo}")
        if preview is not None:
            shown, small = thumbnail(surface)
            photograph, colour = (_exposed(image[shown]) for image in (images[0], albedo))
            write_preview(preview, [[photograph, colour, shaded_panel(small.normals)]])
        return notes


def _exposed(image: Array) -> Array:
    bright = np.maximum(image, 0) / max(np.nanpercentile(image, 99), 1e-30)
    return np.broadcast_to(np.minimum(bright, 1) ** (1 / 2.2), (*image.shape[:2], 3))
