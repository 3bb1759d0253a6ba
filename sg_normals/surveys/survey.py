"""A survey's files and options, as plain data that can travel to workers."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import __version__
from ..files.clouds.streams import read_chunks
from ..geometry.cloud import Cloud
from ..geometry.units import Units
from ..points.attributes import Attributes
from ..points.authority import Basis
from ..points.options import Options
from .spill import Spill

# A normal depends on about this many of the nearest points, and the rest of a fit on this many.
_NORMAL_REACH = 5000
_FIT_REACH = 10_000
# The sample that decides the sides has this share of the points, but at least this many, and at most a tile's.
_SAMPLE_SHARE = 0.05
_SMALLEST_SAMPLE = 250_000


@dataclass(frozen=True)
class Survey:
    """`counts` bound the inputs' numbers of points."""

    sources: tuple[Path, ...]
    outputs: tuple[Path, ...]
    counts: tuple[int, ...]
    columns: str | None
    units: Units
    options: Options
    attributes: Attributes
    tile_points: int

    @property
    def is_told(self) -> bool:
        """Whether the user's options overrule the files' sides."""
        return self.options.basis is not Basis.SHAPE

    @property
    def spill(self) -> Spill:
        return Spill.beside(self.outputs[0])

    @property
    def sample_share(self) -> float:
        total = sum(self.counts)
        return min(max(min(_SAMPLE_SHARE * total, self.tile_points), _SMALLEST_SAMPLE) / max(total, 1), 1.0)

    @property
    def reach(self) -> int:
        """How many of each point's nearest a halo must hold."""
        is_wide = self.attributes.need_a_fit or (self.options.radius is not None and self.options.neighbors is None)
        return max(_FIT_REACH if is_wide else _NORMAL_REACH, 2 * (self.options.neighbors or 0))

    def chunks(self, source: int) -> Iterator[Cloud]:
        return (replace(each, units=self.units) for each in read_chunks(self.sources[source], self.columns))

    def recipe(self) -> str:
        """Changes with the options, the release or any input. The tile size does not change the result."""
        states = [(each.stat().st_size, each.stat().st_mtime_ns) for each in self.sources]
        options = [each.tolist() if isinstance(each, np.ndarray) else each for each in self.options]
        parts = (__version__, self.sources, self.outputs, states, self.columns, self.units, options, self.attributes)
        return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()
