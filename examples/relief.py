"""A generated scene's normals as a bas-relief, beside its true shape scaled to the same height. Draws relief.png."""

import numpy as np
from matplotlib.figure import Figure

import sg_normals as sg
from sg_normals.scenes import courtyard, unit

scene = courtyard(640, 480)
relief = sg.relief_from_normals(scene.normals, width=100, height=3)
sg.write_mesh("relief.stl", relief.to_mesh(base=2, tolerance=0.02))

depth = scene.depth - scene.depth.min()
squashed = sg.Surface(3 * depth / depth.max(), relief.camera)
lamp = unit([-1, -1, -0.8])
panels = {
    "Input: a normal map": scene.normals * [0.5, -0.5, -0.5] + 0.5,
    "The true shape, scaled to 3 mm": 1.25 * squashed.normals @ lamp,
    "The bas-relief, also 3 mm high": 1.25 * relief.normals @ lamp,
}
figure = Figure(figsize=(12, 3.3), layout="constrained")
axes = figure.subplots(1, 3)
for axis, (title, panel) in zip(axes, panels.items(), strict=True):
    axis.imshow(np.clip(panel, 0, 1), cmap="gray", vmin=0, vmax=1)
    axis.set_title(title)
    axis.set_axis_off()
figure.savefig("relief.png", dpi=100)
print("wrote relief.stl and relief.png")
