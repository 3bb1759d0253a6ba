"""Square Savitzky-Golay windows of many sizes, each voting for the slope of every pixel that it covers.

The fit is a plane in `level`: minus inverse depth, or depth for an orthographic camera, scaled so that a step
of one is about one pixel footprint. A window is 3 x 3 or 5 x 5 cells, and a cell is 1, 2, 4 or 8 pixels
wide, so that large windows cost little. Work goes tile by tile, in flat buffers with constant strides:
that is what lets the compiler vectorise every inner loop.
"""

from typing import Any

import numpy as np

from ..support.compiled import compiled
from ..support.validation import Array
from .search import Lens
from .trust import CELL_TAPER, PIXEL_TAPER, Taper, judge, size_gain

TILE_HEIGHT, TILE_WIDTH = 48, 128
# The noise maps have one entry for this many pixels each way.
NOISE_CELL = 8

_HALO = 4
_ROW = TILE_WIDTH + 2 * _HALO
_PLANE = (TILE_HEIGHT + 2 * _HALO + 1) * _ROW
_TILE = TILE_HEIGHT * _ROW
_MOMENTS = 10
_N, _U, _V, _UU, _UV, _VV, _W, _WU, _WV, _WW = (moment * _ROW for moment in range(_MOMENTS))
_VARIANCE, _STEP, _DRIFT = ((_MOMENTS + index) * _ROW for index in range(3))
_WIDEST = 8 * _ROW
_FAINTEST = 1e-30


@compiled
def _gather_pixels(level: Array, v: int, left: int, cells: Array) -> None:
    """The moments of one row of single-pixel cells."""
    first, last = max(-left, 0), min(level.shape[1] - left, _ROW)
    source, target = level[v, left + first : left + last], cells[first:]
    for i in range(last - first):
        n = 1.0 if source[i] == source[i] else 0.0
        w, u = source[i] if n else 0.0, n * np.int32(i)
        target[_N + i], target[_U + i], target[_V + i] = n, u, n * v
        target[_UU + i], target[_UV + i], target[_VV + i] = u * u, u * v, n * v * v
        target[_W + i], target[_WU + i], target[_WV + i], target[_WW + i] = w, w * u, w * v, w * w


