"""Keeping a texture level. 8-bit colour has no code for zero, and an offset of one code climbs a pixel in 128."""

import numpy as np

from ..support.pixels import sparse_sample
from ..support.threads import slices
from ..support.validation import Array
from .cues import area_means
from .readings import lengths

_SMALLEST_FLAT_SHARE = 0.05
# A smaller mean slope is not worth correcting.
_SMALLEST_OFFSET = 0.002
# A larger mean slope is a true tilt, and not an offset of the colours.
_LARGEST_OFFSET = 0.25
_GROUND_SHARE = 0.25


def is_eight_bit(values: Array) -> bool:
    """Also true of 8-bit colours that were widened, as Blender does."""
    return bool(values.min() >= 0 and values.max() <= 1 and np.abs(values * 255 - np.rint(values * 255)).max() < 2e-3)


def levelled(table: Array, codes: Array) -> list[Array] | None:
    """For x and y, each code's value, with flat ground at zero. None if the sample `codes` show no flat ground.

    A tool that rounds puts flat ground on the two codes around zero. One that truncates, or centres on 128, shifts
    every code. Of the two corrections, the one that leaves the map more level is taken.
    """
    around = np.argsort(np.abs(table), kind="stable")[:2]
    if np.isin(codes, around).all(axis=1).mean() < _SMALLEST_FLAT_SHARE:
        return None
    snapped = np.where(np.isin(np.arange(256), around), 0, table).astype(np.float32)
    tables = []
    for column in codes.T:
        counts = np.bincount(column, minlength=256)
        shifted = table - table[around[counts[around].argmax()]]
        tables.append(min(snapped, shifted, key=lambda each: abs(counts @ (each / np.sqrt(1.1 - each**2)))))
    return tables


def tiles(normals: Array) -> bool:
    """Whether detail runs on across both pairs of opposite borders, as it does between any two rows."""
    if min(normals.shape[:2]) < 16:
        return False
    for image in (normals[..., :2], normals[..., :2].swapaxes(0, 1)):
        first = image[0]
        last = image[-1]
        across, beside = np.abs(first - last).mean(), np.abs([first - image[1], last - image[-2]]).mean()
        unrelated = np.abs(first - np.roll(last, len(last) // 3, axis=0)).mean()
        if not across < min(2 * beside, (beside + unrelated) / 2, 0.9 * unrelated):
            return False
    return True


def colour_offset(normals: Array, *, is_tile: bool, is_short: bool) -> Array | None:
    """The (2,) slope that a texture has throughout, if there is one. A tile can have none of its own.

    Where vectors are short, the colours were not written with care, and a ground that is nearly level is level.
    """
    sample = sparse_sample(normals)
    slopes = sample[..., :2] / np.maximum(-sample[..., 2:], 0.2)
    ground = np.median(slopes, axis=(0, 1))
    has_ground = np.mean(np.abs(slopes - ground).max(axis=2) < _LARGEST_OFFSET / 6) > _GROUND_SHARE
    if is_short and has_ground and _SMALLEST_OFFSET < np.hypot(*ground) < _LARGEST_OFFSET:
        return ground
    offset = slopes.mean(axis=(0, 1), dtype=float)
    size = np.hypot(*offset)
    if min(sample.shape[:2]) < 16 or not _SMALLEST_OFFSET < size < _LARGEST_OFFSET:
        return None
    scatter = np.linalg.norm(area_means(slopes, 4) - offset, axis=1).mean()
    detail = np.abs(np.diff(slopes, axis=0)).mean() + np.abs(np.diff(slopes, axis=1)).mean()
    return offset if is_tile or scatter < min(size, detail) else None


def remove_offset(normals: Array, offset: Array) -> None:
    for rows in slices(len(normals), 64):
        band = normals[rows]
        band[..., :2] += band[..., 2:] * offset.astype(np.float32)
        band /= lengths(band)[..., None]
