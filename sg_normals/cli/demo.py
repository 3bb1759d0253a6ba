"""Both directions on a generated scene, measured against its truth."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import numpy as np

from ..depth.api import normals_from_depth
from ..files.images.api import write_normal_map
from ..files.meshes import write_mesh
from ..integration.api import integrate_normals
from ..meshing.surface import Surface
from ..scenes import angles, courtyard, sensor_depth
from ..support.notices import warn
from .options import option
from .pictures import depth_panel, normal_panel, shaded_panel, write_preview
from .records import Record
from .terminal import progress_bar, say


def demo(
    folder: Annotated[Path, option("Output", "The folder to write to.", "--output", "-o")] = Path("demo"),
    force: Annotated[
        bool, option("Output", "Replace files that were edited, or are not the demo's.", "--force")
    ] = False,
) -> None:
    """Run both directions on a generated scene, and print the errors against its truth."""
    scene = courtyard(560, 420)
    random = np.random.default_rng(0)
    depth = sensor_depth(scene, noise=1, holes=0.002)
    seen = np.isfinite(depth)
    with progress_bar("depth to normals"):
        normals = normals_from_depth(depth, scene.camera)
    fixed = Surface(depth, scene.camera).normals
    ours, plain = (angles(each[seen], scene.normals[seen]).mean() for each in (normals, fixed))
    say(f"depth to normals: mean error {ours:.2f} degrees (a fixed 5 x 5 kernel: {plain:.2f})")

    measured = np.where(seen[..., None], scene.normals + random.normal(0, 0.03, scene.normals.shape), np.nan)
    prior = np.where(random.random(depth.shape) < 0.02, depth, np.nan)
    with progress_bar("normals to surface") as progress:
        surface = integrate_normals(measured, scene.camera, prior=prior, discontinuities=True, progress=progress)
    fused, sensor = (1000 * np.median(np.abs(each - scene.depth)[seen]) for each in (surface.depth, depth))
    say(f"normals and 2% of the depths to surface: median error {fused:.2f} mm (the noisy depth: {sensor:.2f})")

    rows = [
        {
            "Input: noisy depth": depth_panel(depth),
            f"Normals by a 5 x 5 kernel: {plain:.1f}° error": shaded_panel(fixed),
            f"Normals by sg-normals: {ours:.1f}° error": shaded_panel(normals),
        },
        {
            "Input: normals, and 2% of the depths": normal_panel(measured),
            f"Recovered depth: {fused:.2f} mm error": depth_panel(surface.depth),
            "Recovered surface, shaded": shaded_panel(surface.normals),
        },
    ]
    _write(folder / "demo.png", lambda file: write_preview(file, rows), force=force)
    _write(folder / "mesh.ply", lambda file: write_mesh(file, surface.to_mesh()), force=force)
    _write(folder / "normals.png", lambda file: write_normal_map(file, normals), force=force)


def _write(file: Path, write: Callable[[Path], object], *, force: bool) -> None:
    record = Record(file)
    if not force and (problem := record.foreign([file])):
        warn(problem)
        return
    with record.claiming():
        write(file)
    record.finish("", "", [file])
    say(f"wrote {file}")
