"""`sg-normals compile`."""

import logging
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np

from ..depth.api import denoise_depth, fit_depth
from ..errors import InputError
from ..geometry.cameras import Orthographic, Pinhole
from ..geometry.ray_camera import RayCamera
from ..points.api import fit_points, normals_from_points
from ..scenes import unit
from ..support.notices import collected
from ..support.threads import thread_count
from .terminal import progress_bar, say


def _clouds() -> None:
    from ..surveys.layout import layout_of

    random = np.random.default_rng(0)
    ball = unit(random.normal(size=(3000, 3)))
    # A clean cloud and a noisy one take different loops.
    for points in (ball, ball + random.normal(0, 0.02, ball.shape)):
        fit_points(points)
    # So do a closed surface and an open one.
    normals_from_points(ball[ball[:, 2] > 0], facing="up")
    normals_from_points(ball, neighbors=10, radius=0.3)
    normals_from_points(ball, radius=0.3, side=ball * (ball[:, :1] > 0))
    normals_from_points(ball, stations=[[0, 0, 0], [3, 0, 0]])
    layout_of(ball, 1_000_000, 100_000, 5000).places(ball)


def _depth() -> None:
    depth = np.random.default_rng(0).normal(2, 0.01, (48, 64))
    for camera in (Pinhole.from_fov(60, depth.shape), Orthographic()):
        for downscale in (1, 2):
            fit_depth(depth, camera, downscale=downscale)
            denoise_depth(depth, camera, downscale=downscale)
        fit_depth(depth, camera, method="savgol")
    fit_depth(depth, RayCamera.from_beams(np.linspace(15, -15, len(depth)), depth.shape[1]))


def _run_quietly(part: Callable[[], None]) -> None:
    logging.disable(logging.WARNING)
    with collected():
        part()


def _cache_folder() -> Path:
    from ..savgol.polynomial import term_count

    if not (folder := getattr(getattr(term_count, "stats", None), "cache_path", None)):
        raise InputError("there is no folder to keep the machine code in; set NUMBA_CACHE_DIR to a writable one")
    return Path(folder).parent if Path(folder).name != "__pycache__" else Path(__file__).parents[1]


def compile() -> None:
    """Compile everything now, so that no later call waits. For Dockerfiles and cluster workers."""
    folder = _cache_folder()
    parts = (_clouds, _depth)
    # numba compiles one function at a time in each process.
    pool = ProcessPoolExecutor(min(thread_count(), len(parts)), multiprocessing.get_context("spawn"))
    with pool, progress_bar("compiling") as progress:
        for done, future in enumerate(as_completed(pool.submit(_run_quietly, each) for each in parts), 1):
            future.result()
            progress(done / len(parts))
    say(f"compiled; the cache is in {folder}")
