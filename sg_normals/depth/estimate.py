"""Running the cascade, and its check, on a depth image whose camera has no lens."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..geometry.cameras import Pinhole, PlainCamera, Projection, projection_of, typical_depth
from ..jit.compiled import compiled
from ..jit.simd32 import WIDTH
from ..support.threads import map_spans, shared_threads
from ..support.validation import Array
from .cascade.grids import BAND_ROWS, FITTED_PLANES, PLANE, PLANES, Footprint, Grid, bands, map_rows, new_grid
from .cascade.run import run_cascade
from .check import CELL, Verdict, interpolated, judge, jump_height, measure_sizes, put_back, shares_by_column
from .heights import BORDER_COLUMNS, BORDER_ROWS, inside_of, new_heights
from .moves import excess_moves, limited_moves, move_limits
from .noise import measure_noise
from .resampling import enlarge, shrunk

# Heights stay within this ratio of the typical one, or this many footprints of it, so that they fit float32.
_WIDEST_RATIO = 1e15
_MOST_FOOTPRINTS = 1e15
# Beyond these, `smoothness` changes nothing more.
_ROUGHEST = 1e-3
_SMOOTHEST = 100.0
# Fewer pixels than this are not worth a thread.
_PIXELS_A_SPAN = 160_000
# In pixels: the run over which an erased object is taken to rise.
_SMALL_OBJECT_RADIUS = 3.0

Finish = Callable[[Grid, int, int], None]


class Estimate(NamedTuple):
    """Those that were asked for, of (H, W, 3) normals and four (H, W) images. All are NaN where missing.

    `moves` denoise the pixels, in footprints away from the camera. `guess` is the cascade's own idea of its error,
    in degrees. `disagreement` is the slope by which the estimate differs from the measurement beyond the noise.
    `restored` is the share of the lost slope that the check put back.
    """

    normals: Array | None = None
    moves: Array | None = None
    guess: Array | None = None
    disagreement: Array | None = None
    restored: Array | None = None


@shared_threads()
def cascade_estimate(
    depth: Array,
    valid: Array,
    camera: PlainCamera,
    smoothness: float = 1.0,
    downscale: int = 1,
    noise: Array | None = None,
    *,
    with_normals: bool = True,
    with_moves: bool = False,
    with_error: bool = False,
) -> Estimate:
    """Run the cascade and check it. `noise` is the stated deviation of the depth. `with_error` needs `with_moves`."""
    projection = projection_of(camera)
    footprint = Footprint(1 - projection.perspective, -projection.perspective * projection.pixel_width)
    bordered, heights = new_heights(*depth.shape)
    _write_heights(depth, valid, camera, heights)
    stated = None if noise is None else _in_footprints(noise, depth, valid, camera)
    normals = np.empty((*depth.shape, 3), np.float32) if with_normals else None
    moves = np.empty(depth.shape, np.float32) if with_moves else None
    half_log_error = np.empty(depth.shape, np.float32) if with_error else None

    def finish(nodes: Grid, first: int, last: int) -> None:
        band = nodes.values[: last - first, :, WIDTH : WIDTH + nodes.width]
        given = heights[first:last]
        if normals is not None:
            _write_normals(nodes.values, bordered, first, last, projection, normals)
        if moves is not None:
            np.divide(band[:, PLANE.height] - given, footprint.of(given), out=moves[first:last])
        if half_log_error is not None:
            half_log_error[first:last] = band[:, PLANE.context]

    verdict = _fit(bordered, footprint, min(max(smoothness, _ROUGHEST), _SMOOTHEST), downscale, stated, finish)
    if moves is None:
        return Estimate(normals)
    limits = move_limits(moves)
    limited = limited_moves(moves, limits, heights, footprint)
    if half_log_error is None:
        return Estimate(normals, limited)
    guess = np.where(valid, np.minimum(np.exp(2 * half_log_error), 90), np.nan)
    restored, doubt = verdict
    for axis, count in enumerate(depth.shape):
        restored, doubt = (interpolated(each, count, axis, CELL * downscale) for each in (restored, doubt))
    # Where the estimate is further from the measurement than noise explains, it may have erased a small object.
    erased = excess_moves(moves, limits, stated) / _SMALL_OBJECT_RADIUS
    return Estimate(normals, limited, guess, np.hypot(doubt, erased), restored)


def _fit(
    heights: Array, footprint: Footprint, smoothness: float, downscale: int, stated: Array | None, finish: Finish
) -> Verdict:
    """Calls `finish(nodes, first, last)` for each band of the image's rows, from several threads."""
    height, width = inside_of(heights).shape
    small = heights if downscale == 1 else shrunk(heights, downscale, footprint)
    block_footprint = Footprint(*(downscale * each for each in footprint))
    noise = measure_noise(small, downscale)
    if stated is not None:
        noise = noise._replace(stated=_typical(stated * footprint.of(inside_of(heights))))
        stated = stated / downscale
    planes = FITTED_PLANES if downscale == 1 else PLANES
    fitted = run_cascade(small, noise, block_footprint, smoothness, planes)
    jump = jump_height(noise)
    verdict = judge(measure_sizes(small, fitted, block_footprint, jump), smoothness, stated, CELL * downscale)
    shares = shares_by_column(verdict, fitted.width)
    if downscale > 1:
        blocks = new_grid(fitted.height, fitted.width)
        put_back(small, fitted, shares, block_footprint, jump, blocks, 0, fitted.height)

    def rows(start: int, stop: int) -> None:
        room = new_grid(height, width, rows=BAND_ROWS, planes=FITTED_PLANES)
        for first, last in bands(start, stop):
            band = room._replace(top=first)
            if downscale > 1:
                enlarge(heights, blocks, band, downscale, first, last, footprint)
            else:
                put_back(heights, fitted, shares, footprint, jump, band, first, last)
            finish(band, first, last)

    map_rows(rows, height, width)
    return verdict


