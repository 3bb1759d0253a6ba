"""What a map's own pixels say of which way its red and green point.

Normals are read as OpenGL. Each cue is positive if that is right for its axis, and changes sign with that channel.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..support.pixels import border_of, sparse_sample
from ..support.validation import Array
from .integrability import integrability_scores

# Large areas of a photograph are tilted by more than this, and those of a texture by less.
_TILTED = 0.1
# How many such areas lie along each side of the map.
_AREAS = 6
# A normal within this of the view direction is level, as a drawing's ground and rim are.
_LEVEL = 0.012
# A photograph never has this share of level normals.
_LEVEL_SHARE = 0.2
# Along outlines, normals bend over this many times as much as they typically do.
_OUTLINED = 3.5
# The lengths, in pixels of the sample, over which bending is taken.
_SPANS = (1, 3, 9)
# A change of the normal that is an occluding contour.
_CONTOUR = 0.5
# The tangent of half the field of view that a photograph is taken to have at most.
_WIDEST_VIEW = 0.7


class Cues(NamedTuple):
    """`agreement` (4,) is about the product of the axes' signs. `axes` (2, K) and `outward` (2,) are about each.

    `photograph` runs from 0 for a texture or an atlas to 1 for a view of things. `same_bend`, from -1 to 1, is
    whether both axes bend the same way, as in a bulge or a hollow, even in a bake that is no surface's gradient.
    """

    agreement: Array
    axes: Array
    outward: Array
    photograph: float
    same_bend: float

    def features(self, x: int, y: int) -> Array:
        """For the reading that multiplies x and y by these signs. Only a silhouette means the same in any map."""
        cues = np.concatenate([x * y * self.agreement, x * self.axes[0] + y * self.axes[1]])
        by_kind = np.concatenate([self.photograph * cues, (1 - self.photograph) * cues])
        return np.concatenate([[self.outward @ (x, y)], by_kind, [x * y * self.same_bend]])


def cues_of(normals: Array) -> Cues:
    small = sparse_sample(normals, 150_000)
    along_x = small[..., 0].T, small[..., 2].T
    along_y = small[..., 1], small[..., 2]
    axes = [
        [_contours(tilt), _in_view(tilt, z, max(small.shape)), *(_convexity(tilt, s) for s in _SPANS)]
        for tilt, z in (along_x, along_y)
    ]
    with_floors = np.array([[*axes[0], 0, 0], [*axes[1], _floor(small), -np.nanmean(small[..., 1])]])
    outward = np.array([_outward(tilt) for tilt, _ in (along_x, along_y)])
    scores = np.clip(integrability_scores(normals), -5, 5)
    # A score within 1 may be a bake's chance, so the part beyond has a weight of its own.
    agreement = np.arcsinh([*scores, *(scores - scores.clip(-1, 1))])
    same_bend = float(np.mean(np.prod(np.array(axes)[:, -len(_SPANS) :], axis=0)))
    return Cues(agreement, with_floors, outward, _photograph(small), same_bend)


def area_means(values: Array, count: int) -> Array:
    """(count * count, C) means of an (H, W, C) image over a grid of areas, leaving out those that are all NaN."""
    areas = [area for band in np.array_split(values, count) for area in np.array_split(band, count, axis=1)]
    return np.array([np.nanmean(area, axis=(0, 1)) for area in areas if np.isfinite(area).any()])


def _photograph(normals: Array) -> float:
    # In a tiny texture, an area is a single brick's edge.
    count = int(np.clip(min(normals.shape[:2]) // 16, 1, _AREAS))
    tilt = np.sqrt(np.mean(np.sum(area_means(normals[..., :2], count) ** 2, axis=1))) / _TILTED
    tilts = np.abs(normals[..., :2]).max(axis=2)
    level = max(np.mean(tilts < _LEVEL) / _LEVEL_SHARE, np.mean(border_of(tilts) < 4 * _LEVEL) / (2 * _LEVEL_SHARE))
    return float(tilt**4 / (1 + tilt**4) / (1 + level**4)) * _has_outlines(normals)


def _has_outlines(normals: Array) -> float:
    """From 0 to 1. Waves and noise bend alike everywhere, and things far more along their outlines."""
    bends = np.abs(normals[2:, 2:] - normals[:-2, :-2]).sum(axis=2)
    bends = bends[np.isfinite(bends)]
    if not len(bends):
        return 0.0
    typical, sharpest = np.percentile(bends, [50, 99])
    return float(1 - 1 / (1 + (sharpest / (_OUTLINED * typical + 1e-3)) ** 8))


def _outward(tilt: Array) -> float:
    """Normals point outward at a silhouette. Here and below, `tilt` is the component along the first axis."""
    inside = np.isfinite(tilt)
    if inside.all():
        return 0.0
    outward = -scipy.ndimage.sobel(scipy.ndimage.uniform_filter(inside.astype(np.float32), 5), 0)[inside]
    return float(outward @ tilt[inside] / (np.abs(outward).sum() + 10))


def _contours(tilt: Array) -> float:
    """At a contour, the steeper side is in front and faces the other."""
    contour = np.abs(tilt[:-3] - tilt[3:]) > _CONTOUR
    before = tilt[:-3][contour]
    after = tilt[3:][contour]
    return float(np.where(np.abs(before) > np.abs(after), before, -after).sum() / (len(before) + 100))


def _convexity(tilt: Array, span: int) -> float:
    """Things bulge over wide areas and meet in narrow creases, so gentle bending is mostly convex."""
    bend = (tilt[span:] - tilt[:-span]).ravel()
    bend = bend[np.isfinite(bend)]
    if len(bend) < 16:
        return 0.0
    gentle = np.tanh(bend / (np.abs(bend).mean() + 1e-3))
    return float(np.tanh(10 * gentle.sum() / (len(bend) + 1000)))


def _in_view(tilt: Array, z: Array, side: int) -> float:
    """A wall that runs along the view can be seen only if it faces the middle of the image."""
    rays = (np.arange(len(tilt))[:, None] - (len(tilt) - 1) / 2) * (2 * _WIDEST_VIEW / side)
    hidden, hidden_if_reversed = (np.nanmean((sign * tilt * rays + z).clip(0)) for sign in (1, -1))
    return float(np.tanh(100 * (hidden_if_reversed - hidden)))


def _floor(normals: Array) -> float:
    """A floor fills the lower half and faces up."""
    lower = normals[len(normals) // 2 :, :, 1]
    return float(np.tanh(5 * (np.mean(lower < -0.8) - np.mean(lower > 0.8))))
