"""Least-squares planes over square windows, from 3 pixels wide to a good part of the image.

The planes are fitted to `level`: minus inverse depth, in which planes in space are planes too, or depth for an
orthographic camera. It is scaled so that a step of one is about one pixel footprint. A window is 3 or 5 cells wide.
A cell is a pixel, or holds the summed moments of 2 x 2 smaller cells, so a window's cost does not grow with its size.
"""

import numpy as np

from ..support.compiled import compiled
from ..support.validation import Array

# The images of a fit: two slopes, the residual variance, the leverage over a whole window's (0 if no fit), the mean.
DU, DV, RESIDUAL, LEVERAGE, MEAN = range(5)
MOMENTS = 10
_RUN, _ROWS = 160, 12
F = np.float32


@compiled
def _solve(
    n: float, su: float, sv: float, suu: float, suv: float, svv: float, sw: float, swu: float, swv: float, sww: float
) -> tuple[F, F, F, F]:
    """Slopes, residual variance and leverage from a window's moments."""
    uu, uv, vv = n * suu - su * su, n * suv - su * sv, n * svv - sv * sv
    wu, wv, ww = n * swu - sw * su, n * swv - sw * sv, n * sww - sw * sw
    determinant = uu * vv - uv * uv
    usable, inverse = (n > 4.5) & (determinant > 0.5), 1 / determinant
    du, dv = (vv * wu - uv * wv) * inverse, (uu * wv - uv * wu) * inverse
    residual, leverage = max(F(ww - du * wu - dv * wv) / F(n * (n - 3)), F(0)), F((uu + vv) * n * inverse)
    return (
        F(du) if usable else F(0),
        F(dv) if usable else F(0),
        residual if usable else F(0),
        leverage if usable else F(0),
    )


@compiled
def pixel_moments(level: Array, top: int, cells: Array) -> None:
    """Some rows' pixels as cells: (rows, MOMENTS, columns). `level` and `cells` have a border two wide."""
    for i in range(len(cells)):
        values, out, v = level[top + i], cells[i], float(top + i)
        for j in range(len(values)):
            n = 1.0 if values[j] == values[j] else 0.0
            u = n * np.int32(j)
            out[0, j], out[1, j], out[2, j], out[3, j], out[4, j], out[5, j] = n, u, n * v, u * u, u * v, n * v * v
        for j in range(len(values)):
            w = values[j] if values[j] == values[j] else 0.0
            out[6, j], out[7, j], out[8, j], out[9, j] = w, w * np.int32(j), w * v, w * w


@compiled
def gather_cells(level: Array, top: int, bottom: int, cells: Array) -> None:
    """Some rows of the cells of 2 x 2 pixels."""
    for i in range(top, bottom):
        upper, lower, out, v = level[2 * i + 2, 2:], level[2 * i + 3, 2:], cells[i + 2], 2.0 * i
        for j in range(cells.shape[2] - 4):
            a, b, c, d, u = upper[2 * j], upper[2 * j + 1], lower[2 * j], lower[2 * j + 1], 2.0 * j
            na, nb, nc, nd = 1.0 * (a == a), 1.0 * (b == b), 1.0 * (c == c), 1.0 * (d == d)
            a, b, c, d = a if na else 0.0, b if nb else 0.0, c if nc else 0.0, d if nd else 0.0
            n, right, down, w, k = na + nb + nc + nd, nb + nd, nc + nd, a + b + c + d, j + 2
            out[0, k], out[1, k], out[2, k] = n, n * u + right, n * v + down
            out[3, k], out[5, k] = n * u * u + right * (2 * u + 1), n * v * v + down * (2 * v + 1)
            out[4, k] = n * u * v + right * v + down * u + nd
            out[6, k], out[7, k], out[8, k] = w, w * u + b + d, w * v + c + d
            out[9, k] = a * a + b * b + c * c + d * d


