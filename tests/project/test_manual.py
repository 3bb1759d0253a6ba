"""Every code block of the README and the manual, run on generated files. Blender's are in checks_manual.py."""

import importlib.util
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pye57
import pytest
from manual import PAGES, ROOT, blocks, needs_blender
from optional import missing
from PIL import Image

import sg_normals as sg
from sg_normals.cli.main import main
from sg_normals.scenes import cobblestones, sensor_depth, still_life, unit

LAMPS = unit([[1, 0, -2], [-1, 0, -2], [0, 1, -2], [0, -1, -2], [1, 1, -3]])


def write_frames(folder):
    """still_life has the focal length of 525 that the Open3D pages state."""
    scene = still_life(640, 480, field_of_view=np.degrees(2 * np.arctan(320 / 525)))
    depth = sensor_depth(scene, noise=0.5)
    sg.write_depth(folder / "depth.png", depth, scale=1000)
    sg.write_depth(folder / "network_depth.png", scene.depth)
    sg.write_normal_map(folder / "normals.png", scene.normals)
    np.savetxt(folder / "K.txt", scene.camera.matrix)
    Image.new("RGB", (640, 480), "tan").save(folder / "color.png")
    (folder / "frames").mkdir()
    for name in ("a.png", "b.png"):
        shutil.copy(folder / "depth.png", folder / "frames" / name)
    sg.write_normal_map(folder / "texture.png", cobblestones(128))


def write_clouds(folder):
    random = np.random.default_rng(0)
    sg.write_cloud(folder / "cloud.ply", sg.Cloud.from_points(unit(random.normal(size=(3000, 3)))))
    x, y = random.uniform(0, 40, (2, 30_000))
    ground = np.c_[x, y, np.sin(x / 5) * np.cos(y / 7)]
    sg.write_cloud(folder / "survey.laz", sg.Cloud.from_points(ground))
    stations = np.array([[10.0, 20, 9], [30, 20, 9]])
    np.savetxt(folder / "stations.txt", stations)
    with pye57.E57(str(folder / "scans.e57"), mode="w") as file:
        for number, (station, rows) in enumerate(zip(stations, (x < 20, x >= 20), strict=True)):
            sg.write_cloud(folder / f"strips/{number}.laz", sg.Cloud.from_points(ground[rows]))
            local = {f"cartesian{axis}": (ground[rows] - station)[:, k].copy() for k, axis in enumerate("XYZ")}
            file.write_scan_raw(local, rotation=np.array([1.0, 0, 0, 0]), translation=station)


def write_photographs(folder):
    y, x = (np.indices((96, 96)) - 47.5) / 44
    inside = x**2 + y**2 < 1
    ball = np.dstack([x, y, -np.sqrt((1 - x**2 - y**2).clip(0))]) * inside[..., None]
    (folder / "capture").mkdir()
    for name in ("chrome.mask.png", "gray.mask.png", "capture/mask.png"):
        Image.fromarray(inside).save(folder / name)
    for number, lamp in enumerate(LAMPS):
        matte = Image.fromarray((50_000 * (ball @ lamp).clip(0)).astype(np.uint16))
        matte.save(folder / f"gray.{number}.png")
        matte.save(folder / f"capture/{number}.png")
        Image.fromarray(np.uint8(255 * (ball @ unit(lamp - [0, 0, 1]) > 0.997))).save(folder / f"chrome.{number}.png")
    rows = [f"{number}.png {x} {-y} {-z}" for number, (x, y, z) in enumerate(LAMPS)]
    (folder / "capture/lights.lp").write_text("\n".join([str(len(rows)), *rows]))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    for write in (write_frames, write_clouds, write_photographs):
        write(folder)
    return folder


def run_command(line):
    """Runs a line for sg-normals.

    What any other line names must exist; test_installation and test_compiling run those.
    """
    program, *words = shlex.split(line, comments=True)
    if program == "make":
        assert re.search(rf"^{words[0]}:", (ROOT / "Makefile").read_text(), re.M)
    elif program == "pip":
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert set(re.findall(r"\w+", words[1])) <= set(extras)
    elif program == "blender":
        assert (ROOT / words[words.index("--python") + 1]).exists()
    elif words != ["compile"]:
        assert program == "sg-normals"
        with pytest.raises(SystemExit) as stopped:
            main([str(each) for word in words for each in (sorted(Path().glob(word)) if "*" in word else [word])])
        assert stopped.value.code == 0, line
        assert Path(words[words.index("-o") + 1] if "-o" in words else "demo").exists()


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_the_code_blocks_run_in_order(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "user"))
    variables = {}
    for language, code in blocks(page):
        assert language in ("python", "sh", "dockerfile")
        if "import torch" in code and importlib.util.find_spec("torch") is None:
            missing.add("the PyTorch layer, which needs a wheel for this system")
        elif language == "python" and not needs_blender(code):
            exec(compile(code, str(page), "exec"), variables)
        for line in code.splitlines() if language == "sh" else ():
            run_command(line)


def test_the_reference_lists_every_public_name():
    assert set(sg.__all__) <= set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text()))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    for path, _, anchor in re.findall(r"\]\(([^)#]*)(#([^)]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_manual_builds_with_every_docstring(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-q", "--strict", "-d", tmp_path], cwd=ROOT, check=True)
    reference = (tmp_path / "api.html").read_text(encoding="utf-8")
    assert all(f'id="sg_normals.{name}"' in reference for name in sg.__all__)
    assert 'id="open3d_ext.estimate_normals"' in reference
