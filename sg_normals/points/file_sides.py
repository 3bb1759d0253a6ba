"""What a `Cloud` says about the side that was seen, as options of `normals_from_points`."""

from typing import Any

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.mesh import vertex_normals
from ..support.notices import collected, note, warn
from ..support.validation import Array, finite_rows, numeric

_VIEWPOINT_FIELDS = ("vp_x", "vp_y", "vp_z")
# Numbered groups that are typically smaller than this are scan lines or such, and not whole scans.
_SMALLEST_SCAN = 1000


def is_told(given: dict[str, Any]) -> bool:
    """Whether the user gave any option for sides."""
    names = ("viewpoint", "stations", "side", "normals", "up")
    return any(given[name] is not None for name in names) or given["facing"] != "auto"


def in_metric_units(cloud: Cloud, given: dict[str, Any]) -> dict[str, Any]:
    """The options that are positions, moved from the file's coordinates to those of `Cloud.metric_points`."""
    moved = {}
    for name in ("viewpoint", "stations"):
        positions = None if given[name] is None else numeric(given[name], name)
        if positions is not None and positions.shape[-1:] == (3,):
            moved[name] = cloud.units.to_metric(positions.reshape(-1, 3)).reshape(positions.shape)
    return moved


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


def stated_sides(cloud: Cloud, points: Array) -> dict[str, Any]:
    """From the first of these that the cloud has: each point's sensor, one sensor, faces, or normals.

    `points` are its metric ones, as (N, 3) or (H, W, 3).
    """
    if (viewpoints := viewpoints_of(cloud)) is not None:
        note("Normals face the scanner positions that the file gives", "facing")
        if finite_rows(viewpoints).all():
            return {
                "viewpoint": viewpoints[0] if (viewpoints == viewpoints[0]).all() else viewpoints.reshape(points.shape)
            }
        with np.errstate(all="ignore"):
            return {"side": viewpoints.reshape(points.shape) - points}
    if cloud.viewpoint is not None:
        note("Normals face the sensor position that the file gives", "facing")
        return {"viewpoint": cloud.units.to_metric(cloud.viewpoint[None])[0]}
    known = cloud.normals if cloud.faces is None else vertex_normals(points.reshape(-1, 3), cloud.faces)
    return {} if known is None else {"normals": known.reshape(points.shape)}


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
