"""The default depth kernel in plain NumPy, step for step as in docs/method.md."""

import numpy as np
from scipy.ndimage import correlate1d

from sg_normals.depth.adaptive import MODEL, step_map
from sg_normals.depth.noise import measure_noise
from sg_normals.depth.quantisation import quantisation_steps

CELLS = (1, 2, 4, 8, 16, 32)


def spread(image, taps, axes=(-1, -2)):
    for axis in axes:
        image = correlate1d(image, np.array(taps, float), axis, mode="constant")
    return image


def planes(level, cell, side):
    """Slopes, residual variance, leverage and mean of the window of side x side cells around each cell."""
    level = np.pad(level, [(0, -n % cell) for n in level.shape], constant_values=np.nan)
    terms = np.array([np.ones(level.shape), *np.indices(level.shape)[::-1], np.nan_to_num(level)]) * np.isfinite(level)
    cells = (terms[:, None] * terms).reshape(4, 4, len(level) // cell, cell, -1, cell).sum((3, 5))
    sums = np.moveaxis(spread(cells, [1] * side), (0, 1), (2, 3))
    count = sums[..., 0, 0]
    scatter = sums[..., 1:, 1:] - sums[..., 1:, :1] * sums[..., :1, 1:] / np.maximum(count, 1)[..., None, None]
    usable = (count >= 5) & (np.linalg.det(scatter[..., :2, :2]) * count**2 > 0.5)
    inverse = np.linalg.inv(np.where(usable[..., None, None], scatter[..., :2, :2], np.eye(2)))
    slopes = np.einsum("...ij,...j->i...", inverse, scatter[..., :2, 2])
    residual = np.maximum(scatter[..., 2, 2] - np.einsum("i...,...i", slopes, scatter[..., :2, 2]), 0) / (count - 3)
    leverage = np.trace(inverse, axis1=2, axis2=3) * (cell * side) ** 4 / 24
    return np.array([*np.where(usable, [*slopes, residual, leverage], 0), sums[..., 0, 3] / count])


def trust(noise, misfit, slope, residual, leverage, footprint, gain, step):
    area = noise.size**2
    excess = np.maximum(residual - np.maximum(gain * noise.allowance, step / 8), 0)
    terraces = MODEL.terrace * step**2 / (step + MODEL.crossing * slope * area + 1e-30)
    bias = misfit * excess / (1 + MODEL.steepness * slope / footprint)
    error = leverage * (gain * noise.tilt + (terraces + bias) / area) / footprint + 1e-7
    return np.nan_to_num((error * noise.size * (1 + MODEL.jump * excess / footprint / area)) ** -2.0)


def inherited(totals, shape):
    """Each cell's weight and slopes, handed to its four parts."""
    padded = np.pad([totals[0], *(totals[1:] / np.maximum(totals[0], 1e-30))], ((0, 0), (1, 1), (1, 1)))
    v, u = np.indices(shape)
    here = padded[:, v // 2 + 1, u // 2 + 1]
    weight, slopes = here[0], here[1:].copy()
    for down, right in ((v % 2 * 2 - 1, 0), (0, u % 2 * 2 - 1)):
        near, far = (padded[:, v // 2 + 1 + way * down, u // 2 + 1 + way * right] for way in (1, -1))
        weight = np.where(near[0] > 0, np.clip(np.sqrt(weight * near[0]), MODEL.fade * weight, weight), weight)
        slopes += np.median([near[1:] - here[1:], here[1:] - far[1:], 0 * slopes], axis=0) / 4
    return np.array([weight, *(weight * slopes)])


def normals(depth, camera):
    """For a pinhole, and without the rescue of pixels that lie on a jump."""
    depth = depth / np.nanmedian(depth)
    level = -camera.fx / depth
    fits = {(cell, side): planes(level, cell, side) for cell in CELLS for side in (3, 5)}
    steps = step_map(fits[8, 3][4], quantisation_steps(depth, camera), camera)
    noise = measure_noise(np.pad(level, 2, constant_values=np.nan), [fits[cell, 3] for cell in CELLS[1:]], steps)

    totals = np.zeros((3, 1, 1))
    for cell in CELLS[::-1]:
        v, u = np.indices(fits[cell, 3].shape[1:]) * cell
        local = noise.gain[v // 32, u // 32], steps[v // 8, u // 8]
        totals = np.zeros((3, *v.shape)) if cell == CELLS[-1] else inherited(totals, v.shape)
        for side, rim in ((3, MODEL.taper[:1]), (5, MODEL.taper[1:3])):
            du, dv, residual, leverage, mean = fits[cell, side]
            window, taps = noise.at(cell * side, MODEL, 1), [*rim[::-1], 1, *rim]
            weight = trust(window, MODEL.misfit, du**2 + dv**2, residual, leverage, (mean / camera.fx) ** 2, *local)
            totals += spread(weight * (leverage > 0) * [du * 0 + 1, du, dv], taps) / sum(taps)

    slopes = []
    for axis in (-1, -2):
        slope, bend = (
            correlate1d(level, taps, axis, mode="constant", cval=np.nan) for taps in ([-0.5, 0, 0.5], [1, -2, 1])
        )
        weight = trust(
            noise.at(3, MODEL, 1), MODEL.line_misfit, slope**2, bend**2 / 6, 3, (level / camera.fx) ** 2, *local
        )
        lines = spread(
            np.array([weight, np.nan_to_num(weight * slope)]) / 3, [MODEL.taper[3], 1, MODEL.taper[3]], [axis]
        )
        slopes.append((totals[-axis] + lines[1]) / (totals[0] + lines[0]))
    du, dv = slopes
    return np.dstack([du * camera.fx, dv * camera.fy, level - (u - camera.cx) * du - (v - camera.cy) * dv])
