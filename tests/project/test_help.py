"""What `help()`, editors and type checkers show."""

import doctest
import inspect
import re
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

import open3d_ext
import sg_normals as sg

ROOT = Path(__file__).parents[2]
PUBLIC = [getattr(module, name) for module in (sg, open3d_ext) for name in module.__all__]
FUNCTIONS = [*filter(inspect.isfunction, PUBLIC), sg.Surface.to_mesh, sg.Surface.high_pass]
PROGRAM = """
import numpy as np

import open3d_ext
import sg_normals as sg

camera: sg.Pinhole = sg.read_camera("K.txt", shape=(480, 640))
depth = sg.denoise_depth(sg.read_depth("depth.png", scale=1000), camera, fill_holes=4)
normals = sg.normals_from_depth(depth, camera, method="savgol")
surface: sg.Surface = sg.integrate_normals(normals, camera, prior=depth, prior_kind="metric")
sg.write_mesh("mesh.ply", surface.to_mesh(tolerance=0.01))
fit: sg.SurfaceFit = sg.fit_points(np.zeros((9, 3)), facing="out", neighbors=8)
open3d_ext.estimate_normals(None, max_nn=30, facing="up")
version: str = sg.__version__
sg.fit_points(depth, facing="outward")  # wrong
sg.fit_points(depth, neighbours=8)  # wrong
sg.read_normal_map("map.png", convention="gl")  # wrong
open3d_ext.normal_map(None, smoothness="2")  # wrong
open3d_ext.mesh_from_normal_map(normals, tolerence=1)  # wrong
sg.normal_from_depth(depth)  # wrong
"""


def title(function):
    return f"{function.__module__.partition('.')[0]}.{function.__qualname__}"


@pytest.mark.parametrize("function", FUNCTIONS, ids=title)
def test_the_docstring_describes_every_argument_and_the_result(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    section = re.split(r"\n\n\w+\n-+\n", text.partition("Parameters\n----------\n")[2])[0]
    described = {name for line in re.findall(r"^\w[\w, ]*", section, re.M) for name in line.strip().split(", ")}
    assert described == set(signature.parameters) - {"self"}
    assert ("Returns\n-------" in text) == (signature.return_annotation is not None)
    assert not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())


@pytest.mark.parametrize("function", [*FUNCTIONS, sg.Pinhole], ids=title)
def test_the_docstrings_example_runs(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(function), {}, title(function), None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_the_stub_exports_every_public_name():
    listed = (ROOT / "sg_normals/__init__.pyi").read_text().partition("__all__")[2]
    assert sorted(re.findall(r'"(\w+)"', listed)) == sg.__all__


@pytest.mark.posix
def test_type_checkers_accept_a_right_program_and_find_its_mistakes(tmp_path):
    """In an environment that has the built wheel, and this one's dependencies but not its editable install."""
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    site = next(tmp_path.glob("env/lib/*/site-packages"))
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    (site / "numpy").symlink_to(Path(sysconfig.get_path("purelib"), "numpy"))
    (tmp_path / "user.py").write_text(PROGRAM)
    wrong = {number for number, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# wrong")}
    for checker in (["mypy", "--strict", "--python-executable"], ["pyright", "--pythonpath"]):
        command = [sys.executable, "-m", *checker, tmp_path / "env/bin/python", "user.py"]
        report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
        assert {int(number) for number in re.findall(r"user\.py:(\d+):.*error", report)} == wrong, report
