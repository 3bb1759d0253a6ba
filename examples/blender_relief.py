"""Turn a normal map into a lit relief without opening Blender's window. The extension must be installed.

blender --background --python examples/blender_relief.py -- normal_map.png relief.png
"""

import sys
from pathlib import Path

import bpy

normal_map, picture = (Path(argument).resolve() for argument in sys.argv[sys.argv.index("--") + 1 :])

bpy.ops.wm.read_homefile(use_empty=True)
bpy.ops.sg_normals.mesh_from_normal_map(filepath=str(normal_map), width=2, solid_base=True)

scene = bpy.context.scene
bpy.ops.object.light_add(type="SUN", rotation=(-0.5, -0.9, 0))
bpy.context.object.data.energy = 3
bpy.ops.object.light_add(type="SUN", rotation=(1.1, 0, 0.9))
bpy.context.object.data.energy = 0.5
bpy.ops.object.camera_add(location=(1.05, -3.15, 2.8), rotation=(0.835, 0, 0.33))
scene.camera = bpy.context.object

scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", 32, False
scene.render.resolution_x = 720
scene.render.resolution_y = 480
scene.render.filepath = str(picture)
bpy.ops.render.render(write_still=True)
bpy.ops.wm.save_as_mainfile(filepath=str(picture.with_suffix(".blend")))
