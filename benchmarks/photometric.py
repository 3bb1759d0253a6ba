"""The paper's comparison: the same ratio equations, with SG kernels or with finite differences and a Laplacian."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse

import sg_normals as sg
from sg_normals.photometric.lambertian import fit_lambertian
from sg_normals.photometric.lighting import Lighting
from sg_normals.photometric.stack import ArrayStack, Exposures
from sg_normals.scenes import angles, unit
from sg_normals.support.notices import collected
from sg_normals.support.progress import Progress
from sg_normals.support.validation import Array

from . import peers
from .integration import peaks
from .report import files, table, timed


def _difference_operators(mask: Array) -> tuple[sparse.spmatrix, sparse.spmatrix, sparse.spmatrix]:
    """Smoothed central differences, one-sided on the rim, and the Laplacian of the interior."""
    central, across, second = [], [], []
    for axis in (1, 0):
        before, after = peers.pair_operators(mask, axis)
        count = np.asarray((before + after).sum(axis=0)).ravel()
        central.append(sparse.diags(1 / np.maximum(count, 1)) @ (before + after).T @ (after - before))
        second.append(sparse.diags((count == 2) * 1.0) @ (before - after).T @ (after - before))
        across.append(sparse.identity(len(count)) + second[-1] / 6)
    return across[1] @ central[0], across[0] @ central[1], second[0] + second[1]


def _with_differences(images: Array, lights: Array, mask: Array, smoothness: float) -> Array:
    exposures = Exposures(
        ArrayStack(images), np.ones((len(lights), 1)), None, mask, has_background=False, lamps=np.arange(len(lights))
    )
    fits = fit_lambertian(
        exposures, Lighting(unit(lights), np.ones(len(lights)), np.zeros(len(lights))), sg.Orthographic(), Progress()
    )
    uu, uv, vv, target_u, target_v = (np.asarray(image, float)[fits.valid] for image in fits.rows)
    du, dv, laplacian = _difference_operators(fits.valid)
    system = [
        sparse.diags(uu) @ du + sparse.diags(uv) @ dv,
        sparse.diags(vv) @ dv,
        smoothness * laplacian,
    ]
    depth = peers.least_squares(sparse.vstack(system), np.r_[target_u, target_v, 0 * uu])
    normals = np.full((*mask.shape, 3), np.nan)
    normals[fits.valid] = np.c_[du @ depth, dv @ depth, -np.ones(len(depth))]
    return normals


def _with_kernels(images: Array, lights: Array, mask: Array, **options: Any) -> Array:
    with collected():
        return sg.photometric_stereo(images, lights, mask=mask, **options).normals


def _per_pixel(images: Array, lights: Array, mask: Array) -> Array:
    return np.einsum("ck,khw->hwc", np.linalg.pinv(lights), images)


def _cases(data: Path | None) -> Iterator[tuple[str, Array, Array, Array, Array]]:
    normals = peaks(96)[1]
    turn = np.arange(24) * 2.4
    tilt = np.linspace(0.3, 1.1, 24)
    lights = unit(np.c_[tilt * np.cos(turn), tilt * np.sin(turn), -np.ones(24)])
    matte = np.maximum(normals @ lights.T, 0)
    shine = np.maximum(normals @ unit(lights - [0, 0, 1]).T, 0) ** 100
    mask = np.hypot(*(np.indices((96, 96)) - 48)) < 42
    for noise in (0, 0.02, 0.08):
        images = np.moveaxis(0.7 * matte + 0.5 * shine + np.random.default_rng(0).normal(0, noise, matte.shape), 2, 0)
        yield f"glossy peaks, noise {noise:g}", images, lights, mask, normals
    gains = np.random.default_rng(0).uniform(0.5, 1.5, 24)
    images = np.moveaxis(
        (0.7 * matte + 0.5 * shine) * gains + np.random.default_rng(0).normal(0.15, 0.01, matte.shape), 2, 0
    )
    yield "the same, unequal lamps in a lit room", images, lights, mask, normals
    for path in files(data, "photometric/*.npz") + files(data, "samples/football.npz"):
        case = np.load(path)
        yield path.stem, case["images"], case["lights"], case["mask"], case["normals"]


def run(data: Path | None, pictures: Path) -> None:
    methods = {
        "sg-normals": partial(_with_kernels),
        **{
            f"no calibration, λ={weight:g}": partial(_with_kernels, smoothness=weight, calibrate=False)
            for weight in (0.1, 3)
        },
        **{f"differences, λ={weight:g}": partial(_with_differences, smoothness=weight) for weight in (0.1, 3)},
        "per-pixel least squares": partial(_per_pixel),
    }
    rows = []
    for name, images, lights, mask, truth in _cases(data):
        results = [timed(partial(method, images, lights, mask)) for method in methods.values()]
        rows.append(
            [name, *(f"{angles(n[mask], truth[mask]).mean():.3g} ({s / results[3][1]:.2g})" for n, s in results)]
        )
    table("Photometric stereo: mean error in degrees (time / differences)", ["scene", *methods], rows)
