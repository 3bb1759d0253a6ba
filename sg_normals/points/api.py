"""The functions for point clouds: checks the arguments, and takes the points as an image or loose."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..depth.api import DepthOptions, checked_kernel, measured_points, organised_frame
from ..depth.frames import DepthFrame, Kernel, frame_fit, frame_normals
from ..depth.stacks import stacked
from ..errors import InputError
from ..geometry.cloud import Cloud
from ..geometry.fields import NORMAL
from ..geometry.surface_fit import SurfaceFit
from ..support.choices import Facing, MethodName
from ..support.limits import IN_TILES, MAX_POINTS, refuse_past
from ..support.notices import Option, named, note, warn
from ..support.progress import Progress, ProgressCallback
from ..support.threads import shared_threads
from ..support.validation import Array, boolean_mask, finite_rows, is_savgol, numeric, refuse_stack
from .authority import Authority, Basis, Sides, authority_of, oriented_apart, scan_rows
from .batches import is_batch, sides_of_each
from .options import Neighbourhood, Options, checked_options
from .range_image import lattice_of
from .trajectory import refuse_distant
from .wild import without_wild_points


def normals_from_points(
    points: ArrayLike | Cloud,
    *,
    facing: Facing = "auto",
    viewpoint: ArrayLike | None = None,
    stations: ArrayLike | None = None,
    side: ArrayLike | None = None,
    normals: ArrayLike | None = None,
    up: ArrayLike | None = None,
    order: int | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    mask: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    method: MethodName = "auto",
    smoothness: float = 1.0,
    size: int | None = None,
    downscale: int = 1,
    batch: bool | None = None,
    progress: ProgressCallback | None = None,
) -> Array:
    """Oriented unit normals, as a float32 array of the points' shape.

    Parameters
    ----------
    points : (N, 3) array, (H, W, 3) for an organised cloud, (B, N, 3) for a batch, or Cloud
        In any unit, with any offset. Points that are not finite get NaN normals, as do all points when fewer
        than two are distinct. On a line, the normal is some perpendicular. A camera's grid is taken as a depth image,
        which faces its sensor, unless an option for loose points is given. A `Cloud` also brings what its file says
        about sides: scanner positions, faces, normals or scan numbers. Any option for sides overrules that.
    facing : "auto", "out", "in", "up" or "origin"
        Where the cloud was seen from: all around, inside a room, above, or mostly from (0, 0, 0), as a fused fragment
        is. What "auto" chose is logged, with a warning if it is unsure.
    viewpoint : (3,) or (N, 3) array, optional
        Every normal faces it.
    stations : (S, 3) or (S, 4) array, optional
        The scanner's positions, or a trajectory. Each normal faces a station that could see its point. With times in
        a fourth column, and a `Cloud` that has times too, it faces the pass that measured it.
    side : (N, 3) array, optional
        Rough normals, whose side is kept. Rows that are zero or not finite say nothing. A viewpoint overrules them.
    normals : (N, 3) array, optional
        The normals that the cloud already has. As `side`, but only if they are oriented and no other option says.
    up : (3,) array, optional
        The direction that the ground faces. Default +z. A cloud that has an up is not taken for a camera's frame.
    order : int, optional
        Degree of the polynomial fitted over the tangent plane. Default 2, or 4 where the cloud is clean and smooth.
    neighbors, radius : optional
        Fit this many nearest points, the point included; or those within this distance; or, with both, the fewer.
        By default the size is chosen from the data.
    mask : array of the points' leading shape, optional
        The points to use.
    noise, method, smoothness, size, downscale
        For an organised cloud, as in `normals_from_depth`.
    batch : bool, optional
        Whether (B, N, 3) points are separate clouds. By default they are if they are clearly no grid. A `viewpoint`
        may then be (B, 3).
    progress : callable, optional
        Called with the fraction done. Returning False cancels.

    Returns
    -------
    normals : float32 array
        One for each point, in the shape of `points`.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> floor = np.random.default_rng(0).random((50, 3)) * [1, 1, 0]
    >>> bool(np.allclose(sg.normals_from_points(floor, viewpoint=[0, 0, -1]), [0, 0, -1]))
    True
    """
    sides = Sides(facing, viewpoint, stations, side, normals, up)
    as_image = DepthOptions(noise, method, smoothness, order, size, downscale)
    fixed = Neighbourhood(order, neighbors, radius)
    return _each_cloud(points, batch, mask, sides, fixed, as_image, progress, whole_fit=False)


def fit_points(
    points: ArrayLike | Cloud,
    *,
    facing: Facing = "auto",
    viewpoint: ArrayLike | None = None,
    stations: ArrayLike | None = None,
    side: ArrayLike | None = None,
    normals: ArrayLike | None = None,
    up: ArrayLike | None = None,
    order: int | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    mask: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    method: MethodName = "auto",
    smoothness: float = 1.0,
    size: int | None = None,
    downscale: int = 1,
    batch: bool | None = None,
    progress: ProgressCallback | None = None,
) -> SurfaceFit:
    """The normals of `normals_from_points`, with denoised points, principal curvatures and the expected error.

    Parameters
    ----------
    points : (N, 3) array, (H, W, 3) for an organised cloud, or Cloud
        In any unit, with any offset. A `Cloud` is fitted at its `metric_points`.
    facing, viewpoint, stations, side, normals, up
        Which side the normals face, as in `normals_from_points`. That also gives the curvatures' signs.
    order, neighbors, radius
        Fix the fit for the normals, as in `normals_from_points`. By default it is chosen from the data.
    mask : array of the points' leading shape, optional
        The points to use.
    noise, method, smoothness, size, downscale
        For an organised cloud, as in `normals_from_depth`.
    batch : bool, optional
        Whether (B, N, 3) points are separate clouds. By default they are if they are clearly no grid. A `viewpoint`
        may then be (B, 3).
    progress : callable, optional
        Called with the fraction done. Returning False cancels.

    Returns
    -------
    fit : SurfaceFit
        Arrays that start with (N,), or with (H, W).

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> points = np.random.default_rng(0).normal(size=(2000, 3))
    >>> ball = 4 * points / np.linalg.norm(points, axis=1, keepdims=True)
    >>> round(float(sg.fit_points(ball).curvatures.mean()), 2)
    0.25
    """
    sides = Sides(facing, viewpoint, stations, side, normals, up)
    as_image = DepthOptions(noise, method, smoothness, order, size, downscale)
    fixed = Neighbourhood(order, neighbors, radius)
    return _each_cloud(points, batch, mask, sides, fixed, as_image, progress, whole_fit=True)


def orient_normals(
    points: ArrayLike | Cloud,
    normals: ArrayLike,
    *,
    facing: Facing = "auto",
    viewpoint: ArrayLike | None = None,
    stations: ArrayLike | None = None,
    side: ArrayLike | None = None,
    up: ArrayLike | None = None,
    progress: ProgressCallback | None = None,
) -> Array:
    """Turn normals that you already have to the side that was seen. Only their signs change.

    Parameters
    ----------
    points : (N, 3) array, (H, W, 3) for an organised cloud, or Cloud
        In any unit, with any offset. A `Cloud` also brings its scanner positions, faces or scan numbers.
    normals : array of the points' shape
        Of any length, and with any signs. Rows that are zero or not finite stay as they are.
    facing, viewpoint, stations, side, up
        Which side the normals face, as in `normals_from_points`.
    progress : callable, optional
        Called with the fraction done. Returning False cancels.

    Returns
    -------
    normals : array
        A copy, in the same shape and floating-point type.

    Notes
    -----
    The sides come from the points, so errors in `normals` do not spread. Unless `viewpoint` or `side` gives every
    sign, this takes as long as `normals_from_points`.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> random = np.random.default_rng(0)
    >>> ball = random.normal(size=(2000, 3))
    >>> ball /= np.linalg.norm(ball, axis=1, keepdims=True)
    >>> scrambled = ball * random.choice([-1, 1], (2000, 1))
    >>> bool(np.array_equal(sg.orient_normals(ball, scrambled), ball))
    True
    """
    from .estimate import turn_toward

    if isinstance(points, Cloud) and points.normals is not None:
        points = replace(points, fields={k: v for k, v in points.fields.items() if k not in NORMAL})
    vectors = numeric(normals, "normals")
    shape = (len(points), 3) if isinstance(points, Cloud) else _checked_points(points).shape
    if vectors.shape != shape and not (isinstance(points, Cloud) and vectors.shape == (*(points.shape or ()), 3)):
        raise InputError(f"normals must have the points' shape, {shape}, got {vectors.shape}; give one vector a point")
    turned = np.array(vectors, vectors.dtype if vectors.dtype.kind == "f" else float, order="C")
    places, authority = _points_and_authority(points, Sides(facing, viewpoint, stations, side, up=up))
    options = checked_options(places.shape, authority, Neighbourhood())
    if options.viewpoint is not None:
        with np.errstate(all="ignore"):
            toward = options.viewpoint - places.reshape(-1, 3)
    elif options.side is not None and finite_rows(options.side).all() and options.side.any(axis=1).all():
        toward = options.side
    else:
        batch = False if isinstance(points, Cloud) else None
        toward = _each_cloud(
            places, batch, None, authority.sides, Neighbourhood(), DepthOptions(), progress, whole_fit=False
        )
    turn_toward(turned.reshape(-1, 3), lambda part: toward.reshape(-1, 3)[part])
    return turned


def _points_and_authority(given: ArrayLike | Cloud, sides: Sides) -> tuple[Array, Authority]:
    """A `Cloud` gives its metric points. Its numbered scans are oriented here, one at a time."""
    cloud = given if isinstance(given, Cloud) else None
    points = _checked_points(
        given.metric_points.reshape(*(given.shape or (-1,)), 3) if isinstance(given, Cloud) else given
    )
    authority = authority_of(sides, cloud, points)
    if cloud is not None and authority.basis is Basis.SCANS:
        authority = Authority(Basis.SIDE, Sides(side=oriented_apart(points, scan_rows(cloud))))
    return points, authority


def _each_cloud(
    given: ArrayLike | Cloud,
    batch: bool | None,
    mask: ArrayLike | None,
    sides: Sides,
    neighbourhood: Neighbourhood,
    as_image: DepthOptions,
    progress: ProgressCallback | None,
    *,
    whole_fit: bool,
) -> Any:
    """As `_estimate`, but for each cloud of a batch alone."""
    points = None if isinstance(given, Cloud) else numeric(given, "points")
    has_rows = points is not None and points.ndim == 3 and points.shape[2] == 3
    if batch and not has_rows:
        raise InputError(f"{named('batch', True)} needs an array of shape (B, N, 3)")
    if points is None or not has_rows or not (is_batch(points) if batch is None else batch):
        return _estimate(given, mask, sides, neighbourhood, as_image, progress, whole_fit=whole_fit)
    if batch is None:
        note(f"The array is no grid, and is taken as {len(points)} separate clouds", Option("batch", False))
    used = _used_points(points, mask).reshape(points.shape)
    report = Progress(progress)

    def one(index: int, own: Sides) -> Any:
        stage = report.stage(index / len(used), (index + 1) / len(used))
        return _estimate(used[index], None, own, neighbourhood, as_image, stage, whole_fit=whole_fit)

    return stacked([partial(one, *each) for each in enumerate(sides_of_each(sides, len(used)))], "cloud")


@shared_threads()
def _estimate(
    given: ArrayLike | Cloud,
    mask: ArrayLike | None,
    sides: Sides,
    neighbourhood: Neighbourhood,
    as_image: DepthOptions,
    progress: ProgressCallback | None,
    *,
    whole_fit: bool,
) -> Any:
    """Normals, or a `SurfaceFit`."""
    points, authority = _points_and_authority(given, sides)
    options = checked_options(points.shape, authority, neighbourhood)
    if options.stations is not None:
        refuse_distant(options.stations, points.reshape(-1, 3))
    report = Progress(progress)
    report(0)
    frame = _as_image(points, mask, options)
    if frame is not None:
        found = (frame_fit if whole_fit else frame_normals)(frame, checked_kernel(as_image))
    elif as_image.noise is not None:
        raise InputError(f"{named('noise')} applies to a camera's grid, not to loose points")
    elif is_savgol(as_image.method) or (as_image.smoothness, as_image.size, as_image.downscale) != (1, None, 1):
        names = f"{named('method')}, {named('smoothness')}, {named('size')} and {named('downscale')}"
        raise InputError(f"{names} apply to a camera's grid, not to loose points")
    else:
        used = without_wild_points(_used_points(points, mask))
        found = _reshaped(_estimate_loose(used, options, report, whole_fit=whole_fit), points.shape[:-1])
    report(1)
    return found


def _estimate_loose(points: Array, options: Options, progress: Progress, *, whole_fit: bool) -> Array | SurfaceFit:
    """For (N, 3) points. Those that still lie on a camera's pixels are put back into its image."""
    from .estimate import LooseCloud
    from .sides.camera import starts_at_origin

    sensor = options.sensor
    if options.basis is Basis.SHAPE and not starts_at_origin(points):
        sensor = np.zeros(3)
    is_free = not options.is_fixed and options.order is None
    if sensor is None or not is_free or (lattice := lattice_of(points, sensor)) is None:
        cloud = LooseCloud(points, options)
        return cloud.fit(progress) if whole_fit else cloud.normals(progress)
    note("The points lie on a camera's pixels, and are taken as its depth image")
    frame, pixels = lattice

    def at_points(image: Array) -> Array:
        rows = image.reshape(frame.valid.size, *image.shape[2:]).take(pixels, axis=0)
        rows[pixels < 0] = False if rows.dtype == bool else np.nan
        return rows

    if not whole_fit:
        return at_points(frame_normals(frame, Kernel()))
    return SurfaceFit(*map(at_points, vars(frame_fit(frame, Kernel())).values()))


