"""Normals from depth."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import sg_normals as sg
from sg_normals.scenes import Scene, angles, courtyard, sensor_depth, still_life
from sg_normals.support.validation import Array

from . import peers
from .report import files, table, timed

METHODS: dict[str, Callable[[Array, sg.Pinhole], Array]] = {
    "sg-normals": sg.normals_from_depth,
    "downscale=2": partial(sg.normals_from_depth, downscale=2),
    "savgol": partial(sg.normals_from_depth, method="savgol"),
    **{f"PCA k={k}": partial(peers.open3d_pca, k=k) for k in (10, 30, 100, 300)},
    "create_normal_map": peers.open3d_normal_map,
    "smoothed central": partial(peers.finite_differences, kernel=peers.SMOOTHED_CENTRAL),
}
_OBJECTS = "real object"
_AREAS = "real area"
_TITLES = {_OBJECTS: "Objects", _AREAS: "Mostly flat areas"}
# The chart's series: a marker, and each method's label.
_FAMILIES = {
    "sg-normals": ("o", {"downscale=2": "downscale=2", "sg-normals": "default", "savgol": "savgol"}),
    "Open3D": ("s", {"create_normal_map": "create_normal_map"} | {f"PCA k={k}": f"k={k}" for k in (10, 30, 100, 300)}),
    "Finite differences": ("^", {"smoothed central": ""}),
}
PICTURED = ("sg-normals", "PCA k=30", "PCA k=300", "smoothed central")


def cases(data: Path | None) -> Iterator[tuple[str, Scene]]:
    generated: list[tuple[str, Scene, dict[str, Any]]] = [
        ("clean, 55°", still_life(seed=31), {}),
        ("noise 1, 55°", still_life(seed=32), {"noise": 1.0}),
        (
            "Kinect-like, 58°",
            still_life(field_of_view=58, seed=33),
            {"noise": 0.6, "correlation": 1, "step": 3, "holes": 0.02},
        ),
        ("correlated noise 0.5, 70°", still_life(field_of_view=70, seed=37), {"noise": 0.5, "correlation": 1.5}),
        ("noise 0.3, 100°, 424 x 240", still_life(424, 240, field_of_view=100, seed=34), {"noise": 0.3}),
        ("noise 4, 25°, 800 x 600", still_life(800, 600, field_of_view=25, seed=35), {"noise": 4.0}),
        ("courtyard, noise 1", courtyard(), {"noise": 1.0}),
        ("courtyard, correlated noise 0.5", courtyard(), {"noise": 0.5, "correlation": 1.5}),
    ]
    for name, scene, sensor in generated:
        yield name, scene._replace(depth=sensor_depth(scene, **sensor))
    scene = still_life(seed=36)
    yield "8-bit, 55°", scene._replace(depth=np.round(scene.depth * 255 / np.nanmax(scene.depth)))

    for path in files(data, "depth/*.npz"):
        case = np.load(path)
        camera = sg.Pinhole.from_matrix(case["K"])
        depth = np.where(case["depth"] > 0, case["depth"], np.nan).astype(float)
        v, u = np.mgrid[: depth.shape[0], : depth.shape[1]]
        away = np.sum(case["normals"] * camera.back_project(u, v, depth), axis=2, keepdims=True) > 0
        scene = Scene(depth, np.where(away, -case["normals"], case["normals"]), camera)
        yield path.stem, scene
        if not path.stem.startswith("sensor"):
            yield f"{path.stem}, noise 1", scene._replace(depth=sensor_depth(scene, noise=1))
    for folder, kind in (("things", _OBJECTS), ("frames", _AREAS)):
        for path in files(data, f"{folder}/*.npz"):
            yield f"{path.stem} ({kind})", _real_frame(np.load(path))


def _real_frame(case: Any) -> Scene:
    """The truth is a scan's normals, or else the plane through an area that is known to be flat."""
    camera = sg.Pinhole.from_matrix(case["K"])
    depth = np.where(case["depth"] > 0, case["depth"], np.nan).astype(float)
    if "normals" in case:
        return Scene(depth, case["normals"], camera)
    flat = case["flat"] & (depth > 0)
    v, u = np.nonzero(flat)
    plane = np.linalg.lstsq(camera.back_project(u, v, np.ones(len(u))), 1 / depth[flat], rcond=None)[0]
    return Scene(depth, np.where(flat[..., None], -plane, np.nan), camera)


