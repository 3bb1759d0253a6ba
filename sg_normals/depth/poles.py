"""The normals around a panorama's poles.

There the pixels of a row crowd together, so that a slope along it is mostly noise. Each cap is therefore resampled to
the image of a pinhole camera that looks at its pole.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..geometry.cameras import Pinhole
from ..geometry.ray_camera import RayCamera
from ..support.validation import Array

# A cap holds the rows whose ring of rays has a radius below this sine. Its image reaches on to the second.
_CAP = 0.3
_SAMPLED = 0.4
# Two rows that differ by more than this many footprints are not blended, since a depth jump may part them.
_JUMP = 4.0
_FEWEST_ROWS = 3

# Takes the cap's depth, its camera and the pixels that it was sampled from, and gives normals in its frame.
Estimator = Callable[[Array, Pinhole, Array], Array]


class _Cap(NamedTuple):
    """The cap's (S, S) image blends the flat indices `nearest` and `second` by `share`, and `cosines` make range depth.

    The panorama's `rows` read its flat indices `places`. `axes` are the camera's, in the panorama's frame.
    """

    camera: Pinhole
    axes: Array
    nearest: Array
    second: Array
    share: Array
    cosines: Array
    rows: Array
    places: Array


def mend_poles(normals: Array, ranges: Array, valid: Array, camera: RayCamera, estimate: Estimator) -> None:
    """Replace the (H, W, 3) `normals` in the caps, if the camera has any."""
    for cap in _caps(camera):
        near, other = (np.where(valid.take(each), ranges.take(each), np.nan) for each in (cap.nearest, cap.second))
        is_joined = np.abs(other - near) * cap.camera.fx < _JUMP * near
        depth = np.where(is_joined, near + cap.share * (other - near), near) * cap.cosines
        if np.count_nonzero(depth > 0) < 2:
            continue
        found = (estimate(depth, cap.camera, cap.nearest) @ cap.axes).reshape(-1, 3).take(cap.places, axis=0)
        # Beside an outline, the cap's pixel may show another surface.
        shown = (depth / cap.cosines).take(cap.places)
        is_own = np.abs(shown - ranges[cap.rows]) * cap.camera.fx < 3 * _JUMP * shown
        normals[cap.rows] = np.where((valid[cap.rows] & is_own)[..., None], found, normals[cap.rows])


@lru_cache(maxsize=2)
def _caps(camera: RayCamera) -> list[_Cap]:
    if not camera.is_full_turn:
        return []
    centres = camera.rays[:, :: camera.shape[1] // 64 + 1].mean(axis=1)
    radii = np.sqrt(np.maximum(1 - np.sum(centres**2, axis=1), 0))
    caps = []
    for order in (np.arange(len(radii)), np.arange(len(radii))[::-1]):
        inner, outer = (order[np.logical_and.accumulate(radii[order] < limit)] for limit in (_CAP, _SAMPLED))
        if len(inner) >= _FEWEST_ROWS and np.isfinite(camera.rays[outer]).all():
            caps.append(_cap(camera, inner, outer))
    return caps


def _cap(camera: RayCamera, inner: Array, outer: Array) -> _Cap:
    rays, width = camera.rays, camera.shape[1]
    forward = rays[inner[0]].mean(axis=0)
    forward /= np.linalg.norm(forward)
    right = rays[outer[-1], 0] - forward * (rays[outer[-1], 0] @ forward)
    right /= np.linalg.norm(right)
    axes = np.array([right, np.cross(forward, right), forward])
    local = rays[outer] @ axes.T
    seen = (local[..., 0] + 1j * local[..., 1]) / local[..., 2]
    radii, turns = np.abs(seen).mean(axis=1), np.unwrap(np.angle(seen[-1]))

    pixel = float(np.median(np.diff(radii)))
    half = int(radii[-1] / pixel)
    steps = np.arange(-half, half + 1) * pixel
    grid = steps + 1j * steps[:, None]
    along = np.interp(np.abs(grid), radii, np.arange(len(radii)))
    row = np.rint(along).astype(int)
    column = np.rint(np.angle(grid) / (turns[-1] - turns[0]) * (width - 1)).astype(int) % width
    is_seen = np.abs(np.abs(grid) - radii[row]) < pixel
    places = np.rint(seen[: len(inner)] / pixel + half * (1 + 1j))
    return _Cap(
        Pinhole(1 / pixel, 1 / pixel, half, half),
        axes.astype(np.float32),
        outer[row] * width + column,
        outer[row + np.sign(along - row).astype(int)] * width + column,
        np.abs(along - row),
        np.where(is_seen, 1 / np.sqrt(1 + np.abs(grid) ** 2), np.nan),
        inner,
        places.imag.astype(int).clip(0, 2 * half) * len(grid) + places.real.astype(int).clip(0, 2 * half),
    )
