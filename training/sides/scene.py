"""What every simulated place provides."""

from typing import NamedTuple

import numpy as np

from ..solids import Solid
from .sensors import Sensor


class Scene(NamedTuple):
    """In metres, with z up. Without `sensors`, all the faces are sampled.

    `facings` are what a user might say of it, and `upright` is how often its file has a vertical axis. `is_closed` is
    for objects that are seen from all around. A fragment is always in its first
    camera's frame, and a textbook shape is often at the origin. A sparse one has only matched features.
    Points beyond `top`, `bottom` or the `half_widths` in x
    and y are cut off.
    """

    solids: list[Solid]
    sensors: list[Sensor]
    facings: tuple[str, ...]
    upright: float
    is_closed: bool = False
    is_survey: bool = False
    is_fragment: bool = False
    is_textbook: bool = False
    is_sparse: bool = False
    top: float = np.inf
    bottom: float = -np.inf
    half_widths: tuple[float, float] = (np.inf, np.inf)
