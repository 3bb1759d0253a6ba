"""The extension's zips, built from the checkout once in a run of the tests."""

import subprocess
import sys
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]


@cache
def built_zips(platform=None):
    command = [sys.executable, ROOT / "scripts/build_addon.py", "--output", ROOT / "build/zips"]
    printed = subprocess.check_output([*command, *(["--platform", platform] if platform else [])], text=True)
    return [Path(line) for line in printed.splitlines()]


def built_zip(platform, label):
    return next(each for each in built_zips(platform) if each.name.endswith(f"{label}.zip"))
