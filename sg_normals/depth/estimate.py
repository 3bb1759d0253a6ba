"""Running either estimator on a depth image whose camera has no lens."""

import math
from typing import NamedTuple

import numpy as np

from ..cameras import Camera, Pinhole
from ..support.compiled import compiled
from ..support.lanes import WIDTH
from ..support.threads import map_spans
from ..support.validation import Array
from .cascade import Cascade, new_heights, shipped_weights
from .grids import CONTEXT, HEIGHT, SLOPE_U, SLOPE_V, Footprint, Grid
from .nearest_kernel import fit_nearest
from .search import Projection, block_ranges, projection_of

# Heights stay within this ratio of the typical one, or this many footprints of it, so that their squares fit float32.
_WIDEST_RATIO, _MOST_FOOTPRINTS = 1e6, 1e12
# Beyond these, `smoothness` changes nothing more.
_ROUGHEST, _SMOOTHEST = 1e-3, 100.0


class Estimate(NamedTuple):
    """(H, W, 3) normals and, if they were asked for, (H, W) denoised depth and a guess of the error in degrees."""

    normals: Array
    depth: Array | None = None
    error: Array | None = None


def _typical_depth(depth: Array, valid: Array) -> float:
    """Working relative to it changes no normal, and keeps float32 in range for every unit."""
    sample = depth[::7, ::7][valid[::7, ::7]]
    sample = sample if len(sample) else depth[valid]
    return float(np.partition(sample, len(sample) // 2)[len(sample) // 2])


def cascade_estimate(depth: Array, valid: Array, camera: Camera, smoothness: float, *, with_rest: bool) -> Estimate:
    typical, projection = _typical_depth(depth, valid), projection_of(camera)
    bordered, heights = new_heights(*depth.shape)
    _write_heights(depth, valid, camera, typical, heights)
    normals = np.empty((*depth.shape, 3), np.float32)
    rest = np.empty((2, *depth.shape), np.float32) if with_rest else None

    def finish(nodes: Grid, first: int, last: int) -> None:
        band = nodes.values[: last - first, :, WIDTH : WIDTH + nodes.width]
        _write_normals(nodes.values, heights, first, last, projection, normals)
        if rest is not None:
            rest[:, first:last] = band[:, HEIGHT] - heights[first:last], band[:, CONTEXT]

    footprint = Footprint(1 - projection.perspective, -projection.perspective * projection.pixel_width)
    octaves = math.log2(min(max(smoothness, _ROUGHEST), _SMOOTHEST))
    Cascade(shipped_weights(), footprint, octaves).run(bordered, finish)
    if rest is None:
        return Estimate(normals)
    rise, half_log_error = rest
    # The change is applied to the given depth, which has more digits than a height.
    if isinstance(camera, Pinhole):
        denoised = depth / np.maximum(1 + rise / heights, 0.5, dtype=float)
    else:
        denoised = depth + rise.astype(float) * camera.pixel_size
    return Estimate(normals, denoised, np.where(valid, np.minimum(np.exp(2 * half_log_error), 90), np.nan))


def _write_heights(depth: Array, valid: Array, camera: Camera, typical: float, heights: Array) -> None:
    with np.errstate(all="ignore"):
        if isinstance(camera, Pinhole):
            np.divide(-camera.fx * typical, depth, out=heights, dtype=float, casting="same_kind")
            np.clip(heights, -camera.fx * _WIDEST_RATIO, -camera.fx / _WIDEST_RATIO, out=heights)
        else:
            centred = np.subtract(depth, typical, dtype=float) / camera.pixel_size
            np.clip(centred, -_MOST_FOOTPRINTS, _MOST_FOOTPRINTS, out=heights, casting="same_kind")
    np.copyto(heights, np.nan, where=~valid)


@compiled
def _write_normals(nodes: Array, heights: Array, first: int, last: int, projection: Projection, normals: Array) -> None:
    """For a pinhole, n = (h_u, h_v fy / fx, (h - (u - cx) h_u - (v - cy) h_v) / fx). In a parallel view nz = -1."""
    real, width = np.float32, heights.shape[1]
    aspect, per_height = (
        real(projection.pixel_width / projection.pixel_height),
        real(projection.pixel_width * projection.perspective),
    )
    constant, cx = real(projection.perspective - 1), real(projection.cx)
    for v in range(first, last):
        row, target, y = nodes[v - first], normals[v].reshape(-1), real(v - projection.cy)
        height, slope_u, slope_v, given = row[HEIGHT, WIDTH:], row[SLOPE_U, WIDTH:], row[SLOPE_V, WIDTH:], heights[v]
        for u in range(width):
            nx, ny = slope_u[u], slope_v[u] * aspect
            # Denoising must not take a point behind the camera.
            level = min(height[u], given[u] * real(0.5))
            nz = (level - (real(np.int32(u)) - cx) * nx - y * slope_v[u]) * per_height + constant
            scale = real(1) / np.sqrt(nx * nx + ny * ny + nz * nz) + real(0) * given[u]
            target[3 * u], target[3 * u + 1], target[3 * u + 2] = nx * scale, ny * scale, nz * scale


def fixed_normals(depth: Array, valid: Array, camera: Camera, order: int, size: int) -> Array:
    """The published kernel."""
    relative = np.divide if isinstance(camera, Pinhole) else np.subtract
    centred = relative(depth, _typical_depth(depth, valid), dtype=float, order="C")
    np.copyto(centred, np.nan, where=~valid)
    normals = np.full((*depth.shape, 3), np.nan, np.float32)
    ranges, projection, pixels = block_ranges(centred), projection_of(camera), np.flatnonzero(valid)

    def fit(start: int, stop: int) -> None:
        fit_nearest(centred, ranges, projection, pixels[start:stop], order, size * size, normals)

    map_spans(fit, len(pixels), 4096)
    return normals