def _checked_points(points: ArrayLike) -> Array:
    cloud = numeric(points, "points")
    if cloud.ndim > 3:
        refuse_stack(cloud, "points")
    if cloud.shape != (0,) and (cloud.ndim not in (2, 3) or cloud.shape[-1] != 3):
        raise InputError(f"points must have shape (N, 3) or (H, W, 3), got {cloud.shape}; give one x, y, z row a point")
    refuse_past(MAX_POINTS, cloud.size // 3, "points", IN_TILES)
    rows = cloud.reshape(-1, 3)
    if marked := np.count_nonzero(np.isfinite(rows[~finite_rows(rows)]).all(axis=1)):
        warn(f"{marked:,} points hold a value near the largest float, which marks missing data, and get no normal")
    return cloud if cloud.ndim == 3 else rows


def _as_image(points: Array, mask: ArrayLike | None, options: Options) -> DepthFrame | None:
    """None for loose points, and for a grid that is no camera's or whose signs the options decide otherwise."""
    if points.ndim == 2 or not points.size:
        return None
    if options.is_fixed or (options.sensor is None and options.basis not in (Basis.NORMALS, Basis.SHAPE)):
        note("The grid is not used, since an option for loose points is given")
        return None
    if (frame := organised_frame(points, mask, options.sensor)) is None:
        note("The grid is not that of a camera, so its points are taken as loose ones")
    return frame


def _used_points(points: Array, mask: ArrayLike | None) -> Array:
    """(N, 3), with NaN for those that are left out."""
    used = measured_points(points) if points.ndim == 3 and points.size else None
    if mask is not None:
        inside = boolean_mask(np.atleast_2d(numeric(mask, "mask")), (1, *points.shape[:-1])[-2:]).reshape(
            points.shape[:-1]
        )
        used = inside if used is None else inside & used
    return (points if used is None else np.where(used[..., None], points, np.nan)).reshape(-1, 3)


def _reshaped(found: Array | SurfaceFit, shape: tuple[int, ...]) -> Array | SurfaceFit:
    if not isinstance(found, SurfaceFit):
        return found.reshape(*shape, 3)
    arrays = (getattr(found, each.name) for each in fields(found))
    return SurfaceFit(*(each.reshape(shape + each.shape[1:]) for each in arrays))
