"""Bake a sculpt onto a plain model, apply the map, and render the plain shape beside the result.

blender --background --python examples/blender_apply.py -- apply.png
"""

import sys
from pathlib import Path

import bpy

bpy.ops.wm.read_homefile(use_empty=True)
scene = bpy.context.scene
scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", 1, False


def monkey(levels: int) -> bpy.types.Object:
    bpy.ops.mesh.primitive_monkey_add()
    bpy.context.object.modifiers.new("Subdivision", "SUBSURF").levels = levels
    bpy.ops.object.convert()
    bpy.ops.object.shade_smooth()
    return bpy.context.object


sculpt = monkey(5)
scales = sculpt.modifiers.new("Scales", "DISPLACE")
scales.texture = bpy.data.textures.new("Scales", "VORONOI")
scales.strength = -0.05
scales.mid_level = 0.5
scales.texture.noise_scale = 0.13

model = monkey(1)
material = bpy.data.materials.new("Clay")
if bpy.app.version < (5, 0):
    material.use_nodes = True
model.data.materials.append(material)
nodes, links = material.node_tree.nodes, material.node_tree.links
texture, normal_map = nodes.new("ShaderNodeTexImage"), nodes.new("ShaderNodeNormalMap")
texture.image = bpy.data.images.new("Baked", 1024, 1024, is_data=True)
nodes.active = texture
sculpt.select_set(True)
bpy.ops.object.bake(type="NORMAL", use_selected_to_active=True, cage_extrusion=0.04)
bpy.data.objects.remove(sculpt)
links.new(texture.outputs["Color"], normal_map.inputs["Color"])
links.new(normal_map.outputs["Normal"], nodes["Principled BSDF"].inputs["Normal"])

bpy.ops.sg_normals.apply_normal_map()

bpy.context.object.location.x, model.location.x = 1.45, -1.45
model.hide_render = False
model.data.materials.clear()
model.data.shade_flat()
for energy, rotation in ((3, (0.55, -0.9, 0)), (0.25, (1.3, 0, 1.1))):
    bpy.ops.object.light_add(type="SUN", rotation=rotation)
    bpy.context.object.data.energy = energy
bpy.ops.object.camera_add(location=(0, -17, 0), rotation=(1.5708, 0, 0))
scene.camera = bpy.context.object
bpy.context.object.data.lens = 100
scene.cycles.samples = 32
scene.render.resolution_x, scene.render.resolution_y, scene.render.image_settings.color_mode = 1000, 400, "RGB"
scene.view_settings.view_transform = "Standard"
scene.render.filepath = str(Path(sys.argv[sys.argv.index("--") + 1]).resolve())
bpy.ops.render.render(write_still=True)
