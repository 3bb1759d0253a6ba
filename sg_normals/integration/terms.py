"""The kinds of row that a surface is fitted to. Heights are as `tilts` defines them."""

from typing import NamedTuple

from ..geometry.cameras import Camera, is_full_turn
from ..savgol.rows import Smoothing
from ..support.validation import Array


class Steps(NamedTuple):
    """Two-point rows: the wanted rise along each edge, and its squared weight. A cut is an edge of next to none.

    `coupled_steps` adds each pixel's `coupling` of its two slopes.
    """

    rise: Array
    weights: Array
    coupling: Array | None = None


class Anchor(NamedTuple):
    """Prior rows: heights that pixels are drawn to, with squared weights that are zero where nothing is known."""

    heights: Array
    stiffness: Array


class Method(NamedTuple):
    """The options that choose the rows."""

    smoothing: Smoothing
    # None: wherever they are real.
    jumps: bool | None = False
    tileable: bool = False
    # Savitzky-Golay slopes, as published, in place of steps between adjacent pixels.
    savgol: bool = False

    def joined_borders(self, camera: Camera) -> tuple[bool, bool]:
        """Whether the last row continues into the first, and the last column into the first."""
        return self.tileable, self.tileable or is_full_turn(camera)
