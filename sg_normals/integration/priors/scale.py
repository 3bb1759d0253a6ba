"""The scale and shift of a prior, from how it changes along short runs of pixels where the normals give the change too.

With p the prior and r the normals' change of log depth, or of depth in a parallel view, each run gives one row:

    perspective   dp = s (p + t) r    where s is 1 for relative depth and -1 for inverse depth
    parallel      dp = g r
"""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.cameras import Camera, footprint, is_central
from ...support.notices import Option, named, note, warn
from ...support.validation import Array
from ..tilts import GRAZING, Tilts, heights_from_depth

# A run is this share of the image's side: long enough to rise above rounding, and short enough to avoid most jumps.
_RUN = 1 / 30
# The least length of a run, in pixels.
_SHORTEST_RUN = 4
# About this many rows and columns are sampled.
_LINES = 120
_FEWEST_RUNS = 12
# A run counts if its mean slope is this much beyond what the normals' noise explains.
_LEAST_SLOPE = 0.03
# The furthest depth, such as the sky's, is at most this many times the median, and the nearest as many times less.
_DEEPEST = 12.0
# A metric prior contradicts the normals if its relief is this many times too high or too low.
_CONTRADICTION = 2.0
# That needs this share of the runs. Fewer may all cross the outline of one small part.
_LEAST_SHARE = 0.01


class _Runs(NamedTuple):
    """(R,): the prior's mean and change along each, and the normals' rise in pixel footprints."""

    mean: Array
    change: Array
    rise: Array


def _runs(image: Array, tilts: Tilts, least_share: float = 0.0) -> _Runs:
    """The informative ones, or none if they are less than `least_share` of those that have a prior."""
    length = max(round(_RUN * max(image.shape)), _SHORTEST_RUN)
    found = []
    known = 0
    for values, tilt, facing in ((image, tilts.u, tilts.facing), (image.T, tilts.v.T, tilts.facing.T)):
        lines = slice(None, None, len(values) // _LINES + 1)
        values = values[lines]
        tilt = tilt[lines]
        facing = np.where(facing[lines] > GRAZING, facing[lines], np.nan)
        steps = (tilt[:, 1:] + tilt[:, :-1]) / (facing[:, 1:] + facing[:, :-1])
        starts = np.arange(0, values.shape[1] - length, length // 2)
        steps = steps[:, starts[:, None] + np.arange(length)]
        first = values[:, starts]
        last = values[:, starts + length]
        rise = steps.sum(axis=2)
        doubt = 3 * np.abs(np.diff(steps, axis=2)).mean(axis=2) * np.sqrt(length)
        is_informative = (np.abs(rise) > _LEAST_SLOPE * length + doubt) & np.isfinite(first + last)
        found.append(np.array([(first + last) / 2, last - first, rise])[:, is_informative])
        known += int(np.count_nonzero(np.isfinite(first + last)))
    runs = np.concatenate(found, axis=1)
    return _Runs(*(runs if runs.shape[1] >= least_share * known else runs[:, :0]))


def _median(values: Array, weights: Array) -> float:
    """The least absolute deviation fit, which runs across jumps do not move. Steep runs tell the most."""
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


def _gain(runs: _Runs) -> float:
    return _median(runs.change / runs.rise, np.abs(runs.rise))


def prior_gain(prior: Array, tilts: Tilts) -> float:
    """How much the prior changes for each footprint of the normals' depth, or 0 if that cannot be told."""
    runs = _runs(prior, tilts)
    return _gain(runs) if len(runs.rise) >= _FEWEST_RUNS else 0.0


def contradicting_gain(depth: Array, tilts: Tilts, camera: Camera) -> float | None:
    """How many times the normals' relief a metric prior has, or None if that is near enough to 1 or unknown."""
    runs = _runs(heights_from_depth(depth, camera), tilts, _LEAST_SHARE)
    if len(runs.rise) < _FEWEST_RUNS:
        return None
    # Coarse steps of depth mislead the median, and jumps mislead the mean, so both must find fault.
    gain = _gain(runs)
    mean_gain = runs.change @ runs.rise / (runs.rise @ runs.rise)
    return gain if max(gain, mean_gain) < 1 / _CONTRADICTION or min(gain, mean_gain) > _CONTRADICTION else None


def check_metric(depth: Array, tilts: Tilts, camera: Camera) -> None:
    if (gain := contradicting_gain(depth, tilts, camera)) is not None:
        found = "runs against the normals" if gain < 0 else f"has {gain:.2g} times the relief that the normals have"
        kind = Option("prior_kind", "inverse" if gain < 0 else "relative")
        warn(
            f"The prior {found}, so the result follows neither. Check its unit and the camera",
            kind,
            "suits a network's depth",
        )


def metric_depth(prior: Array, kind: str, tilts: Tilts, camera: Camera) -> Array:
    """Depth that agrees with the normals, with a mean of 1 in perspective and of 0 in a parallel view."""
    runs = _runs(prior, tilts)
    sign = 1 if kind == "relative" else -1
    if len(runs.rise) < _FEWEST_RUNS or not (gain := sign * _gain(runs)):
        raise InputError(
            "the prior's scale cannot be found: it is too sparse, or it or the normals are flat; "
            f"give real depths with {named('prior_kind', 'metric')}"
        )
    if gain < 0:
        other = "inverse" if kind == "relative" else "relative"
        raise InputError(
            f"the prior runs against the normals; give {named('prior_kind', other)}, or if the normals are inside out, "
            "another convention"
        )
    if not is_central(camera):
        return (prior - np.nanmean(prior)) * (sign * footprint(camera) / gain)
    # Over a finite run, the exact row has the hyperbolic tangent.
    rate = sign * 2 * np.tanh(runs.rise * footprint(camera) / 2)
    shift = _median(runs.change / rate - runs.mean, np.abs(rate))
    low, typical = np.nanpercentile(prior, [20, 50])
    shifted = prior + max(shift, (typical - low) / (_DEEPEST - 1) - low)
    typical = np.nanmedian(shifted)
    depth = np.maximum(shifted / typical, 1 / _DEEPEST) ** sign
    note(
        f"The prior's furthest point is {np.nanmax(depth) / np.nanmin(depth):.3g} times as far as its nearest",
        "prior_kind",
    )
    return depth / np.nanmean(depth)
