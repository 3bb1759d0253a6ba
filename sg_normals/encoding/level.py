"""8-bit colour has no code for zero, so flat ground would climb by a pixel in 255."""

import numpy as np

from ..support.validation import Array

_SMALLEST_FLAT_SHARE = 0.05


def is_eight_bit(values: Array) -> bool:
    """Also true of 8-bit colours that were widened, as Blender does."""
    return bool(values.min() >= 0 and values.max() <= 1 and np.abs(values * 255 - np.rint(values * 255)).max() < 2e-3)


def levelled(table: Array, codes: Array) -> list[Array] | None:
    """For x and y, each code's value, with flat ground at zero. None if the sample `codes` show no flat ground.

    A tool that rounds puts flat ground on the two codes around zero. One that truncates, or centres on 128, shifts
    every code. Of the two mends, the one that leaves the map more level is taken.
    """
    around = np.argsort(np.abs(table), kind="stable")[:2]
    if np.isin(codes, around).all(axis=1).mean() < _SMALLEST_FLAT_SHARE:
        return None
    snapped, tables = np.where(np.isin(np.arange(256), around), 0, table).astype(np.float32), []
    for column in codes.T:
        counts = np.bincount(column, minlength=256)
        shifted = table - table[around[counts[around].argmax()]]
        tables.append(min(snapped, shifted, key=lambda each: abs(counts @ (each / np.sqrt(1.1 - each**2)))))
    return tables
