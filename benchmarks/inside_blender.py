"""Run by `blender.py` where only bpy is installed: times the operator beside the solve that it contains."""

import importlib
import json
import statistics
import sys
import timeit
from pathlib import Path

import bpy

PACKAGE = "bl_ext.user_default.sg_normals"


def measure(path: Path) -> list[object]:
    first, *later = timeit.repeat(lambda: bpy.ops.sg_normals.mesh_from_normal_map(filepath=str(path)), number=1)
    core, images = (importlib.import_module(f"{PACKAGE}.{name}") for name in ("sg_normals", "images"))
    with images.open_image("", str(path)) as image:
        normals = core.decode_normal_map(images.read_normal_pixels(image)).normals
    operator = statistics.median(later)
    solve = statistics.median(timeit.repeat(lambda: core.integrate_normals(normals), number=1))
    return [bpy.app.version_string, path.stem, first, operator, solve, operator / solve]


archive, report, *maps = (Path(argument) for argument in sys.argv[1:])
bpy.ops.extensions.package_install_files(filepath=str(archive), repo="user_default", enable_on_install=True)
report.write_text(json.dumps([measure(path) for path in maps]))
