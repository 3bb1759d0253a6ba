"""Keeping a pattern out of thin walls, narrow gaps, neighbouring parts and the plane that the part rests on."""

import numpy as np

from ...support.notices import warn
from ...support.validation import Array
from ..limits import OF_GAP, gentle_limits, nearest_hits
from ..model import Model
from ..vectors import Neighbours, areas, unit

# No lines are cast in a direction in which nothing moves by more than this share of the height.
_MOVING = 0.02
# The user is told if walls or gaps halve the height on this share of the pattern.
_NOTABLE_SHARE = 0.02
# Lines start this share of the scene's size behind the surface, so that they meet a part that touches it.
_BEHIND = 1e-4
# So many of the largest kept planes are checked for being ones that the part can rest on.
_RESTING_PLANES = 8


def within_clearance(
    model: Model, others: Array, vertices: Array, directions: Array, offsets: Array, neighbours: Neighbours
) -> Array:
    """(V,) offsets, scaled down where they would come too near to a surface. `others` are (N, 3, 3) faces nearby."""
    found = offsets.copy()
    for sign, cause in ((1, "gaps are too narrow"), (-1, "walls are too thin")):
        wanted = float((sign * offsets).max())
        if wanted <= _MOVING * np.abs(offsets).max():
            continue
        # Valleys count too, so that the limit varies smoothly.
        moves = sign * offsets > 0
        obstacles = others if sign > 0 else others[:0]
        gaps = _gaps(model, obstacles, vertices[moves], sign * directions[moves], wanted)
        allowed = np.full(len(vertices), wanted)
        # A gap that is narrower than the pattern is a fit, and stays as it is.
        allowed[moves] = np.minimum(OF_GAP * gaps, gaps - wanted if sign > 0 else wanted).clip(0, wanted)
        if allowed.min() == wanted:
            continue
        allowed = gentle_limits(allowed, vertices, neighbours)
        found[moves] *= allowed[moves] / wanted
        if (share := np.mean(allowed[moves] < wanted / 2)) > _NOTABLE_SHARE:
            warn(f"On {share:.0%} of the surface the {cause} for this height, so the pattern is lower there")
    return found


def _gaps(model: Model, others: Array, starts: Array, ways: Array, wanted: float) -> Array:
    """(V,): the distance ahead to the part itself, or to the outside of another."""
    reach = np.full(len(starts), wanted / OF_GAP)
    (gaps,) = nearest_hits(model.corners, starts, ways, reach, lambda hits: [hits.distance > 0])
    if len(others):
        step = _BEHIND * max(np.ptp(others, axis=(0, 1)).max(), np.ptp(starts, axis=0).max())
        (apart,) = nearest_hits(
            others, starts - step * ways, ways, reach + step, lambda hits: [(hits.distance > 0) & (hits.cosine < 0)]
        )
        gaps = np.minimum(gaps, apart - step)
    return gaps


def above_resting_planes(model: Model, kept: Array, vertices: Array, directions: Array, offsets: Array) -> Array:
    """Where the whole part lies on one side of a kept face, as of a base, the pattern stays on that side too."""
    tolerance = 1e-5 * np.ptp(model.corners, axis=(0, 1)).max()
    sizes = areas(model.corners) * kept
    for _ in range(_RESTING_PLANES):
        if not sizes.any():
            break
        face = sizes.argmax()
        normal = unit(model.face_normals[face])
        place = model.corners[face, 0]
        sizes[np.abs((model.corners - place) @ normal).max(axis=1) <= tolerance] = 0
        below = (place - vertices) @ normal
        if below.min() >= -tolerance:
            moves = offsets * (directions @ normal)
            offsets = offsets * np.clip(np.maximum(below, 0) / np.maximum(moves, 1e-300), moves <= tolerance / 100, 1)
    return offsets
