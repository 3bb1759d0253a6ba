"""Prints the two thresholds of the check on the cascade: how much slope the noise on a generated wall amounts to."""

import numpy as np

from sg_normals.depth.cascade.grids import FITTED_PLANES, PLANE, new_grid
from sg_normals.depth.check import JUMP, TERRACED, Sizes, measure_sizes
from sg_normals.depth.heights import new_heights
from sg_normals.depth.noise import LEAST_NOISE
from sg_normals.jit.simd32 import WIDTH
from sg_normals.support.validation import Array

from .depth.gradients import PARALLEL
from .depth.sensors import measured

_WALLS = 1500
_SIDE = 128
# The shares of the walls' cells that stay flat. Without a stated noise, the smoothest lumps cannot be told from relief.
_FLAT_BY_ROUGHNESS = 0.85
_FLAT_BY_DEVIATION = 0.98


def _sizes_on_wall(heights: Array, slopes: Array) -> Sizes:
    """For an estimate that has the wall's true slopes, so that no weights take part."""
    bordered, inside = new_heights(*heights.shape)
    inside[:] = heights
    fitted = new_grid(*heights.shape, planes=FITTED_PLANES)
    fitted.values[:] = 0
    fitted.values[1:-1, PLANE.slope_u : PLANE.slope_v + 1, WIDTH : WIDTH + _SIDE] = slopes[:, None]
    return measure_sizes(bordered, fitted, PARALLEL, JUMP)


def main() -> None:
    random = np.random.default_rng(0)
    v, u = np.indices((_SIDE, _SIDE))
    by_roughness, by_deviation = [], []
    for _ in range(_WALLS):
        slopes = random.normal(0, 0.5, 2)
        wall = (slopes[0] * u + slopes[1] * v).astype(np.float32)
        heights = measured(random, wall)
        sizes = _sizes_on_wall(heights, slopes)
        is_dense = (sizes.coverage > 0.5) & (sizes.level < TERRACED[1])
        if is_dense.any():
            by_roughness.append(sizes.lost[is_dense] / sizes.roughness[is_dense])
            by_deviation.append(sizes.lost[is_dense] / (np.nanstd(heights - wall) + LEAST_NOISE))
    print(f"LOST_PER_ROUGHNESS = {np.quantile(np.concatenate(by_roughness), _FLAT_BY_ROUGHNESS):.2g}")
    print(f"LOST_PER_DEVIATION = {np.quantile(np.concatenate(by_deviation), _FLAT_BY_DEVIATION):.2g}")


if __name__ == "__main__":
    main()
