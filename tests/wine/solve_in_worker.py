"""Runs on Windows' Python with only NumPy and the unpacked zip, and starts the worker as Blender does."""

import json
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from bl_ext.user_default.sg_normals.solving import jobs, surfaces

folder = Path(sys.argv[1])
options = SimpleNamespace(**json.loads((folder / "options.json").read_text()))
work = partial(surfaces.flat_mesh, surfaces.Picture(np.load(folder / "pixels.npy")), options)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the worker hangs"
        time.sleep(0.01)


job, fractions = jobs.Job(work), set()
wait_until(lambda: fractions.add(job.fraction) or job.done)
np.save(folder / "vertices.npy", job.result().value.vertices)
assert any(0 < each < 1 for each in fractions), fractions

cancelled = jobs.Job(work)
wait_until(lambda: cancelled.fraction > 0)
cancelled.stop()
assert cancelled.done and not Path(cancelled.process.args[-1]).exists()

# What Windows does to Blender's end of the pipe when Blender dies.
orphan = jobs.Job(work)
orphan.process.stdin.close()
wait_until(lambda: orphan.done)
assert orphan.process.returncode == 1 and not Path(orphan.process.args[-1], "work").exists()
orphan.process.stdin = None
