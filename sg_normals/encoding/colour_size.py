"""Bringing a colour image to the size of its depth image. Phones and Kinects take colour at a higher resolution."""

import numpy as np

from ..errors import InputError
from ..support.validation import Array


def colours_for_depth(colours: Array, shape: tuple[int, ...], name: str) -> Array:
    """(h, w, C) `colours` at the (H, W) of `shape`, in their own type: the mean over each depth pixel."""
    (rows, columns), (height, width) = colours.shape[:2], shape[:2]
    if (rows, columns) == (height, width):
        return colours
    # Rounding the depth image's size may have cost it up to a pixel.
    has_same_aspect = abs(columns * height / rows - width) <= 1
    if rows < height or columns < width or not has_same_aspect:
        raise InputError(
            f"{name} is {columns} x {rows} pixels but the image is {width} x {height}; give colours of the same view, "
            "at the same size or at a larger one with the same aspect"
        )
    row_edges = np.rint(np.linspace(0, rows, height + 1)).astype(int)
    column_edges = np.rint(np.linspace(0, columns, width + 1)).astype(int)
    sums = np.add.reduceat(colours, row_edges[:-1], axis=0, dtype=np.float32)
    sums = np.add.reduceat(sums, column_edges[:-1], axis=1)
    means = sums / np.outer(np.diff(row_edges), np.diff(column_edges))[..., None]
    return (means if colours.dtype.kind == "f" else np.rint(means)).astype(colours.dtype)