@compiled
def fit_pixels(level: Array, top: int, fits: Array) -> None:
    """`fit_cells` for the pixels of the rows from `top`, a few at a time so as to stay in the processor's cache."""
    pixels = np.empty((_ROWS + 4, MOMENTS, level.shape[1]))
    for row in range(0, fits.shape[2], _ROWS):
        part = pixels[: min(_ROWS, fits.shape[2] - row) + 4]
        pixel_moments(level, top + row, part)
        fit_cells(part, 1, row, fits)


@compiled
def merge_cells(cells: Array, larger: Array) -> None:
    """Sum each 2 x 2 cells, inside the borders."""
    for i in range(2, len(larger) - 2):
        for k in range(MOMENTS):
            for j in range(larger.shape[2] - 4):
                upper = cells[2 * i - 2, k, 2 * j + 2] + cells[2 * i - 2, k, 2 * j + 3]
                larger[i, k, j + 2] = upper + cells[2 * i - 1, k, 2 * j + 2] + cells[2 * i - 1, k, 2 * j + 3]


@compiled
def fit_cells(cells: Array, cell: int, top: int, fits: Array) -> None:
    """The windows of 3 and of 5 cells around each cell inside the border, into the two `fits` from row `top`."""
    width, at = fits.shape[3], np.uint64
    # One buffer with constant offsets is what lets the compiler vectorise the fits.
    lines, sums = np.empty(2 * _RUN + 8), np.empty((2, (MOMENTS + 5) * _RUN))
    for i in range(len(cells) - 4):
        for left in range(0, width, _RUN):
            count = min(_RUN, width - left)
            for k in range(MOMENTS):
                for j in range(count + 4):
                    u = at(left + j)
                    lines[j] = cells[i + 1, k, u] + cells[i + 2, k, u] + cells[i + 3, k, u]
                    lines[_RUN + 4 + j] = lines[j] + cells[i, k, u] + cells[i + 4, k, u]
                for j in range(count):
                    sums[0, k * _RUN + j] = lines[j + 1] + lines[j + 2] + lines[j + 3]
                for j in range(count):
                    u = at(_RUN + 4 + j)
                    sums[1, k * _RUN + j] = (
                        lines[u] + lines[u + at(1)] + lines[u + at(2)] + lines[u + at(3)] + lines[u + at(4)]
                    )
            for size in range(2):
                _fit_run(sums[size], count, F((cell * (3 + 2 * size)) ** 4 / 24))
                for k in range(5):
                    for j in range(count):
                        fits[size, k, top + i, at(left + j)] = sums[size, (MOMENTS + k) * _RUN + j]


@compiled
def _fit_run(m: Array, count: int, whole: F) -> None:
    for j in range(count):
        n, su, sv, suu, suv = m[j], m[_RUN + j], m[2 * _RUN + j], m[3 * _RUN + j], m[4 * _RUN + j]
        svv, sw, swu, swv = m[5 * _RUN + j], m[6 * _RUN + j], m[7 * _RUN + j], m[8 * _RUN + j]
        du, dv, residual, leverage = _solve(n, su, sv, suu, suv, svv, sw, swu, swv, m[9 * _RUN + j])
        m[10 * _RUN + j], m[11 * _RUN + j], m[12 * _RUN + j] = du, dv, residual
        m[13 * _RUN + j], m[14 * _RUN + j] = leverage * whole, F(sw) / F(n)


@compiled
def fit_samples(level: Array, v: Array, u: Array, residual: Array, leverage: Array) -> None:
    """The 3 x 3 windows around some pixels."""
    for i in range(len(v)):
        n = su = sv = suu = suv = svv = sw = swu = swv = sww = 0.0
        for y in range(3):
            for x in range(3):
                w = level[v[i] + 1 + y, u[i] + 1 + x]
                if w == w:
                    n, su, sv, suu, suv, svv = n + 1, su + x, sv + y, suu + x * x, suv + x * y, svv + y * y
                    sw, swu, swv, sww = sw + w, swu + w * x, swv + w * y, sww + w * w
        fit = _solve(n, su, sv, suu, suv, svv, sw, swu, swv, sww)
        residual[i], leverage[i] = fit[2], fit[3] * (81 / 24)
