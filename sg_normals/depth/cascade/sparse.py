"""First slopes for pixels that have no neighbour along a row or a column, as in projected lidar."""

import numpy as np

from ...jit.compiled import inlined
from ...support.validation import Array

# A window is wide enough with this many other pixels in it.
_ENOUGH_PIXELS = 6
# From this radius on, those pixels may lie in a line.
_WIDE_RADIUS = 16
# The slope, in footprints a pixel, from which a neighbour is at first taken to lie across a jump.
_JUMP_SLOPE = 8.0
# Later fits halve a neighbour's weight where its slope is off by this share of 1 plus the plane's own.
_SLOPE_TOLERANCE = 0.3
_FITS = 4


@inlined
def is_sparse(heights: Array, v: int, u: int) -> bool:
    rows, columns = heights.shape
    has_across = (u > 0 and not np.isnan(heights[v, u - 1])) or (u + 1 < columns and not np.isnan(heights[v, u + 1]))
    has_down = (v > 0 and not np.isnan(heights[v - 1, u])) or (v + 1 < rows and not np.isnan(heights[v + 1, u]))
    return not (np.isnan(heights[v, u]) or (has_across and has_down))


@inlined
def _window_radius(heights: Array, v: int, u: int) -> int:
    """The least power of two whose square holds enough pixels, spread in both directions."""
    rows, columns = heights.shape
    radius = 2
    while radius < max(rows, columns):
        count = uu = uv = vv = 0
        for row in range(max(v - radius, 0), min(v + radius + 1, rows)):
            for column in range(max(u - radius, 0), min(u + radius + 1, columns)):
                if not np.isnan(heights[row, column]):
                    du, dv = column - u, row - v
                    count = count + 1
                    uu = uu + du * du
                    uv = uv + du * dv
                    vv = vv + dv * dv
        is_spread = float(uu) * vv - float(uv) * uv > float(radius * radius) * (uu + vv)
        if count > _ENOUGH_PIXELS and (is_spread or radius >= _WIDE_RADIUS):
            break
        radius *= 2
    return radius


@inlined
def sparse_slopes(heights: Array, v: int, u: int, footprint: float) -> tuple[float, float]:
    """The slopes of a plane through this pixel, by reweighted least squares. `heights` is NaN where missing."""
    rows, columns = heights.shape
    radius = _window_radius(heights, v, u)
    slope_u = slope_v = 0.0
    tolerance = _JUMP_SLOPE * footprint
    for _ in range(_FITS):
        uu = uv = vv = hu = hv = 0.0
        for row in range(max(v - radius, 0), min(v + radius + 1, rows)):
            for column in range(max(u - radius, 0), min(u + radius + 1, columns)):
                du = column - u
                dv = row - v
                rise = float(heights[row, column]) - float(heights[v, u])
                if not np.isnan(rise) and (du or dv):
                    misfit = (rise - slope_u * du - slope_v * dv) / tolerance
                    weight = (du * du + dv * dv) / (du * du + dv * dv + misfit * misfit) ** 2
                    uu, uv, vv = uu + weight * du * du, uv + weight * du * dv, vv + weight * dv * dv
                    hu, hv = hu + weight * rise * du, hv + weight * rise * dv
        # Across a line of pixels, or toward nothing but a jump, the slope is zero.
        ridge = 1e-5
        uu, vv = uu + ridge, vv + ridge
        slope_u, slope_v = (vv * hu - uv * hv) / (uu * vv - uv * uv), (uu * hv - uv * hu) / (uu * vv - uv * uv)
        tolerance = max(tolerance / 3, _SLOPE_TOLERANCE * (footprint + np.hypot(slope_u, slope_v)))
    return slope_u, slope_v
