"""Few triangles within a tolerance: bisect until it holds, then remove every vertex that can go."""

import numpy as np

from ..errors import InputError
from ..support.validation import Array
from .bisection import Bisection
from .collapse import OUTLINE_SLACK, Collapser
from .field import NO_FACES, Field, Sheet
from .grid import cell_faces
from .outline import outline_sheet, whole_cells
from .solid import without_pinches

# To meet a budget, bisection starts with this many times the vertices.
_HEAD_START = 2.5
# The tolerance then grows by this factor in each step.
_GROWTH = 1.25
_MOST_STEPS = 150


def adaptive_sheet(
    field: Field, tolerance: float | None, limit: int | None, *, smooth: bool, solid: bool
) -> tuple[Sheet, float]:
    """The sheet and its worst depth error. `limit` overrules `tolerance`, and counts a `solid`'s base."""
    if min(field.valid.shape) < 2:
        raise InputError(NO_FACES)
    whole = whole_cells(field.closed_right, field.closed_down)
    bisection = Bisection(field, whole)
    depth = field.converted(field.level)
    span = max(
        float(np.nanmax(depth) - np.nanmin(depth)), (1 if field.turn else 1e-9) * float(np.nanmax(np.abs(depth))), 1e-30
    )
    # A hair under, for the rounding of float32 files.
    allowed = 1e-6 * span if tolerance is None else tolerance * 0.999
    if limit is not None:
        needs = bisection.need[(bisection.need > allowed) & (bisection.need < np.inf)]
        if (surplus := len(needs) - int(_HEAD_START * limit)) > 0:
            allowed = float(np.partition(needs, surplus)[surplus])
    collapser = Collapser(field, *_first_sheet(field, whole, bisection.faces(allowed), smooth))
    del bisection, depth, whole

    def excess() -> int:
        return 0 if limit is None else collapser.count + solid * collapser.rim_count - limit

    slack = OUTLINE_SLACK
    collapser.simplify(allowed, 0 if tolerance is not None or excess() <= 0 else collapser.count - excess())
    for _ in range(_MOST_STEPS):
        if excess() <= 0:
            return collapser.sheet, collapser.error()
        before = collapser.count
        allowed = min(max(allowed * _GROWTH, 1e-4 * span), 10 * span)
        collapser.simplify(allowed, collapser.count - excess(), slack, spent=0.02)
        # The outline gives way only once it holds much of the budget.
        if collapser.rim_count > collapser.count / 2 and collapser.count > 0.97 * before:
            slack *= _GROWTH
    raise InputError(
        f"the outlines alone need more than {limit:,} vertices; allow {excess():,} more, or simplify the mask"
    )


def _first_sheet(field: Field, whole: Array, pixel_faces: Array, smooth: bool) -> tuple[Sheet, Array]:
    """The bisected faces with those along the outline, and the vertices that must stay."""
    rows, columns = (np.arange(side) for side in field.valid.shape)
    used = np.zeros(field.valid.shape, bool)
    used.ravel()[pixel_faces] = True
    broken = ~whole
    for corner in (used[:-1, :-1], used[1:, :-1], used[1:, 1:], used[:-1, 1:]):
        corner |= broken
    used &= field.valid
    index = np.full(used.shape, -1, np.int32)
    pixels = np.flatnonzero(used)
    index[used] = np.arange(len(pixels))
    points = np.stack(np.divmod(pixels, len(columns))[::-1], axis=1).astype(float)
    sheet = Sheet(points, field.level[used], pixels, index.take(pixel_faces))
    if smooth:
        outline, crowded = outline_sheet(field, rows, columns, index, len(pixels))
        return sheet.joined(outline), crowded
    faces = without_pinches(np.concatenate([sheet.faces, cell_faces(field, rows, columns, index, with_whole=False)]))
    if not len(faces):
        raise InputError(NO_FACES)
    return sheet._replace(faces=faces), np.empty(0, int)
