"""Right triangles, halved until each one's true worst error is small enough. Neighbours split too, against cracks."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..support.threads import map_spans
from ..support.validation import Array
from .field import Field

_LARGEST_SQUARE = 64


class Bisection:
    """`need` is, for each pixel, the tolerance below which it becomes a vertex. It is infinite beside an outline."""

    def __init__(self, field: Field, whole: Array) -> None:
        self._field = field
        self._bow = field.bow()
        self._top = top = min(_LARGEST_SQUARE, 2 << int(np.log2(min(whole.shape))))
        padding = [(0, -side % top) for side in whole.shape]
        self._whole, level = np.pad(whole, padding), np.pad(field.level, padding, constant_values=np.nan)
        self.need: Array = np.zeros(level.shape, np.float32)
        need = self.need
        size = 2
        while size <= top:
            half = size // 2
            sides, diagonal = self._square_errors(level, size)
            if size == 2:
                shown = np.pad(np.isfinite(level), ((0, 1), (0, 1)))
                touched = np.logical_or.reduce(
                    [
                        shown[i : len(level) - 1 + i : 2, j : level.shape[1] - 1 + j : 2]
                        for i in range(3)
                        for j in range(3)
                    ]
                )
                broken = ~(
                    self._whole[::2, ::2] & self._whole[1::2, ::2] & self._whole[::2, 1::2] & self._whole[1::2, 1::2]
                )
                sides[:, broken & touched] = np.inf
            else:
                parts = need[half // 2 :: half, half // 2 :: half]
                a = parts[::2, ::2]
                b = parts[1::2, ::2]
                c = parts[1::2, 1::2]
                d = parts[::2, 1::2]
                sides = np.maximum(sides, [np.maximum(*pair) for pair in ((a, b), (b, c), (c, d), (d, a))])
            upright = need[half::size, ::size]
            level_sides = need[::size, half::size]
            middles = upright[:, :-1], level_sides[1:], upright[:, 1:], level_sides[:-1]
            for middle, error in zip(middles, sides, strict=True):
                np.maximum(middle, error, out=middle)
            need[half::size, half::size] = np.maximum.reduce([diagonal, *middles])
            size *= 2

    def _square_errors(self, level: Array, size: int) -> tuple[Array, Array]:
        """Of the four triangles around each centre (left, bottom, right, top), and of the two along the diagonal."""
        squares = sliding_window_view(level, (size + 1, size + 1))[::size, ::size]
        y, x = (np.indices((size + 1, size + 1)).reshape(2, -1) * 2 - size) / size
        reach = np.maximum(np.abs(x), np.abs(y))
        # Rows weigh the corners, in the faces' winding, and the centre.
        fan = np.stack(
            [*(np.maximum(sx * x + sy * y, 0) / 2 for sx, sy in ((-1, -1), (-1, 1), (1, 1), (1, -1))), 1 - reach],
            axis=1,
        )
        known, quarters = (
            [0, size * (size + 1), -1, size, len(x) // 2],
            [-x == reach, y == reach, x == reach, -y == reach],
        )
        sides, diagonal = np.empty((4, *squares.shape[:2]), np.float32), np.empty(squares.shape[:2], np.float32)

        def measure(top: int, bottom: int) -> None:
            values = np.moveaxis(squares[top:bottom], (2, 3), (0, 1)).reshape(len(x), -1)
            given = values[known]
            shape = diagonal[top:bottom].shape
            slack = 0
            if self._bow:
                slack = self._bow * 4 * size * (np.ptp(given, axis=0) + self._field.turn * size / 2 * given[4])
            errors = self._field.errors(np.abs(fan @ given - values) + slack, values)
            sides[:, top:bottom] = [errors[quarter].max(axis=0).reshape(shape) for quarter in quarters]
            falling = (np.add.outer(np.arange(top, bottom), np.arange(shape[1])) % 2 == 0).ravel()
            given[4] = np.where(falling, given[0] + given[2], given[1] + given[3]) / 2
            diagonal[top:bottom] = (
                self._field.errors(np.abs(fan @ given - values) + slack, values).max(axis=0).reshape(shape)
            )

        map_spans(measure, len(squares), (1 << 17) // (len(x) * squares.shape[1]))
        return np.nan_to_num(sides, posinf=np.inf), np.nan_to_num(diagonal, posinf=np.inf)

    def faces(self, tolerance: float) -> Array:
        """Flat pixel indices of the triangles on whole cells."""
        (height, width), top = self.need.shape, self._top
        split = (self.need > tolerance).ravel()
        i, j = np.divmod(np.arange((height // top) * (width // top), dtype=np.int32), width // top)
        ring = ((i * width + j) * top)[:, None] + np.array([0, width, width + 1, 1], np.int32) * top
        ring = np.where(((i + j) % 2 == 0)[:, None], ring, np.roll(ring, 1, axis=1))
        # The long side runs from a to b.
        a, b, c = (np.concatenate([ring[:, k], ring[:, (k + 2) % 4]]) for k in (2, 0, 1))
        done = []
        for _ in range(2 * int(np.log2(top))):
            middle = a + (b - a) // 2
            halved = split[middle]
            done.append(np.stack([a, b, c], axis=1)[~halved])
            a, b, c, middle = (each[halved] for each in (a, b, c, middle))
            a, b, c = np.concatenate([c, b]), np.concatenate([a, c]), np.tile(middle, 2)
        v, u = np.divmod(np.concatenate([*done, np.stack([a, b, c], axis=1)]), width)
        kept = self._whole[(v[:, 0] + v[:, 1] + v[:, 2]) // 3, (u[:, 0] + u[:, 1] + u[:, 2]) // 3]
        return (v * self._field.valid.shape[1] + u)[kept]
