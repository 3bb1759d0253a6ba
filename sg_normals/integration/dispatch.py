"""From checked normals to a surface, by the solver that suits them."""

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.cameras import Camera
from ..meshing.surface import Surface
from ..savgol.neighbours import label_islands
from ..savgol.rows import SlopeRows
from ..support.notices import warn
from ..support.progress import Progress
from ..support.validation import Array
from .graph import Islands
from .jumps.check import JumpCheck
from .masked import solve_masked
from .priors.anchor import Prior
from .priors.input import checked_prior
from .solvers.rectangle import solve_rectangle, suits_rectangle
from .terms import Method
from .tilts import Tilts, normalised_depth, tilts_from_normals


class SurfaceSolver:
    """Solves once. `valid` is the (H, W) pixels that have a usable normal."""

    def __init__(self, normals: Array, camera: Camera, mask: Array | None, method: Method) -> None:
        self._camera, self._method = camera, method
        self._tilts, self.valid = tilts_from_normals(normals, camera, mask)

    def checked_prior(self, prior: ArrayLike | None, weight: ArrayLike | None, kind: str) -> Prior | None:
        return checked_prior(prior, weight, kind, self._camera, self._tilts, self.valid)

    def solve(self, progress: Progress, *, prior: Prior | None = None, rows: SlopeRows | None = None) -> Surface:
        method, camera, valid = self._method, self._camera, self.valid
        is_plain = prior is None and rows is None and not method.jumps and not method.savgol
        _warn_of_idle_kernel(method)
        check = None if method.jumps or method.tileable else JumpCheck(self._tilts, valid)
        if is_plain and suits_rectangle(valid):
            heights = solve_rectangle(self._taken_tilts(), valid, method.smoothing, method.tileable, progress)
            depth = _rectangle_depth(heights, valid, camera)
            cuts = None
        else:
            depth, cuts = solve_masked(self._taken_tilts(), valid, camera, method, progress, rows, prior)
        if check is not None:
            check.note_jumps(depth, camera)
        progress(1)
        return Surface(depth, camera, cuts=cuts, order=method.smoothing.order, size=method.smoothing.size)

    def _taken_tilts(self) -> Tilts:
        """Their memory is freed as soon as the solver is done with them."""
        return vars(self).pop("_tilts")


def _warn_of_idle_kernel(method: Method) -> None:
    order, size, smoothness = method.smoothing
    is_idle = not smoothness and not method.savgol
    if is_idle and (order, size) != (Surface.order, Surface.size):
        text = "In this mode, order and size have no effect on the depth, only on the surface's normals"
        warn(text, "smoothness", "above 0 applies the kernel to the depth too")


def _rectangle_depth(heights: Array, valid: Array, camera: Camera) -> Array:
    if valid.all():
        return normalised_depth(heights, camera, lambda values: np.asarray(values.mean(dtype=float)))
    depth = np.full(valid.shape, np.nan)
    depth[valid] = normalised_depth(heights[valid], camera, Islands(label_islands(valid)[valid] - 1).mean)
    return depth
