"""The Windows zips' worker, the library and the command, on Windows' Python under Wine. Run by `make test-windows`."""

import json
import os
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from surfaces import write_coin_map
from zips import built_zip

ROOT = Path(__file__).parents[2]
WINE = ROOT / "build/wine"
# A Dask cluster, which the surveys page also uses, does not start under Wine 8.
ALL_THAT_WINE_RUNS = "--ignore=tests/blender -k 'not cluster and not surveys.md'"
OPTIONS = {
    "convention": "AUTO", "channels": "AUTO", "curve": "AUTO", "level": True, "mask": "ALPHA", "smoothness": 0.1,
    "discontinuities": False, "tileable": False, "high_pass": 0, "strength": 1, "width": 2, "relief": False,
    "depth_kind": "METRIC", "resolution": 4096, "adaptive": False, "solid_base": False,
    "mask_image": "", "depth_image": "", "relief_height": 0.06, "relief_detail": 0.5, "tolerance": 0.03,
    "base_thickness": 0.05, "color_image": "", "camera": "", "space": "AUTO", "use_depth": True, "displace": False,
    "invert": False, "method": "AUTO", "fov": None, "ground": None, "round_ground": False,
}  # fmt: skip


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


def run_python(version, *arguments, search=()):
    variables = {"WINEPREFIX": str(WINE / "prefix"), "WINEDEBUG": "-all"}
    # NumPy 2 needs Microsoft's own C runtime, which comes with this Python. Wine's WMI crashes Python 3.13.
    variables["WINEDLLOVERRIDES"] = "ucrtbase=n,b;wbemprox=d"
    variables |= {"PYTHONPATH": ";".join(map(windows_path, search)), "NUMBA_CACHE_DIR": windows_path(WINE / "numba")}
    command = ["wine", WINE / f"python{version}/python.exe", *arguments]
    # Windows' Python cannot start with a terminal or a file of Linux as its streams, but takes pipes.
    run = subprocess.run(command, env=os.environ | variables, cwd=ROOT, input=b"", capture_output=True, timeout=3600)
    print(run.stdout.decode(errors="replace"), run.stderr.decode(errors="replace"))
    assert run.returncode == 0
    return run.stdout.decode(errors="replace")


def unpack(archive, folder):
    """As Blender installs it: the add-on in a package of its own, and its wheels on the search path."""
    with zipfile.ZipFile(archive) as addon:
        addon.extractall(folder / "bl_ext/user_default/sg_normals")
    for path in folder.rglob("*.whl"):
        with zipfile.ZipFile(path) as wheel:
            wheel.extractall(folder)


@pytest.mark.parametrize(("python", "label"), [("3.11", "4.2-5.0"), ("3.13", "5.1-and-newer")])
def test_the_zips_worker_gives_the_mesh_that_linux_does(python, label, tmp_path, request):
    folder, script = tmp_path / "Zoë's files", Path(__file__).with_name("solve_in_worker.py")
    unpack(built_zip("windows-x64", label), folder / "windows")
    write_coin_map(folder / "coin.png", 512)
    picture = Image.open(request.config.getoption("--normal-map") or folder / "coin.png")
    np.save(folder / "pixels.npy", np.asarray(picture.convert("RGBA"), np.float32) / 255)
    (folder / "options.json").write_text(json.dumps(OPTIONS))

    search = [folder / "windows", WINE / f"blender{python}"]
    run_python(python, "-S", windows_path(script), windows_path(folder), search=search)
    on_windows = np.load(folder / "vertices.npy")

    with zipfile.ZipFile(built_zip("windows-x64", label)) as addon:
        addon.extractall(folder / "linux/bl_ext/user_default/sg_normals")
    subprocess.run([sys.executable, script, folder], env=os.environ | {"PYTHONPATH": str(folder / "linux")}, check=True)
    assert np.ptp(on_windows[:, 2]) > 0.05
    assert np.allclose(on_windows, np.load(folder / "vertices.npy"), atol=1e-3)


def test_the_library_the_plugin_and_the_command():
    """The project's own tests. WINE_TESTS chooses among them."""
    chosen = shlex.split(os.environ.get("WINE_TESTS", ALL_THAT_WINE_RUNS))
    command = ["-B", "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", *chosen]
    # A process that Wine loses ends with status 0 too.
    assert " passed" in run_python("3.11", *command, search=[ROOT]).splitlines()[-1]
