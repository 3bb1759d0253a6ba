"""Finding the pixels beside a depth jump, and the flying pixels that a sensor puts between its two sides.

A step is the change of depth from one pixel to the next, in footprints. On a surface, and across a crease, it lies
between the steps before and after it. A jump stands out from both, by more than the noise. A step between level pixels
that denoising removes is only the rounding of the depth.
"""

import numpy as np
import scipy

from ..geometry.cameras import Pinhole, PlainCamera
from ..support.validation import Array

# The steps before and after are taken so many pixels away. A low jump must be sharp, and a high one may be spread
# over several flying pixels.
_NEAR = 2
_FAR = 7
# In footprints: the least low jump, and the least high one.
_LOW = 0.5
_HIGH = 6.0
# The least jump, in deviations of the noise.
_DEVIATIONS = 7.0
# The share of the least jump that must be left after denoising, which removes a sensor's terraces.
_SURVIVING_SHARE = 0.3
_LEVEL = 1e-4
# The noise is the median of so many tiles along each side, of so many pixels each.
_TILES = 5
_TILE = 4
# The mean difference between two steps that share no pixel, under white noise of deviation 1.
_CHANGE_PER_DEVIATION = (8 / np.pi) ** 0.5


def find_jumps(measured: Array, denoised: Array, camera: PlainCamera, noise: Array | None = None) -> Array:
    """An (H, W) mask, from two depth images. `denoised` is NaN where missing, and `noise` is in their unit."""
    jumps = np.zeros(measured.shape, bool)
    with np.errstate(all="ignore"):
        before = _in_footprints(np.where(np.isnan(denoised), np.nan, measured), camera)
        after = _in_footprints(denoised, camera)
        stated = None
        if noise is not None:
            stated = noise * camera.fx / denoised if isinstance(camera, Pinhole) else noise / camera.pixel_size
            stated = np.broadcast_to(stated, jumps.shape)
        _mark_in_columns(before, after, stated, jumps)
        _mark_in_columns(before.T, after.T, None if stated is None else stated.T, jumps.T)
    return jumps


def _in_footprints(depth: Array, camera: PlainCamera) -> Array:
    """Depth whose differences are in footprints."""
    if isinstance(camera, Pinhole):
        return camera.fx * np.log(depth, dtype=float)
    return np.divide(depth, camera.pixel_size, dtype=float)


def _mark_in_columns(measured: Array, denoised: Array, stated: Array | None, jumps: Array) -> None:
    """Set both pixels of each jump from one row to the next."""
    if len(measured) < 2:
        return
    steps = np.diff(measured, axis=0).astype(np.float32, order="C")
    surviving = np.diff(denoised, axis=0).astype(np.float32, order="C")
    deviation = _local_deviation(steps) if stated is None else np.fmax(stated[:-1], stated[1:])
    for spacing, least in ((_NEAR, _LOW), (_FAR, _HIGH)):
        expected = _expected_steps(steps, spacing)
        # Steps vary more on a steep surface.
        needed = np.maximum(_DEVIATIONS * deviation, least + 0.5 * np.abs(expected))
        # Denoising may shift a jump by a pixel.
        left = np.nan_to_num(np.abs(surviving - _expected_steps(surviving, spacing)))
        left = scipy.ndimage.maximum_filter1d(left, 3, axis=0)
        is_terrace = (np.abs(expected) < _LEVEL) & (left <= _SURVIVING_SHARE * needed)
        is_jump = (np.abs(steps - expected) > needed) & ~is_terrace
        jumps[:-1] |= is_jump
        jumps[1:] |= is_jump


def _expected_steps(steps: Array, spacing: int) -> Array:
    """Each step, held between those that lie `spacing` rows before and after it."""
    padded = np.pad(steps, ((spacing, spacing), (0, 0)), constant_values=np.nan)
    above, below = padded[: -2 * spacing], padded[2 * spacing :]
    if spacing == _FAR:
        # A high jump is found beside a hole too. A missing step repeats the other, or else is level.
        above, below = np.nan_to_num([np.fmin(above, below), np.fmax(above, below)])
    return np.clip(steps, np.minimum(above, below), np.maximum(above, below))


def _local_deviation(steps: Array) -> Array:
    """The noise around each step. A median over tiles leaves out the jumps themselves."""
    rows, columns = steps.shape
    changes = np.full((-(-rows // _TILE) * _TILE, -(-columns // _TILE) * _TILE), np.nan, np.float32)
    changes[_NEAR:rows, :columns] = np.abs(steps[_NEAR:] - steps[:-_NEAR])
    tiles = changes.reshape(len(changes) // _TILE, _TILE, -1, _TILE)
    means = np.nansum(tiles, axis=(1, 3)) / np.count_nonzero(tiles == tiles, axis=(1, 3))
    is_known = np.isfinite(means)
    if not is_known.any():
        return np.zeros(steps.shape)
    medians = scipy.ndimage.median_filter(np.where(is_known, means, np.median(means[is_known])), _TILES)
    return medians.repeat(_TILE, axis=0).repeat(_TILE, axis=1)[:rows, :columns] / _CHANGE_PER_DEVIATION
