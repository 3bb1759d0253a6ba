"""Runs inside an environment that has only bpy: installs the zip, runs every check, and writes their outcomes."""

import importlib.util
import json
import sys
import traceback
from pathlib import Path

import bpy

archive, folder, report = (Path(argument) for argument in sys.argv[1:4])
assert importlib.util.find_spec("scipy") is None, "the environment must not already have SciPy"
bpy.ops.extensions.package_install_files(filepath=str(archive), repo="user_default", enable_on_install=True)

outcomes = {}
for file in sorted(Path(__file__).parent.glob("checks_*.py")):
    for name, check in list(vars(importlib.import_module(file.stem)).items()):
        if name.startswith("check_") and all(word in name for word in sys.argv[4:]):
            bpy.ops.wm.read_homefile(use_empty=True)
            (folder / name).mkdir()
            try:
                check(folder / name)
                outcomes[name] = "passed"
            except Exception:
                outcomes[name] = traceback.format_exc()
            report.write_text(json.dumps(outcomes))
