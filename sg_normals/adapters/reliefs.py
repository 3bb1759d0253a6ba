"""Bas-reliefs with the outline that is to be printed, from a normal map or from a render's passes."""

from typing import NamedTuple

import numpy as np
import scipy

from ..encoding.renders import PosedCamera, covered_pixels
from ..geometry.cameras import Orthographic
from ..geometry.ray_camera import RayCamera
from ..meshing.surface import Surface
from ..relief.api import relief_from_normals
from ..support.choices import PriorKind
from ..support.notices import note
from ..support.progress import ProgressCallback
from ..support.validation import Array

# A cut-out is a plaque of its own, such as a coin, if it fills this share of its convex hull.
_CONVEX = 0.985
# A round ground is this many times as wide as the figure on it.
_ROUND_MARGIN = 1.1
# In perspective a visible surface may face away from the view's axis. It is taken to face it by this cosine.
_LEAST_FACING = 0.02


class ReliefSource(NamedTuple):
    """(H, W, 3) normals in the camera's frame, NaN on the ground, and the same view's depth, if that is known."""

    normals: Array
    coverage: Array | None = None
    prior: Array | None = None
    prior_kind: PriorKind | None = None
    tileable: bool = False


class ReliefChoice(NamedTuple):
    """`width` is the whole picture's, or a round relief's diameter. A `ground` of None follows the figure's outline."""

    width: float
    height: float
    detail: float
    invert: bool
    ground: bool | None
    is_round: bool


class Relief(NamedTuple):
    """The `surface` starts at the pixel `corner`, a (row, column) of the picture."""

    surface: Surface
    corner: tuple[int, int] = (0, 0)


def source_from_passes(normals: Array, depth: Array | None, mask: Array | None, view: PosedCamera) -> ReliefSource:
    """From world-space passes."""
    covered = covered_pixels(normals, depth) & (True if mask is None else mask)
    seen = view.normals_from_world(normals)
    if isinstance(view.camera, RayCamera):
        # A wide view has no one direction, so each normal is taken as its own ray sees it.
        a, b, facing = view.camera.beams.tilts(*np.moveaxis(seen, 2, 0))
        seen = np.dstack([a, b, -facing])
    seen[..., 2] = np.minimum(seen[..., 2], -_LEAST_FACING)
    seen[~covered] = np.nan
    if depth is None:
        return ReliefSource(seen)
    return ReliefSource(seen, prior=np.where(covered, depth, np.nan), prior_kind="metric")


def shaped_relief(source: ReliefSource, choice: ReliefChoice, progress: ProgressCallback | None) -> Relief:
    depth = relief_from_normals(
        source.normals,
        height=choice.height,
        detail=choice.detail,
        prior=source.prior,
        prior_kind=source.prior_kind,
        invert=choice.invert,
        tileable=source.tileable,
        progress=progress,
    ).depth
    figure = np.isfinite(source.normals[..., 0])
    if choice.is_round:
        return _on_disc(depth, figure, choice.width)
    camera = Orthographic(choice.width / depth.shape[1])
    # A mould needs the ground as its wall.
    if choice.ground is None and not choice.invert and _is_plaque(figure):
        note("The relief is cut out along the picture's outline", "ground")
    elif choice.ground is not False:
        return Relief(Surface(depth, camera))
    return Relief(Surface(np.where(figure, depth, np.nan), camera, coverage=source.coverage))


def _is_plaque(figure: Array) -> bool:
    rows = np.flatnonzero(figure.any(axis=1))
    if figure.all() or len(rows) < 8:
        return False
    first, last = figure[rows].argmax(axis=1), figure.shape[1] - figure[rows, ::-1].argmax(axis=1)
    hull = scipy.spatial.ConvexHull(np.c_[np.r_[rows, rows], np.r_[first + 0.25, last - 0.25]])
    return bool(np.count_nonzero(figure) > _CONVEX * hull.volume)


def _on_disc(depth: Array, figure: Array, diameter: float) -> Relief:
    """A disc around the figure, or the largest within the picture if the figure runs out of that."""
    if figure[[0, -1]].any() or figure[:, [0, -1]].any():
        side = min(figure.shape)
        top, left = ((each - side) // 2 for each in figure.shape)
    else:
        places = np.argwhere(figure & ~scipy.ndimage.binary_erosion(figure))
        start = (places.min(axis=0) + places.max(axis=0)) / 2
        least = scipy.optimize.minimize(lambda at: np.hypot(*(places - at).T).max(), start, method="Nelder-Mead")
        side = int(2 * _ROUND_MARGIN * least.fun) + 4
        top, left = (round(each - (side - 1) / 2) for each in least.x)
    steps = np.arange(side)
    window = depth[np.ix_((top + steps).clip(0, depth.shape[0] - 1), (left + steps).clip(0, depth.shape[1] - 1))]
    # A pixel is left around the disc, so that its outline can lie between pixels.
    radius = side / 2 - 1
    coverage = (radius + 0.5 - np.hypot(*np.meshgrid(steps - (side - 1) / 2, steps - (side - 1) / 2))).clip(0, 1)
    disc = Surface(np.where(coverage >= 0.5, window, np.nan), Orthographic(diameter / radius / 2), coverage=coverage)
    return Relief(disc, (top, left))
