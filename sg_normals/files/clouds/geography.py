"""The units of a cloud's axes, from its coordinate system or its values."""

import re
from typing import NamedTuple

import numpy as np

from ...geometry.units import HIGHEST_LATITUDE, Units
from ...support.validation import Array, finite_rows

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
    return Units(height, (float(middle[0]), float(np.clip(middle[1], -HIGHEST_LATITUDE, HIGHEST_LATITUDE))))
