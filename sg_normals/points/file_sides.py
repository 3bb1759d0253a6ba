"""What a `Cloud` says about the side that was seen, as options of `normals_from_points`."""

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.cloud import Cloud
from ..geometry.mesh import vertex_normals
from ..support.notices import collected, note, warn
from ..support.validation import Array, finite_rows, numeric
from .options import Sides

_VIEWPOINT_FIELDS = ("vp_x", "vp_y", "vp_z")
# Numbered groups that are typically smaller than this are scan lines or such, and not whole scans.
_SMALLEST_SCAN = 1000


def in_metric_units(cloud: Cloud, sides: Sides) -> Sides:
    """With its positions moved from the file's coordinates to those of `Cloud.metric_points`."""

    def moved(given: ArrayLike | None, name: str) -> Array | None:
        positions = None if given is None else numeric(given, name)
        if positions is None or positions.shape[-1:] != (3,):
            return positions
        return cloud.units.to_metric(positions.reshape(-1, 3)).reshape(positions.shape)

    return sides._replace(viewpoint=moved(sides.viewpoint, "viewpoint"), stations=moved(sides.stations, "stations"))


def viewpoints_of(cloud: Cloud) -> Array | None:
    """(N, 3): where each point was seen from, in the units of `Cloud.metric_points`, or NaN. None if unknown."""
    fields = cloud.fields
    if all(name in fields and fields[name].dtype.kind == "f" and fields[name].ndim == 1 for name in _VIEWPOINT_FIELDS):
        viewpoints = np.stack([fields[name] for name in _VIEWPOINT_FIELDS], axis=1)
        # PCL leaves them at zero when it knows none.
        return cloud.units.to_metric(viewpoints) if np.nan_to_num(viewpoints).any() else None
    if cloud.stations is not None and "scan" in fields and finite_rows(cloud.stations).any():
        return cloud.units.to_metric(cloud.stations)[fields["scan"]]
    return None


def stated_sides(cloud: Cloud, points: Array) -> Sides:
    """From the first of these that the cloud has: each point's sensor, one sensor, faces, or normals.

    `points` are its metric ones, as (N, 3) or (H, W, 3).
    """
    if (viewpoints := viewpoints_of(cloud)) is not None:
        note("Normals face the scanner positions that the file gives", "facing")
        if finite_rows(viewpoints).all():
            is_one = (viewpoints == viewpoints[0]).all()
            return Sides(viewpoint=viewpoints[0] if is_one else viewpoints.reshape(points.shape))
        with np.errstate(all="ignore"):
            return Sides(side=viewpoints.reshape(points.shape) - points)
    if cloud.viewpoint is not None:
        note("Normals face the sensor position that the file gives", "facing")
        return Sides(viewpoint=cloud.units.to_metric(cloud.viewpoint[None])[0])
    known = cloud.normals if cloud.faces is None else vertex_normals(points.reshape(-1, 3), cloud.faces)
    return Sides(normals=None if known is None else known.reshape(points.shape))


def scan_rows(cloud: Cloud) -> list[Array]:
    """The rows of each numbered scan, or nothing if the cloud is not made of several."""
    scans = cloud.fields.get("scan")
    if scans is None or scans.ndim != 1 or scans.dtype.kind not in "iu" or cloud.shape is not None:
        return []
    counts = np.unique(scans, return_counts=True)[1]
    if len(counts) < 2 or np.median(counts) < _SMALLEST_SCAN:
        return []
    return np.split(np.argsort(scans, kind="stable"), np.cumsum(counts)[:-1])


def oriented_apart(points: Array, scans: list[Array]) -> Array:
    """(N, 3) normals of each scan on its own, whose density shows where its scanner stood."""
    from .api import normals_from_points

    sides = np.empty(points.shape, np.float32)
    doubtful = 0
    for rows in scans:
        with collected() as notices:
            sides[rows] = normals_from_points(points[rows])
        doubtful += bool(notices.warnings)
    note(f"The file gives no scanner positions, so its {len(scans)} scans were oriented one at a time", "stations")
    if doubtful:
        warn(f"The side of {doubtful} of the {len(scans)} scans is uncertain", "stations", "settles it")
    return sides
