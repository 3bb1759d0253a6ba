"""OpenCV's lens models, and their inverses. Coordinates are on the plane z = 1."""

import numpy as np

from ..support.validation import Array

_MOST_STEPS = 40
_TOLERANCE = 1e-11
_FISHEYE_ROUNDS = 6


def distort(terms: tuple[float, ...], x: Array, y: Array) -> tuple[Array, ...]:
    """The distorted x and y, and their Jacobian's xx, xy, yx and yy, for the rational and thin prism terms."""
    k1, k2, p1, p2, k3, k4, k5, k6, s1, s2, s3, s4 = (*terms, *[0] * 8)[:12]
    r2 = x * x + y * y
    below = 1 + r2 * (k4 + r2 * (k5 + r2 * k6))
    gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / below
    growth = 2 * (k1 + r2 * (2 * k2 + 3 * k3 * r2) - gain * (k4 + r2 * (2 * k5 + 3 * k6 * r2))) / below
    prism_x, prism_y = 2 * s1 + 4 * s2 * r2, 2 * s3 + 4 * s4 * r2
    shear = growth * x * y + 2 * p1 * x + 2 * p2 * y
    return (
        x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x) + r2 * (s1 + s2 * r2),
        y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y) + r2 * (s3 + s4 * r2),
        gain + growth * x * x + 2 * p1 * y + (6 * p2 + prism_x) * x,
        shear + prism_x * y,
        shear + prism_y * x,
        gain + growth * y * y + (6 * p1 + prism_y) * y + 2 * p2 * x,
    )


def undistort(terms: tuple[float, ...], seen_x: Array, seen_y: Array) -> Array:
    """x, y and the inverse Jacobian's xx, xy, yx and yy, stacked. NaN where the lens shows no ray.

    Newton's method starts from a table of the radial part, which keeps it on the branch through the centre.
    """
    shape = np.broadcast_shapes(np.shape(seen_x), np.shape(seen_y))
    seen_x, seen_y = (np.broadcast_to(each, shape).ravel().astype(float) for each in (seen_x, seen_y))
    result = np.full((6, len(seen_x)), np.nan)
    left = np.arange(len(seen_x))
    with np.errstate(all="ignore"):
        radii = np.tan(np.linspace(1e-9, 1.5, 2048))
        seen, _, rising, *_ = distort((*terms[:2], 0, 0, *terms[4:8]), radii, 0 * radii)
        usable = np.logical_and.accumulate((rising > 0) & (np.diff(seen, prepend=0) > 0))
        scale = np.interp(np.hypot(seen_x, seen_y), seen[usable], (radii / seen)[usable], right=np.nan)
        x, y = seen_x * scale, seen_y * scale
        for _ in range(_MOST_STEPS):
            at_x, at_y, xx, xy, yx, yy = distort(terms, x, y)
            determinant = xx * yy - xy * yx
            off_x = at_x - seen_x[left]
            off_y = at_y - seen_y[left]
            xx, xy, yx, yy = yy / determinant, -xy / determinant, -yx / determinant, xx / determinant
            x, y = x - xx * off_x - xy * off_y, y - yx * off_x - yy * off_y
            done = (np.abs(off_x) + np.abs(off_y) < _TOLERANCE) & (determinant > 0)
            result[:, left[done]] = [each[done] for each in (x, y, xx, xy, yx, yy)]
            going = ~done & (determinant > 0)
            x, y, left = x[going], y[going], left[going]
            if not len(left):
                break
    return result.reshape(6, *shape)


def fisheye_rays(terms: Array, seen_x: Array, seen_y: Array) -> Array:
    """(..., 3) unit rays, and NaN past the lens's rim. `terms` are k1, k2, k3, k4, p1, p2, sx1 and sy1.

    A ray at the angle t from the axis is seen at the radius t (1 + k1 t^2 + k2 t^4 + ...). The other terms add a
    small shift, which is taken off in rounds.
    """
    angles = np.linspace(0, np.pi, 1 << 15)
    radii = angles * np.polynomial.polynomial.polyval(angles**2, np.append(1, terms[:4]))
    rising = np.logical_and.accumulate(np.diff(radii, prepend=-1) > 0)
    p1, p2, sx1, sy1 = terms[4:]
    x, y = seen_x, seen_y
    for _ in range(_FISHEYE_ROUNDS if terms[4:].any() else 1):
        radius = np.maximum(np.hypot(x, y), 1e-12)
        angle = np.interp(radius, radii[rising], angles[rising], right=np.nan)
        across, down = x / radius, y / radius
        if terms[4:].any():
            at_x, at_y = distort((0, 0, p1, p2, 0, 0, 0, 0, sx1, 0, sy1), angle * across, angle * down)[:2]
            x, y = seen_x - at_x + angle * across, seen_y - at_y + angle * down
    return np.stack([np.sin(angle) * across, np.sin(angle) * down, np.cos(angle)], axis=-1)


def untilt(tau_x: float, tau_y: float, x: Array, y: Array) -> tuple[Array, ...]:
    """Undo OpenCV's tilted sensor, which is a homography. Returns x, y, dx/dx, dx/dy, dy/dx and dy/dy."""
    about_x = np.array([[1, 0, 0], [0, np.cos(tau_x), np.sin(tau_x)], [0, -np.sin(tau_x), np.cos(tau_x)]])
    about_y = np.array([[np.cos(tau_y), 0, -np.sin(tau_y)], [0, 1, 0], [np.sin(tau_y), 0, np.cos(tau_y)]])
    turn = about_y @ about_x
    projection = np.array([[turn[2, 2], 0, -turn[0, 2]], [0, turn[2, 2], -turn[1, 2]], [0, 0, 1]])
    inverse = np.linalg.inv(projection @ turn)
    top_x, top_y, bottom = (row[0] * x + row[1] * y + row[2] for row in inverse)
    level = top_x / bottom, top_y / bottom
    slopes = ((inverse[row, column] - level[row] * inverse[2, column]) / bottom for row, column in np.ndindex(2, 2))
    return *level, *slopes
