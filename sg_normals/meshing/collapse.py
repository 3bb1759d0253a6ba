"""Removing vertices, many at a time, by sliding each onto a neighbour. A move stands only if every pixel allows it."""

import numpy as np

from ..support.threads import spans
from ..support.validation import Array
from .field import Field, Sheet
from .raster import doubled_areas, plane_slopes, runs, worst_errors
from .solid import rim_edges

# How many pixels an outline may move in all.
OUTLINE_SLACK = 0.15
# A face is at least this many pixels wide.
_THINNEST = 0.02
# Its width is at least this share of its length.
_NARROWEST = 0.002
_TRIES = 2
# A move that shifts the surface by this many tolerances at its target is not worth checking.
_HOPELESS = 4.0
# It stops when a round removes less than this share of the vertices.
_SPENT = 0.004
_MOST_AT_ONCE = 200_000


class Collapser:
    def __init__(self, field: Field, sheet: Sheet, locked: Array) -> None:
        self._field = field
        self._sheet = sheet
        self._bow = field.bow()
        self._faces = np.ascontiguousarray(sheet.faces.T, np.intp)
        self._x, self._y, self._z = *np.ascontiguousarray(sheet.points.T), sheet.levels
        self._movable, self._drift = np.zeros(len(self._z), bool), np.zeros(len(self._z))
        self._movable[self._faces] = True
        self.count = int(np.count_nonzero(self._movable))
        self._movable[locked] = False
        # Along the outline. `_drift` is how far the edge after a vertex may be from the first outline.
        self._after, self._before = np.full((2, len(self._z)), -1)
        start, end = rim_edges(sheet.faces).T
        self._after[start], self._before[end] = end, start
        self._random = np.random.default_rng(0)

    @property
    def sheet(self) -> Sheet:
        return self._sheet._replace(faces=self._faces.T.astype(np.int32)).compact()

    @property
    def rim_count(self) -> int:
        return int(np.count_nonzero(self._after >= 0))

    def error(self) -> float:
        return float(np.fmax.reduce(worst_errors(self._field, *self._corners(self._faces), self._bow), initial=0))

    def simplify(self, tolerance: float, fewest: int = 0, slack: float = OUTLINE_SLACK, spent: float = _SPENT) -> None:
        """A `slack` above the usual one lets the outline pass over pixels."""
        waiting = self._movable.copy()
        while self.count > fewest and waiting.any():
            chosen = self._independent(waiting)
            before = self.count
            waiting[chosen] = False
            target = np.arange(len(waiting))
            for start, stop in spans(len(chosen), _MOST_AT_ONCE):
                self._try(chosen[start:stop], target, tolerance, fewest, slack)
            moved = target.take(self._faces)
            waiting[moved[:, (moved != self._faces).any(axis=0)]] = True
            waiting &= self._movable
            self._faces = moved.compress(
                (moved[0] != moved[1]) & (moved[1] != moved[2]) & (moved[2] != moved[0]), axis=1
            )
            if before - self.count < spent * before - 2:
                break

    def _corners(self, faces: Array) -> tuple[Array, Array, Array]:
        return self._x.take(faces), self._y.take(faces), self._z.take(faces)

    def _independent(self, waiting: Array) -> Array:
        """Vertices of which no two share a face."""
        rank = self._random.integers(1, 1 << 30, len(waiting), np.int32) * waiting
        faces = self._faces
        chosen = np.zeros(len(rank), bool)
        for _ in range(3):
            ranks = rank.take(faces)
            best = ranks.max(axis=0)
            faces, ranks, best = (each.compress(best > 0, axis=-1) for each in (faces, ranks, best))
            winning = rank > 0
            tied = np.count_nonzero(ranks == best, axis=0) > 1
            winning[faces[(ranks < best) | tied]] = False
            chosen |= winning
            rank[faces.compress(winning.take(faces).any(axis=0), axis=1)] = 0
        return np.flatnonzero(chosen & self._movable)

    def _try(self, vertices: Array, target: Array, tolerance: float, fewest: int, slack: float) -> None:
        number = np.full(len(target), -1, np.int32)
        number[vertices] = np.arange(len(vertices))
        place, face = np.nonzero(number.take(self._faces) >= 0)
        ranked = np.argsort(number.take(self._faces[place, face]), kind="stable")
        star = self._faces[(place.take(ranked) + np.arange(3)[:, None]) % 3, face.take(ranked)]
        group = number.take(star[0]).astype(np.intp)
        # Each face offers its second corner. On the outline, the faces offer its two neighbours there instead.
        on_rim = self._after.take(star[0]) >= 0
        heads = np.flatnonzero(np.diff(group, prepend=-1))
        offers = star[1].copy()
        leading = np.diff(group, prepend=-1) > 0
        offers[on_rim] = np.where(leading, self._after.take(star[0]), self._before.take(star[0]))[on_rim]
        cost = self._costs(star, group, heads, offers, tolerance)
        cost[(cost > (_HOPELESS * tolerance) ** 2) | (on_rim & ~leading & ~np.roll(leading, 1))] = np.inf

        for _ in range(_TRIES):
            least = np.minimum.reduceat(cost, heads)
            picks = np.flatnonzero((cost == least.take(group)) & (cost < np.inf))
            picks = picks[np.diff(group.take(picks), prepend=-1) > 0]
            cost[picks] = np.inf
            onto = np.full(len(vertices), -1)
            onto[group.take(picks)] = offers.take(picks)
            drift = self._check_outline(vertices, onto, slack)
            self._check_faces(star, group, onto, tolerance, strict=slack <= OUTLINE_SLACK)
            passed = np.flatnonzero(onto >= 0)[: self.count - fewest]
            self._apply(vertices[passed], onto[passed], drift[passed], target)
            cost[(onto >= 0).take(group)] = np.inf

    def _costs(self, star: Array, group: Array, heads: Array, offers: Array, tolerance: float) -> Array:
        """The mean squared distance, in depth, of each offer from the planes around the vertex."""
        x, y, z = self._corners(star)
        area = doubled_areas(x, y)
        (across, down) = plane_slopes(x, y, z)
        total = np.add.reduceat(area, heads)
        a, b, aa, ab, bb = (
            (np.add.reduceat(area * each, heads) / total).take(group)
            for each in (across, down, across**2, across * down, down**2)
        )
        dx, dy, dz = self._x.take(offers) - x[0], self._y.take(offers) - y[0], self._z.take(offers) - z[0]
        squared = aa * dx * dx + 2 * ab * dx * dy + bb * dy * dy - 2 * dz * (a * dx + b * dy) + dz * dz
        # Among equals, as on a plane, the nearest keeps the faces plump.
        return self._field.errors(np.sqrt(np.maximum(squared, 0)), z[0]) ** 2 + (1e-3 * tolerance) ** 2 * np.hypot(
            dx, dy
        )

    def _check_outline(self, vertices: Array, onto: Array, slack: float) -> Array:
        """Withdraw the moves that take the outline too far or over a pixel. Returns the new edges' drift."""
        drift = np.zeros(len(vertices))
        rim = np.flatnonzero((self._after.take(vertices) >= 0) & (onto >= 0))
        here = vertices[rim]
        before, after = self._before[here], self._after[here]
        x, y, _ = self._corners(np.stack([before, here, after]))
        points = x + 1j * y
        chord, offset = points[2] - points[0], points[1] - points[0]
        along = np.clip((offset * np.conj(chord)).real / np.maximum(np.abs(chord) ** 2, 1e-12), 0, 1)
        distance = np.abs(offset - along * chord)
        # Earlier drift peaks between the vertices and this one at it, so they add only in part.
        earlier = np.maximum(self._drift[before], self._drift[here])
        drift[rim] = np.maximum(earlier, distance) + np.minimum(earlier, distance) / 2
        refused = (drift[rim] > slack) | (self._after[after] == before) | (self._after[self._after[after]] == before)
        if slack <= OUTLINE_SLACK and len(bent := np.flatnonzero((distance > 1e-9) & ~refused)):
            owner, _, _, counts = runs(x[:, bent], y[:, bent])
            ends = np.count_nonzero((x[::2, bent] % 1 == 0) & (y[::2, bent] % 1 == 0), axis=0)
            refused[bent] = np.bincount(owner, counts, len(bent)) > ends
        onto[rim[refused]] = -1
        return drift

    def _check_faces(self, star: Array, group: Array, onto: Array, tolerance: float, *, strict: bool) -> None:
        """Withdraw the moves that would fold a face, make a sliver, or miss a pixel by too much."""
        apex = onto.take(group)
        kept = np.flatnonzero((apex >= 0) & (apex != star[1]) & (apex != star[2]))
        faces = np.stack([apex.take(kept), star[1].take(kept), star[2].take(kept)])
        group = group.take(kept)
        x, y, z = self._corners(faces)
        longest = np.sqrt(((x - np.roll(x, 1, axis=0)) ** 2 + (y - np.roll(y, 1, axis=0)) ** 2).max(axis=0, initial=0))
        onto[group[doubled_areas(x, y) <= longest * np.maximum(_THINNEST, _NARROWEST * longest)]] = -1
        left = onto.take(group) >= 0
        x, y, z = (each.compress(left, axis=1) for each in (x, y, z))
        errors = worst_errors(self._field, x, y, z, self._bow)
        onto[group[left][~(errors <= tolerance) if strict else errors > tolerance]] = -1

    def _apply(self, vertices: Array, onto: Array, drift: Array, target: Array) -> None:
        target[vertices] = onto
        self._movable[vertices] = False
        self.count = self.count - len(vertices)
        rim = self._after[vertices] >= 0
        before, after = self._before[vertices[rim]], self._after[vertices[rim]]
        self._after[before], self._before[after], self._drift[before] = after, before, drift[rim]
        self._after[vertices] = -1
