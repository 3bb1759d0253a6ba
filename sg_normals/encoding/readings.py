"""The ways in which an image could store normals, each scored on unit length and on facing the viewer."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..support.pixels import linear_to_srgb, srgb_to_linear
from ..support.validation import Array

# Where x, y and z are. Without a z, it is rebuilt. In "rgz", blue holds z from 0 to 1, not from -1 to 1.
CHANNELS = {"rgb": (0, 1, 2), "rgz": (0, 1, 2), "bgr": (2, 1, 0), "grb": (1, 0, 2), "rg": (0, 1), "ag": (3, 1)}
# What was done to the values, and what undoes it.
CURVES: dict[str, Callable[[Array], Array]] = {
    "none": np.asarray,
    "srgb": srgb_to_linear,
    "inverse-srgb": linear_to_srgb,
}

# Costs are in mean error of length. Each departure from a plain map must save this much.
UNUSUAL = 0.02
# The cost of normals that are evenly too short.
_SHORT = 0.1
# The cost of a normal that faces away from the viewer.
_AWAY = 0.2
# The cost of a mean tilt of 1.
_TILT = 0.1
_WORST_ERROR = 0.3
# A channel that varies by less than this holds nothing.
_BLANK = 0.02
# Blue shows its range on this many pixels that are tilted by this sine, if their lengths are this close to 1.
_FEWEST_TILTED = 12
_TILTED = 0.25
_CLOSE_FIT = 0.012
# A vector whose length is within this of 1 is a normal. A map has few whose z is below the second value.
_UNIT = 0.1
_HIDDEN = -0.25
_MOST_HIDDEN = 0.02
# How far rounding to 8 bits takes lengths from 1, on average.
_EXACT = 0.005
# How far rounding to half floats takes a unit vector's length from 1.
_ROUNDING = 1e-3


class Reading(NamedTuple):
    channels: str = "rgb"
    curve: str = "none"
    signed: bool = False
    z_forward: bool = False

    @property
    def rebuilds_z(self) -> bool:
        return len(CHANNELS[self.channels]) == 2

    def component(self, values: Array) -> Array:
        straight = CURVES[self.curve](values)
        return straight if self.signed else 2 * straight - 1

    def vectors(self, values: Array) -> Array:
        """Unnormalised vectors, with z toward the viewer, from values in 0..1."""
        return self.completed([self.component(values[..., index]) for index in CHANNELS[self.channels]])

    def completed(self, components: list[Array]) -> Array:
        x, y = components[:2]
        z = np.sqrt(np.maximum(1 - x * x - y * y, 0)) if self.rebuilds_z else components[2]
        z = (z + 1) / 2 if self.channels == "rgz" and not self.signed else z
        return np.stack([x, y, -z if self.z_forward and not self.rebuilds_z else z], axis=-1)

    def cost(self, values: Array) -> float:
        vectors = self.vectors(values)
        length = lengths(vectors)
        # Some tools write vectors that are all too short, but none writes them too long.
        typical = min(float(np.median(length)), 1)
        cost = np.minimum(np.abs(length - typical) / max(typical, 0.3), _WORST_ERROR).mean() + _SHORT * (1 - typical)
        cost += _AWAY * np.clip(0.5 - vectors[:, 2] / np.maximum(length, 1e-3) / 0.3, 0, 1).mean()
        if self.rebuilds_z or self.curve != "none":
            # These can make unit vectors of almost anything, but seldom level ones.
            cost += _TILT * np.hypot(*vectors[:, :2].mean(axis=0))
        return float(cost + UNUSUAL * ((self.channels == "bgr") + (self.curve != "none") + self.z_forward / 2))


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...k,...k->...", vectors, vectors))


def ranked_readings(
    values: Array, shown: Array, kind: str, channels: str, curve: str, z_forward: bool | None
) -> list[tuple[float, Reading]]:
    """Costs and readings, the best first.

    `values` are sample pixels with detail, in rows, and `shown` include the uniform areas. `kind` is their dtype's.
    """
    layouts = list(_layouts(values)) if channels == "auto" else [channels]
    if max(CHANNELS[layouts[0]]) >= values.shape[1]:
        raise InputError(f"channels '{channels}' needs more than the image's {values.shape[1]} channels")
    negative = kind == "i" or np.mean(values[:, :3].min(axis=1) < -0.05) > 0.01
    # Floats in 0..1 are colours, unless they are exactly unit vectors as they stand.
    may_be_vectors = kind == "f" and np.median(np.abs(lengths(values[:, :3]) - 1)) < _ROUNDING
    readings = [
        Reading(*each)
        for each in itertools.product(
            layouts,
            list(CURVES) if curve == "auto" else [curve],
            [True] if negative else [False, True] if may_be_vectors else [False],
            [False, True] if z_forward is None else [z_forward],
        )
    ]
    possible = [each for each in readings if not each.signed or negative or not each.rebuilds_z]
    possible = [each for each in possible if not each.signed or each.curve == "none" or curve != "auto"]
    possible = [each for each in possible if not (each.rebuilds_z and each.z_forward) or z_forward]
    plain = Reading(layouts[0], signed=bool(negative))
    if curve == "auto" and not plain.rebuilds_z and np.abs(lengths(plain.vectors(values)) - 1).mean() < _EXACT:
        # Unit vectors have been through no curve, however steep they are.
        possible = [each for each in possible if each.curve == "none"]
    costs = [each.cost(values) + UNUSUAL * (each.signed and not negative) for each in possible]
    ranked = sorted(zip(costs, possible, strict=True), key=lambda pair: pair[0])
    if channels == "auto" and ranked[0][1].channels == "bgr" and not _is_swapped(shown, ranked[0][1]):
        return [each for each in ranked if each[1].channels != "bgr"]
    return ranked


def _is_swapped(shown: Array, swapped: Reading) -> bool:
    """Whether the whole picture speaks against the usual order. A room's walls are uniform, and rightly edge-on."""
    usual = swapped._replace(channels="rgb")
    vectors = usual.vectors(shown)
    is_unit = np.abs(lengths(vectors) - 1) < _UNIT
    if is_unit.mean() < 0.5:
        return True
    toward = vectors[is_unit, 2]
    is_impossible = np.mean(toward < _HIDDEN) > _MOST_HIDDEN or np.median(toward) < -_HIDDEN
    return bool(is_impossible and swapped.cost(shown[is_unit]) < usual.cost(shown[is_unit]))


