"""Noticing that a smooth surface was stretched over depth jumps.

A bridged jump drags whole regions out of their slopes, so the misfit keeps its sign along a line. That of noise, or of
a texture's fine detail, cancels.
"""

import numpy as np

from ...geometry.cameras import Camera
from ...support.validation import Array
from ..tilts import GRAZING, Tilts, heights_from_depth

# About this many rows and columns are checked.
_LINES = 64
# Each is cut into about this many segments.
_SEGMENTS = 12
# The least length of a segment, in pixels.
_SHORTEST_SEGMENT = 8
# Jumps show when a twentieth of the segments are off by this slope. Real textures reach 0.03.
_SUSPECT_SLOPE = 0.05
# A cut-out figure, which covers less than this share of its frame, is no texture. Far less is then suspect.
_CUT_OUT = 0.9
_SUSPECT_IN_FIGURE = 0.004
# So many blocks along each side are level below this mean tilt.
_BLOCKS = 5
_LEVEL_BLOCK = 0.1


def _is_level_throughout(tilts: Tilts) -> bool:
    """Whether every large block is level on average, as in a texture. That is a field of heights, however steep."""
    stride = max(tilts.u.shape) // 512 + 1
    sample = np.dstack([tilts.u[::stride, ::stride], tilts.v[::stride, ::stride]])
    blocks = (block for band in np.array_split(sample, _BLOCKS) for block in np.array_split(band, _BLOCKS, axis=1))
    return all(np.hypot(*block.mean(axis=(0, 1))) < _LEVEL_BLOCK for block in blocks if block.size)


class JumpCheck:
    """Keeps the steps that the normals ask for along a few rows and columns."""

    def __init__(self, tilts: Tilts, valid: Array) -> None:
        extent = max(int(valid.any(axis=axis).sum()) for axis in (0, 1))
        self._stride, self._length = max(extent // _LINES, 1), max(extent // _SEGMENTS, _SHORTEST_SEGMENT)
        self._suspect = _SUSPECT_IN_FIGURE if np.count_nonzero(valid) < _CUT_OUT * valid.size else _SUSPECT_SLOPE
        if self._suspect == _SUSPECT_SLOPE and _is_level_throughout(tilts):
            self._suspect = np.inf
        self._steps = []
        for tilt, facing in ((tilts.u, tilts.facing), (tilts.v.T, tilts.facing.T)):
            tilt, facing = tilt[:: self._stride], facing[:: self._stride]
            facing = np.where(facing > GRAZING, facing, np.nan)
            self._steps.append((tilt[:, 1:] + tilt[:, :-1]) / (facing[:, 1:] + facing[:, :-1]))

    def _slope(self, depth: Array, camera: Camera) -> float:
        slopes = []
        for steps, image in zip(self._steps, (depth, depth.T), strict=True):
            misfit = np.diff(heights_from_depth(image[:: self._stride], camera)) - steps
            whole = misfit.shape[1] // self._length * self._length
            segments = misfit[:, :whole].reshape(-1, self._length)
            segments = segments[np.isfinite(segments).mean(axis=1) > 0.5]
            if len(segments):
                # Noise, and the steep sides of a texture's details, spread the misfit more than they move its median.
                ranked = np.sort(segments)
                counts = np.isfinite(segments).sum(axis=1)
                low, middle, high = (ranked[np.arange(len(ranked)), counts * quarter // 4] for quarter in (1, 2, 3))
                spread = np.maximum(high - low, 2 * np.median(high - low))
                slopes.append(np.abs(middle) - 2 * spread / np.sqrt(self._length))
        return float(np.percentile(np.concatenate(slopes), 95)) if slopes else 0.0

    def is_stretched(self, depth: Array, camera: Camera) -> bool:
        return self._slope(depth, camera) > self._suspect
