"""Refine a coarse depth map against a normal map, by gradient descent through the PyTorch layer.

python examples/refine_depth.py
"""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

from sg_normals.scenes import courtyard
from sg_normals.torch import normals_from_depth

scene = courtyard()
window = np.s_[300:428, 240:400]
truth = scene.depth[window]
matrix = torch.tensor(scene.camera.matrix, dtype=torch.float32)
matrix[:2, 2] -= torch.tensor([window[1].start, window[0].start])

# The depth is blurred and lumpy, as a network's is. The normals are sharp.
lumps = gaussian_filter(np.random.default_rng(0).normal(0, 0.05, truth.shape), 3)
coarse = torch.tensor(gaussian_filter(truth, 2, mode="nearest") * np.exp(lumps), dtype=torch.float32)[None, None]
target = torch.tensor(scene.normals[window], dtype=torch.float32).permute(2, 0, 1)[None]

# In pixel footprints, so that one step size suits any distance.
change = torch.zeros_like(coarse, requires_grad=True)
optimiser = torch.optim.Adam([change], lr=0.2)


def refined() -> torch.Tensor:
    return coarse * torch.exp(change / matrix[0, 0])


for _ in range(150):
    optimiser.zero_grad()
    misfit = (normals_from_depth(refined(), matrix) - target).square().sum(dim=1).mean()
    (misfit + 0.002 * change.square().mean()).backward()
    optimiser.step()

for name, depth in (("coarse", coarse), ("refined", refined().detach())):
    cosines = (normals_from_depth(depth, matrix) * target).sum(dim=1).clamp(max=1)
    error = np.abs(depth[0, 0].numpy() / truth - 1).mean()
    print(f"{name}: normals {cosines.acos().rad2deg().mean():.1f} degrees off, depth {error:.2%} off")
