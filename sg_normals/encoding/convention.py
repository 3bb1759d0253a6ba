"""Which way a map's red and green point."""

from typing import NamedTuple

import numpy as np
import scipy

from ..support.validation import Array, one_of
from .integrability import integrability
from .pixels import sparse_sample

# The sign of each image channel in the library's frame.
SIGNS = {"opengl": (1, -1, -1), "directx": (1, 1, -1), "red-left": (-1, -1, -1), "camera": (1, 1, 1)}
TITLES = {
    "opengl": "OpenGL (green up)",
    "directx": "DirectX (green down)",
    "red-left": "red left and green up",
    "camera": "camera frame (y down, z forward)",
}
# The mean outward component of the normals that marks an outline as a silhouette.
_OUTWARD = 0.2
# A texture's sides are level on average. A photograph's are tilted by at least this.
_TILTED_SIDE = 0.2
# The share of a photograph's lower half that makes a floor.
_FLOOR_SHARE = 0.15
# A change of the normal between neighbours that is an occluding contour.
_CONTOUR = 0.5


class Verdict(NamedTuple):
    convention: str
    basis: str
    doubt: str = ""


def checked_convention(convention: str, *, allow_auto: bool) -> str:
    return one_of(str(convention).replace("_", "-"), "convention", ["auto"] * allow_auto + list(SIGNS))


def detect_convention(normals: Array) -> Verdict:
    """`normals` are the map read as OpenGL.

    Integrability tells whether one channel is reversed, but not which: DirectX and red-left give the same surface,
    inside out. Normals point outward at a silhouette, and that does tell.
    """
    evidence, small = integrability(normals), sparse_sample(normals, 300_000)
    outward = _at_silhouette(small)
    if evidence > 1:
        return Verdict("opengl", "detected")
    if outward[0] * outward[1] < 0 and np.abs(outward).min() > _OUTWARD:
        return Verdict("directx" if outward[0] > 0 else "red-left", "detected")
    if evidence >= -1:
        return Verdict("opengl", "assumed")
    if _is_scene(small) and _green_is_up(small):
        return Verdict("red-left", "detected", "if the surface is inside out, it is directx")
    return Verdict("directx", "detected", "if the surface is inside out, it is red-left, as from DSINE or ControlNet")


def _at_silhouette(normals: Array) -> Array:
    """For x and for y, how far the normals on the outline point outward."""
    inside = np.isfinite(normals[..., 0])
    if inside.all():
        return np.zeros(2)
    blurred = scipy.ndimage.uniform_filter(inside.astype(np.float32), 5)
    outward = -np.array([scipy.ndimage.sobel(blurred, axis)[inside] for axis in (1, 0)])
    return np.einsum("kn,nk->k", outward, normals[inside][:, :2]) / (np.abs(outward).sum(axis=1) + 10)


def _is_scene(normals: Array) -> bool:
    sides = normals[0], normals[-1], normals[:, 0], normals[:, -1]
    return sum(bool(np.hypot(*np.nan_to_num(side[:, :2]).mean(axis=0)) > _TILTED_SIDE) for side in sides) >= 2


def _green_is_up(normals: Array) -> bool:
    """A floor faces up. Without one: at a contour, the steeper side is in front and faces the other."""
    lower = normals[len(normals) // 2 :, :, 1]
    if abs(floor := np.mean(lower < -0.8) - np.mean(lower > 0.8)) > _FLOOR_SHARE:
        return bool(floor > 0)
    votes = []
    for lines, sign in ((normals[..., 1], 1), (normals[..., 0].T, -1)):
        contour = np.abs(lines[:-3] - lines[3:]) > _CONTOUR
        before, after = lines[:-3][contour], lines[3:][contour]
        votes.append(sign * np.where(np.abs(before) > np.abs(after), before, -after).sum() / (len(before) + 20))
    return bool(np.mean(votes) > _OUTWARD)
