"""The first call, compiling ahead of it, and running without the compiler."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sg_normals as sg
from sg_normals.scenes import unit

USES = """
import numpy as np, sg_normals as sg
from sg_normals.scenes import sensor_depth, still_life
scene = still_life(96, 72)
depth = np.nan_to_num(1000 * sensor_depth(scene, noise=0.5))
for each in (depth, depth.astype("f4"), depth.astype("u2"), depth.T.copy().T):
    for options in ({}, {"downscale": 3}, {"method": "savgol"}):
        sg.normals_from_depth(each, scene.camera, **options), sg.fit_depth(each, scene.camera, **options)
    sg.denoise_depth(each, scene.camera, fill_holes=4)
points = sg.fit_depth(depth, scene.camera).points.reshape(-1, 3)
for options in ({}, {"facing": "up"}, {"viewpoint": [0, 0, 0], "neighbors": 20}, {"radius": 500.0, "order": 1}):
    sg.normals_from_points(points.astype("f4"), **options), sg.fit_points(points, **options)
"""


def python(*arguments, folder=None, **variables):
    command = [sys.executable, *arguments]
    settings = {"capture_output": True, "text": True, "check": True, "timeout": 600}
    return subprocess.run(command, env=os.environ | variables, cwd=folder, **settings)


def test_python_says_that_it_compiles_unless_told_not_to(tmp_path):
    code = "from sg_normals.savgol.polynomial import term_count; term_count(2); import gc; assert gc.isenabled()"
    first, second = (python("-c", code, NUMBA_CACHE_DIR=str(tmp_path / "a")).stderr for _ in range(2))
    assert first.count("compiling") == 1
    assert not second
    silence = "import logging; logging.getLogger('sg_normals.compile').disabled = True; "
    assert not python("-c", silence + code, NUMBA_CACHE_DIR=str(tmp_path / "b")).stderr


def test_code_in_a_read_only_cache_is_used(tmp_path):
    code = "from sg_normals.savgol.polynomial import term_count; term_count(2)"
    assert "compiling" in python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)).stderr
    # File modes do not stop root.
    read_only = """import os, sys
def refuse(event, arguments):
    if event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise OSError(30, "Read-only file system")
import numba
sys.addaudithook(refuse)
"""
    assert not python("-B", "-c", read_only + code, NUMBA_CACHE_DIR=str(tmp_path)).stderr


def test_after_the_compile_command_nothing_compiles_even_in_a_copy(tmp_path):
    # What other tests have compiled would hide a function that the command misses.
    shutil.copytree(Path(sg.__file__).parent, tmp_path / "a/sg_normals", ignore=shutil.ignore_patterns("__pycache__"))
    said = python("-m", "sg_normals", "compile", folder=tmp_path / "a", NUMBA_CACHE_DIR="").stdout
    assert Path(said.strip().partition(" is in ")[2]).samefile(tmp_path / "a/sg_normals")
    # As in an image's layer, the copy has another place and new dates.
    shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copy)
    assert "compiling" not in python("-c", USES, folder=tmp_path / "b", NUMBA_CACHE_DIR="").stderr


@pytest.mark.parametrize(
    "call",
    [
        "sg.fit_depth(depth, camera)",
        "sg.fit_depth(depth, camera, downscale=3)",
        "sg.fit_depth(depth, camera, method='savgol')",
        "sg.fit_points(points)",
        "sg.fit_points(points, neighbors=12, viewpoint=[0, 0, 0])",
    ],
)
def test_without_the_compiler_the_results_are_the_same(call, tmp_path):
    random = np.random.default_rng(0)
    depth = 2 + np.arange(20) / 50 + random.normal(0, 0.005, (12, 20))
    depth[3, 4] = 0
    points = unit(random.normal(size=(60, 3))) + random.normal(0, 0.01, (60, 3))
    np.savez(tmp_path / "given.npz", depth=depth, points=points)
    code = "import numpy as np, sg_normals as sg; globals().update(np.load('given.npz')); "
    code += f"camera = sg.Pinhole(30, 30, 9.5, 5.5); np.savez('plain.npz', **vars({call}))"
    assert "Warning" not in python("-c", code, folder=tmp_path, NUMBA_DISABLE_JIT="1").stderr
    plain = np.load(tmp_path / "plain.npz")
    compiled = eval(call, {"sg": sg, "depth": depth, "points": points, "camera": sg.Pinhole(30, 30, 9.5, 5.5)})
    assert np.allclose(plain["normals"], compiled.normals, atol=2e-3, equal_nan=True)
    assert np.allclose(plain["points"], compiled.points, atol=1e-3, equal_nan=True)
