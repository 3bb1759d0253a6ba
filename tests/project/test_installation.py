"""The built wheel, away from the checkout."""

import os
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

import sg_normals as sg

ROOT = Path(__file__).parents[2]


def test_wheel_runs_and_compiles_once_when_its_folder_cannot_be_written(cli, tmp_path):
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert "sg-normals = " in next(site.glob("*/entry_points.txt")).read_text()
    assert (site / "open3d_ext").is_dir()
    # Permissions do not stop root, but a file in the cache folder's place does.
    for package in site.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    variables |= {"PYTHONPATH": str(site), "HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "sg_normals", "normals", "depth.png", "--camera", "K.txt", "-o", "n.png"]
    first, second = (
        subprocess.run(command, env=variables, capture_output=True, text=True, check=True) for _ in range(2)
    )
    assert first.stderr.count("compiling") == 1
    assert second.stderr == ""


def test_a_damaged_cache_is_rebuilt(tmp_path):
    code = "from sg_normals.savgol.polynomial import term_count; assert term_count(2) == 6"
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=variables, check=True)
    for pattern, damaged in (
        ("*.nbc", lambda data: data[:900] + bytes(900) + data[1800:]),
        ("*.nbi", lambda data: b""),
    ):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(broken := damaged(file.read_bytes()))
        subprocess.run([sys.executable, "-c", code], env=variables, check=True)
        assert file.read_bytes() != broken


@pytest.mark.parametrize("numba_version", [None, "9.0.0"], ids=["installed numba", "untested numba"])
def test_machine_code_is_kept_until_a_source_that_reaches_it_changes(tmp_path, numba_version):
    package = tmp_path / "sg_normals"
    shutil.copytree(ROOT / "sg_normals", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "helper.py").write_text(
        "from .savgol import (\n    constant,\n)\nfrom .jit.compiled import subroutine\n"
        "@subroutine\ndef helper():\n    return constant.VALUE\n"
    )
    (package / "loop.py").write_text(
        "from .helper import helper\nfrom .jit.compiled import compiled\n@compiled\ndef loop():\n    return helper()"
    )
    code = f"import numba, sys; numba.__version__ = {numba_version!r} or numba.__version__\n"
    code += "from sg_normals.loop import loop\n"
    code += "print(loop(), len(loop.stats.cache_hits), 'sg_normals.jit.numba_cache' in sys.modules)"

    def run_with(value):
        (package / "savgol/constant.py").write_text(f"VALUE = {value}")
        (package / "unrelated.py").write_text(f"# {time.time()}")
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    runs = [run_with(value) for value in (1, 1, 2)]
    assert [run[:2] for run in runs] == [["1", "0"], ["1", "1"], ["2", "0"]]
    if numba_version is not None:
        assert runs[0][2] == "False"


def test_importing_the_core_loads_nothing_that_blender_lacks():
    code = "import sys; from sg_normals import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded
    assert not {
        "numba",
        "scipy.sparse",
        "tifffile",
        "OpenImageIO",
        "yaml",
        "typer",
        "open3d",
    } & set(loaded)


def test_limits_refuse_at_once():
    huge = np.broadcast_to(1.0, (10**5, 10**5))
    for call in (
        lambda: sg.normals_from_points(np.zeros((9, 3)), neighbors=10**6),
        lambda: sg.normals_from_points(np.broadcast_to(0.0, (10**9, 3))),
        lambda: sg.integrate_normals(np.broadcast_to(1.0, (10**5, 10**5, 3))),
        lambda: sg.photometric_stereo(np.zeros((5000, 2, 2)), np.ones((5000, 3))),
        lambda: sg.photometric_stereo(np.broadcast_to(huge, (3, *huge.shape)), np.eye(3)),
        lambda: sg.lights_from_chrome_ball(np.zeros((5000, 2, 2)), np.ones((2, 2))),
        lambda: sg.decode_normal_map(np.broadcast_to(1.0, (10**5, 10**5, 3))),
        lambda: sg.integrate_normals(np.broadcast_to(1.0, (12_000, 12_000, 3)), discontinuities=True),
        lambda: sg.derivative_operators(np.broadcast_to(True, (12_000, 12_000))),
        lambda: sg.depth_from_range(huge, sg.Pinhole(1, 1, 0, 0)),
        lambda: sg.depth_from_disparity(huge, sg.Pinhole(1, 1, 0, 0), 1),
        lambda: sg.Surface(huge, sg.Orthographic()),
        lambda: sg.write_depth("never.png", huge),
        lambda: sg.apply_normal_map(np.eye(3), np.broadcast_to([0, 1, 2], (10**8, 3)), []),
    ):
        with pytest.raises(sg.InputError, match=r"limit of|to 10000"):
            call()


@pytest.mark.posix
def test_a_full_disk_keeps_no_old_machine_code(tmp_path):
    code = "from loop import loop; print(loop())"
    # The cache's index still fits, and the machine code does not.
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); "
    source = "from sg_normals.jit.compiled import compiled\n@compiled\ndef loop():\n    return {}"
    for value, first in ((1, ""), (2, full), (2, "")):
        (tmp_path / "loop.py").write_text(source.format(value))
        assert int(subprocess.check_output([sys.executable, "-B", "-c", first + code], cwd=tmp_path)) == value
