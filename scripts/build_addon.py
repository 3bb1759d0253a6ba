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


class Series(NamedTuple):
    """Blender releases that share a Python version. `before` is the first release that does not."""

    label: str
    python: str
    first: str
    before: str | None
    wheels: tuple[str, ...]


SERIES = (
    # SciPy 1.15 is the last to accept NumPy 1.24, which Blender 4.2 and 4.3 ship.
    Series("4.2-5.0", "3.11", "4.2.0", "5.1.0", ("scipy==1.15.3",)),
    Series("5.1-and-newer", "3.13", "5.1.0", None, ("scipy==1.17.1",)),
)
PLATFORMS = {
    "linux-x64": ("manylinux2014_x86_64", "manylinux_2_27_x86_64", "manylinux_2_28_x86_64"),
    "windows-x64": ("win_amd64",),
    "macos-x64": ("macosx_10_14_x86_64",),
    "macos-arm64": ("macosx_12_0_arm64",),
}
# The command line, which the add-on never calls.
LEFT_OUT = ("cli", "__main__.py")


def fetch_wheels(series: Series, platform: str) -> list[Path]:
    folder = ROOT / "build" / "wheels" / "-".join((platform, series.python, *series.wheels))
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:"]
            command += [f"--python-version={series.python}", *(f"--platform={tag}" for tag in PLATFORMS[platform])]
            subprocess.run([*command, f"--dest={scratch}/wheels", *series.wheels], check=True)
            Path(scratch, "wheels").rename(folder)
    return sorted(folder.glob("*.whl"))


def manifest(version: str, series: Series, platform: str, wheels: list[Path]) -> str:
    added = {
        "version": version,
        "blender_version_min": series.first,
        "blender_version_max": series.before,
        "platforms": [platform],
        "wheels": [f"./wheels/{wheel.name}" for wheel in wheels],
    }
    template = (ROOT / "blender_addon" / "blender_manifest.toml").read_text().split("\n", 1)[1]
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in added.items() if value) + template


def build(series: Series, platform: str, folder: Path) -> Path:
    version = re.findall(r'__version__ = "(.+)"', (ROOT / "sg_normals" / "__init__.py").read_text())[0]
    wheels = fetch_wheels(series, platform)
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"sg_normals-{version}-{platform}-blender-{series.label}.zip"
    partial = target.with_suffix(".partial")
    with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("blender_manifest.toml", manifest(version, series, platform, wheels))
        for file in (*sorted((ROOT / "blender_addon").rglob("*.py")), ROOT / "blender_addon" / "LICENSE"):
            archive.write(file, file.relative_to(ROOT / "blender_addon"))
        for file in sorted((ROOT / "sg_normals").rglob("*")):
            if file.suffix in (".py", ".npz", ".json") and file.relative_to(ROOT).parts[1] not in LEFT_OUT:
                archive.write(file, file.relative_to(ROOT))
        archive.write(ROOT / "LICENSE", "sg_normals/LICENSE")
        for wheel in wheels:
            archive.write(wheel, f"wheels/{wheel.name}", zipfile.ZIP_STORED)
    return partial.replace(target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", choices=PLATFORMS, help="build for this platform only")
    parser.add_argument("--output", type=Path, default=ROOT / "dist")
    arguments = parser.parse_args()
    for platform in [arguments.platform] if arguments.platform else PLATFORMS:
        for series in SERIES:
            print(build(series, platform, arguments.output))


if __name__ == "__main__":
    main()
