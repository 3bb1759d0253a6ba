"""From checked normals to a surface, by the solver that suits them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.cameras import Camera
from ..meshing.surface import Surface
from ..savgol.neighbours import label_islands
from ..savgol.rows import SlopeRows
from ..savgol.stencil import bounding_box
from ..support.notices import Option, collected, note, warn
from ..support.progress import Progress
from ..support.validation import Array
from .graph import Islands, PixelGraph
from .jumps.check import JumpCheck
from .jumps.from_prior import screened
from .masked import solve_masked
from .misfit import typical_misfit
from .priors.anchor import Prior
from .priors.input import checked_prior
from .solvers.rectangle import solve_rectangle, suits_rectangle
from .terms import Method
from .tilts import Tilts, normalised_depth, tilts_from_normals

# Depth jumps are real if keeping them leaves less than this share of the misfit. Tears in generated cloth leave more.
_REAL_JUMPS = 0.55


class SurfaceSolver:
    """`valid` is the (H, W) pixels that have a usable normal."""

    def __init__(self, normals: Array, camera: Camera, mask: Array | None, method: Method) -> None:
        self._normals, self._camera, self._method = normals, camera, method
        tilts, self.valid = tilts_from_normals(normals, camera, mask)
        self._unused_tilts = [tilts]

    def checked_prior(self, prior: ArrayLike | None, weight: ArrayLike | None, kind: str) -> Prior | None:
        tilts, valid = self._unused_tilts[0], self.valid
        checked = checked_prior(prior, weight, kind, self._camera, tilts, valid)
        if checked is None or checked.is_blurred:
            return checked
        box = bounding_box(valid)
        return screened(PixelGraph(valid[box], tilts.within(valid)), checked, self._camera)

    def solve(self, progress: Progress, *, prior: Prior | None = None, rows: SlopeRows | None = None) -> Surface:
        _warn_of_idle_kernel(self._method)
        solve = partial(self._solve, prior=prior, rows=rows)
        if self._method.jumps is None:
            surface = self._inferring_jumps(solve, prior, progress)
        elif self._method.jumps:
            surface = self._seeking_jumps(solve, prior, progress)
        else:
            surface = solve(progress, jumps=False)
        progress(1)
        return surface

    def _inferring_jumps(self, solve: Callable[..., Surface], prior: Prior | None, progress: Progress) -> Surface:
        """Only a surface that looks stretched pays for the search."""
        check = JumpCheck(self._unused_tilts[0], self.valid)
        if prior is not None and prior.has_jumps:
            with_jumps = solve(progress, jumps=True)
        else:
            smooth = solve(progress.stage(0, 0.3), jumps=False)
            if not check.is_stretched(smooth.depth, self._camera):
                return smooth
            with_jumps = solve(progress.stage(0.3, 1), jumps=True)
            if not self._fits_better(with_jumps, smooth):
                return smooth
        note("Depth jumps were found and kept", Option("discontinuities", False))
        return replace(with_jumps, bridged=True)

    def _seeking_jumps(self, solve: Callable[..., Surface], prior: Prior | None, progress: Progress) -> Surface:
        """Inconsistent normals, such as an estimator's for cloth, tear where there is no jump."""
        with_jumps = solve(progress.stage(0, 0.85), jumps=True)
        assert with_jumps.cuts is not None
        if prior is not None or not with_jumps.cuts.any():
            return with_jumps
        smooth = solve(progress.stage(0.85, 1), jumps=False)
        if self._fits_better(with_jumps, smooth):
            return with_jumps
        note("No depth jumps were found")
        return replace(smooth, cuts=np.zeros_like(with_jumps.cuts))

    def _fits_better(self, with_jumps: Surface, smooth: Surface) -> bool:
        if with_jumps.cuts is None or not with_jumps.cuts.any():
            return False
        tilts = self._taken_tilts()
        return typical_misfit(with_jumps, tilts) <= _REAL_JUMPS * typical_misfit(smooth, tilts)

    def _solve(self, progress: Progress, *, jumps: bool, prior: Prior | None, rows: SlopeRows | None) -> Surface:
        method, camera, valid = self._method._replace(jumps=jumps), self._camera, self.valid
        if prior is None and rows is None and not jumps and not method.savgol and suits_rectangle(valid):
            heights = solve_rectangle(
                self._taken_tilts(), valid, method.smoothing, method.joined_borders(camera), progress
            )
            depth, cuts = _rectangle_depth(heights, valid, camera), None
        else:
            depth, cuts = solve_masked(self._taken_tilts(), valid, camera, method, progress, rows, prior)
        return Surface(depth, camera, cuts=cuts, order=method.smoothing.order, size=method.smoothing.size)

    def _taken_tilts(self) -> Tilts:
        """A solver overwrites them, and frees their memory early. So the next one gets new ones."""
        if self._unused_tilts:
            return self._unused_tilts.pop()
        with collected():
            return tilts_from_normals(self._normals, self._camera, self.valid)[0]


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
