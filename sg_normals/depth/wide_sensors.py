"""Recognising an organised cloud from a spinning lidar, a panorama or a fisheye, in the sensor's own frame."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..geometry.ray_camera import RayCamera
from ..support.notices import note
from ..support.validation import Array

# The models are fitted to about this many pixels along each side.
_SIDE = 96
_FEWEST_POINTS = 200
# Such a sensor sees further from its mean direction than this cosine.
_WIDE = 0.6
# A surface of revolution has the rays of a lidar too, but its range varies by less than this share along a row.
_REVOLVED = 0.01
# A fisheye's rays are polynomials of this degree in the pixel's position.
_DEGREE = 9
# In the middle, its pixels are square within this ratio. Elsewhere their areas are the same within the second.
_SQUARE = 1.15
_EVEN = 4.0


class _Model(NamedTuple):
    """The median `misfit` in pixels, and a function that gives all (H, W, 3) rays."""

    misfit: float
    rays: Callable[[], Array]


def wide_camera(points: Array, valid: Array, viewpoint: Array | None, to_beat: float) -> tuple[Array, RayCamera] | None:
    """The (H, W) ranges from `viewpoint` or the origin, and their camera, if that has a misfit below `to_beat`."""
    offsets = points if viewpoint is None else points - viewpoint
    sample = _directions(offsets, valid, *(np.s_[:: side // _SIDE + 1] for side in valid.shape))
    seen = sample[np.isfinite(sample[..., 0])]
    mean = seen.sum(axis=0)
    if len(seen) < _FEWEST_POINTS or (seen @ mean).min() > _WIDE * np.linalg.norm(mean):
        return None
    is_stated = viewpoint is not None
    on_its_side = _spinning(offsets.swapaxes(0, 1), valid.T, is_stated)
    models = [
        _spinning(offsets, valid, is_stated),
        on_its_side and on_its_side._replace(rays=lambda: on_its_side.rays().swapaxes(0, 1)),
    ]
    best = min(filter(None, models), key=lambda each: each.misfit, default=None)
    if best is None or not best.misfit < to_beat:
        best = _fisheye(sample, valid.shape)
    if best is None or not best.misfit < to_beat:
        return None
    if viewpoint is None:
        note("The grid is that of a lidar or a wide camera at the origin", "viewpoint")
    with np.errstate(all="ignore"):
        return np.sqrt(np.einsum("vuk,vuk->vu", offsets, offsets)), RayCamera(best.rays())


def _directions(offsets: Array, valid: Array, rows: slice, columns: slice) -> Array:
    """Unit vectors, and NaN where missing."""
    chosen = np.where(valid[rows, columns, None], offsets[rows, columns], np.nan).astype(float)
    with np.errstate(all="ignore"):
        return chosen / np.linalg.norm(chosen, axis=2, keepdims=True)


def _spinning(offsets: Array, valid: Array, is_stated: bool) -> _Model | None:
    """Each row is a cone about one axis, and turns evenly from a start of its own."""
    stride = max(valid.shape[1] // _SIDE, 1)
    sample = _directions(offsets, valid, slice(None), np.s_[::stride])
    is_seen = np.isfinite(sample[..., 0])
    counts = is_seen.sum(axis=1)
    rows = np.flatnonzero(counts > 2)
    if len(rows) < 3 or not (is_seen[:, 1:] & is_seen[:, :-1]).any():
        return None
    sample, is_seen, counts = np.nan_to_num(sample[rows]), is_seen[rows], counts[rows]

    def row_means(values: Array) -> Array:
        return (values * is_seen).sum(axis=1, keepdims=True) / counts[:, None]

    centred = (sample - (sample.sum(axis=1) / counts[:, None])[:, None])[is_seen]
    axes = np.linalg.eigh(centred.T @ centred)[1].T
    up, around = np.arcsin((sample @ axes[0]).clip(-1, 1)), sample @ (axes[1] + 1j * axes[2])
    elevations = row_means(up)
    columns = np.arange(0, valid.shape[1], stride)
    step = float(np.angle(np.sum(around[:, 1:] * around[:, :-1].conj()))) / stride
    for _ in range(2):
        unturned = around * np.exp(-1j * step * columns)
        starts = row_means(unturned)
        lags, spread = np.angle(unturned * starts.conj()), (columns - row_means(columns)) * np.abs(around)
        step += np.sum(lags * spread * np.abs(around)) / max(np.sum(spread**2), 1e-300)
    starts = np.unwrap(np.angle(row_means(around * np.exp(-1j * step * columns)))[:, 0])

    rises = np.diff(elevations[:, 0]) / np.diff(rows)
    # Beams in firing order, or with staggered starts, are no image.
    is_ordered = (
        abs(np.sign(rises).sum()) == len(rises) and np.median(np.abs(np.diff(starts, 2))) < np.abs(rises).mean() / 2
    )
    ranges = np.linalg.norm(np.where(is_seen[..., None], offsets[rows, ::stride], 0), axis=2)
    is_revolved = np.quantile(np.abs(ranges / row_means(ranges) - 1)[is_seen], 0.9) < _REVOLVED
    if not (is_ordered and step) or (is_revolved and not is_stated):
        return None
    misfit = np.hypot((up - elevations) / np.abs(rises).mean(), lags / step)

    def rays() -> Array:
        every = np.arange(len(valid))
        # Rows without returns continue the others' spacing.
        raised = np.interp(every, rows, elevations[:, 0] - rises.mean() * rows) + rises.mean() * every
        across = np.outer(
            np.cos(raised) * np.exp(1j * np.interp(every, rows, starts)), np.exp(1j * step * np.arange(valid.shape[1]))
        )
        return np.dstack([np.broadcast_to(np.sin(raised)[:, None], across.shape), across.real, across.imag]) @ axes

    return _Model(float(np.median(misfit[is_seen])), rays)


def _fisheye(sample: Array, shape: tuple[int, ...]) -> _Model | None:
    """`sample` has the directions of evenly spaced pixels. Their size must be nearly the same everywhere."""
    bases = [chebyshev.chebvander(np.linspace(-1, 1, side), _DEGREE) for side in shape]
    v, u = np.nonzero(np.isfinite(sample[..., 0]))
    v, u = (each[:: len(each) // 2000 + 1] for each in (v, u))
    strides = [side // _SIDE + 1 for side in shape]
    i, j = np.nonzero(np.add.outer(np.arange(_DEGREE + 1), np.arange(_DEGREE + 1)) <= _DEGREE)
    design = bases[0][v * strides[0]][:, i] * bases[1][u * strides[1]][:, j]
    solution = np.linalg.lstsq(design, sample[v, u], rcond=1e-7)[0]
    terms = np.zeros((3, _DEGREE + 1, _DEGREE + 1))
    terms[:, i, j] = solution.T

    fitted = np.moveaxis(bases[0][:: strides[0]] @ terms @ bases[1][:: strides[1]].T, 0, 2)
    if min(fitted.shape[:2]) < 2:
        return None
    step_v, step_u = (np.gradient(fitted, stride, axis=axis)[v, u] for axis, stride in enumerate(strides))
    areas = np.linalg.norm(np.cross(step_u, step_v), axis=1)
    squareness = (np.sum(step_u**2 + step_v**2, axis=1) / (2 * areas + 1e-300)).min()
    if not (squareness < (_SQUARE + 1 / _SQUARE) / 2 and areas.max() < _EVEN * areas.min()):
        return None
    misfit = np.median(np.linalg.norm(fitted[v, u] - sample[v, u], axis=1) / np.sqrt(areas))
    return _Model(float(misfit), lambda: np.moveaxis(bases[0] @ terms @ bases[1].T, 0, 2))
