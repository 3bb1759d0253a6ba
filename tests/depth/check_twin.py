"""The frame's noise and the check on the cascade in plain NumPy, for a parallel view with pixels 1 wide.

It shares only constants with the compiled code. Images are (H, W), and NaN where missing.
"""

import numpy as np
from depth_twin import shifted
from scipy.ndimage import correlate, map_coordinates

from sg_normals.depth import check, noise
from sg_normals.depth.cascade.model import BANDS

AXES = ((1, 0), (0, 1))


def along(image, axis, pixels):
    du, dv = AXES[axis]
    return shifted(image, pixels * du, pixels * dv, np.nan)


def block_sums(image, side):
    """Missing pixels count as zero."""
    padded = np.pad(np.nan_to_num(image), [(0, -each % side) for each in image.shape])
    return padded.reshape(len(padded) // side, side, -1, side).sum(axis=(1, 3))


def in_known_tiles(heights):
    """Three sums for each tile: of the third differences' sizes, of the straight pixels, and their count."""
    sums = 0
    for axis in range(2):
        bend = along(heights, axis, 1) - 2 * heights + along(heights, axis, -1)
        third = along(bend, axis, 1) - bend
        images = np.abs(third), is_below(bend, noise.STRAIGHT) * np.isfinite(third), np.isfinite(third)
        sums += np.array([block_sums(each, noise.TILE) for each in images])
    return sums[:, sums[2] >= noise.TILE**2 / 2]


def straight_share(heights):
    _, zeros, counts = in_known_tiles(heights)
    return zeros.sum() / counts.sum()


def quiet_noise(heights):
    quiet = [0]
    for _ in range(BANDS):
        sizes, _, counts = in_known_tiles(heights)
        tiles = np.sort(np.minimum(sizes / counts, noise.LARGEST_THIRD)) / noise.THIRD_PER_DEVIATION
        quiet.append(tiles[int(noise.QUIET_SHARE * len(tiles))] if len(tiles) else quiet[-1])
        falling = (heights + shifted(heights, 1, 1, np.nan))[::2, ::2] / 2
        rising = (shifted(heights, 1, 0, np.nan) + shifted(heights, 0, 1, np.nan))[::2, ::2] / 2
        heights = (np.fmin(falling, rising) + np.fmax(falling, rising)) / 2
    return np.hypot(quiet[1:], noise.LEAST_NOISE)


def lost_slope(heights, slope, axis):
    return along(heights, axis, 1) - heights - (slope + along(slope, axis, 1)) / 2


def is_below(values, limit):
    return np.nan_to_num(1 / (1 + (values / limit) ** 4))


def below_jump(lost):
    return is_below(lost, check.JUMP)


def pooled(cells):
    line = np.ones(1)
    for _ in range(check.BLURS):
        line = np.convolve(line, [0.25, 0.5, 0.25])
    return correlate(cells / check.CELL**2, np.outer(line, line), mode="constant")


def sizes(heights, slopes):
    losses = [lost_slope(heights, slope, axis) for axis, slope in enumerate(slopes)]
    count = sum(block_sums(below_jump(each), noise.TILE) for each in losses) / 2
    mean = np.hypot(*(block_sums(each * below_jump(each), noise.TILE) for each in losses)) / (count + 1e-30)
    tiles = check.CELL // noise.TILE
    rises = pooled(block_sums(count, tiles)) + 1e-9
    root_lost = pooled(block_sums(np.sqrt(mean) * count, tiles)) / rises
    fourths = [
        np.abs(sum(weight * along(heights, axis, k - 2) for k, weight in enumerate([1, -4, 6, -4, 1])))
        for axis in range(2)
    ]
    roots = sum(
        pooled(block_sums(np.sqrt(np.minimum(np.hypot(each, check.LEAST_FOURTH), check.LARGEST_FOURTH)), check.CELL))
        for each in fourths
    )
    known = sum(pooled(block_sums(np.isfinite(each) * 1.0, check.CELL)) for each in fourths)
    rise = np.hypot(*(along(heights, axis, 1) - heights for axis in range(2)))
    level = pooled(block_sums(is_below(rise, check.LEVEL_RISE), check.CELL)) / rises
    return check.Sizes(root_lost**2, (roots / (known * check.ROOT_FOURTH_PER_DEVIATION + 1e-9)) ** 2, known / 2, level)


def ramp(values, start, end):
    part = np.clip((values - start) / (end - start), 0, 1)
    return 3 * part**2 - 2 * part**3


def share(found, shape, stated):
    """For each pixel: how much of what was lost is put back."""
    if stated is None:
        roughness = np.maximum(found.roughness, noise.LEAST_NOISE)
        ratio = found.lost / (check.LOST_PER_ROUGHNESS * roughness + check.LOST_PER_SQUARE * roughness**2)
        trust = ramp(found.coverage, *check.COVERAGE) * (1 - ramp(found.level, *check.TERRACED))
    else:
        ratio = found.lost / (check.LOST_PER_DEVIATION * (stated + noise.LEAST_NOISE))
        trust = 1
    cells = trust * np.maximum(1 - check.FADING ** (ratio - 1), 0)
    return map_coordinates(cells, (np.indices(shape) + 0.5) / check.CELL - 0.5, order=1, mode="nearest")


def smoothed(lost, kernel):
    weight = below_jump(lost)
    total = correlate(np.nan_to_num(lost) * weight, kernel, mode="constant")
    return total / np.maximum(correlate(weight, kernel, mode="constant"), check.LEAST_WEIGHT)


def checked(heights, nodes, stated=None):
    """The cascade's `nodes`, with what they lost put back."""
    shares = share(sizes(heights, (nodes.slope_u, nodes.slope_v)), heights.shape, stated)
    kernel = np.outer(check.ACROSS, [*check.ALONG, 0])
    return nodes._replace(
        height=nodes.height + (1 - (1 - shares) ** 2) * np.nan_to_num(heights - nodes.height),
        slope_u=nodes.slope_u + shares * smoothed(lost_slope(heights, nodes.slope_u, 0), kernel),
        slope_v=nodes.slope_v + shares * smoothed(lost_slope(heights, nodes.slope_v, 1), kernel.T),
    )
