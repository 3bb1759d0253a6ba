"""Adaptive meshes beside Delatin, if pydelatin is installed, and Open3D's quadric decimation."""

import importlib.util
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import open3d as o3d
from matplotlib.figure import Figure
from matplotlib.image import imread

import sg_normals as sg
from sg_normals.cli.pictures import shaded_panel
from sg_normals.support.validation import Array

from .integration import peaks
from .report import files, table, timed

TOLERANCE = 0.25
RELIEF = 30.0


def _worst_error(vertices: Array, faces: Array, depth: Array) -> float:
    scene = o3d.t.geometry.RaycastingScene()
    (v, u) = np.indices(depth.shape)[:, 2:-2, 2:-2]
    scene.add_triangles(vertices.astype("f4"), faces.astype("u4"))
    start = depth.min() - RELIEF
    rays = np.dstack([u, v, 0 * u + start, 0 * u, 0 * u, 0 * u + 1]).astype("f4")
    gaps = np.abs(scene.cast_rays(o3d.core.Tensor(rays))["t_hit"].numpy() + start - depth[2:-2, 2:-2])
    return float(gaps[np.isfinite(gaps)].max())


def _rows(data: Path | None) -> Iterator[list[object]]:
    reliefs = {"peaks": peaks(512)[0]}
    for path in files(data, "textures/*_height.jpg"):
        heights = np.atleast_3d(imread(path))[..., 0].astype(float)
        reliefs[path.stem.removesuffix("_height")] = -RELIEF * heights / np.ptp(heights)
    for name, depth in reliefs.items():
        surface = sg.Surface(depth, sg.Orthographic())
        mesh, seconds = timed(partial(surface.to_mesh, tolerance=TOLERANCE))
        row: list[object] = [name, f"{len(mesh.faces):,}", _worst_error(mesh.vertices, mesh.faces, depth)]
        if importlib.util.find_spec("pydelatin"):
            from pydelatin import Delatin

            peer, taken = timed(partial(Delatin, depth.astype("f4"), max_error=TOLERANCE))
            row += [len(mesh.faces) / len(peer.triangles), seconds / taken]
        else:
            row += ["not installed"] * 2
        grid = surface.to_mesh()
        arrays = o3d.utility
        dense = o3d.geometry.TriangleMesh(arrays.Vector3dVector(grid.vertices), arrays.Vector3iVector(grid.faces))
        fewer, taken = timed(partial(dense.simplify_quadric_decimation, len(mesh.faces)))
        yield [*row, _worst_error(np.asarray(fewer.vertices), np.asarray(fewer.triangles), depth), seconds / taken]


def _wireframe(path: Path) -> None:
    depth = peaks(384)[0]
    v, u = np.indices(depth.shape) - 191.5
    surface = sg.Surface(np.where(np.hypot(u, v) < 185, depth, np.nan), sg.Orthographic())
    mesh = surface.to_mesh(tolerance=TOLERANCE)
    figure = Figure(figsize=(8, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    left.triplot(*mesh.vertices.T[:2], mesh.faces, linewidth=0.4, color="black")
    right.imshow(np.where(np.isfinite(surface.depth)[..., None], shaded_panel(surface.normals), 1))
    for axis in (left, right):
        axis.set_aspect(1)
        axis.axis("off")
    figure.savefig(path, dpi=100)


def run(data: Path | None, pictures: Path) -> None:
    _wireframe(pictures / "wireframe.png")
    header = ["relief", "triangles", "worst error", "triangles / Delatin", "time / Delatin"]
    table(f"Meshes within {TOLERANCE} pixels", [*header, "quadric's worst error", "time / quadric"], _rows(data))
