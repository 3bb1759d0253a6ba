"""Normals of point clouds."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sg_normals as sg
from sg_normals.scenes import angles
from sg_normals.support.validation import Array

from . import peers
from .report import files, table, timed

SIZES = (10, 30, 100, 300)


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


def run(data: Path | None, pictures: Path) -> None:
    table(
        "Clouds: RMS error in degrees, ignoring sign",
        ["cloud", "sg-normals", *(f"PCA k={k}" for k in SIZES)],
        _rows(data),
    )
    points, truth = torus(100_000)
    points = points + np.random.default_rng(0).normal(0, 0.015, points.shape)
    jobs = {
        "sg-normals, oriented": partial(sg.normals_from_points, points),
        "PCA k=30, unoriented": partial(peers.open3d_cloud_normals, points, 30),
        "PCA k=30, oriented": partial(peers.open3d_cloud_normals, points, 30, orient=True),
    }
    results = [timed(job) for job in jobs.values()]
    rows = [
        [name, s, s / results[2][1], float(np.mean(angles(n, truth) < 90))]
        for name, (n, s) in zip(jobs, results, strict=True)
    ]
    table("A noisy torus of 100,000 points", ["method", "seconds", "time / oriented PCA", "share outward"], rows)
