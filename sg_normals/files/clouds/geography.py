"""Coordinates whose axes have different units: longitude and latitude, or feet across and metres up."""

import re
from typing import NamedTuple

import numpy as np

from ...support.validation import Array, finite_rows

# Of WGS 84, in metres. Other ellipsoids differ by far too little to turn a normal.
_EQUATORIAL_RADIUS = 6378137.0
# Of WGS 84.
_ECCENTRICITY_SQUARED = 6.69437999e-3
_HIGHEST_LATITUDE = 89.9999
# As on a map, the origin lies far away, where it cannot be taken for a sensor.
_FALSE_EASTING = 500_000.0
# GeoTIFF's keys.
_MODEL_TYPE = 1024
_GEOGRAPHIC_SYSTEM = 2048
_PROJECTED_SYSTEM = 3072
_LINEAR_UNIT = 3076
_VERTICAL_UNIT = 4099
_GEOGRAPHIC = 2
_METRES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}
_WKT_UNIT = re.compile(r'(?<!ANGLE)(?<!SCALE)UNIT\s*\[\s*"[^"]*"\s*,\s*([\d.eE+-]+)', re.IGNORECASE)
# Heights that span this many times the other coordinates are not in their unit. A degree is about 100,000 metres.
_DEGREE_RATIO = 1000


class Units(NamedTuple):
    """`height` is z's unit over that of x and y, or in metres for degrees. `centre` is a longitude and a latitude."""

    height: float = 1.0
    centre: tuple[float, float] | None = None

    def to_metric(self, points: Array) -> Array:
        """Degrees take Mercator's projection, in which north stays along y and angles stay true at every point."""
        if self == Units():
            return points
        result = points.astype(float)
        result[~finite_rows(points)] = np.nan
        result[:, 2] *= self.height
        if self.centre is not None:
            east, north = self._radii()
            result[:, 0] = east * np.radians((result[:, 0] - self.centre[0] + 180) % 360 - 180) + _FALSE_EASTING
            result[:, 1] = north * (_mercator(result[:, 1]) - _mercator(self.centre[1]))
        return result

    def from_metric(self, points: Array) -> Array:
        result = points / np.array([1, 1, self.height])
        if self.centre is not None:
            east, north = self._radii()
            result[:, 0] = self.centre[0] + np.degrees((result[:, 0] - _FALSE_EASTING) / east)
            result[:, 1] = np.degrees(np.arctan(np.sinh(result[:, 1] / north + _mercator(self.centre[1]))))
        return result

    def _radii(self) -> tuple[float, float]:
        """Metres to a unit of Mercator's x and y, at the centre."""
        assert self.centre is not None
        latitude = np.radians(self.centre[1])
        flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
        east = _EQUATORIAL_RADIUS / np.sqrt(flattening) * np.cos(latitude)
        return east, east * (1 - _ECCENTRICITY_SQUARED) / flattening


def _mercator(latitude: Array | float) -> Array:
    return np.arcsinh(np.tan(np.radians(np.clip(latitude, -_HIGHEST_LATITUDE, _HIGHEST_LATITUDE))))


class System(NamedTuple):
    """What a file says about its coordinates. `height` is as in `Units`."""

    is_geographic: bool = False
    height: float = 1.0


def system_of_geokeys(keys: dict[int, int]) -> System:
    vertical = _METRES.get(keys.get(_VERTICAL_UNIT, 0))
    has_only_geographic = _GEOGRAPHIC_SYSTEM in keys and _PROJECTED_SYSTEM not in keys
    if keys.get(_MODEL_TYPE, _GEOGRAPHIC * has_only_geographic) == _GEOGRAPHIC:
        return System(True, vertical or 1.0)
    across = _METRES.get(keys.get(_LINEAR_UNIT, 0))
    return System(False, vertical / across if vertical and across else 1.0)


def system_of_wkt(text: str) -> System:
    """In each part of a compound system, the last unit is that of its axes."""
    horizontal, *vertical = re.split(r"VERT(?:_CS|CS|CRS|ICALCRS)\s*\[", text.upper(), maxsplit=1)
    across, up = (_WKT_UNIT.findall(part) for part in (horizontal, "".join(vertical)))
    if not re.search(r"PROJ(?:CS|CRS|ECTEDCRS)|GEOCCS|CARTESIAN", horizontal):
        return System(bool(re.search(r"GEO(?:GCS|GCRS|GRAPHICCRS|DCRS)", horizontal)), float(up[-1]) if up else 1.0)
    return System(False, float(up[-1]) / float(across[-1]) if up and across else 1.0)


def _bounds(points: Array) -> tuple[Array, Array]:
    known = points[finite_rows(points)].astype(float)
    return (known.min(axis=0), known.max(axis=0)) if len(known) else (np.zeros(3), np.zeros(3))


def can_be_degrees(points: Array) -> bool:
    return bool((np.abs(_bounds(points))[:, :2] <= (360, 90)).all())


def looks_like_degrees(points: Array) -> bool:
    sample = points[:: len(points) // 10_000 + 1]
    low, high = _bounds(sample)
    return can_be_degrees(sample) and high[2] - low[2] > _DEGREE_RATIO * (high - low)[:2].max() > 0


def in_degrees(points: Array, height: float) -> Units:
    """About one of the points, so that a cloud across the date line stays whole."""
    known = points[finite_rows(points)]
    middle = known[np.argpartition(known[:, 1], len(known) // 2)[len(known) // 2]] if len(known) else np.zeros(3)
    return Units(height, (float(middle[0]), float(np.clip(middle[1], -_HIGHEST_LATITUDE, _HIGHEST_LATITUDE))))
