"""The extension's operators, in each bpy environment that `make` has set up."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import sg_normals as sg

from .integration import peaks
from .report import table

ROOT = Path(__file__).parents[1]
# Each environment, and the label of its zip.
RELEASES = {"lts": "4.2-5.0", "newest": "5.1-and-newer"}


def _rows(folder: Path) -> Iterator[list[object]]:
    platform = "macos-arm64" if sys.platform == "darwin" else "linux-x64"
    subprocess.check_output(
        [sys.executable, ROOT / "scripts" / "build_addon.py", "--platform", platform, "--output", folder]
    )
    normals = peaks(2048)[1]
    maps = [folder / "whole.png", folder / "masked.png"]
    sg.write_normal_map(maps[0], normals, bits=8)
    normals[np.hypot(*(np.indices((2048, 2048)) - 1023.5)) > 1000] = np.nan
    sg.write_normal_map(maps[1], normals, bits=8)
    for release, label in RELEASES.items():
        (archive,) = folder.glob(f"*{label}.zip")
        python = ROOT / f".venv-bpy-{release}" / "bin" / "python"
        report = folder / "report.json"
        with tempfile.TemporaryDirectory() as profile:
            subprocess.run(
                [python, "-I", Path(__file__).with_name("inside_blender.py"), archive, report, *maps],
                env=os.environ | {"BLENDER_USER_RESOURCES": profile},
                check=True,
                stdout=subprocess.DEVNULL,
            )
        yield from json.loads(report.read_text())


def run(data: Path | None, pictures: Path) -> None:
    header = ["Blender", "to mesh, s", "masked / whole", "redo, s", "Apply Normal Map, s (faces)"]
    with tempfile.TemporaryDirectory() as folder:
        table("A 2048 x 2048 normal map", header, _rows(Path(folder)))
