"""Coordinates whose axes have different units: longitude and latitude, or feet across and metres up."""

from typing import NamedTuple

import numpy as np

from ..support.validation import Array, finite_rows

# Of WGS 84, in metres. Other ellipsoids differ by far too little to turn a normal.
_EQUATORIAL_RADIUS = 6378137.0
# Of WGS 84.
_ECCENTRICITY_SQUARED = 6.69437999e-3
HIGHEST_LATITUDE = 89.9999
# As on a map, the origin lies far away, where it cannot be taken for a sensor.
_FALSE_EASTING = 500_000.0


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
    return np.arcsinh(np.tan(np.radians(np.clip(latitude, -HIGHEST_LATITUDE, HIGHEST_LATITUDE))))
