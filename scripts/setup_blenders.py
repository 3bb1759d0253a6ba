"""Make an environment that holds only bpy, as a user's Blender does, for each of its Pythons that this machine has."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Release(NamedTuple):
    name: str
    python: str
    requirements: tuple[str, ...]


RELEASES = (
    # NumPy 1.24 is what Blender 4.2 ships.
    Release("lts", "3.11", ("bpy==4.2.*", "numpy==1.24.*")),
    Release("newest", "3.13", ("bpy>=5.1",)),
)


def find_python(version: str) -> str | None:
    if version == f"{sys.version_info.major}.{sys.version_info.minor}":
        return sys.executable
    if os.name == "nt":
        return None
    found = subprocess.run([ROOT / "scripts/find_python.sh", version], capture_output=True, text=True)
    return found.stdout.strip() or None


def set_up(release: Release) -> None:
    folder = ROOT / f".venv-bpy-{release.name}"
    if (folder / ".ready").exists():
        return
    if (python := find_python(release.python)) is None:
        print(f"{release.requirements[0]} needs Python {release.python}, which was not found")
        return
    subprocess.run([python, "-m", "venv", "--clear", folder], check=True)
    pip = [str(folder / ("Scripts" if os.name == "nt" else "bin") / "python"), "-m", "pip"]
    if subprocess.run([*pip, "install", "--quiet", "--no-compile", *release.requirements]).returncode:
        print(f"{release.requirements[0]} could not be installed; it has no wheel for some systems")
        shutil.rmtree(folder)
        return
    (folder / ".ready").touch()


if __name__ == "__main__":
    for each in RELEASES:
        set_up(each)
