"""Run by `blender.py` where only bpy is installed: times the operators, with nothing remembered between calls."""

import importlib
import json
import statistics
import sys
import timeit
from pathlib import Path

import bpy


def seconds(path: Path) -> float:
    def run() -> None:
        importlib.import_module("bl_ext.user_default.sg_normals.solving.memory").forget()
        bpy.ops.sg_normals.mesh_from_normal_map(filepath=str(path))

    return statistics.median(timeit.repeat(run, number=1, repeat=3))


archive, report, whole, masked = (Path(argument) for argument in sys.argv[1:])
bpy.ops.extensions.package_install_files(filepath=str(archive), repo="user_default", enable_on_install=True)
plain = seconds(whole)
cut_out = seconds(masked)
redo = timeit.timeit(lambda: bpy.ops.sg_normals.mesh_from_normal_map(filepath=str(masked), resolution=400), number=1)
bpy.ops.mesh.primitive_uv_sphere_add()
bpy.ops.object.shade_smooth()
applied = timeit.timeit(
    lambda: bpy.ops.sg_normals.apply_normal_map(image=bpy.data.images.load(str(whole)).name), number=1
)
faces = len(bpy.context.object.data.polygons)
report.write_text(json.dumps([[bpy.app.version_string, plain, cut_out / plain, redo, f"{applied:.1f} ({faces:,})"]]))
