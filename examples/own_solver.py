"""`derivative_operators` inside your own solver: denoising heights on a ring with a thin-plate penalty."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

import sg_normals as sg

v, u = np.indices((60, 60)) - 29.5
mask = (np.hypot(u, v) < 29) & (np.hypot(u, v) > 10)
truth = (0.5 * u + 3 * np.sin(v / 12))[mask]
measured = truth + np.random.default_rng(0).normal(0, 0.5, truth.shape)

# Each matrix acts on the mask's pixels in row-major order, so they compose like the derivatives they stand for.
operators = sg.derivative_operators(mask, order=2, size=5)
du = operators.du
dv = operators.dv
identity = scipy.sparse.identity(len(truth))
# Centred kernels cannot see a checkerboard; the smoothing residual can.
penalty = 6 * scipy.sparse.vstack([du @ du, np.sqrt(2) * du @ dv, dv @ dv, operators.smooth - identity])
restored = spsolve((identity + penalty.T @ penalty).tocsc(), measured)

print(f"RMS error {np.std(measured - truth):.3f} before, {np.std(restored - truth):.3f} after")
