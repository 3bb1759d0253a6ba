"""`normals_from_points`: checks the arguments, and picks the estimate and the source of the signs."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..kernels.fit import monomials
from ..support.limits import MAX_NEIGHBORS, MAX_POINTS, refuse_past
from ..support.notices import warn
from ..support.progress import Progress, ProgressCallback
from ..support.threads import keep_freed_memory, slices
from ..support.validation import MAX_ORDER, Array, finite_rows, numeric, whole_number


def normals_from_points(
    points: ArrayLike,
    *,
    viewpoint: ArrayLike | None = None,
    side: ArrayLike | None = None,
    up: ArrayLike | None = None,
    order: int | None = None,
    neighbors: int | None = None,
    progress: ProgressCallback | None = None,
) -> Array:
    """Oriented unit normals, as an (N, 3) float32 array.

    Parameters
    ----------
    points : (N, 3) array
        In any unit, with any offset. Points that are not finite get NaN normals, as do all points when fewer
        than two are distinct. On a line, the normal is some perpendicular.
    viewpoint : (3,) or (N, 3) array, optional
        Normals face it. Without it or `side`, a single scan faces its scanner, ground and roofs face up, a furnished
        room faces in, and a closed object faces out. What was assumed is logged.
    side : (N, 3) array, optional
        Rough normals, whose side is kept. Rows that are zero or not finite say nothing. A viewpoint overrules them.
    up : (3,) array, optional
        The way that the ground faces. Default +z.
    order : int, optional
        Degree of the polynomial fitted over the tangent plane. Default 2, or 4 where the cloud is clean and smooth.
    neighbors : int, optional
        Fit this many nearest points, the point included. By default the size is chosen from the data.
    progress : callable, optional
        Called with the fraction done. Returning False cancels.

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

    upward = numeric((0, 0, 1) if up is None else up, "up").astype(float)
    if upward.shape != (3,) or not 0 < np.linalg.norm(upward) < np.inf:
        raise InputError(f"up must be a finite, non-zero x, y, z, got {up!r}")

    if marked := np.count_nonzero(np.isfinite(cloud[~finite_rows(cloud)]).all(axis=1)):
        warn(f"{marked:,} points hold a value near the largest float, which marks missing data, and get no normal")
    report = Progress(progress)
    report(0)
    normals = _estimate(cloud, eye, rough, upward / np.linalg.norm(upward), order and degree, count, report)
    if eye is not None:
        _turn(normals, lambda part: (eye if eye.ndim == 1 else eye[part]) - cloud[part])
    elif rough is not None:
        _turn(normals, lambda part: rough[part])
    report(1)
    return normals


def _turn(normals: Array, toward: Callable[[slice], Array]) -> None:
    """Flip, in place, the normals that face away from `toward`. That is asked in pieces, to spare memory."""
    with np.errstate(all="ignore"):
        for part in slices(len(normals), 1 << 16):
            normals[part] *= np.where(np.einsum("ij,ij->i", normals[part], toward(part)) < 0, -1, 1)[:, None]


def _estimate(
    cloud: Array,
    eye: Array | None,
    rough: Array | None,
    up: Array,
    order: int | None,
    count: int | None,
    progress: Progress,
) -> Array:
    """Normals with their signs, unless `eye` or `rough` will give every sign."""
    from . import scales, sides
    from .tree import build

    keep_freed_memory()
    tree, source, origin = build(np.require(cloud, float, ["C", "W"]))
    if tree.points.shape[1] < 2:
        return np.full(cloud.shape, np.nan, np.float32)
    known = None if rough is None else np.asarray(np.isfinite(rough).all(axis=1) & rough.any(axis=1))
    needs_signs = eye is None and (known is None or not known[source >= 0].all())
    normals = (
        None if count is None else scales.fixed(tree, order or 2, count, progress.stage(0.1, 0.4 if needs_signs else 1))
    )
    if normals is None or needs_signs:
        surface = scales.estimate(
            tree, (order or 2) if normals is None else 2, progress.stage(0.1 if normals is None else 0.4, 0.8)
        )
        if order is None and count is None:
            scales.refine(tree, surface, progress.stage(0.8, 0.9))
        signed = surface.normals
        if needs_signs:
            pull = None
            if rough is not None and known is not None and (rows := known & (source >= 0)).any():
                pull = np.zeros(len(signed), np.float32)
                pull[source[rows]] = np.sign(np.einsum("ij,ij->i", signed[source[rows]], rough[rows]))
            signed *= sides.signs_for(tree, surface, up, origin, pull)[:, None]
        del surface
        if normals is not None:
            normals[np.einsum("ij,ij->i", normals, signed) < 0] *= -1
        normals = signed if normals is None else normals
    result = normals.take(source, axis=0)
    result[source < 0] = np.nan
    return result
