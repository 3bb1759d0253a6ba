"""A generated scene's normals as a bas-relief, beside its true shape scaled to the same height. Draws relief.png."""

import numpy as np
from PIL import Image

import sg_normals as sg
from sg_normals.scenes import still_life, unit

scene = still_life(640, 480)
relief = sg.relief_from_normals(scene.normals, width=100, height=3)
sg.write_mesh("relief.stl", relief.to_mesh(base=2, tolerance=0.02))

depth = scene.depth - np.nanmin(scene.depth)
squashed = sg.Surface(3 * depth / np.nanmax(depth), relief.camera)
lamp = unit([-1, -1, -0.8])
shaded = [np.dstack([1.25 * surface.normals @ lamp] * 3) for surface in (squashed, relief)]
panels = np.hstack([scene.normals * [0.5, -0.5, -0.5] + 0.5, *shaded])
Image.fromarray((255 * np.nan_to_num(panels).clip(0, 1)).astype(np.uint8)).reduce(2).save("relief.png")
print("wrote relief.stl and relief.png")
