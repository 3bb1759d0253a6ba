"""Runs on Windows' Python with only NumPy and the unpacked zip, and starts the worker as Blender does."""

import json
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from bl_ext.user_default.sg_normals.solving import jobs, surfaces
from bl_ext.user_default.sg_normals.solving.options import SurfaceOptions, grouped

folder = Path(sys.argv[1])
values = json.loads((folder / "options.json").read_text())
options = grouped(SurfaceOptions, values)
picture = surfaces.Picture(np.load(folder / "pixels.npy"))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the worker hangs"
        time.sleep(0.01)


job = jobs.Job(partial(surfaces.flat_mesh, picture, options))
wait_until(lambda: job.done)
np.save(folder / "vertices.npy", job.result().value.vertices)

# The default solve can end between two looks at its progress.
work = partial(surfaces.flat_mesh, picture, grouped(SurfaceOptions, values | {"discontinuities": True}))
cancelled = jobs.Job(work)
wait_until(lambda: cancelled.fraction > 0)
assert cancelled.fraction < 1
cancelled.stop()
assert cancelled.done
assert not Path(cancelled.process.args[-1]).exists()

# What Windows does to Blender's end of the pipe when Blender dies.
orphan = jobs.Job(work)
orphan.process.stdin.close()
wait_until(lambda: orphan.done)
assert orphan.process.returncode == 1
assert not Path(orphan.process.args[-1], "work").exists()
orphan.process.stdin = None
