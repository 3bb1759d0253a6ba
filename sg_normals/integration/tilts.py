"""Normals restated so that both cameras look alike.

Let h be depth (orthographic) or log depth (perspective), divided by a pixel's width. Then
facing * dh/du = tilt_u and facing * dh/dv = tilt_v, where `facing` falls to zero as a normal grazes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..errors import InputError
from ..geometry.cameras import Camera, Orthographic, footprint, has_lens, is_central, rays, within_lens
from ..support.notices import Option, warn
from ..support.threads import map_spans
from ..support.validation import Array

# Below this `facing`, a slope says little more than "steep".
GRAZING = 0.15
# Below this sum of two pixels' `facing`, a step fades to zero instead of growing without bound.
EDGE_ON = 0.04
_STEEPEST_IN_SCENE = 0.35
# A normal that has turned away by less than this cosine, within so many pixels of the outline, is an error of its rim.
_PAST_EDGE = 0.5
_RIM = 8
_STEEPEST_AT_RIM = 0.2
BAND_PIXELS = 1 << 17


class Tilts(NamedTuple):
    """Images, zero outside `valid`, or vectors over the valid pixels."""

    u: Array
    v: Array
    facing: Array

    def within(self, valid: Array) -> "Tilts":
        return Tilts(*(image[valid] for image in self))


def tilts_from_normals(
    normals: Array, camera: Camera, mask: Array | None, *, limit_scenes: bool = True
) -> tuple[Tilts, Array]:
    """The tilt images and the pixels that have a usable normal. `limit_scenes` bounds a photograph's slopes."""
    rows, columns = normals.shape[:2]
    tilts = Tilts(*np.empty((3, rows, columns), np.float32))
    valid, is_past_edge = np.empty((rows, columns), bool), np.empty((rows, columns), bool)
    mask = within_lens(np.ones((rows, columns), bool) if mask is None else mask, camera) if has_lens(camera) else mask

    is_scene = limit_scenes and isinstance(camera, Orthographic) and _has_edge_on_areas(normals, mask)
    if is_scene:
        warn(
            "Large areas are seen edge-on, as floors and walls are in a photograph, so their slopes were limited",
            Option("fov", 60),
            "gives the true shape",
        )

    def convert(top: int, bottom: int) -> int:
        with np.errstate(all="ignore"):
            band = np.moveaxis(normals[top:bottom], -1, 0)
            x, y, z = np.ascontiguousarray(band, np.result_type(band, np.float32))
            length = np.sqrt(x * x + y * y + z * z)
            usable = (length > 0) & (length < np.inf)
            if mask is not None:
                usable &= mask[top:bottom]
            x, y, toward = rays(camera, np.arange(columns), np.arange(top, bottom)[:, None], x.dtype).tilts(x, y, z)
            if is_scene:
                toward = np.maximum(toward, _STEEPEST_IN_SCENE * length)
            # A normal that faces away describes the same plane as its opposite.
            scale = np.where(toward > 0, 1 / length, -1 / length)
            for target, source in zip(tilts, (x, y, toward), strict=True):
                np.multiply(source, scale, out=target[top:bottom], casting="same_kind")
                if not usable.all():
                    target[top:bottom][~usable] = 0
            is_past_edge[top:bottom] = usable & (toward <= 0) & (toward > -_PAST_EDGE * length)
        valid[top:bottom] = usable
        return int(np.count_nonzero(usable & (toward < 0)))

    facing_away = sum(map_spans(convert, rows, BAND_PIXELS // columns))
    if not valid.any():
        cause = "mask is empty" if mask is not None and not mask.any() else "normals has no finite, non-zero vector"
        raise InputError(f"{cause}, so there is nothing to integrate; check the mask and the normals")
    if facing_away > 0.9 * np.count_nonzero(valid):
        warn(
            "Normals face away from the camera and were reversed; if they are y-up and z-toward-viewer, "
            "negate y and z first, or use decode_normal_map"
        )
    elif facing_away < 0.2 * np.count_nonzero(valid) and is_past_edge.any() and not valid.all():
        _blunt_rim(tilts, valid, is_past_edge)
    return tilts, valid


def _blunt_rim(tilts: Tilts, valid: Array, is_past_edge: Array) -> None:
    """An estimator's normals reach the edge before the outline does. There, their slopes say no more than "steep"."""
    is_past_edge &= ~scipy.ndimage.minimum_filter(valid, 2 * _RIM + 1)
    for tilt in (tilts.u, tilts.v):
        tilt[is_past_edge] *= -1
    tilts.facing[is_past_edge] = 0
    is_blunted = scipy.ndimage.maximum_filter(is_past_edge, 2 * _RIM + 1) & valid
    np.maximum(tilts.facing, _STEEPEST_AT_RIM, out=tilts.facing, where=is_blunted)


def _has_edge_on_areas(normals: Array, mask: Array | None) -> bool:
    """No parallel view can show an area that faces sideways, but a perspective one can."""
    stride = max(normals.shape[:2]) // 80 + 1
    sample = normals[::stride, ::stride].astype(float)
    with np.errstate(all="ignore"):
        toward = -sample[..., 2] / np.linalg.norm(sample, axis=2)
    toward[~mask[::stride, ::stride] if mask is not None else False] = np.nan
    area = (toward < EDGE_ON) & (toward > -0.5)
    for _ in range(2):
        area = (area[:-3] & area[1:-2] & area[2:-1] & area[3:]).T
    return bool(np.count_nonzero(area) > max(0.002 * np.count_nonzero(toward == toward), 4))


def mean_normal_step(tilt_sum: Array, facing_sum: Array) -> Array:
    """The step in h between two pixels, from their summed normals: exact on a circle, bounded if one grazes."""
    return tilt_sum * facing_sum / np.maximum(facing_sum**2, EDGE_ON**2)


def depth_from_heights(heights: Array, camera: Camera) -> Array:
    scaled = heights * footprint(camera)
    return np.exp(np.clip(scaled, -80, 80)) if is_central(camera) else scaled


def heights_from_depth(depth: Array, camera: Camera) -> Array:
    return (np.log(depth) if is_central(camera) else depth) / footprint(camera)


def normalised_depth(heights: Array, camera: Camera, island_mean: Callable[[Array], Array]) -> Array:
    """Depth whose mean on each island is 0 (orthographic) or 1 (perspective)."""
    depth = depth_from_heights(heights - island_mean(heights), camera)
    if is_central(camera):
        depth /= island_mean(depth)
    return depth
