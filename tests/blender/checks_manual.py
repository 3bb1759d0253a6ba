"""The manual's code blocks for Blender."""

import contextlib
import runpy
from pathlib import Path

import bpy
import numpy as np
from helpers import write_png

MANUAL = runpy.run_path(str(Path(__file__).parents[1] / "manual.py"))


def check_the_manuals_scripts_run(folder):
    v, u = np.indices((64, 64)) * np.pi / 16
    normals = np.dstack([0.4 * np.cos(u) * np.sin(v), -0.4 * np.sin(u) * np.cos(v), np.ones_like(u)])
    write_png(folder / "texture.png", normals / np.linalg.norm(normals, axis=2, keepdims=True) / 2 + 0.5)
    scripts = [code for page in MANUAL["PAGES"] for _, code in MANUAL["blocks"](page) if MANUAL["needs_blender"](code)]
    assert len(scripts) >= 2
    for code in scripts:
        bpy.ops.wm.read_homefile()
        bpy.context.scene.render.resolution_percentage = 10
        with contextlib.chdir(folder):
            exec(code, {})
        assert sum(len(each.data.polygons) > 1000 for each in bpy.context.scene.objects if each.type == "MESH") >= 2
