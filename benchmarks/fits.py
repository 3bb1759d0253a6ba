"""Curvature, denoised points and the expected error, on shapes whose truth is exact."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import open3d as o3d
import scipy.spatial

import sg_normals as sg
from sg_normals.scenes import angles, sensor_depth, still_life, unit
from sg_normals.support.validation import Array

from .clouds import torus
from .report import table

_JET_SIZES = (15, 60, 240)


def _quadric_jets(points: Array, centres: Array, outward: Array, count: int) -> tuple[Array, Array]:
    """The textbook fit over each centre's principal plane: (N, 2) curvatures and (N, 3) denoised points."""
    near = points[scipy.spatial.cKDTree(points).query(centres, count)[1]] - centres[:, None]
    axes = np.linalg.svd(near - near.mean(axis=1, keepdims=True), full_matrices=False)[2]
    axes[:, 2] *= np.sign(np.sum(axes[:, 2] * outward, axis=1))[:, None]
    x, y, z = np.moveaxis(near @ axes.swapaxes(1, 2), 2, 0)
    terms = (np.linalg.pinv(np.dstack([x**0, x, y, x * x / 2, x * y, y * y / 2])) @ z[..., None])[..., 0]
    return -np.linalg.eigvalsh(terms[:, [[3, 4], [4, 5]]]), centres + terms[:, :1] * axes[:, 2]


def _off_torus(points: Array) -> float:
    return float(np.abs(np.hypot(np.hypot(*points[:, :2].T) - 3, points[:, 2]) - 1).mean())


def _clouds() -> Iterator[list[object]]:
    (clean, outward) = torus(100_000)
    some = slice(0, 3000)
    radial = np.hypot(*clean[:, :2].T)
    truth = np.column_stack([np.ones(len(clean)), (radial - 3) / radial])[some]
    for noise in (0, 0.003, 0.015):
        points = clean + np.random.default_rng(1).normal(0, noise, clean.shape)
        fit = sg.fit_points(points)
        found = [(fit.curvatures[some], fit.points[some])]
        found += [_quadric_jets(points, points[some], outward[some], count) for count in _JET_SIZES]
        yield [f"curvature error, noise {noise:g}", *(float(np.abs(each - truth).mean()) for each, _ in found)]
        if noise:
            yield [
                f"share of the noise left, noise {noise:g}",
                *(_off_torus(each) / _off_torus(points[some]) for _, each in found),
            ]


def _bilateral(depth: Array, spread: float) -> Array:
    image = o3d.t.geometry.Image(np.nan_to_num(depth).astype(np.float32))
    return image.filter_bilateral(9, spread, 3).as_tensor().numpy()[..., 0]


def _frames() -> Iterator[list[object]]:
    scene = still_life(seed=41)
    for name, sensor in (("noise 1", {"noise": 1}), ("correlated noise 1", {"noise": 1, "correlation": 1.5})):
        depth = sensor_depth(scene, **sensor)
        fit = sg.fit_depth(depth, scene.camera)
        footprint = float(np.nanmedian(depth)) / scene.camera.fx
        candidates = [depth, fit.points[..., 2], *(_bilateral(depth, footprint * each) for each in (2, 4, 8))]
        raw, ours, *theirs = (
            float(np.nanmean(np.minimum(np.abs(each - scene.depth), 10 * footprint))) for each in candidates
        )
        actual = angles(unit(fit.normals), scene.normals)
        yield [name, ours / raw, min(theirs) / raw, float(np.nanmedian(fit.error)), float(np.nanmedian(actual))]


def run(data: Path | None, pictures: Path) -> None:
    table("A torus of 100,000 points", ["figure", "sg-normals", *(f"quadric k={k}" for k in _JET_SIZES)], _clouds())
    header = [
        "frame",
        "share of the noise left",
        "best bilateral filter's",
        "median expected error",
        "median true error",
    ]
    table("Denoised depth", header, _frames())
