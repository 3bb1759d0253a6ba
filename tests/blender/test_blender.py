"""The built extension, installed into an empty profile of real bpy. The checks are in blender/checks_*.py."""

import json
import os
import platform
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from optional import require
from zips import built_zips

ROOT = Path(__file__).parents[2]
RELEASES = {"lts": ((4, 2, 0), "cp311"), "newest": ((5, 1, 0), "cp313")}
CHECKS = [
    name
    for file in sorted((ROOT / "tests" / "blender").glob("checks_*.py"))
    for name in re.findall(r"^def (check_\w+)", file.read_text(), re.MULTILINE)
]
SYSTEM = {"darwin": "macos", "win32": "windows"}.get(sys.platform, "linux")
PLATFORM = f"{SYSTEM}-{'arm64' if platform.machine().lower() in ('arm64', 'aarch64') else 'x64'}"
PYTHON = "Scripts/python" if sys.platform == "win32" else "bin/python"


def manifest_of(path):
    with zipfile.ZipFile(path) as archive:
        return tomllib.loads(archive.read("blender_manifest.toml").decode())


def zips_for(system, blender, python):
    """Those that this Blender would accept."""

    def version(text):
        return tuple(map(int, text.split(".")))

    return [
        path
        for path, manifest in ((each, manifest_of(each)) for each in built_zips())
        if manifest["platforms"] == [system]
        and version(manifest["blender_version_min"]) <= blender < version(manifest.get("blender_version_max", "99"))
        and any(f"-{python}-" in wheel for wheel in manifest["wheels"])
    ]


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    environment, (blender, python) = ROOT / f".venv-bpy-{request.param}", RELEASES[request.param]
    what = f"the extension in the {request.param} bpy, which needs Python 3.{python[3:]} and a wheel for this system"
    require((environment / ".ready").exists(), what)
    return environment, zips_for(PLATFORM, blender, python)[-1]


@pytest.fixture(scope="module")
def outcomes(release, tmp_path_factory):
    (environment, archive), folder = release, tmp_path_factory.mktemp("blender")
    (folder / "profile").mkdir()
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [environment / PYTHON, ROOT / "tests/blender/harness.py", archive, folder, folder / "report"]
    variables["BLENDER_USER_RESOURCES"] = str(folder / "profile")
    run = subprocess.run(command, env=variables, cwd=folder, capture_output=True, text=True, timeout=1200)
    report = json.loads((folder / "report").read_text()) if (folder / "report").exists() else {}
    return report, run.stdout[-2000:] + run.stderr[-2000:]


@pytest.mark.parametrize("check", CHECKS)
def test_inside_blender(outcomes, check):
    report, output = outcomes
    assert report.get(check) == "passed", report.get(check, output)


def test_blenders_validator_accepts_every_zip(release):
    environment, _ = release
    (validator,) = environment.rglob("blender_ext.py")
    for archive in built_zips():
        run = subprocess.run([environment / PYTHON, validator, "validate", archive], capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize(
    ("system", "blender", "python"),
    [
        *((each, (4, 2, 0), "cp311") for each in ("linux-x64", "windows-x64", "macos-x64", "macos-arm64")),
        *((each, (5, 0, 1), "cp311") for each in ("linux-x64", "windows-x64", "windows-arm64", "macos-arm64")),
        *((each, (5, 3, 0), "cp313") for each in ("linux-x64", "windows-x64", "windows-arm64", "macos-arm64")),
        ("linux-x64", (4, 3, 2), "cp313"),
        ("macos-x64", (4, 5, 3), "cp311"),
    ],
)
def test_every_blender_has_a_zip(system, blender, python):
    assert zips_for(system, blender, python)


def test_no_zip_is_for_a_blender_that_does_not_exist():
    assert not zips_for("macos-x64", (5, 1, 0), "cp313")
    assert not zips_for("macos-x64", (5, 0, 0), "cp311")


def test_zips_hold_the_core_and_only_scipy():
    for path in built_zips():
        with zipfile.ZipFile(path) as archive:
            manifest, names = manifest_of(path), archive.namelist()
        assert (manifest["id"], manifest["license"]) == ("sg_normals", ["SPDX:GPL-3.0-or-later"])
        assert {Path(wheel).name.split("-")[0] for wheel in manifest["wheels"]} == {"scipy"}
        assert sorted(f"./{name}" for name in names if name.endswith(".whl")) == manifest["wheels"]
        assert "sg_normals/integration/api.py" in names


def test_zips_use_no_threads_and_leave_the_import_system_alone():
    threads = r"^\s*(import|from) (_?thread|queue|concurrent|multiprocessing)"
    changes = r"\bsys\.(path|modules|meta_path)(\[.*\] *=| *\+?= |\.(append|insert|extend|update|pop|remove))"
    with zipfile.ZipFile(built_zips()[0]) as archive:
        sources = {name: archive.read(name).decode() for name in archive.namelist() if name.endswith(".py")}
    assert not [name for name, text in sources.items() if re.search(f"{threads}|{changes}", text, re.MULTILINE)]
