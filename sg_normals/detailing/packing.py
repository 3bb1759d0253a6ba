"""A UV layout in which every polygon has an island of its own, so that a bake loses nothing to overlaps."""

from typing import NamedTuple

import numpy as np

from ..support.validation import Array
from .vectors import dots, norms, sides, unit

# Texels around each island, which the bake's margin fills.
MARGIN = 2


class Layout(NamedTuple):
    """(F, 3, 2) UVs, and the image's size in texels."""

    uv: Array
    width: int
    height: int
    # The texels between islands.
    gap: int = 2 * MARGIN


def separate_islands(corners: Array, polygons: Array, texels: int) -> Layout:
    """`corners` are (F, 3, 3), and `polygons` (F,) numbers that never fall. The boxes hold about `texels` in all."""
    is_first = np.diff(polygons, prepend=-1) > 0
    starts = np.flatnonzero(is_first)
    island = np.cumsum(is_first) - 1
    flat = _flattened(corners.astype(float), starts, island)
    low = np.minimum.reduceat(flat.min(axis=1), starts)
    sizes = np.maximum.reduceat(flat.max(axis=1), starts) - low
    # A polygon spans two texels or more each way, or the bake could miss it.
    spans = np.maximum(np.ceil(sizes * np.sqrt(texels / max(sizes.prod(axis=1).sum(), 1e-300))), 2)
    places, width, height = _shelved(spans.astype(np.int64) + 2 * MARGIN)
    local = (flat - low[island, None]) * (spans / np.maximum(sizes, 1e-300))[island, None]
    return Layout((local + places[island, None] + MARGIN) / (width, height), width, height)


def _flattened(corners: Array, starts: Array, island: Array) -> Array:
    """(F, 3, 2) in each polygon's plane, with the first axis along a side of its first triangle."""
    edges = sides(corners)
    normal = unit(np.add.reduceat(np.cross(edges[:, 0], edges[:, 1]), starts))
    # Not the longest side, which in a quad is the diagonal.
    along = edges[starts, np.argsort(norms(edges[starts]), axis=1)[:, 1]]
    along = unit(along - normal * dots(along, normal)[:, None])
    return corners @ np.stack([along, np.cross(normal, along)], axis=2)[island]


def _shelved(boxes: Array) -> tuple[Array, int, int]:
    """The (P, 2) corners of boxes that are laid in rows, the tallest first, and the size that they take."""
    order = np.argsort(-boxes[:, 1], kind="stable")
    places = np.empty_like(boxes)
    width = int(max(np.sqrt(boxes.prod(axis=1).sum()), boxes[:, 0].max()))
    ends = np.append(0, np.cumsum(boxes[order, 0]))
    first = 0
    top = 0
    while first < len(boxes):
        last = int(np.searchsorted(ends, ends[first] + width, "right")) - 1
        places[order[first:last], 0] = ends[first:last] - ends[first]
        places[order[first:last], 1] = top
        top = top + int(boxes[order[first], 1])
        first = last
    return places, width, top
