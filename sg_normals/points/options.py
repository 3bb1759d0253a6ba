"""The options of `normals_from_points` and `fit_points`, checked."""

from typing import Any, NamedTuple, cast, get_args

import numpy as np

from ..errors import InputError
from ..savgol.kernels import monomials
from ..support.choices import Facing
from ..support.limits import MAX_NEIGHBORS
from ..support.notices import named, warn
from ..support.validation import MAX_ORDER, Array, numeric, one_of, positive_number, whole_number
from .authority import Authority, Basis

FACINGS = list(get_args(Facing))


class Options(NamedTuple):
    """Arrays are (3,) or (N, 3), and `stations` is (S, 3)."""

    basis: Basis
    viewpoint: Array | None
    stations: Array | None
    side: Array | None
    old_normals: Array | None
    up: Array | None
    facing: Facing
    order: int | None
    neighbors: int | None
    radius: float | None

    @property
    def is_fixed(self) -> bool:
        return self.neighbors is not None or self.radius is not None

    @property
    def sensor(self) -> Array | None:
        """(3,): the one place from which all the points were seen, if that is stated."""
        places = self.stations if self.viewpoint is None else self.viewpoint
        if places is None:
            return np.zeros(3) if self.basis is Basis.FACING and self.facing == "origin" else None
        return places.reshape(3) if places.size == 3 else None


class Neighbourhood(NamedTuple):
    """Those that fix the fit."""

    order: int | None = None
    neighbors: int | None = None
    radius: float | None = None


def checked_options(shape: tuple[int, ...], authority: Authority, fit: Neighbourhood) -> Options:
    """For points of this shape."""
    basis, sides = authority
    viewpoint = _viewpoint(sides.viewpoint, shape)
    stations = _stations(sides.stations)
    up = _up(sides.up)
    facing = cast(Facing, one_of(sides.facing, "facing", FACINGS))
    side = _per_point(sides.side, "side", shape)
    old_normals = _per_point(sides.normals, "normals", shape)
    if viewpoint is not None and stations is not None:
        raise InputError(f"{named('viewpoint')} and {named('stations')} both give every sign; leave one out")
    if basis in (Basis.VIEWPOINT, Basis.STATIONS) and (facing != "auto" or up is not None):
        positions = named(basis.name.lower())
        warn(f"{named('facing')} and {named('up')} have no effect beside {positions}, which gives every sign")

    order = None if fit.order is None else whole_number(fit.order, "order", 1, MAX_ORDER)
    count = None if fit.neighbors is None else whole_number(fit.neighbors, "neighbors", 3, MAX_NEIGHBORS)
    radius = None if fit.radius is None else positive_number(fit.radius, "radius")
    if order is not None and count is not None and count < (terms := len(monomials(order))):
        raise InputError(f"order {order} needs at least {terms} neighbors, got {count}; raise neighbors or lower order")
    return Options(basis, viewpoint, stations, side, old_normals, up, facing, order, count, radius)


def _viewpoint(viewpoint: Any, shape: tuple[int, ...]) -> Array | None:
    if viewpoint is None:
        return None
    places = numeric(viewpoint, "viewpoint").astype(float, copy=False)
    if places.shape not in ((3,), shape) or not np.isfinite(places).all():
        advice = f"; for several scanners use {named('stations')}" if places.ndim == 2 and places.shape != shape else ""
        raise InputError(f"viewpoint must be a finite x, y, z, or one for each point, got shape {places.shape}{advice}")
    return places if places.ndim == 1 else places.reshape(-1, 3)


def _stations(stations: Any) -> Array | None:
    if stations is None:
        return None
    places = np.atleast_2d(numeric(stations, "stations")).astype(float)
    if places.ndim != 2 or places.shape[1] != 3 or not len(places) or not np.isfinite(places).all():
        advice = "; of 4 x 4 poses give poses[:, :3, 3]" if places.shape[-2:] == (4, 4) else ""
        raise InputError(f"stations must be finite x, y, z rows, of shape (S, 3), got shape {places.shape}{advice}")
    return places


def _per_point(vectors: Any, name: str, shape: tuple[int, ...]) -> Array | None:
    if vectors is None:
        return None
    array = numeric(vectors, name)
    if array.shape != shape:
        raise InputError(f"{name} must have the points' shape, {shape}, got {array.shape}; give one vector a point")
    return array.reshape(-1, 3)


def _up(up: Any) -> Array | None:
    if up is None:
        return None
    vector = numeric(up, "up").astype(float)
    if vector.shape != (3,) or not 0 < np.linalg.norm(vector) < np.inf:
        raise InputError(f"up must be a finite, non-zero x, y, z, got {up!r}")
    return vector / np.linalg.norm(vector)
