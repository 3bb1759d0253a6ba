"""Faces for the grid cells that an outline or a cut runs through.

The outline crosses each closed edge of the grid once, somewhere between its two pixels, so every pixel stays on its
own side. Within that freedom it is made as smooth as can be, except at corners.
"""

from itertools import pairwise

import numpy as np

from ..support.validation import Array
from .field import Field, Sheet

# How far from a pixel's centre the outline stays, in pixels.
_CLEARANCE = 0.04
# How far it may stray from where alpha puts it.
_ALPHA_SLACK = 0.08
# A crossing is fitted to this many crossings on each side.
_REACH = 8
# How often that fit is repeated.
_ROUNDS = 12
# A corner turns by at least this angle.
_CORNER_TURN = np.radians(35)
# From half as far, a corner still shows this share of its turn. A circle shows half.
_CORNER_SHARE = 0.75
# Around a cell, in the faces' winding: each corner's (row, column), and the step to the next.
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_WAYS = np.roll(_CORNERS, -1, axis=0) - _CORNERS


def closed_node_edges(field: Field, rows: Array, columns: Array) -> tuple[Array, Array]:
    """As `closed_edges`, for the grid of these rows and columns."""
    if (len(rows), len(columns)) == field.valid.shape:
        return field.closed_right, field.closed_down
    right = np.logical_or.reduceat(field.closed_right[rows], columns[:-1], axis=1)
    return right, np.logical_or.reduceat(field.closed_down[:, columns], rows[:-1], axis=0)


def whole_cells(right: Array, down: Array) -> Array:
    return ~(right[:-1] | right[1:] | down[:, :-1] | down[:, 1:])


def outline_sheet(field: Field, rows: Array, columns: Array, index: Array, count: int) -> tuple[Sheet, Array]:
    """New vertices, numbered from `count`, with their faces; and those of them that lie close to another outline.

    `index` numbers the grid's nodes, and is negative where one is missing.
    """
    (right, down) = closed_node_edges(field, rows, columns)
    present = index >= 0
    i, j = np.nonzero(
        ~whole_cells(right, down) & (present[:-1, :-1] | present[1:, :-1] | present[1:, 1:] | present[:-1, 1:])
    )
    at = np.stack([i, j], axis=1)[:, None] + _CORNERS
    nodes = index[at[..., 0], at[..., 1]]
    closed = np.stack([down[i, j], right[i + 1, j], down[i, j + 1], right[i, j]], axis=1)
    pixels = np.stack([rows[at[..., 0]], columns[at[..., 1]]], axis=-1)

    # A piece is a run of corners joined by open sides. It starts after one closed side and ends at the next.
    cell, start = np.nonzero(np.roll(closed, 1, axis=1) & (nodes >= 0))
    length = closed[cell[:, None], (start[:, None] + np.arange(4)) % 4].argmax(axis=1)
    end = (start + length) % 4
    ends = np.concatenate([start, end]), np.concatenate([(start + 1) % 4, end])
    both = np.tile(cell, 2)
    _, first, crossing = np.unique(
        nodes[both, ends[0]].astype(np.int64) * 4 + ends[1], return_index=True, return_inverse=True
    )
    corner = ends[0][first]
    side = ends[1][first]
    pair = crossing.reshape(2, -1)
    origin = pixels[both[first], corner]
    chain = _Chain(field, origin, _WAYS[side], pair)

    # Where a cut ends, or a corner turns, the piece gets a vertex of its own inside the cell.
    low = pixels[cell, 0] + _CLEARANCE
    high = pixels[cell, 2] - _CLEARANCE
    crowded = (np.bincount(cell, minlength=len(i)) > 1)[cell] & (nodes[cell] < 0).any(axis=1)
    is_tip = closed[cell].sum(axis=1) == 1
    is_corner = chain.corners() & ~crowded
    places = chain.smoothed(is_corner | is_tip)
    special = np.flatnonzero(is_tip | is_corner)
    inner = np.where(is_tip[special, None], (low + high)[special] / 2, chain.apexes(places, special))
    hub = count + pair[0]
    hub[special] = count + len(places) + np.arange(len(special))

    ring = [
        count + pair[0],
        *(np.where(k <= length, nodes[cell, (start + k) % 4], count + pair[1]) for k in range(4)),
        count + pair[1],
    ]
    faces = np.concatenate([np.stack([a, b, hub], axis=1)[(a != b) & (a != hub)] for a, b in pairwise(ring)])

    places = np.rint(np.concatenate([places, np.clip(inner, low[special], high[special])]) * 256) / 256
    near = np.concatenate([chain.last_pixels, chain.last_pixels[pair[0, special]]])
    owners = near[:, 0] * field.level.shape[1] + near[:, 1]
    offsets = (places - near)[:, ::-1]
    own = field.level.ravel()[owners]
    slopes = field.slopes(owners)
    if field.is_perspective:
        # Ground can reach its horizon within half a pixel, so the outline stops at twice the pixel's depth.
        share = own / np.maximum(own, -2 * np.sum(slopes * offsets, axis=1))
        offsets = np.sign(offsets) * np.ceil(np.abs(offsets) * share[:, None] * 256) / 256
        places = near + offsets[:, ::-1]
    levels = own + np.sum(slopes * offsets, axis=1)
    levels = np.maximum(levels, own / 4) if field.is_perspective else levels
    return Sheet(places[:, ::-1], levels, owners, faces.astype(np.int32)), count + pair[:, crowded].ravel()


