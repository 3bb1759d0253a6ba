"""Run by `blender.py` where only bpy is installed: times the operator beside the solve that it contains."""

import importlib
import json
import statistics
import sys
import timeit
from pathlib import Path

import bpy
import numpy as np


def measure(path: Path) -> list[object]:
    first, *later = timeit.repeat(lambda: bpy.ops.sg_normals.mesh_from_normal_map(filepath=str(path)), number=1)
    core = importlib.import_module("bl_ext.user_default.sg_normals.sg_normals")
    image = bpy.data.images.load(str(path))
    image.colorspace_settings.is_data = True
    pixels = np.empty((image.size[1], image.size[0], 4), np.float32)
    image.pixels.foreach_get(pixels.ravel())
    normals = core.decode_normal_map(pixels[::-1]).normals
    solve = statistics.median(timeit.repeat(lambda: core.integrate_normals(normals), number=1))
    return [bpy.app.version_string, path.stem, first, statistics.median(later), solve, statistics.median(later) / solve]


archive, report, *maps = (Path(argument) for argument in sys.argv[1:])
bpy.ops.extensions.package_install_files(filepath=str(archive), repo="user_default", enable_on_install=True)
report.write_text(json.dumps([measure(path) for path in maps]))