def _layouts(values: Array) -> Iterator[str]:
    """A blank channel is not one of the vector's."""
    if values.shape[1] == 2:
        yield "rg"
        return
    low, high = np.quantile(values, [0.005, 0.995], axis=0)
    blank = (high - low < _BLANK) & ((np.abs(high) < _BLANK) | (low > 1 - _BLANK))
    copies_green = np.abs(values - values[:, 1:2]).mean(axis=0) < _BLANK
    if values.shape[1] == 4 and (blank | copies_green)[[0, 2]].all() and 0.1 < np.median(values[:, 3]) < 0.9:
        yield "ag"
    elif blank[2] and not blank[0] and (high[2] < _BLANK or low[2] == 1):
        yield "rg"
    elif _has_z_from_zero(values):
        yield "rgz"
    else:
        yield from ("rgb", "bgr")


def _has_z_from_zero(values: Array) -> bool:
    """The two readings differ only on tilted pixels. This one lengthens any blurred map, so it must fit closely."""
    usual, from_zero = Reading().vectors(values), Reading("rgz").vectors(values)
    is_tilted = np.hypot(usual[:, 0], usual[:, 1]) > _TILTED
    if np.count_nonzero(is_tilted) < _FEWEST_TILTED:
        return False
    usual_error, error = (np.median(np.abs(lengths(each[is_tilted]) - 1)) for each in (usual, from_zero))
    return bool(error < min(_CLOSE_FIT, usual_error / 4))
