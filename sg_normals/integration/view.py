"""Choosing between a parallel view and perspective, for a map that came with no camera.

A room or a street fills the frame, and shows wide, flat areas at a steep angle. No texture does, and a cut-out object
gains nothing from perspective. A parallel render may have such areas too, but its creases then fit that view better.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..geometry.cameras import Camera, Orthographic, Pinhole, rays
from ..support.choices import PriorKind
from ..support.notices import Option, note
from ..support.validation import Array
from .priors.input import kind_from_normals
from .tilts import GRAZING

# In degrees across the longer side. The exact angle cannot be told from normals.
USUAL_FOV = 60.0
# The map is sampled to about this many pixels along its longer side.
_SIDE = 160
# An area is flat if its normals' mean over so many samples a side has this length.
_AREA = 9
_FLAT = 0.98
# It is steep below the first cosine to the camera's axis, and edge-on below the second.
_STEEP = 0.6
_EDGE_ON = 0.04
# The shares of the map that must be steep, or edge-on.
_STEEP_SHARE = 0.04
_EDGE_ON_SHARE = 0.01
# This share of the map must be steep in one direction, within that cosine.
_PLANE_SHARE = 0.025
_ONE_WAY = 0.99
# A floor leaves some of the map to what stands on it.
_MOST_FLOOR = 0.8
# The share of the frame's border that a scene reaches.
_FILLED = 0.4
# A crease changes the slope by this much a sample, and fits a camera if its direction is right within this sine.
_CREASE = 0.03
_FITTING = 0.04
# The parallel view stays if it fits this many times as much crease, or nearly all of it.
_CLEARLY_MORE = 1.4
_NEARLY_ALL = 0.8


def inferred_view(
    normals: Array, mask: Array | None, prior: ArrayLike | None, kind: PriorKind
) -> tuple[Camera, PriorKind]:
    """The camera of (H, W, 3) normals, and their prior's kind if that had to be found. A metric one is in pixels."""
    if not shows_scene(normals, mask):
        return Orthographic(), kind
    camera = usual_camera(normals.shape)
    if prior is not None and kind == "auto":
        kind = kind_from_normals(prior, normals, camera)
    if kind == "metric" and prior is not None:
        return Orthographic(), kind
    note(f"The map shows a room or a landscape, so a view of {USUAL_FOV:g} degrees is assumed", Option("fov"))
    return camera, kind


def shows_scene(normals: Array, mask: Array | None) -> bool:
    """For (H, W, 3) normals of any length."""
    stride = max(normals.shape[:2]) // _SIDE + 1
    sample = normals[::stride, ::stride].astype(float)
    with np.errstate(all="ignore"):
        sample /= np.linalg.norm(sample, axis=2, keepdims=True)
    valid = np.isfinite(sample).all(axis=2) & (True if mask is None else mask[::stride, ::stride])
    sample[~valid] = 0
    return min(valid.shape) >= 2 * _AREA and _is_scene(sample, valid)


def usual_camera(shape: tuple[int, ...]) -> Pinhole:
    focal = max(shape[:2]) / 2 / np.tan(np.radians(USUAL_FOV / 2))
    return Pinhole(float(focal), float(focal), (shape[1] - 1) / 2, (shape[0] - 1) / 2)


def _is_scene(normals: Array, valid: Array) -> bool:
    if np.concatenate([valid[0], valid[-1], valid[:, 0], valid[:, -1]]).mean() < _FILLED:
        return False
    means = scipy.ndimage.uniform_filter(normals, (_AREA, _AREA, 1))
    is_flat = np.linalg.norm(means, axis=2) > _FLAT
    is_steep = is_flat & (np.abs(means[..., 2]) < _STEEP)
    if is_steep.mean() < _STEEP_SHARE or is_steep.mean() * _share_in_one_plane(means[is_steep]) < _PLANE_SHARE:
        return False
    if np.mean(is_flat & (np.abs(means[..., 2]) < _EDGE_ON)) > _EDGE_ON_SHARE:
        return True
    parallel, perspective = (
        _fitting_share(normals, valid, each) for each in (Orthographic(), usual_camera(valid.shape))
    )
    # Where both fit, a floor that grazes would be many times as long as the picture is wide.
    if perspective > _NEARLY_ALL and _STEEP_SHARE < np.mean(is_flat & (np.abs(means[..., 2]) < GRAZING)) < _MOST_FLOOR:
        return True
    return parallel < min(_CLEARLY_MORE * perspective, _NEARLY_ALL)


def _share_in_one_plane(normals: Array) -> float:
    """The largest share of these (N, 3) normals that point one way, as a floor's do and a hill's do not."""
    sample = normals[:: len(normals) // 500 + 1]
    sample = sample / np.linalg.norm(sample, axis=1, keepdims=True)
    return float(np.mean(sample @ sample.T > _ONE_WAY, axis=1).max())


def _fitting_share(normals: Array, valid: Array, camera: Camera) -> float:
    """The share of the creases and bends along which the slopes have no curl, as on any real surface."""
    rows, columns = valid.shape
    *tilts, facing = rays(camera, np.arange(columns), np.arange(rows)[:, None]).tilts(*np.moveaxis(normals, 2, 0))
    slopes = np.array(tilts) / np.copysign(np.maximum(np.abs(facing), _EDGE_ON), facing)
    across, down = (scipy.ndimage.gaussian_filter(slopes, (0, 2, 2), order) for order in ((0, 0, 1), (0, 1, 0)))
    change = np.sqrt(np.sum(across**2 + down**2, axis=0))
    is_bent = (change > _CREASE) & scipy.ndimage.minimum_filter(valid, _AREA)
    if not is_bent.any():
        return 1.0
    return float(np.mean((np.abs(down[0] - across[1]) < _FITTING * change)[is_bent]))
