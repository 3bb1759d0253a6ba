"""Who decides a cloud's side: the user, then its file, then its shape. docs/surveys.md has it as a table."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.cloud import Cloud
from ..geometry.mesh import vertex_normals
from ..support.choices import Facing
from ..support.notices import collected, note, warn
from ..support.validation import Array, finite_rows, numeric
from .trajectory import sides_by_time

_VIEWPOINT_FIELDS = ("vp_x", "vp_y", "vp_z")
# Numbered groups that are typically smaller than this are scan lines or such, and not whole scans.
_SMALLEST_SCAN = 1000


class Sides(NamedTuple):
    """The options of `normals_from_points` that choose the side, as they were given."""

    facing: Facing = "auto"
    viewpoint: ArrayLike | None = None
    stations: ArrayLike | None = None
    side: ArrayLike | None = None
    normals: ArrayLike | None = None
    up: ArrayLike | None = None


class Basis(Enum):
    """What the signs come from, and so which of the `Sides` matters."""

    VIEWPOINT = auto()
    STATIONS = auto()
    SIDE = auto()
    FACING = auto()
    NORMALS = auto()
    SCANS = auto()
    SHAPE = auto()


class Authority(NamedTuple):
    basis: Basis
    sides: Sides


def authority_of(stated: Sides, cloud: Cloud | None, points: Array) -> Authority:
    """The first of these that says anything. `points` are the cloud's metric ones, as (N, 3) or (H, W, 3)."""
    times = None
    if stated.stations is not None and (rows := numeric(stated.stations, "stations")).shape[1:] == (4,):
        stated, times = stated._replace(stations=rows[:, :3]), rows[:, 3]
    sides = stated if cloud is None else _in_metric_units(cloud, stated)
    if sides.viewpoint is not None:
        return Authority(Basis.VIEWPOINT, sides)
    if sides.stations is not None:
        if times is not None and cloud is not None and sides.side is None:
            timed = sides_by_time(np.c_[sides.stations, times], cloud.fields, points.reshape(-1, 3))
            sides = sides._replace(side=None if timed is None else timed.reshape(points.shape))
        return Authority(Basis.STATIONS, sides)
    if sides.side is not None:
        return Authority(Basis.SIDE, sides)
    if str(sides.facing).lower() != "auto" or sides.up is not None:
        return Authority(Basis.FACING, sides)
    if sides.normals is not None:
        return Authority(Basis.NORMALS, sides)
    if cloud is None:
        return Authority(Basis.SHAPE, sides)
    if (sensors := _sensors_of(cloud, points)) is not None:
        note("Normals face the scanner positions that the file gives", "facing")
        return sensors
    if cloud.faces is not None:
        return Authority(
            Basis.NORMALS, Sides(normals=vertex_normals(points.reshape(-1, 3), cloud.faces).reshape(points.shape))
        )
    if (normals := cloud.normals) is not None:
        return Authority(Basis.NORMALS, Sides(normals=normals.reshape(points.shape)))
    return Authority(Basis.SCANS if scan_rows(cloud) else Basis.SHAPE, sides)


def _in_metric_units(cloud: Cloud, sides: Sides) -> Sides:
    """With its positions moved from the file's coordinates to those of `Cloud.metric_points`."""

    def moved(given: ArrayLike | None, name: str) -> Array | None:
        positions = None if given is None else numeric(given, name)
        if positions is None or positions.shape[-1:] != (3,):
            return positions
        return cloud.units.to_metric(positions.reshape(-1, 3)).reshape(positions.shape)

    return sides._replace(viewpoint=moved(sides.viewpoint, "viewpoint"), stations=moved(sides.stations, "stations"))


def _viewpoints_of(cloud: Cloud) -> Array | None:
    """(N, 3): where each point was seen from, in the units of `Cloud.metric_points`, or NaN. None if unknown."""
    fields = cloud.fields
    if all(name in fields and fields[name].dtype.kind == "f" and fields[name].ndim == 1 for name in _VIEWPOINT_FIELDS):
        viewpoints = np.stack([fields[name] for name in _VIEWPOINT_FIELDS], axis=1)
        # PCL leaves them at zero when it knows none.
        return cloud.units.to_metric(viewpoints) if np.nan_to_num(viewpoints).any() else None
    if cloud.stations is not None and "scan" in fields and finite_rows(cloud.stations).any():
        return cloud.units.to_metric(cloud.stations)[fields["scan"]]
    return None


def _sensors_of(cloud: Cloud, points: Array) -> Authority | None:
    """Each point's own sensor, or else the cloud's one."""
    viewpoints = _viewpoints_of(cloud)
    if viewpoints is None and cloud.viewpoint is not None:
        viewpoints = cloud.units.to_metric(cloud.viewpoint[None])
    if viewpoints is None:
        return None
    if not finite_rows(viewpoints).all():
        with np.errstate(all="ignore"):
            return Authority(Basis.SIDE, Sides(side=viewpoints.reshape(points.shape) - points))
    is_one = (viewpoints == viewpoints[0]).all()
    return Authority(Basis.VIEWPOINT, Sides(viewpoint=viewpoints[0] if is_one else viewpoints.reshape(points.shape)))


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