class _Chain:
    """The crossings, in (row, column). Each lies some way from a node, and each piece's `pair` links two."""

    def __init__(self, field: Field, origin: Array, direction: Array, pair: Array) -> None:
        self._origin, self._direction, self._pair = origin, direction, pair
        walked = np.zeros(len(origin), int)
        left = np.arange(len(origin))
        edge = np.empty_like(origin)
        while len(left):
            here = origin[left] + walked[left, None] * direction[left]
            across = direction[left, 1] != 0
            edge[left] = at = here + np.minimum(direction[left], 0)
            blocked = np.empty(len(left), bool)
            blocked[across], blocked[~across] = (
                field.closed_right[tuple(at[across].T)],
                field.closed_down[tuple(at[~across].T)],
            )
            left = left[~blocked]
            walked[left] += 1
        self.last_pixels = last = origin + walked[:, None] * direction
        share, slack = np.full(len(origin), 0.5), np.full(len(origin), 0.5)
        if field.coverage is not None:
            inside, outside = (field.coverage[tuple(each.T)] for each in (last, last + direction))
            soft = (inside >= 0.5) & (outside < 0.5) & (inside - outside < 0.99)
            share[soft] = (inside[soft] - 0.5) / (inside - outside)[soft]
            slack[soft] = _ALPHA_SLACK
        self._bounds = [walked + np.clip(share + sign * slack, _CLEARANCE, 1 - _CLEARANCE) for sign in (-1, 1)]
        self._distance = np.clip(walked + share, *self._bounds)
        # The two sides of a cut cross the same edge.
        self._edge = np.unique(
            (edge[:, 0] * field.valid.shape[1] + edge[:, 1]) * 2 + (direction[:, 1] != 0), return_inverse=True
        )[1]
        self._walks = self._walked(np.zeros(pair.shape[1], bool))

    def _places(self, distance: Array) -> Array:
        return self._origin + distance[:, None] * self._direction

    def _walked(self, broken: Array) -> list[Array]:
        """Each crossing and the ones before it, and the ones after it. A walk marks time at a `broken` piece."""
        walks = []
        for source, target in (self._pair[::-1], self._pair):
            step = np.arange(len(self._origin))
            step[source[~broken]] = target[~broken]
            walk = [np.arange(len(step))]
            for _ in range(_REACH):
                walk.append(step[walk[-1]])
            walks.append(np.stack(walk, axis=1))
        return walks

    def corners(self) -> Array:
        """For each piece, whether the outline has a corner in it."""
        places = self._places(self._distance)
        (before, after) = self._walks
        behind, ahead = (places[walk[ends]] @ [1, 1j] for walk, ends in zip(self._walks, self._pair, strict=True))
        far, near = (
            np.abs(np.angle(_direction(ahead[:, :n]) * -np.conj(_direction(behind[:, :n]))))
            for n in (_REACH + 1, _REACH // 2 + 1)
        )
        misfit = sum(_crookedness(each) for each in (behind, ahead))
        score = np.where(
            (far > _CORNER_TURN) & (near > _CORNER_SHARE * far),
            1 / (misfit + 1e-6 * np.arange(len(far)) / len(far) + 1e-3),
            0,
        )
        leaving = np.zeros(len(places))
        leaving[self._pair[0]] = score
        rivals = np.maximum(
            leaving[before[self._pair[0], : _REACH // 2]].max(axis=1),
            leaving[after[self._pair[1], : _REACH // 2]].max(axis=1),
        )
        return (score > 0) & (score >= rivals)

    def smoothed(self, broken: Array) -> Array:
        """The crossings after fitting each, again and again, to a parabola through its neighbours."""
        before, after = self._walks = self._walked(broken)
        around = np.concatenate([before[:, :0:-1], after], axis=1)
        moving = np.diff(around, axis=1) != 0
        used = np.insert(moving, _REACH, True, axis=1)
        patterns, which = np.unique(used @ (1 << np.arange(used.shape[1])), return_inverse=True)
        offsets = np.arange(-_REACH, _REACH + 1)
        design = (patterns[:, None] >> (offsets + _REACH) & 1)[..., None] * np.cos(offsets / (_REACH + 1) * np.pi / 2)[
            :, None
        ]
        kernels = (np.linalg.pinv(design * offsets[:, None] ** np.arange(3))[:, 0] * design[..., 0])[which]
        # A loop shorter than the fit has no shape to find.
        long = ~((after[:, 1:] == after[:, :1]) & moving[:, _REACH:]).any(axis=1)
        distance = self._distance
        direction = self._direction @ [1, 1j]
        for _ in range(_ROUNDS):
            places = self._places(distance) @ [1, 1j]
            normal = 1j * (places[after[:, 2]] - places[before[:, 2]])
            normal /= np.maximum(np.abs(normal), 1e-9)
            gap = (np.einsum("nk,nk->n", kernels, places[around]) - places) * np.conj(normal)
            facing = (direction * np.conj(normal)).real
            distance = np.clip(distance + long * gap.real * facing / np.maximum(facing**2, 0.3), *self._bounds)
        places = self._places(distance)
        return np.stack([np.bincount(self._edge, axis) / np.bincount(self._edge) for axis in places.T], axis=1)[
            self._edge
        ]

    def apexes(self, places: Array, pieces: Array) -> Array:
        """Where the outlines before and after these pieces meet."""
        behind, ahead = (
            places[walk[ends[pieces], :4]] @ [1, 1j] for walk, ends in zip(self._walks, self._pair, strict=True)
        )
        back, on = _direction(behind), _direction(ahead)
        turn = (np.conj(back) * on).imag
        with np.errstate(all="ignore"):
            apex = behind[:, 0] + back * (np.conj(ahead[:, 0] - behind[:, 0]) * on).imag / turn
        apex = np.where(np.abs(turn) > 0.2, apex, (behind[:, 0] + ahead[:, 0]) / 2)
        return np.stack([apex.real, apex.imag], axis=1)


def _direction(walks: Array) -> Array:
    """Of the line fitted to each row of complex points, as a unit number."""
    slope = walks @ (np.arange(walks.shape[1]) - (walks.shape[1] - 1) / 2)
    return slope / np.maximum(np.abs(slope), 1e-9)


def _crookedness(walks: Array) -> Array:
    return np.var((walks * np.conj(_direction(walks))[:, None]).imag, axis=1)
