"""Whether stations share their cloud's frame, and where the scanner was at each point's time."""

import numpy as np
import scipy

from ..errors import InputError
from ..support.notices import named, warn
from ..support.validation import Array, finite_rows

# The fields that hold a point's time, the most usual first.
_TIME_FIELDS = ("gps_time", "gpstime", "time", "timestamp", "t", "scalar_gps_time", "scalar_gpstime")
_SAMPLE = 2000
# In widths of the cloud. No scanner stands further away than the first. Beyond the second, x and y are swapped if that
# would bring the stations within the third.
_FURTHEST = 500.0
_SUSPECT = 20.0
_AMONG = 1.0
# Fewer positions are set-ups, between which the scanner measured nothing.
_FEWEST_TIMED = 20
# The pass that measured the points is typically within this many times the distance of the nearest pass.
_FURTHEST_PASS = 5.0


def _sample(points: Array) -> Array:
    some = points[:: len(points) // _SAMPLE + 1]
    return some[finite_rows(some)]


def refuse_distant(stations: Array, points: Array) -> None:
    """For (S, 3) stations and (N, 3) points."""
    if len(sample := _sample(points)) < 2:
        return
    low, high = np.percentile(sample, [1, 99], axis=0)
    width = np.linalg.norm(high - low)
    gap, swapped = (
        np.linalg.norm(each - each.clip(low, high), axis=1).min() for each in (stations, stations[:, [1, 0, 2]])
    )
    if gap > _SUSPECT * width > 0 and swapped < _AMONG * width:
        raise InputError(
            f"the stations lie {gap:.3g} from the cloud, with their x and y swapped; exchange those columns"
        )
    if gap > _FURTHEST * width > 0:
        raise InputError(
            f"the stations lie {gap:.3g} from a cloud that is {width:.3g} wide, so they are in another frame or unit; "
            f"convert them, or give one far place as {named('viewpoint')}"
        )


def sides_by_time(trajectory: Array, fields: dict[str, Array], points: Array) -> Array | None:
    """(N, 3) vectors to the scanner, or zero outside the (S, 4) trajectory's times. None if times cannot tell."""
    by_name = {name.lower(): values for name, values in fields.items() if values.ndim == 1}
    times = next((by_name[name] for name in _TIME_FIELDS if name in by_name), None)
    if times is None or times.dtype.kind not in "iuf" or len(trajectory) < _FEWEST_TIMED or not np.ptp(times):
        return None
    *places, clock = trajectory[np.argsort(trajectory[:, 3], kind="stable")].T
    sides = np.column_stack([np.interp(times, clock, each, np.nan, np.nan) for each in places]) - points
    is_timed = finite_rows(sides)
    if is_timed.mean() > 0.5:
        nearest = scipy.spatial.cKDTree(trajectory[:, :3]).query(_sample(points[is_timed]))[0]
        if np.median(np.linalg.norm(_sample(sides[is_timed]), axis=1)) <= _FURTHEST_PASS * np.median(nearest):
            return np.where(is_timed[:, None], sides, 0).astype(np.float32)
    warn("The points' times do not match the trajectory's, so only its positions are used")
    return None