@compiled
def _gather_cells(level: Array, cell: int, row: int, left: int, columns: Array, cells: Array) -> None:
    """The moments of one row of larger cells: down each pixel column first, then across."""
    first, last = max(-left, 0), min((level.shape[1] + cell - 1) // cell - left, _ROW)
    for moment in range(6):
        columns[moment * _WIDEST : moment * _WIDEST + (last - first) * cell] = 0
    for v in range(row * cell, min((row + 1) * cell, level.shape[0])):
        source = level[v, (left + first) * cell : (left + last) * cell]
        for i in range(len(source)):
            n = 1.0 if source[i] == source[i] else 0.0
            w = source[i] if n else 0.0
            columns[i] += n
            columns[_WIDEST + i] += n * v
            columns[2 * _WIDEST + i] += n * v * v
            columns[3 * _WIDEST + i] += w
            columns[4 * _WIDEST + i] += w * v
            columns[5 * _WIDEST + i] += w * w
    target = cells[first:]
    for i in range(last - first):
        n = su = sv = suu = suv = svv = sw = swu = swv = sww = 0.0
        for j in range(cell):
            at = max(i * cell + j, 0)
            u, count, down, w = float(at), columns[at], columns[_WIDEST + at], columns[3 * _WIDEST + at]
            n, su, suu, sv, suv = n + count, su + count * u, suu + count * u * u, sv + down, suv + down * u
            svv, sw, swu = svv + columns[2 * _WIDEST + at], sw + w, swu + w * u
            swv, sww = swv + columns[4 * _WIDEST + at], sww + columns[5 * _WIDEST + at]
        target[_N + i], target[_U + i], target[_V + i] = n, su, sv
        target[_UU + i], target[_UV + i], target[_VV + i] = suu, suv, svv
        target[_W + i], target[_WU + i], target[_WV + i], target[_WW + i] = sw, swu, swv, sww


@compiled
def _sum_windows(cells: Array, side: int, line: Array, sums: Array) -> None:
    """Moments of the side x side windows whose top row is the first of `cells`."""
    stride = _MOMENTS * _ROW
    if side == 3:
        for i in range(stride):
            line[i] = cells[i] + cells[stride + i] + cells[2 * stride + i]
        for i in range(stride):
            sums[i] = line[i] + line[i + 1] + line[i + 2]
    else:
        for i in range(stride):
            line[i] = (
                cells[i] + cells[stride + i] + cells[2 * stride + i] + cells[3 * stride + i] + cells[4 * stride + i]
            )
        for i in range(stride):
            sums[i] = line[i] + line[i + 1] + line[i + 2] + line[i + 3] + line[i + 4]


@compiled
def _vote(sums: Array, pixels: float, gain: float, lens: Lens, votes: Array) -> None:
    """Fit each window's plane, and write its weight, its weighted slopes and whether it is free of jumps."""
    fewest = max(4.5, 0.3 * pixels)
    for i in range(_ROW):
        n, su, sv, sw = sums[_N + i], sums[_U + i], sums[_V + i], sums[_W + i]
        # Central moments, each times n.
        uu, uv, vv = n * sums[_UU + i] - su * su, n * sums[_UV + i] - su * sv, n * sums[_VV + i] - sv * sv
        wu, wv, ww = n * sums[_WU + i] - sw * su, n * sums[_WV + i] - sw * sv, n * sums[_WW + i] - sw * sw
        determinant = uu * vv - uv * uv
        inverse = 1 / (determinant * n * (n - 3))
        per_determinant = inverse * n * (n - 3)
        slope_u, slope_v = (vv * wu - uv * wv) * per_determinant, (uu * wv - uv * wu) * per_determinant
        residual = np.float32(max(ww - slope_u * wu - slope_v * wv, 0.0) * inverse * determinant)
        leverage = np.float32((uu + vv) * n * per_determinant)
        footprint = np.float32((sw * inverse * determinant * (n - 3) * lens[0]) ** 2 if lens[4] else 1.0)
        variance, step = np.float32(sums[_VARIANCE + i]), np.float32(sums[_STEP + i])
        drift = np.float32(sums[_DRIFT + i])
        slope = np.float32(slope_u**2 + slope_v**2)
        trust, clean = judge(pixels, np.float32(n), residual, leverage, slope, variance, step, drift, footprint)
        weight = np.float32(gain) * trust * trust
        usable = (n >= fewest) & (determinant > 0.5)
        votes[i] = weight if usable else 0
        votes[_PLANE + i] = weight * np.float32(slope_u) if usable else 0
        votes[2 * _PLANE + i] = weight * np.float32(slope_v) if usable else 0
        votes[3 * _PLANE + i] = 1 if usable & clean else 0


@compiled
def _spread(votes: Array, side: int, taper: Taper, count: int, line: Array, totals: Array) -> None:
    """Add to each of `count` cells the votes of the windows that cover it, the most central counting most."""
    if side == 3:
        rim = taper[0]
        for i in range(count):
            line[i] = votes[_ROW + i] + rim * (votes[i] + votes[2 * _ROW + i])
        for i in range(count - 4):
            totals[i] += line[i + 3] + rim * (line[i + 2] + line[i + 4])
    else:
        inner, rim = taper[1], taper[2]
        for i in range(count):
            near, far = votes[_ROW + i] + votes[3 * _ROW + i], votes[i] + votes[4 * _ROW + i]
            line[i] = votes[2 * _ROW + i] + inner * near + rim * far
        for i in range(count - 4):
            totals[i] += line[i + 2] + inner * (line[i + 1] + line[i + 3]) + rim * (line[i] + line[i + 4])


@compiled
def _gentler(before: float, here: float, after: float) -> float:
    """The smaller one-sided change, or zero at an extremum, so that nothing leaks across a crease."""
    low, high = min(here - before, after - here), max(here - before, after - here)
    zero: Any = np.float32(0)
    return max(low, zero) + min(high, zero)


@compiled
def _inherit(coarser: Array, row: int, left: int, count: int, line: Array, totals: Array) -> None:
    """Add the parent cells' votes to one row, with their slopes interpolated so that curves show no blocks."""
    parent, start, pairs = row // 2 + 1, left // 2 + 1, (count + 1) // 2
    weight, quarter = coarser[0, parent, start:], np.float32(0.25)
    toward_row = quarter if row % 2 else -quarter
    for i in range(pairs):
        totals[2 * i] += weight[i]
        totals[2 * i + 1] += weight[i]
    for channel in range(1, 3):
        above, below = coarser[channel, parent - 1, start:], coarser[channel, parent + 1, start:]
        beside, target = coarser[channel, parent, start - 1 :], totals[channel * _TILE :]
        for i in range(pairs):
            slope = beside[i + 1] + toward_row * _gentler(above[i], beside[i + 1], below[i])
            across = quarter * _gentler(beside[i], beside[i + 1], beside[i + 2])
            line[i], line[_ROW + i] = weight[i] * (slope - across), weight[i] * (slope + across)
        for i in range(pairs):
            target[2 * i] += line[i]
            target[2 * i + 1] += line[_ROW + i]


@compiled
def _write_slopes(row: int, left: int, count: int, totals: Array, result: Array) -> None:
    weight, du, dv = result[0, row + 1, left + 1 :], result[1, row + 1, left + 1 :], result[2, row + 1, left + 1 :]
    for i in range(count):
        scale = np.float32(1) / totals[i] if totals[i] > _FAINTEST else np.float32(0)
        weight[i], du[i], dv[i] = totals[i], totals[_TILE + i] * scale, totals[2 * _TILE + i] * scale


@compiled
def _write_normals(level: Array, lens: Lens, v: int, left: int, totals: Array, line: Array, normals: Array) -> None:
    """One row's normals. A pixel that no clean window covers is left NaN for the nearest-neighbour kernel."""
    source, aspect = level[v, left : left + TILE_WIDTH], np.float32(lens[0] / lens[1])
    perspective, width = np.float32(lens[4]), np.float32(lens[0])
    start, down = np.float32(left - lens[2]), np.float32(v - lens[3])
    for i in range(len(source)):
        du, dv = totals[_TILE + i] / totals[i], totals[2 * _TILE + i] / totals[i]
        along = (start + np.float32(np.int32(i))) * du + down * dv
        z = perspective * (np.float32(source[i]) - along) * width + (perspective - np.float32(1))
        scale = np.float32(1) / np.sqrt(du * du + (dv * aspect) ** 2 + z * z)
        scale = scale if totals[3 * _TILE + i] > 0 else np.float32(np.nan)
        line[i], line[_ROW + i], line[2 * _ROW + i] = du * scale, dv * aspect * scale, z * scale
    target = normals[v, left:]
    for i in range(len(source)):
        target[i, 0], target[i, 1], target[i, 2] = line[i], line[_ROW + i], line[2 * _ROW + i]


@compiled
def vote_band(
    level: Array, noise: Array, lens: Lens, cell: int, top: int, bottom: int, coarser: Array, result: Array
) -> None:
    """Total the votes on cell rows top..bottom, on top of the `coarser` cells' totals.

    `result` receives the totals (weight and two weighted slopes), or the normals when cells are pixels.
    """
    cells, columns = np.empty(_MOMENTS * _PLANE), np.empty(6 * _WIDEST)
    line, sums = np.zeros(_STEP), np.zeros(_DRIFT + _ROW)
    votes, totals = np.zeros(4 * _PLANE, np.float32), np.empty(4 * _TILE, np.float32)
    short_line, rows = np.empty(_PLANE, np.float32), bottom - top
    cell_rows, cell_columns = (level.shape[0] + cell - 1) // cell, (level.shape[1] + cell - 1) // cell
    for left in range(0, cell_columns, TILE_WIDTH):
        width = min(TILE_WIDTH, cell_columns - left)
        for r in range(rows + 2 * _HALO):
            row, row_cells = top - _HALO + r, cells[r * _MOMENTS * _ROW : (r + 1) * _MOMENTS * _ROW]
            inside = 0 <= row < cell_rows
            if not inside or left == 0 or left + _ROW > cell_columns:
                row_cells[:] = 0
            if inside and cell == 1:
                _gather_pixels(level, row, left - _HALO, row_cells)
            elif inside:
                _gather_cells(level, cell, row, left - _HALO, columns, row_cells)

        totals[:] = 0
        for side in range(3, 6, 2):
            gain, taper = size_gain(cell, side), PIXEL_TAPER if cell == 1 else CELL_TAPER
            for r in range(rows + side - 1):
                start = r + _HALO + 1 - side
                noise_row = min(max((top - _HALO + start + side // 2) * cell // NOISE_CELL, 0), noise.shape[0] - 1)
                if r == 0 or (top - _HALO + start + side // 2) * cell % NOISE_CELL == 0:
                    for i in range(_ROW):
                        at = min(max((left - _HALO + i + side // 2) * cell // NOISE_CELL, 0), noise.shape[1] - 1)
                        sums[_VARIANCE + i], sums[_STEP + i] = noise[noise_row, at, 0], noise[noise_row, at, 1]
                        sums[_DRIFT + i] = noise[noise_row, at, 2]
                _sum_windows(cells[start * _MOMENTS * _ROW :], side, line, sums)
                _vote(sums, float((side * cell) ** 2), gain, lens, votes[r * _ROW :])
            for channel in range(4 if cell == 1 else 3):
                _spread(votes[channel * _PLANE :], side, taper, rows * _ROW, short_line, totals[channel * _TILE :])

        for r in range(rows):
            row_totals = totals[r * _ROW :]
            if coarser.size:
                _inherit(coarser, top + r, left, width, short_line, row_totals)
            if cell == 1:
                _write_normals(level, lens, top + r, left, row_totals, short_line, result)
            else:
                _write_slopes(top + r, left, width, row_totals, result)
