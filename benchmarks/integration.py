"""Surfaces from normals."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.ndimage
from matplotlib.figure import Figure

import sg_normals as sg
from sg_normals.scenes import unit
from sg_normals.support.validation import Array

from . import peers
from .report import files, table, timed


def peaks(size: int) -> tuple[Array, Array]:
    """The `peaks` surface on -3..3, a fifth as tall, in pixels; its normals are exact, by complex steps."""

    def height(x: Array, y: Array) -> Array:
        return (
            3 * (1 - x) ** 2 * np.exp(-(x**2) - (y + 1) ** 2)
            - 10 * (x / 5 - x**3 - y**5) * np.exp(-(x**2) - y**2)
            - np.exp(-((x + 1) ** 2) - y**2) / 3
        ) / 5

    x, y = np.meshgrid(*[np.linspace(-3, 3, size)] * 2, sparse=True)
    du = height(x + 1e-20j, y).imag * 1e20
    dv = height(x, y + 1e-20j).imag * 1e20
    return height(x, y) * (size - 1) / 6, unit(np.dstack([du, dv, -np.ones_like(du)]))


def _noisy(normals: Array, sigma: float, seed: int = 0) -> Array:
    return unit(normals + np.random.default_rng(seed).normal(0, sigma, normals.shape))


def _depth(normals: Array, camera: sg.Pinhole | None = None, **options: object) -> Array:
    return sg.integrate_normals(normals, camera, **options).depth  # type: ignore[arg-type]


METHODS: dict[str, Callable[[Array], Array]] = {
    "sg-normals": _depth,
    "no jumps": partial(_depth, discontinuities=False),
    "Poisson": peers.poisson,
    "savgol": partial(_depth, method="savgol"),
    "Frankot-Chellappa": peers.frankot_chellappa,
}


def _generated() -> Iterator[tuple[str, Array, Array]]:
    truth, normals = peaks(256)
    v, u = np.indices(truth.shape)
    yield "peaks, exact", truth, normals
    yield "peaks, noise 0.1", truth, _noisy(normals, 0.1)
    inside = (np.hypot(u - 128, v - 128) < 110) & (np.hypot(u - 150, v - 100) > 30)
    yield "peaks, masked, noise 0.1", truth, np.where(inside[..., None], _noisy(normals, 0.1), np.nan)
    ramp = (abs(u - 128) < 50) & (v > 80)
    yield (
        "ramp with jumps, noise 0.02",
        np.where(ramp, -0.5 * (v - 80), 0),
        _noisy(np.dstack([0 * u, -0.5 * ramp, 0 * u - 1]), 0.02),
    )


def _orthographic() -> Iterator[list[object]]:
    for name, truth, normals in _generated():
        seen = np.isfinite(normals[..., 0])
        results = [timed(partial(method, normals), 3) for method in METHODS.values()]
        yield [
            name,
            *(f"{np.std((depth - truth)[seen]):.2g} ({seconds / results[2][1]:.2g})" for depth, seconds in results),
        ]


def _objects(data: Path | None) -> Iterator[list[object]]:
    for folder in files(data, "diligent/*"):
        mask = sg.read_mask(folder / "mask.png")
        camera = sg.read_camera(folder / "K.txt")
        normals = np.where(mask[..., None], sg.read_normal_map(folder / "normal_map.png"), np.nan)
        truth = np.where(mask, np.load(folder / "depth_gt.npz")["depth_gt"], np.nan)
        random = np.random.default_rng(0)
        methods = (_depth, partial(_depth, discontinuities=False), peers.poisson)
        results = [timed(partial(method, normals, camera)) for method in methods]
        row = [folder.name]
        for depth, seconds in results:
            error = np.nanmean(np.abs(depth * np.nanmedian(truth / depth) - truth))
            row.append(f"{error:.3g} ({seconds / results[2][1]:.2g})")
        priors = truth + random.normal(size=mask.shape), np.where(random.random(mask.shape) < 0.01, truth, np.nan)
        yield [
            *row,
            *(float(np.nanmean(np.abs(_depth(normals, camera, prior=p) - truth))) for p in priors),
        ]


def _rendered(data: Path | None) -> Iterator[list[object]]:
    """Rendered objects, with exact normals and with blurred, noisy ones. BiNI's errors are recorded with the data."""
    for path in files(data, "objects/*.npz"):
        case = np.load(path)
        recorded = json.loads((path.parents[1] / "peers.json").read_text())["objects"]
        truth = np.where(case["depth"] > 0, case["depth"], np.nan)
        row = [path.stem]
        soft = scipy.ndimage.gaussian_filter(np.nan_to_num(case["normals"].astype(float)), (1, 1, 0))
        soft = _noisy(unit(np.where(np.isfinite(truth)[..., None], soft, np.nan)), 0.03)
        for kind, normals in (("exact", case["normals"].astype(float)), ("soft", soft)):
            depth = _depth(normals, sg.Pinhole.from_matrix(case["K"]))
            error = np.nanmean(np.abs(depth * np.nanmedian(truth / depth) - truth))
            row.append(f"{error / min(recorded[f'{path.stem}/{kind}'].values()):.2f}")
        yield [*row]


def _textures() -> Iterator[list[object]]:
    normals = _noisy(peaks(2048)[1], 0.05).astype(np.float32)
    holed = np.where(np.random.default_rng(0).random((2048, 2048, 1)) < 1e-3, np.nan, normals)
    yardstick = timed(partial(peers.frankot_chellappa, normals))[1]
    for name, job in (
        ("full rectangle", partial(_depth, normals)),
        ("tileable", partial(_depth, normals, tileable=True)),
        ("0.1% of pixels missing", partial(_depth, holed)),
        ("a disc", partial(_depth, normals, mask=np.hypot(*np.ogrid[-1024:1024, -1024:1024]) < 1024)),
    ):
        seconds = timed(job, 3)[1]
        yield [name, seconds, seconds / yardstick]


def _noise_plot(path: Path) -> None:
    (truth, normals) = peaks(128)
    levels = np.linspace(0, 0.3, 7)
    v, u = np.mgrid[:128, :128]
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for axis, (title, inside) in zip(
        axes, (("full square", u >= 0), ("disc", np.hypot(u - 64, v - 64) < 45)), strict=True
    ):
        for name in ("sg-normals", "Poisson", "Frankot-Chellappa"):
            trials = [
                [np.where(inside[..., None], _noisy(normals, level, seed), np.nan) for seed in range(5)]
                for level in levels
            ]
            errors = [np.mean([np.std((METHODS[name](each) - truth)[inside]) for each in trial]) for trial in trials]
            axis.plot(levels, errors, marker="o", label=name)
        axis.set(title=f"peaks, 128 pixels, {title}", xlabel="noise added to each component of the normal")
    axes[0].set_ylabel("RMS depth error in pixels")
    axes[0].legend()
    figure.savefig(path, dpi=90)


def run(data: Path | None, pictures: Path) -> None:
    table("Integration: RMS error in pixels (time / Poisson)", ["surface", *METHODS], _orthographic())
    if objects := list(_objects(data)):
        header = ["object", *list(METHODS)[:3], "fused, 1 mm noise", "fused, 1% of pixels"]
        table("Objects: mean absolute error in mm (time / Poisson)", header, objects)
    if rendered := list(_rendered(data)):
        table("Depth jumps: error / BiNI's", ["object", "exact normals", "blurred and noisy"], rendered)
    table("Textures of 2048 x 2048", ["case", "seconds", "time / Frankot-Chellappa"], _textures())
    _noise_plot(pictures / "peaks-noise.png")
