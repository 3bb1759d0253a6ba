"""A generated LAZ survey through the command: in tiles, whole, and with PDAL's `filters.normal` if it is installed."""

import multiprocessing
import resource
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import laspy
import numpy as np

from sg_normals.scenes import angles, unit
from sg_normals.support.validation import Array

from .report import table, timed

_COUNTS = (5_000_000, 50_000_000)
# A larger cloud is not run whole, since it needs more memory than many machines have.
_LARGEST_WHOLE = 5_000_000
_POINTS_PER_SQUARE_METRE = 100
# The standard deviation of the heights, in metres.
_NOISE = 0.01
_CHUNK = 1_000_000


def _ground(x: Array, y: Array) -> Array:
    return 4 * np.sin(x / 23) * np.cos(y / 31) + 0.2 * np.sin(x / 1.1 + y / 1.7)


def _write_survey(path: Path, count: int) -> None:
    """Rolling ground, in strips as an aircraft scans it."""
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales = np.full(3, 0.001)
    side = np.sqrt(count / _POINTS_PER_SQUARE_METRE)
    random = np.random.default_rng(0)
    with laspy.open(path, "w", header=header) as writer:
        for start in range(0, count, _CHUNK):
            x = np.sort(random.uniform(0, side, _CHUNK))
            y = random.uniform(start, start + _CHUNK, _CHUNK) * side / count
            points = laspy.ScaleAwarePointRecord.zeros(_CHUNK, header=header)
            points.x, points.y, points.z = x, y, _ground(x, y) + random.normal(0, _NOISE, _CHUNK)
            writer.write_points(points)


def _mean_error(path: Path) -> float:
    """In degrees, with the sign, over the first chunk."""
    with laspy.open(path) as reader:
        points = reader.read_points(_CHUNK)
    x, y = np.asarray(points.x), np.asarray(points.y)
    step = 1e-4
    truth = np.c_[_ground(x - step, y) - _ground(x + step, y), _ground(x, y - step) - _ground(x, y + step)]
    found = np.column_stack([points[name] for name in ("NormalX", "NormalY", "NormalZ")])
    return float(angles(found, unit(np.c_[truth, np.full(len(x), 2 * step)])).mean())


def _measure(command: list[str]) -> tuple[float, int]:
    """Seconds, and the peak of resident bytes."""
    seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]
    return seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _commands(source: Path, output: Path, count: int) -> dict[str, list[str]]:
    ours = [sys.executable, "-m", "sg_normals", "normals", str(source), "-o", str(output)]
    commands = {"sg-normals, whole": ours} if count <= _LARGEST_WHOLE else {}
    commands["sg-normals, in tiles"] = [*ours, "--tile-points", "2000000"]
    if count <= _LARGEST_WHOLE and (pdal := shutil.which("pdal")):
        translate = [pdal, "translate", str(source), str(output), "normal", "--writers.las.extra_dims=all"]
        commands |= {f"PDAL, k={k}": [*translate, f"--filters.normal.knn={k}"] for k in (8, 30)}
    return commands


def _rows(folder: Path) -> Iterator[list[object]]:
    source, output = folder / "survey.laz", folder / "oriented.laz"
    rates = []
    for count in _COUNTS:
        _write_survey(source, count)
        for name, command in _commands(source, output, count).items():
            # A process started from this one would inherit its peak memory.
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
                seconds, peak = pool.submit(_measure, command).result()
            rates.append(seconds / count)
            yield [name, f"{count:,}", seconds, rates[-1] / rates[0], peak / 1e9, _mean_error(output)]
            output.unlink()


def run(data: Path | None, pictures: Path) -> None:
    header = ["method", "points", "seconds", "time per point / whole", "peak GB", "mean degrees"]
    with TemporaryDirectory(dir=pictures) as folder:
        table("A LAZ survey, from file to file", header, _rows(Path(folder)))
