"""Time and peak memory as inputs grow. Each case has a process of its own."""

import multiprocessing
import resource
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import sg_normals as sg

from .clouds import torus
from .report import table, timed

Job = Callable[[], object]


def _depth(count: int) -> Job:
    width = round(np.sqrt(count * 4 / 3))
    v, u = np.ogrid[: count // width, :width]
    depth = 2 + 0.2 * np.sin(u * 9 / width) * np.cos(v * 7 / width) + 0.3 * (u > width // 2)
    depth += np.random.default_rng(0).normal(0, 1.2 / width, depth.shape)
    return partial(sg.normals_from_depth, depth, sg.Pinhole.from_fov(55, depth.shape))


def _texture(count: int, masked: bool = False) -> Job:
    side = round(np.sqrt(count / (np.pi / 4 if masked else 1)))
    v, u = (axis.astype(np.float32) for axis in np.ogrid[:side, :side])
    normals = np.random.default_rng(0).standard_normal((side, side, 3), np.float32)
    normals *= 0.05
    normals[..., 0] += 0.5 * np.cos(u / 40) * np.sin(v / 40)
    normals[..., 1] += 0.5 * np.sin(u / 40) * np.cos(v / 40)
    normals[..., 2] -= 1
    return partial(
        sg.integrate_normals, normals, mask=np.hypot(u - side / 2, v - side / 2) < side / 2 if masked else None
    )


def _mesh(count: int) -> Job:
    v, u = np.indices((round(np.sqrt(count)),) * 2, sparse=True)
    return partial(sg.Surface(20 * np.sin(u / 40) * np.sin(v / 40), sg.Orthographic()).to_mesh, tolerance=0.25)


def _cloud(count: int) -> Job:
    points = torus(count)[0]
    return partial(
        sg.normals_from_points, points + np.random.default_rng(0).normal(0, 4 / np.sqrt(count), points.shape)
    )


CASES: dict[str, tuple[Callable[[int], Job], tuple[int, ...]]] = {
    "depth": (_depth, (307_200, 3_072_000, 30_720_000)),
    "full rectangle": (_texture, (2048**2, 4096**2, 8192**2)),
    "masked map": (partial(_texture, masked=True), (1_000_000, 4_000_000, 16_000_000)),
    "adaptive mesh": (_mesh, (1024**2, 4096**2)),
    "cloud": (_cloud, (1_000_000, 10_000_000)),
}


def _measure(name: str, count: int) -> tuple[float, float, float]:
    make = CASES[name][0]
    make(3000)()
    job = make(count)
    seconds = timed(job, 5)[1] if name == "depth" else None
    tracemalloc.start()
    traced = timed(job)[1]
    process = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds or traced, tracemalloc.get_traced_memory()[1], process


def _rows() -> Iterator[list[object]]:
    for name, (_, counts) in CASES.items():
        rates = []
        for count in counts:
            # A spawned process would inherit this one's peak memory.
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
                seconds, arrays, process = pool.submit(_measure, name, count).result()
            rates.append(seconds / count)
            yield [name, f"{count:,}", seconds, rates[-1] / rates[0], arrays / count, process / 1e9]


def run(data: Path | None, pictures: Path) -> None:
    header = ["task", "pixels or points", "seconds", "time each / smallest", "array bytes each", "process GB"]
    table("Scaling", header, _rows())
