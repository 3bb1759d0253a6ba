"""The built extension, installed into an empty profile of real bpy. The checks are in blender/checks_*.py."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RELEASES = {"lts": "4.2-5.0", "newest": "5.1-and-newer"}
CHECKS = [
    name
    for file in sorted((ROOT / "tests" / "blender").glob("checks_*.py"))
    for name in re.findall(r"^def (check_\w+)", file.read_text(), re.MULTILINE)
]


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, ROOT / "scripts" / "build_addon.py", "--output", folder], check=True)
    return folder


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    environment = ROOT / f".venv-bpy-{request.param}"
    assert environment.is_dir(), f"{environment.name} is missing; run: make test"
    return environment, RELEASES[request.param]


@pytest.fixture(scope="module")
def outcomes(release, dist, tmp_path_factory):
    (environment, label), folder = release, tmp_path_factory.mktemp("blender")
    (archive,) = dist.glob(f"*{'macos-arm64' if sys.platform == 'darwin' else 'linux'}*{label}.zip")
    (folder / "profile").mkdir()
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [environment / "bin" / "python", ROOT / "tests/blender/harness.py", archive, folder, folder / "report"]
    variables["BLENDER_USER_RESOURCES"] = str(folder / "profile")
    run = subprocess.run(command, env=variables, cwd=folder, capture_output=True, text=True, timeout=1200)
    report = json.loads((folder / "report").read_text()) if (folder / "report").exists() else {}
    return report, run.stdout[-2000:] + run.stderr[-2000:]


@pytest.mark.parametrize("check", CHECKS)
def test_inside_blender(outcomes, check):
    report, output = outcomes
    assert report.get(check) == "passed", report.get(check, output)


def test_blenders_validator_accepts_every_zip(release, dist):
    environment, label = release
    (validator,) = environment.glob("lib/*/site-packages/bpy/*/scripts/addons_core/bl_pkg/cli/blender_ext.py")
    archives = list(dist.glob(f"*{label}.zip"))
    assert len(archives) == 4
    for archive in archives:
        run = subprocess.run(
            [environment / "bin" / "python", validator, "validate", archive], capture_output=True, text=True
        )
        assert run.returncode == 0, run.stdout + run.stderr


def test_zips_hold_the_core_and_only_scipy(dist):
    for path in dist.glob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            manifest, names = tomllib.loads(archive.read("blender_manifest.toml").decode()), archive.namelist()
        assert (manifest["id"], manifest["license"]) == ("sg_normals", ["SPDX:GPL-3.0-or-later"])
        assert [Path(wheel).name.split("-")[0] for wheel in manifest["wheels"]] == ["scipy"]
        assert sorted(f"./{name}" for name in names if name.endswith(".whl")) == manifest["wheels"]
        assert "sg_normals/integration/api.py" in names
