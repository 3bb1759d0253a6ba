"""Each window votes for the slope of every cell that it covers, and each cell hands its totals to its four parts.

Totals are (3, rows, columns): the weight, and the weight times each slope.
"""

import numpy as np

from ..support.compiled import compiled
from ..support.validation import Array
from .model import F, Model, Noise, trust
from .planes import DU, DV, LEVERAGE, MEAN, RESIDUAL
from .search import Projection

_FAINTEST = F(1e-30)
# A pixel whose best votes expect this many times the error of noise alone, and this squared angle more, is on a jump.
_LOST_GAIN, _LOST_ANGLE = F(4), F(0.5)


@compiled
def _local_noise(maps: Array, cell: int, row: int, local: Array) -> None:
    """The noise's gain and the squared step along one row of cells. `maps` has them for each 8 x 8 pixels."""
    for kind in range(2):
        source, target = maps[kind, row * cell >> 3], local[kind]
        for j in range(len(target)):
            target[j] = source[np.uint64(j * cell >> 3)]


@compiled
def _footprint(level: F, projection: Projection) -> F:
    size = level * F(projection.pixel_width * projection.perspective) + F(1 - projection.perspective)
    return size * size


@compiled
def add_votes(
    fits: Array,
    maps: Array,
    projection: Projection,
    model: Model,
    noise: Noise,
    cell: int,
    first: int,
    top: int,
    totals: Array,
) -> None:
    """Add one size of window to the `totals` of the rows from `top` on. The `fits` are those from row `first` on."""
    (_, height, width), rows, wide = fits.shape, totals.shape[1], noise.size > 3 * cell
    inner, rim = (F(model.taper[1]), F(model.taper[2])) if wide else (F(model.taper[0]), F(0))
    votes, local, line = np.zeros((3, rows + 4, width + 4), F), np.empty((2, width), F), np.empty(width + 4, F)
    start, share = max(top - 1 - wide, 0), F(1) / (F(1) + F(2) * (inner + rim))
    for i in range(start, min(top + rows + 1 + wide, first + height)):
        if i == start or i * cell % 8 == 0:
            _local_noise(maps, cell, i, local)
        du, dv, residual = fits[DU, i - first], fits[DV, i - first], fits[RESIDUAL, i - first]
        leverage, mean = fits[LEVERAGE, i - first], fits[MEAN, i - first]
        weights, gain, step = votes[0, i - top + 2, 2:], local[0], local[1]
        for j in range(width):
            slope, footprint = du[j] * du[j] + dv[j] * dv[j], _footprint(mean[j], projection)
            weight = trust(model, noise, model.misfit, slope, residual[j], leverage[j], footprint, gain[j], step[j])
            weights[j] = weight * share if (leverage[j] > 0) & (weight > _FAINTEST) else F(0)
        across, down = votes[1, i - top + 2, 2:], votes[2, i - top + 2, 2:]
        for j in range(width):
            across[j], down[j] = weights[j] * du[j], weights[j] * dv[j]
    for k in range(3):
        for i in range(rows):
            a, b, c, d, e = votes[k, i], votes[k, i + 1], votes[k, i + 2], votes[k, i + 3], votes[k, i + 4]
            for j in range(width + 4):
                line[j] = c[j] + inner * (b[j] + d[j]) + rim * (a[j] + e[j])
            out = totals[k, i]
            for j in range(width):
                out[j] += line[j + 2] + inner * (line[j + 1] + line[j + 3]) + rim * (line[j] + line[j + 4])


@compiled
def _gentler(before: F, here: F, after: F) -> F:
    """The smaller one-sided change, or zero at an extremum, so that nothing leaks across a crease."""
    return max(min(here - before, after - here), F(0)) + min(max(here - before, after - here), F(0))


@compiled
def _faded(weight: F, beside: F, least: F) -> F:
    """Toward a neighbour that trusts large windows less, so that they give way gradually."""
    return weight if beside == 0 else max(np.sqrt(weight) * np.sqrt(min(weight, beside)), weight * least)


@compiled
def inherit(parents: Array, model: Model, top: int, totals: Array) -> None:
    """Start `totals` from the `parents`' weights and slopes, interpolated so that curves show no blocks."""
    pairs, least = parents.shape[2] - 2, F(model.fade)
    row, shares = np.empty(2 * pairs, F), np.empty((2, pairs), F)
    for i in range(totals.shape[1]):
        at, toward = (top + i) // 2 + 1, F(0.25) if (top + i) % 2 else F(-0.25)
        weight, other = parents[0, at], parents[0, at + 1 if (top + i) % 2 else at - 1]
        for j in range(pairs):
            own = _faded(weight[j + 1], other[j + 1], least)
            shares[0, j], shares[1, j] = _faded(own, weight[j], least), _faded(own, weight[j + 2], least)
        for k in range(3):
            above, beside, below = parents[k, at - 1, 1:], parents[k, at], parents[k, at + 1, 1:]
            if k == 0:
                for j in range(pairs):
                    row[2 * j], row[2 * j + 1] = shares[0, j], shares[1, j]
            else:
                for j in range(pairs):
                    slope = beside[j + 1] + toward * _gentler(above[j], beside[j + 1], below[j])
                    across = F(0.25) * _gentler(beside[j], beside[j + 1], beside[j + 2])
                    row[2 * j], row[2 * j + 1] = shares[0, j] * (slope - across), shares[1, j] * (slope + across)
            out = totals[k, i]
            for j in range(len(out)):
                out[j] = row[j]


