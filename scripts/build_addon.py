"""Build the Blender extension: one zip for each platform and each of Blender's Python versions."""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Wheel(NamedTuple):
    python: str
    scipy: str


class Target(NamedTuple):
    """One zip, for the Blender releases from `first` up to, but without, `before`."""

    platform: str
    label: str
    first: str
    before: str | None
    wheels: tuple[Wheel, ...]


# SciPy 1.15 is the last to accept NumPy 1.24, which Blender 4.2 and 4.3 ship.
_FOR_BLENDER_4 = (Wheel("3.11", "1.15.3"),)
_FOR_BLENDER_5_1 = (Wheel("3.13", "1.17.1"),)
TARGETS = (
    # Linux distributions build Blender on their own Python. Blender takes the wheel that suits it.
    Target("linux-x64", "from-distribution", "4.3.0", None, (Wheel("3.13", "1.17.1"), Wheel("3.14", "1.17.1"))),
    Target("linux-x64", "4.2-5.0", "4.2.0", "5.1.0", _FOR_BLENDER_4),
    Target("linux-x64", "5.1-and-newer", "5.1.0", None, _FOR_BLENDER_5_1),
    Target("windows-x64", "4.2-5.0", "4.2.0", "5.1.0", _FOR_BLENDER_4),
    Target("windows-x64", "5.1-and-newer", "5.1.0", None, _FOR_BLENDER_5_1),
    # SciPy's wheels for Windows on Arm begin at 1.16, which needs the NumPy of Blender 4.4.
    Target("windows-arm64", "4.4-5.0", "4.4.0", "5.1.0", (Wheel("3.11", "1.16.3"),)),
    Target("windows-arm64", "5.1-and-newer", "5.1.0", None, _FOR_BLENDER_5_1),
    Target("macos-arm64", "4.2-5.0", "4.2.0", "5.1.0", _FOR_BLENDER_4),
    Target("macos-arm64", "5.1-and-newer", "5.1.0", None, _FOR_BLENDER_5_1),
    # Blender 4.5 is the last for Intel Macs.
    Target("macos-x64", "4.2-4.5", "4.2.0", "5.0.0", _FOR_BLENDER_4),
)
WHEEL_TAGS = {
    "linux-x64": ("manylinux2014_x86_64", "manylinux_2_27_x86_64", "manylinux_2_28_x86_64"),
    "windows-x64": ("win_amd64",),
    "windows-arm64": ("win_arm64",),
    "macos-x64": ("macosx_10_14_x86_64",),
    "macos-arm64": ("macosx_12_0_arm64",),
}
# The PyTorch layer, the command line, and what starts Python threads, which Blender forbids.
LEFT_OUT = (
    "torch.py",
    "cli/",
    "surveys/",
    "__main__.py",
    "files/captures/",
    "support/cluster.py",
    "support/thread_pool.py",
)


def fetch_wheel(wheel: Wheel, platform: str) -> Path:
    requirement = f"scipy=={wheel.scipy}"
    folder = ROOT / "build" / "wheels" / f"{platform}-{wheel.python}-{requirement}"
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:"]
            command += [f"--python-version={wheel.python}", *(f"--platform={tag}" for tag in WHEEL_TAGS[platform])]
            subprocess.run([*command, f"--dest={scratch}/wheels", requirement], check=True)
            Path(scratch, "wheels").rename(folder)
    return next(folder.glob("*.whl"))


def manifest(target: Target, wheels: list[Path]) -> str:
    added = {
        "version": version(),
        "blender_version_min": target.first,
        "blender_version_max": target.before,
        "platforms": [target.platform],
        "wheels": [f"./wheels/{wheel.name}" for wheel in wheels],
    }
    template = (ROOT / "blender_addon" / "blender_manifest.toml").read_text().split("\n", 1)[1]
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in added.items() if value) + template


def version() -> str:
    return re.findall(r'__version__ = "(.+)"', (ROOT / "sg_normals" / "__init__.py").read_text())[0]


def zip_name(target: Target) -> str:
    return f"sg_normals-{version()}-{target.platform}-blender-{target.label}.zip"


def build(target: Target, folder: Path) -> Path:
    wheels = [fetch_wheel(wheel, target.platform) for wheel in target.wheels]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / zip_name(target)
    partial = path.with_suffix(".partial")
    with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("blender_manifest.toml", manifest(target, wheels))
        for file in (*sorted((ROOT / "blender_addon").rglob("*.py")), ROOT / "blender_addon" / "LICENSE"):
            archive.write(file, file.relative_to(ROOT / "blender_addon"))
        for file in sorted((ROOT / "sg_normals").rglob("*")):
            is_left_out = file.relative_to(ROOT / "sg_normals").as_posix().startswith(LEFT_OUT)
            if file.suffix in (".py", ".pyi", ".npz", ".json") and not is_left_out:
                archive.write(file, file.relative_to(ROOT))
        archive.write(ROOT / "LICENSE", "sg_normals/LICENSE")
        for wheel in wheels:
            archive.write(wheel, f"wheels/{wheel.name}", zipfile.ZIP_STORED)
    return partial.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", choices=WHEEL_TAGS, help="build for this platform only")
    parser.add_argument("--output", type=Path, default=ROOT / "dist")
    arguments = parser.parse_args()
    for target in TARGETS:
        if arguments.platform in (None, target.platform):
            print(build(target, arguments.output))


if __name__ == "__main__":
    main()
