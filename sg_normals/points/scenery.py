"""What a sample of a cloud shows: open ground, a furnished room, or one shell inside another."""

from typing import NamedTuple

import numpy as np

from ..support.validation import Array

# The cosine within which a surface is level.
_LEVEL = 0.9
_POINTS_PER_COLUMN = 24


class Sample(NamedTuple):
    """`places` are the points' rows in the whole cloud."""

    places: Array
    points: Array
    normals: Array
    area: Array


def _columns(sample: Sample, up: Array) -> Array:
    """Numbers for upright columns that each hold about as many points."""
    first = np.cross(up, np.eye(3)[np.abs(up).argmin()])
    side = max(int(np.sqrt(len(sample.points) / _POINTS_PER_COLUMN)), 1)
    cells = []
    for values in (sample.points @ first, sample.points @ np.cross(up, first)):
        cells.append(np.searchsorted(np.quantile(values, np.arange(1, side) / side), values))
    return cells[0] * side + cells[1]


def open_ground(sample: Sample, signs: Array, up: Array) -> Array | None:
    """The rows of the ground, if most columns stand on level surface with nothing that faces the other way above it.

    An object's underside has its top above it, and a room's floor its ceiling. `signs` make the normals consistent.
    """
    columns, heights, facing = _columns(sample, up), sample.points @ up, (sample.normals @ up) * signs
    ranked = np.lexsort((heights, columns))
    starts = np.flatnonzero(np.diff(columns[ranked], prepend=-1))
    lowest = ranked[starts]
    level = np.abs(facing[lowest]) > _LEVEL
    opposed = facing[ranked] * np.repeat(np.sign(facing[lowest]), np.diff(starts, append=len(ranked))) < -0.5
    covered = np.add.reduceat(opposed, starts, dtype=int) > 0.15 * np.diff(starts, append=len(ranked))
    if len(starts) < 16 or level.mean() < 0.5 or covered[level].mean() > 0.4:
        return None
    return lowest[level & ~covered]


def furnished_room(sample: Sample, up: Array) -> tuple[Array, Array] | None:
    """The rows that face up and those that face down, if this is a room.

    That takes a floor and a ceiling alike in size, upright walls, and level surfaces that stand low under that ceiling.
    """
    heights, tilts = sample.points @ up, np.abs(sample.normals @ up)
    low, high = np.percentile(heights, [1, 99])
    storey, level = (heights - low) / (high - low + 1e-300), tilts > _LEVEL
    floor, ceiling = level & (storey < 0.04), level & (storey > 0.96)
    columns = _columns(sample, up)
    between = level & ~floor & ~ceiling & np.isin(columns, columns[ceiling])
    whole, under, over, walls, lower, upper = (
        sample.area[each].sum()
        for each in (slice(None), floor, ceiling, tilts < 0.2, between & (storey < 0.55), between & (storey >= 0.55))
    )
    is_box = min(under, over) > max(0.65 * max(under, over), 0.1 * whole) and walls > 0.25 * whole
    if not (is_box and 3 * upper + 0.015 * over < lower < 0.6 * over):
        return None
    standing, tops = level & (storey < 0.55), np.zeros(columns.max() + 1)
    np.maximum.at(tops, columns[standing], storey[standing])
    return np.flatnonzero(standing & (storey > tops[columns] - 0.01)), np.flatnonzero(ceiling)


def winding(shell: Sample, places: Array) -> Array:
    """1 inside a closed, outward shell and 0 outside."""
    offsets = shell.points - places[:, None]
    flux = np.einsum("pkx,kx->pk", offsets, shell.normals) / np.maximum(np.linalg.norm(offsets, axis=2), 1e-30) ** 3
    return flux @ shell.area / (4 * np.pi)
