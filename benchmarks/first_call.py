"""The wait for the first call, with an empty cache, beside numba's time for a plain function."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from .report import table, timed

_START = "import numpy as np, sg_normals as sg; random = np.random.default_rng(0); "
_YARDSTICK = "numba compiling np.sort and np.median"
COMMANDS = {
    _YARDSTICK: ["-c", "import numba, numpy as np; numba.njit(lambda x: np.median(np.sort(x)))(np.ones(9))"],
    "normals_from_depth": ["-c", _START + "sg.normals_from_depth(random.random((120, 160)), sg.Orthographic())"],
    "normals_from_points": ["-c", _START + "sg.normals_from_points(random.random((3000, 3)) * [1, 1, 0.01])"],
    "sg-normals compile": ["-m", "sg_normals", "compile"],
}


def run(data: Path | None, pictures: Path) -> None:
    seconds = {}
    for name, arguments in COMMANDS.items():
        with tempfile.TemporaryDirectory() as cache:
            variables = os.environ | {"NUMBA_CACHE_DIR": cache}
            call = partial(subprocess.run, [sys.executable, *arguments], env=variables, check=True, capture_output=True)
            seconds[name] = [timed(call)[1] for _ in range(2)]
    rows = [[name, *both, both[0] / seconds[_YARDSTICK][0]] for name, both in seconds.items()]
    table("A new process", ["task", "first run, s", "second run, s", "first run / numba's"], rows)
