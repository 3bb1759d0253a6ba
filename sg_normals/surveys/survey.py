"""A survey's files and options, as plain data that can travel to workers."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import __version__
from ..errors import InputError
from ..files.clouds.streams import read_chunks
from ..files.paths import file_digest
from ..geometry.cloud import Cloud
from ..geometry.units import Units
from ..points.attributes import Attributes
from ..points.authority import Basis, Sides
from ..points.options import Neighbourhood, Options
from .spill import Spill

# A normal depends on about this many of the nearest points, and the rest of a fit on this many.
_NORMAL_REACH = 5000
_FIT_REACH = 10_000
# The sample that decides the sides has this share of the points, within these numbers.
_SAMPLE_SHARE = 0.05
_SMALLEST_SAMPLE = 250_000
_LARGEST_SAMPLE = 1_000_000


class Source(NamedTuple):
    """`count` bounds the file's number of points, and `digest` is of its content when the run began."""

    file: Path
    output: Path
    count: int  # type: ignore[assignment]
    digest: str

    def check_unchanged(self) -> None:
        if file_digest(self.file) != self.digest:
            raise InputError(f"{self.file} changed while it was being processed; run the command again")


@dataclass(frozen=True)
class Survey:
    """`stated` and `neighbourhood` are as the user gave them, and `options` are those checked."""

    sources: tuple[Source, ...]
    columns: str | None
    units: Units
    stated: Sides
    neighbourhood: Neighbourhood
    options: Options
    attributes: Attributes
    tile_points: int
    spill: Spill = field(default_factory=lambda: Spill(Path()))

    @property
    def is_told(self) -> bool:
        """Whether the user's options overrule the files' sides."""
        return self.options.basis is not Basis.SHAPE

    @property
    def is_timed(self) -> bool:
        return self.stated.stations is not None and np.shape(self.stated.stations)[-1] == 4

    @property
    def sample_share(self) -> float:
        total = sum(each.count for each in self.sources)
        return min(float(np.clip(_SAMPLE_SHARE * total, _SMALLEST_SAMPLE, _LARGEST_SAMPLE)) / max(total, 1), 1.0)

    @property
    def reach(self) -> int:
        """How many of each point's nearest a halo must hold."""
        is_wide = self.attributes.need_a_fit or (self.options.radius is not None and self.options.neighbors is None)
        return max(_FIT_REACH if is_wide else _NORMAL_REACH, 2 * (self.options.neighbors or 0))

    def chunks(self, source: int) -> Iterator[Cloud]:
        return (replace(each, units=self.units) for each in read_chunks(self.sources[source].file, self.columns))

    def recipe(self) -> str:
        """Changes with the options, the release or any input's content. The tile size does not change the result."""
        stated = [None if each is None else np.asarray(each).tolist() for each in self.stated]
        files = [(each.digest, each.file.suffix, each.output) for each in self.sources]
        parts = (__version__, files, self.columns, self.units, stated, self.neighbourhood, self.attributes)
        return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:20]
