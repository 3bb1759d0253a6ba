"""Normals for panoramas, fisheyes and lidars."""

from functools import partial
from pathlib import Path

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.scenes import angles, furnished_room
from sg_normals.support.validation import Array

from .report import table, timed, timed_in_turns

_NEIGHBOURS = (10, 30, 100)


def _cameras() -> dict[str, sg.RayCamera]:
    fisheye = sg.Pinhole(190, 190, 319.5, 239.5).matrix
    return {
        "panorama, 1024 x 512": sg.RayCamera.from_panorama((512, 1024)),
        "fisheye, 640 x 480": sg.RayCamera.from_fisheye(fisheye, (480, 640)),
        "64 beams x 2048": sg.RayCamera.from_beams(np.linspace(22, -22, 64), 2048),
        "16 beams x 1800": sg.RayCamera.from_beams(np.linspace(15, -15, 16), 1800),
    }


def _open3d(points: Array, k: int) -> Array:
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points.reshape(-1, 3)))
    cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(k))
    cloud.orient_normals_towards_camera_location()
    return np.asarray(cloud.normals).reshape(points.shape)


def run(data: Path | None, pictures: Path) -> None:
    rows = []
    for name, camera in _cameras().items():
        exact, truth = furnished_room(camera.rays)
        ranges = exact + np.random.default_rng(0).normal(0, 0.01, exact.shape)
        points = camera.rays * ranges[..., None]
        jobs = [partial(sg.normals_from_depth, ranges, each) for each in (camera, sg.Pinhole.from_fov(60, exact.shape))]
        ours, pinhole = timed_in_turns(jobs, 21)
        peer = [timed(partial(_open3d, points, k)) for k in _NEIGHBOURS]
        errors = [float(angles(each, truth).mean()) for each in (jobs[0](), *(normals for normals, _ in peer))]
        rows.append([name, *errors, float(ours / pinhole), float(ours / peer[1][1])])
    header = ["camera", "sg-normals", *(f"PCA k={k}" for k in _NEIGHBOURS), "time / pinhole", "time / PCA k=30"]
    table("A furnished room with 1 cm of noise: mean degrees", header, rows)