@compiled
def bequeath(totals: Array, top: int, parents: Array) -> None:
    """Store weights and slopes for `inherit`, inside a border of one cell."""
    for i in range(totals.shape[1]):
        weight = totals[0, i]
        for k in range(3):
            source, out = totals[k, i], parents[k, top + i + 1, 1:]
            for j in range(len(weight)):
                out[j] = source[j] / (max(weight[j], _FAINTEST) if k else F(1))


@compiled
def _line_votes(
    before: Array,
    here: Array,
    after: Array,
    local: Array,
    projection: Projection,
    model: Model,
    noise: Noise,
    votes: Array,
) -> None:
    """The weight, and weighted slope, of each line of three pixels."""
    weights, slopes, gain, step = votes[0, 1:], votes[1, 1:], local[0], local[1]
    for j in range(len(gain)):
        slope, bend = F(after[j] - before[j]) * F(0.5), F(after[j] + before[j] - 2 * here[j])
        residual, footprint = bend * bend * F(1 / 6), _footprint(F(here[j]), projection)
        weight = trust(model, noise, model.line_misfit, slope * slope, residual, F(3), footprint, gain[j], step[j])
        usable = (bend == bend) & (weight > _FAINTEST)
        weights[j], slopes[j] = weight * F(1 / 3) if usable else F(0), weight * slope * F(1 / 3) if usable else F(0)


@compiled
def finish(
    level: Array,
    maps: Array,
    projection: Projection,
    model: Model,
    noise: Noise,
    top: int,
    totals: Array,
    normals: Array,
) -> None:
    """Add the votes of lines, which fit closer to a crease than squares do, and write the rows' normals.

    A pixel on which no vote can be trusted is left NaN.
    """
    (_, rows, width), height, rim = totals.shape, len(normals), F(model.taper[3])
    local, out = np.empty((2, width), F), np.empty((3, width), F)
    across, down = np.zeros((2, width + 2), F), np.zeros((rows + 2, 2, width + 2), F)
    for v in range(max(top - 1, 0), min(top + rows + 1, height)):
        if v < top or v % 8 == 0:
            _local_noise(maps, 1, v, local)
        _line_votes(
            level[v + 1, 2:], level[v + 2, 2:], level[v + 3, 2:], local, projection, model, noise, down[v - top + 1]
        )
    aspect, perspective = F(projection.pixel_width / projection.pixel_height), F(projection.perspective)
    for i in range(rows):
        v = top + i
        if v % 8 == 0:
            _local_noise(maps, 1, v, local)
        here, a, b, c = level[v + 2, 2:], down[i], down[i + 1], down[i + 2]
        _line_votes(level[v + 2, 1:], here, level[v + 2, 3:], local, projection, model, noise, across)
        for j in range(width):
            weight_u = totals[0, i, j] + across[0, j + 1] + rim * (across[0, j] + across[0, j + 2])
            weight_v = totals[0, i, j] + b[0, j + 1] + rim * (a[0, j + 1] + c[0, j + 1])
            du = (totals[1, i, j] + across[1, j + 1] + rim * (across[1, j] + across[1, j + 2])) / weight_u
            dv = (totals[2, i, j] + b[1, j + 1] + rim * (a[1, j + 1] + c[1, j + 1])) / weight_v
            along = (F(np.int32(j)) - F(projection.cx)) * du + F(v - projection.cy) * dv
            z = perspective * (F(here[j]) - along) * F(projection.pixel_width) + (perspective - F(1))
            alone = (local[0, j] * F(noise.tilt) + local[1, j]) / _footprint(F(here[j]), projection)
            limit = F(3) * (_LOST_GAIN * alone + _LOST_ANGLE)
            found = (min(weight_u, weight_v) * limit * limit > F(1)) & (here[j] == here[j])
            scale = F(1) / np.sqrt(du * du + dv * dv * aspect * aspect + z * z) if found else F(np.nan)
            out[0, j], out[1, j], out[2, j] = du * scale, dv * aspect * scale, z * scale
        target = normals[v].reshape(-1)
        for j in range(width):
            target[3 * j], target[3 * j + 1], target[3 * j + 2] = out[0, j], out[1, j], out[2, j]