def _in_footprints(noise: Array, depth: Array, valid: Array, camera: PlainCamera) -> Array:
    """(H, W) deviations, and NaN where depth is missing."""
    with np.errstate(all="ignore"):
        width = np.divide(depth, camera.fx, dtype=float) if isinstance(camera, Pinhole) else camera.pixel_size
        return np.where(valid, np.minimum(noise / width, _MOST_FOOTPRINTS), np.nan).astype(np.float32)


def _typical(image: Array) -> float:
    """The median of a sample of the finite values."""
    values = image[np.isfinite(image)]
    return float(np.median(values[:: len(values) // 5000 + 1]))


def _write_heights(depth: Array, valid: Array, camera: PlainCamera, heights: Array) -> None:
    typical = typical_depth(depth, valid)
    # A ratio loses nothing in float32, if the depth and the numerator fit that.
    real = np.result_type(depth.dtype, np.float32 if 1e-20 < typical < 1e20 else np.float64)

    def write(first: int, last: int) -> None:
        given, target = depth[first:last], heights[first:last]
        with np.errstate(all="ignore"):
            if isinstance(camera, Pinhole):
                np.divide(-camera.fx * typical, given, out=target, dtype=real, casting="same_kind")
                np.clip(target, -camera.fx * _WIDEST_RATIO, -camera.fx / _WIDEST_RATIO, out=target)
            else:
                centred = np.subtract(given, typical, dtype=float) / camera.pixel_size
                np.clip(centred, -_MOST_FOOTPRINTS, _MOST_FOOTPRINTS, out=target, casting="same_kind")
        np.copyto(target, np.nan, where=~valid[first:last])

    map_spans(write, len(depth), _PIXELS_A_SPAN // depth.shape[1])


@compiled
def _write_normals(nodes: Array, heights: Array, first: int, last: int, projection: Projection, normals: Array) -> None:
    """For a pinhole, n = (h_u, h_v fy / fx, (h - (u - cx) h_u - (v - cy) h_v) / fx). In a parallel view nz = -1."""
    real = np.float32
    aspect = real(projection.pixel_width / projection.pixel_height)
    pixel_width = real(projection.pixel_width)
    is_perspective = real(projection.perspective)
    for v in range(first, last):
        row = nodes[v - first]
        height = row[PLANE.height, WIDTH:]
        slope_u = row[PLANE.slope_u, WIDTH:]
        slope_v = row[PLANE.slope_v, WIDTH:]
        given = heights[v + BORDER_ROWS, BORDER_COLUMNS:]
        target = normals[v].reshape(-1)
        y = real(v - projection.cy)
        for u in range(normals.shape[1]):
            x = real(np.int32(u)) - real(projection.cx)
            # In footprints, whose squares fit float32 at any distance. A missing pixel is NaN from here on.
            scale = real(1) / (real(1) - is_perspective - given[u] * pixel_width * is_perspective)
            nx = slope_u[u] * scale
            ny = slope_v[u] * scale
            # Denoising must not take a point behind the camera.
            level = min(height[u], given[u] * real(0.5)) * scale
            nz = (level - x * nx - y * ny) * pixel_width * is_perspective + is_perspective - real(1)
            ny *= aspect
            scale = real(1) / np.sqrt(nx * nx + ny * ny + nz * nz)
            target[3 * u] = nx * scale
            target[3 * u + 1] = ny * scale
            target[3 * u + 2] = nz * scale
