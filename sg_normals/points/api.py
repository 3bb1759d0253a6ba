"""`normals_from_points`: checks the arguments, and reduces the cloud to distinct finite points."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..errors import InputError
from ..kernels.fit import monomials
from ..support.limits import MAX_NEIGHBORS, MAX_POINTS, refuse_past
from ..support.validation import MAX_ORDER, Array, numeric, whole_number


def normals_from_points(
    points: ArrayLike,
    *,
    viewpoint: ArrayLike | None = None,
    side: ArrayLike | None = None,
    order: int | None = None,
    neighbors: int | None = None,
) -> Array:
    """Oriented unit normals, as an (N, 3) float32 array.

    Parameters
    ----------
    points : (N, 3) array
        In any unit, with any offset. Points that are not finite get NaN normals, as do all points when fewer
        than two are distinct. On a line, the normal is some perpendicular.
    viewpoint : (3,) or (N, 3) array, optional
        Normals face it. Without it they are consistent within each separate part, and outward where it is closed.
    side : (N, 3) array, optional
        Rough normals, whose side is kept. Rows that are zero or not finite say nothing. A viewpoint overrules them.
    order : int, optional
        Degree of the polynomial fitted over the tangent plane. Default 2.
    neighbors : int, optional
        Fit this many nearest points, the point included. By default the size is chosen from the data.

    Examples
    --------
    >>> floor = np.random.default_rng(0).random((50, 3)) * [1, 1, 0]
    >>> bool(np.allclose(normals_from_points(floor, viewpoint=[0, 0, -1]), [0, 0, -1]))
    True
    """
    cloud = numeric(points, "points")
    if cloud.shape != (0,) and (cloud.ndim != 2 or cloud.shape[1] != 3):
        raise InputError(f"points must have shape (N, 3), got {cloud.shape}; give one x, y, z row a point")
    cloud = cloud.reshape(-1, 3)
    refuse_past(MAX_POINTS, len(cloud), "points", "split the cloud into tiles")
    eye = None if viewpoint is None else numeric(viewpoint, "viewpoint").astype(float)
    if eye is not None and (eye.shape not in ((3,), cloud.shape) or not np.isfinite(eye).all()):
        raise InputError(f"viewpoint must be a finite x, y, z, or one for each point, got shape {eye.shape}")
    rough = None if side is None else numeric(side, "side")
    if rough is not None and rough.shape != cloud.shape:
        raise InputError(f"side must have the points' shape, {cloud.shape}, got {rough.shape}; give one vector a point")
    degree = 2 if order is None else whole_number(order, "order", 1, MAX_ORDER)
    count = None if neighbors is None else whole_number(neighbors, "neighbors", 3, MAX_NEIGHBORS)
    terms = len(monomials(degree))
    if order is not None and count is not None and count < terms:
        raise InputError(f"order {order} needs at least {terms} neighbors, got {count}; raise neighbors or lower order")

    normals, finite = np.full(cloud.shape, np.nan, np.float32), np.isfinite(cloud).all(axis=1)
    distinct, source = _distinct(cloud[finite].astype(float, copy=False))
    if len(distinct) < 2:
        return normals
    from .orientation import orient
    from .scales import estimate

    surface = estimate(distinct, degree, count)
    normals[finite] = (orient(distinct, surface) if eye is None else surface.normals)[source]
    if (toward := rough if eye is None else eye - cloud) is not None:
        with np.errstate(invalid="ignore"):
            normals[np.einsum("ij,ij->i", normals, toward) < 0] *= -1
    return normals


def _distinct(points: Array) -> tuple[Array, Array]:
    """Distinct points near the origin, in k-d tree order so that memory and space agree, and each input's row."""
    if len(points) == 0:
        return points, np.empty(0, np.intp)
    ranked = np.lexsort(points.T)
    points = points[ranked]
    new = np.concatenate([[True], (points[1:] != points[:-1]).any(axis=1)])
    points = points[new]
    points -= np.median(points[:: len(points) // 10_000 + 1], axis=0)
    # A power of two changes no digit, and keeps squared lengths within float32.
    points *= 2.0 ** -np.frexp(np.median(np.abs(points[:: len(points) // 10_000 + 1]).max(axis=1)))[1]
    coherent = scipy.spatial.cKDTree(points, leafsize=4).indices
    place, source = np.empty(len(points), np.intp), np.empty(len(ranked), np.intp)
    place[coherent] = np.arange(len(points))
    source[ranked] = place[np.cumsum(new) - 1]
    return points[coherent], source
