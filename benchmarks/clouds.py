"""Normals of point clouds."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.files.clouds.api import read_cloud
from sg_normals.scenes import angles
from sg_normals.support.notices import collected
from sg_normals.support.threads import thread_count
from sg_normals.support.validation import Array

from . import peers
from .report import files, table, timed

SIZES = (10, 30, 100, 300)
_COUNTS = (10_000, 100_000, 1_000_000)


def torus(count: int) -> tuple[Array, Array]:
    around, across = np.random.default_rng(0).random((2, count)) * 2 * np.pi
    outward = np.c_[np.cos(around) * np.cos(across), np.sin(around) * np.cos(across), np.sin(across)]
    return 3 * np.c_[np.cos(around), np.sin(around), 0 * around] + outward, outward


def _shapes(data: Path | None) -> Iterator[tuple[str, Array, Array]]:
    yield "torus", *torus(100_000)
    random = np.random.default_rng(0)
    outward = np.r_[np.eye(3), -np.eye(3)][random.integers(6, size=100_000)]
    yield "cube", np.where(outward != 0, outward, random.uniform(-1, 1, outward.shape)), outward
    for path in files(data, "points/*.npz"):
        yield path.stem, np.load(path)["points"].astype(float), np.load(path)["normals"]


def _rows(data: Path | None) -> Iterator[list[object]]:
    for name, clean, truth in _shapes(data):
        noise = np.random.default_rng(0).normal(size=clean.shape) * np.linalg.norm(np.ptp(clean, axis=0))
        for level in (0, 0.00125, 0.006):
            points = clean + level * noise
            errors = [
                angles(each, truth)
                for each in (sg.normals_from_points(points), *(peers.open3d_cloud_normals(points, k) for k in SIZES))
            ]
            yield [f"{name}, noise {level:g}", *(float(np.sqrt(np.mean(np.minimum(e, 180 - e) ** 2))) for e in errors)]


def _scans(data: Path | None) -> Iterator[list[object]]:
    """Against the largest plane below the scanner, within 10 m."""
    for path in files(data, "scans/*"):
        points = read_cloud(path).points.astype(float)
        near = (np.linalg.norm(points, axis=1) < 10) & (points[:, 2] < -1.2)
        o3d.utility.random.seed(0)
        plane = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points[near])).segment_plane(0.04, 3, 3000, 1.0)[0]
        floor = near & (np.abs(points @ plane[:3] + plane[3]) < 0.04)
        up = plane[:3] * np.sign(plane[2])
        found = [sg.normals_from_points(points), *(peers.open3d_cloud_normals(points, k) for k in SIZES)]
        errors = [angles(each[floor], up) for each in found]
        yield [
            path.stem,
            *(float(np.median(np.minimum(e, 180 - e))) for e in errors),
            100 * float(np.mean(errors[0] > 90)),
        ]


def _signs(data: Path | None) -> Iterator[list[object]]:
    """Open3D's consistent orientation has no outside, so it is given the better of its two signs."""
    rows = []
    for path in files(data, "signs/*.npz"):
        case = np.load(path)
        points = case["points"] - case["origin"]
        known = case["normals"].any(axis=1)
        facing = case["facing"].item()
        with collected() as said:
            found = [sg.normals_from_points(points)]
        with collected():
            found.append(sg.normals_from_points(points, facing=facing, up=case.get("up")))
        found.append(peers.open3d_cloud_normals(points - points.mean(axis=0), 30, orient=True))
        if "sensors" in case:
            found.append(sg.normals_from_points(points, stations=case["sensors"] - case["origin"]))
        auto, told, theirs, *from_stations = (
            100 * float(np.mean(np.sum(each * case["normals"], axis=1)[known] <= 0)) for each in found
        )
        rows.append([auto, told, min(theirs, 100 - theirs)])
        yield [path.stem, facing, *rows[-1], from_stations[0] if from_stations else "", "yes" if said.warnings else ""]
    if rows:
        yield ["mean", "", *np.mean(rows, axis=0).tolist(), "", ""]


def _small_gicp(points: Array) -> Array:
    import small_gicp

    cloud = small_gicp.PointCloud(points)
    small_gicp.estimate_normals(cloud, num_neighbors=30, num_threads=thread_count())
    return cloud.normals()[:, :3]


def _pymeshlab(points: Array) -> Array:
    import pymeshlab

    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(vertex_matrix=points))
    meshes.compute_normal_for_point_clouds(k=30)
    return meshes.current_mesh().vertex_normal_matrix()


def _speeds() -> Iterator[list[object]]:
    points, truth = torus(100_000)
    points = points + np.random.default_rng(0).normal(0, 0.015, points.shape)
    jobs: dict[str, Callable[[], Array]] = {
        "Open3D k=30, unoriented": partial(peers.open3d_cloud_normals, points, 30),
        "sg-normals, oriented": partial(sg.normals_from_points, points),
        "sg-normals, a plane on 30, with a viewpoint": partial(
            sg.normals_from_points, points, viewpoint=[0, 0, 9], order=1, neighbors=30
        ),
        "Open3D k=30, oriented": partial(peers.open3d_cloud_normals, points, 30, orient=True),
    }
    for module, title, job in (("small_gicp", "unoriented", _small_gicp), ("pymeshlab", "oriented", _pymeshlab)):
        if importlib.util.find_spec(module):
            jobs[f"{module} k=30, {title}"] = partial(job, points)
    results = [timed(job, 3) for job in jobs.values()]
    for name, (normals, seconds) in zip(jobs, results, strict=True):
        errors = angles(normals, truth)
        yield [name, seconds / results[0][1], float(np.minimum(errors, 180 - errors).mean())]


def _against_small_gicp() -> Iterator[list[object]]:
    clouds = [torus(count)[0] + np.random.default_rng(0).normal(0, 0.015, (count, 3)) for count in _COUNTS]
    for name, viewpoint in (("with a viewpoint", [0, 0, 9]), ("nothing given", None)):
        ratios = []
        for points in clouds:
            jobs = partial(sg.normals_from_points, points, viewpoint=viewpoint), partial(_small_gicp, points)
            ours, theirs = (timed(job, max(300_000 // len(points), 3))[1] for job in jobs)
            ratios.append(ours / theirs)
        yield [name, *ratios]


def run(data: Path | None, pictures: Path) -> None:
    table(
        "Clouds: RMS error in degrees, ignoring sign",
        ["cloud", "sg-normals", *(f"PCA k={k}" for k in SIZES)],
        _rows(data),
    )
    if scans := list(_scans(data)):
        table(
            "Lidar floor: median error in degrees",
            ["scan", "sg-normals", *(f"PCA k={k}" for k in SIZES), "% down"],
            scans,
        )
    if signs := list(_signs(data)):
        table(
            "Signs: % wrong",
            ["cloud", "facing", "nothing given", "facing given", "Open3D", "stations given", "warning"],
            signs,
        )
    table("A noisy torus of 100,000 points", ["method", "time / Open3D unoriented", "mean degrees"], _speeds())
    if importlib.util.find_spec("small_gicp"):
        table("Time / small_gicp's", ["sides", *(f"{each:,} points" for each in _COUNTS)], _against_small_gicp())
