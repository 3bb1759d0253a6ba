"""Normals with the kernel chosen per pixel: square windows first, 3D neighbours where none fits."""

from functools import partial

import numpy as np

from ..cameras import Camera, Pinhole, footprint
from ..support.threads import map_spans, run_together, spans
from ..support.validation import Array
from . import planes, votes
from .model import Model
from .nearest_kernel import fit_nearest
from .noise import PATCH, SIZES, NoiseModel, measure_noise
from .quantisation import quantisation_steps
from .search import Projection, block_ranges, projection_of

MODEL = Model()
_BAND_ROWS = 56
_RESCUE_NEIGHBOURS = 17
# The largest cell is at least this share of the image's longer side, for the widest terraces.
_LARGEST_CELL = 1 / 32


def adaptive_normals(depth: Array, camera: Camera, smoothness: float) -> Array:
    """`depth` is float64, NaN where missing, and near 1 (pinhole) or 0 (orthographic). `camera` has no lens."""
    projection, level = projection_of(camera), bordered_level(depth, camera)
    fits, quantisation = _cell_fits(level, depth, camera)
    steps = step_map(fits[2][0, planes.MEAN], quantisation, camera)
    noise = measure_noise(level, [each[0] for each in fits], steps)
    gain = noise.gain.repeat(PATCH // 8, 0).repeat(PATCH // 8, 1)[: steps.shape[0], : steps.shape[1]]
    maps = np.array([gain, steps * smoothness**2], np.float32)

    result = np.zeros((3, *(-(-side // 2) + 2 for side in fits[-1][0].shape[1:])), np.float32)
    for k in range(len(fits), -1, -1):
        result = _vote(fits.pop() if k else None, 1 << k, result, level, maps, projection, noise, smoothness)
    _rescue(depth, maps, noise, camera, result)
    return result


def bordered_level(depth: Array, camera: Camera) -> Array:
    level = np.empty((depth.shape[0] + 4, depth.shape[1] + 4))
    level[:2] = level[-2:] = level[:, :2] = level[:, -2:] = np.nan
    if isinstance(camera, Pinhole):
        np.divide(-camera.fx, depth, out=level[2:-2, 2:-2])
    else:
        np.divide(depth, camera.pixel_size, out=level[2:-2, 2:-2])
    return level


def step_map(mean_level: Array, quantisation: tuple[Array, Array], camera: Camera) -> Array:
    """The squared step of `level` for each 8 x 8 pixels."""
    (depths, steps), size = quantisation, footprint(camera)
    if not steps.any():
        return np.zeros(mean_level.shape, np.float32)
    levels, steps = (-1 / depths, steps / depths**2) if isinstance(camera, Pinhole) else (depths, steps)
    return np.nan_to_num(np.interp(mean_level, levels / size, steps / size) ** 2).astype(np.float32)


def _cell_fits(level: Array, depth: Array, camera: Camera) -> tuple[list[Array], tuple[Array, Array]]:
    """For each size of cell from 2 on, the fits of 3 and of 5 cells; and the quantisation, which is found meanwhile."""
    rows, columns = (-(-side // 2) for side in depth.shape)
    cells, longest = np.zeros((rows + 4, planes.MOMENTS, columns + 4)), max(depth.shape)
    map_spans(lambda top, bottom: planes.gather_cells(level, top, bottom, cells), rows, (1 << 18) // columns)
    fits, jobs = [], [partial(quantisation_steps, depth, camera)]
    for cell in (2 << k for k in range(max(len(SIZES) - 1, int(np.log2(longest * _LARGEST_CELL + 1))))):
        rows, columns = len(cells) - 4, cells.shape[2] - 4
        fits.append(np.empty((2, 5, rows, columns), np.float32))
        for top, bottom in spans(rows, _BAND_ROWS):
            jobs.append(partial(planes.fit_cells, cells[top : bottom + 4], cell, top, fits[-1]))
        smaller, cells = cells, np.zeros((-(-rows // 2) + 4, planes.MOMENTS, -(-columns // 2) + 4))
        planes.merge_cells(smaller, cells)
    return fits, run_together(*jobs)[0]


def _vote(
    fits: Array | None,
    cell: int,
    parents: Array,
    level: Array,
    maps: Array,
    projection: Projection,
    noise: NoiseModel,
    smoothness: float,
) -> Array:
    """The weights and slopes of one size of cell or, if the cells are pixels, the normals."""
    rows, columns = (-(-(side - 4) // cell) for side in level.shape)
    noises = [noise.at(cell * side, MODEL, smoothness) for side in (3, 5)]
    result = np.zeros((3, rows + 2, columns + 2), np.float32) if cell > 1 else np.empty((rows, columns, 3), np.float32)

    def band(top: int, bottom: int) -> None:
        totals = np.empty((3, bottom - top, columns), np.float32)
        votes.inherit(parents, MODEL, top, totals)
        first, own = 0, fits
        if own is None:
            first = max(top - 2, 0)
            own = np.empty((2, 5, min(bottom + 2, rows) - first, columns), np.float32)
            planes.fit_pixels(level, first, own)
        for fit, each in zip(own, noises, strict=True):
            votes.add_votes(fit, maps, projection, MODEL, each, cell, first, top, totals)
        if cell > 1:
            votes.bequeath(totals, top, result)
        else:
            votes.finish(level, maps, projection, MODEL, noises[0], top, totals, result)

    # Starting a thread costs more than a small image's votes.
    map_spans(band, rows, _BAND_ROWS if rows * columns > 100_000 else rows)
    return result


def _rescue(depth: Array, maps: Array, noise: NoiseModel, camera: Camera, normals: Array) -> None:
    """Fill in the valid pixels that no clean window covers."""
    pixels = np.flatnonzero(np.isnan(normals[..., 2]) & (depth == depth))
    if not len(pixels):
        return
    v, u = np.divmod(pixels, depth.shape[1])
    gain, step = maps[:, v // 8, u // 8].astype(float)
    slack = (25 * gain * noise.curve[1] + 2 * step) * (depth[v, u] ** 2 if isinstance(camera, Pinhole) else 1.0)
    ranges, projection = block_ranges(depth), projection_of(camera)

    def fit(start: int, stop: int) -> None:
        fit_nearest(depth, ranges, projection, pixels[start:stop], 1, _RESCUE_NEIGHBOURS, slack[start:stop], normals)

    map_spans(fit, len(pixels), 1024)
