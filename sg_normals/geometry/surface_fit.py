"""Everything that a fit gives."""

from dataclasses import dataclass

import numpy as np

from ..support.validation import Array, positive_number


@dataclass(frozen=True, eq=False)
class SurfaceFit:
    """The surface through noisy points. Arrays start with (H, W) for an image and (N,) for a cloud; missing is NaN.

    Attributes
    ----------
    normals : (..., 3) float32
        What `normals_from_depth` or `normals_from_points` returns.
    points : (..., 3) float64
        Denoised positions. A pixel's stays on its ray, and a loose point moves along its normal.
    curvatures : (..., 2) float32
        The principal curvatures, the larger first, in 1 / length. A ball whose normals face out has +1 / radius.
    directions : (..., 2, 3) float32
        Their unit directions, which have no sign of their own.
    error : (...) float32
        The normal's expected error in degrees. About half of the true errors are smaller.
    jumps : (...) bool
        The pixels on either side of a depth jump, and the flying pixels in between. All False for loose points.
    """

    normals: Array
    points: Array
    curvatures: Array
    directions: Array
    error: Array
    jumps: Array

    @classmethod
    def missing(cls, shape: tuple[int, ...]) -> "SurfaceFit":
        normals, curvatures, directions, error = (
            np.full(shape + each, np.nan, np.float32) for each in ((3,), (2,), (2, 3), ())
        )
        return cls(normals, normals.astype(float), curvatures, directions, error, np.zeros(shape, bool))

    def within(self, max_error: float | None) -> Array:
        """Which points have a normal, and an expected error of at most so many degrees."""
        limit = np.inf if max_error is None else positive_number(max_error, "max_error")
        return np.isfinite(self.normals[..., 0]) & ~(self.error > limit)
