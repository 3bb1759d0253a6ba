"""Generated scenes with exact depth and normals, for the demo, the examples, the benchmarks and the tests."""

from .courtyard import cobblestones, courtyard
from .room import furnished_room
from .simple import Hit, Scene, angles, sensor_depth, still_life, unit

__all__ = [
    "Hit",
    "Scene",
    "angles",
    "cobblestones",
    "courtyard",
    "furnished_room",
    "sensor_depth",
    "still_life",
    "unit",
]