def run(data: Path | None, pictures: Path) -> None:
    rows = []
    maps = {}
    for name, scene in cases(data):
        scored = np.isfinite(scene.depth) & np.isfinite(scene.normals[..., 0])
        with np.errstate(invalid="ignore"):
            errors = {
                method: angles(find(scene.depth, scene.camera), scene.normals) for method, find in METHODS.items()
            }
        rows.append([name, *(float(error[scored].mean()) for error in errors.values())])
        if name.startswith(("clean", "Kinect")):
            maps[name] = [np.where(scored, errors[method], np.nan) for method in PICTURED]
            frame = scene
    medians = {}
    for kind in (_OBJECTS, _AREAS):
        if real := [row[1:] for row in rows if f"({kind})" in str(row[0])]:
            errors_of_kind = np.median(np.array(real, float), axis=0).tolist()
            medians[f"{_TITLES[kind]} ({len(real)} real frames)"] = errors_of_kind
            rows.append([f"median of the {kind}s", *errors_of_kind])
    seconds = [
        timed(partial(find, frame.depth, frame.camera), 15 if "PCA" not in name else 3)[1]
        for name, find in METHODS.items()
    ]
    rows.append(["ms, Kinect-like", *(1000 * each for each in seconds)])
    rows.append(["time / PCA k=30", *(each / seconds[list(METHODS).index("PCA k=30")] for each in seconds)])
    table("Depth: mean error in degrees", ["scene", *METHODS], rows)
    _draw_error_maps(maps, pictures)
    if medians:
        _draw_error_against_time(medians, seconds, pictures)


def _draw_error_against_time(medians: dict[str, list[float]], seconds: list[float], pictures: Path) -> None:
    """`medians` holds, under each panel's title, a median error for each of the methods."""
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    axes = figure.subplots(1, len(medians), squeeze=False)
    milliseconds = 1000 * np.array(seconds)
    for axis, (title, errors) in zip(axes[0], medians.items(), strict=True):
        for family, (marker, labels) in _FAMILIES.items():
            columns = [list(METHODS).index(method) for method in labels]
            places = np.c_[milliseconds, errors][columns]
            axis.plot(*places.T, marker, label=family)
            for label, place in zip(labels.values(), places, strict=True):
                side = "right" if label == "downscale=2" else "left" if label == "default" else "center"
                axis.annotate(label, place, (0, 7), textcoords="offset points", fontsize=9, ha=side)
        axis.set(title=title, xscale="log", xlabel="Time for a 640 x 480 frame (ms)", ylim=(-0.5, 1.15 * max(errors)))
        axis.margins(x=0.15)
        axis.grid(alpha=0.3)
    axes[0, 0].set_ylabel("Median error of the normals (degrees)")
    axes[0, 0].legend(loc="lower left", fontsize=9)
    figure.savefig(pictures / "error-against-time.png", dpi=100)


def _draw_error_maps(maps: dict[str, list[Array]], pictures: Path) -> None:
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    axes = figure.subplots(2, len(PICTURED))
    for row, (name, panels) in zip(axes, maps.items(), strict=True):
        row[0].set_ylabel(name)
        for axis, method, panel in zip(row, PICTURED, panels, strict=True):
            image = axis.imshow(panel, vmin=0, vmax=15, cmap="magma")
            axis.set(title=f"{method}: {np.nanmean(panel):.2f}°", xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="error in degrees")
    figure.savefig(pictures / "depth-errors.png", dpi=90)
