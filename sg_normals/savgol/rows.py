"""Surface from normals: least-squares rows that ask both tangents to be perpendicular to the normal n.

With c = nx (u - cx) / fx + ny (v - cy) / fy + nz, they are

    orthographic    nz Du z = -nx pixel_size        nz Dv z = -ny pixel_size
    perspective     c Du z + (nx / fx) z = 0        c Dv z + (ny / fy) z = 0
    smoothness      weight (S - I) z = 0
    depth prior     omega z = omega z_prior         (diagonal, so the solver adds it)

Nothing is divided by nz, so grazing pixels do not dominate. In `SlopeRows`, uu and vv are -nz or -c.
"""

from typing import NamedTuple

import numpy as np

from ..support.validation import Array
from .stencil import Stencil


class Smoothing(NamedTuple):
    order: int
    size: int
    weight: float


class SlopeRows(NamedTuple):
    """Per pixel: uu h_u + uv h_v = target_u and vv h_v = target_v."""

    uu: Array
    uv: Array | None
    vv: Array
    target_u: Array
    target_v: Array


class KernelRows:
    """The published rows: Savitzky-Golay slopes, if there are `slopes`, and smoothness.

    With `depth`, they are the perspective rows, which are linear in depth. The unknown is then the change of that
    depth, in its own pixel footprints, which are `width` at depth 1.
    """

    def __init__(
        self,
        stencil: Stencil,
        smoothing: Smoothing,
        slopes: SlopeRows | None,
        depth: Array | None = None,
        width: float = 1,
    ) -> None:
        self.smoothing, self._stencil, self._width = smoothing, stencil, width
        self.depth = depth
        self._scale = None if depth is None else depth.astype(np.float32)
        self._skewed = slopes is not None and slopes.uv is not None
        self._coefficients = stencil.arrange([each for each in slopes or () if each is not None])

    def residual(self, heights: Array) -> Array:
        """A^T (b - A heights), in float64, since heights may be large."""
        z = heights if self.depth is None else self.depth * (1 / self._width + heights)
        result = self._stencil.normal_product(z, self._weigh_with_targets, self._coefficients)
        return -(result if self.depth is None else result * self.depth).astype(np.float32)

    def apply(self, change: Array) -> Array:
        """A^T A change."""
        if self._scale is None:
            return self._stencil.normal_product(change, self._weigh, self._coefficients)
        return self._scale * self._stencil.normal_product(self._scale * change, self._weigh, self._coefficients)

    def rim(self) -> tuple[Array, tuple[Array, Array, Array]]:
        """How hard the rim's one-sided kernels hold each pixel, and the edges that they make across gaps."""
        coefficients = self._coefficients[-1]
        gains = [coefficients[0] * min(self.smoothing.weight, 1)]
        if len(coefficients) > 1:
            gains += [coefficients[1], coefficients[-3]]
        stiffness = self._stencil.rim_diagonal(gains)
        (first, second, weights) = self._stencil.bridges(gains)
        if self._scale is not None:
            stiffness = stiffness * self._scale**2
            weights = weights * self._scale[first] ** 2
        return stiffness, (first, second, weights)

    def _weigh_with_targets(self, z: Array, fields: list[Array], coefficients: list[Array]) -> Array | None:
        return self._weigh(z, fields, coefficients, with_targets=True)

    def _weigh(
        self, z: Array, fields: list[Array], coefficients: list[Array], with_targets: bool = False
    ) -> Array | None:
        """Turn (S - I) z and the slopes into the forces on them, in place. Returns any force on z itself."""
        (rough, along_u, along_v) = fields
        used = coefficients[0]
        own = None
        rough *= used
        rough *= self.smoothing.weight**2
        if len(coefficients) == 1:
            along_u[:] = along_v[:] = 0
            return None
        uu, *_, vv, target_u, target_v = coefficients[1:]
        along_u *= uu
        if self._skewed:
            along_u += coefficients[2] * along_v
        along_v *= vv
        if self.depth is not None:
            # The perspective rows have no b: their targets multiply z.
            scaled = self._width * z
            along_u -= scaled * target_u
            along_v -= scaled * target_v
            own = -self._width * (along_u * target_u + along_v * target_v)
        elif with_targets:
            along_u -= target_u
            along_v -= target_v
        along_v *= vv
        if self._skewed:
            along_v += coefficients[2] * along_u
        along_u *= uu
        return own
