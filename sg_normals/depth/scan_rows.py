"""Steadying a lidar's normals along its rows.

Its pixels may be ten times as high as wide, while the cascade smooths over as many columns as rows. So the slope along
a row keeps far more noise. Each normal is averaged along the row, as far as the measured noise calls for, but never
across a crease or an outline.
"""

import numpy as np

from ..geometry.ray_camera import RayCamera
from ..jit.compiled import compiled
from ..support.validation import Array

# Pixels that are nearer to square than this need nothing.
_LEAST_ASPECT = 1.5
# The reach in columns, for noise of one column's width, and at most in row heights.
_REACH = 14.0
_MOST_HEIGHTS = 2.5
# A row breaks where the normal changes by this many times the mean change around it.
_BREAK = 5.0
# It also breaks where the range's second difference is this many deviations of the noise and one column's width.
_JUMP = 10.0
# The median second difference of white noise with a deviation of 1.
_MEDIAN_SECOND_DIFFERENCE = 1.652


def steadied(normals: Array, ranges: Array, valid: Array, camera: RayCamera, smoothness: float) -> Array:
    """The (H, W, 3) normals, which may be changed in place."""
    width, height = camera.pixel_angles
    if max(width, height) < _LEAST_ASPECT * min(width, height):
        return normals
    if height < width:
        turned = np.ascontiguousarray(normals.swapaxes(0, 1))
        _steady(turned, ranges.T, valid.T, height, width / height, smoothness, wraps=False)
        return np.ascontiguousarray(turned.swapaxes(0, 1))
    _steady(normals, ranges, valid, width, height / width, smoothness, wraps=camera.is_full_turn)
    return normals


def _steady(
    normals: Array, ranges: Array, valid: Array, width: float, aspect: float, smoothness: float, *, wraps: bool
) -> None:
    known = np.where(valid, ranges, np.nan).astype(float, order="C")
    seconds = np.abs(np.diff(known[:: known.size // 10_000 + 1], 2))
    seconds = seconds[np.isfinite(seconds)]
    if len(seconds) and (noise := smoothness * np.median(seconds) / _MEDIAN_SECOND_DIFFERENCE) > 0:
        # Aspects are often whole numbers, which rounding must not tip either way.
        most = int(_MOST_HEIGHTS * aspect + 0.1)
        _average_rows(normals, known, noise, width, most, min(2 * most, known.shape[1]) if wraps else 0)


@compiled
def _average_rows(normals: Array, ranges: Array, noise: float, width: float, most: int, overlap: int) -> None:
    """A full turn's rows are continued by `overlap` columns on either side."""
    columns = ranges.shape[1]
    length = columns + 2 * overlap
    row, distance = np.empty((length, 3)), np.empty(length)
    sums, changes = np.zeros((length + 1, 3)), np.zeros(length + 1)
    for v in range(len(ranges)):
        for k in range(length):
            u = k - overlap + (columns if k < overlap else -columns if k >= columns + overlap else 0)
            is_known = not np.isnan(normals[v, u, 0])
            distance[k] = ranges[v, u] if is_known else np.nan
            change = 0.0
            for axis in range(3):
                row[k, axis] = normals[v, u, axis] if is_known else 0.0
                sums[k + 1, axis] = sums[k, axis] + row[k, axis]
                change += (row[k, axis] - row[max(k - 1, 0), axis]) ** 2
            changes[k + 1] = changes[k] + np.sqrt(change)
        start = 0
        for stop in range(1, length + 1):
            if stop < length:
                low, high = max(stop - most, 0), min(stop + most + 1, length)
                change = changes[stop + 1] - changes[stop]
                is_smooth = change * (high - low - 1) <= _BREAK * (changes[high] - changes[low] - change)
                step = distance[stop] - distance[stop - 1]
                before = distance[stop - 1] - distance[max(stop - 2, 0)]
                after = distance[min(stop + 1, length - 1)] - distance[stop]
                limit = _JUMP * noise + width * distance[stop]
                if is_smooth and (abs(step - before) < limit or abs(step - after) < limit):
                    continue
            for k in range(max(start, overlap), min(stop, overlap + columns)):
                if stop - start == 1:
                    break
                reach = min(int(_REACH * np.sqrt(noise / (width * distance[k]))), most)
                # Beside a break the window stays nearly centred, or a round surface would tilt.
                reach = min(reach, min(k - start, stop - 1 - k) + reach // 2)
                low, high = max(k - reach, start), min(k + reach + 1, stop)
                x, y, z = sums[high, 0] - sums[low, 0], sums[high, 1] - sums[low, 1], sums[high, 2] - sums[low, 2]
                scale = 1 / np.sqrt(x * x + y * y + z * z + 1e-300)
                normals[v, k - overlap, 0] = x * scale
                normals[v, k - overlap, 1] = y * scale
                normals[v, k - overlap, 2] = z * scale
            start = stop
