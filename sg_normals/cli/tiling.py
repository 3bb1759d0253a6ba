"""What `sg-normals normals` needs for surveys: the options for tiles, and recognising files that adjoin."""

import itertools
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from ..errors import InputError
from ..files.clouds import las
from ..files.clouds.api import read_cloud
from ..files.clouds.streams import streamed_count
from ..points.attributes import Attributes
from ..support.notices import collected, note
from ..support.threads import thread_count
from ..support.validation import Array, finite_rows
from ..surveys.api import fits_in_memory
from .options import option

# To find files that adjoin, this many are compared. Those without bounds in a header are read, up to this size.
_COMPARED = 6
_LARGEST_READ = 30 << 20
# Two boxes adjoin if the gap or overlap between them lies within these shares of the narrower one.
_WIDEST_GAP = 0.03
_WIDEST_OVERLAP = 0.2


@dataclass(frozen=True)
class Tiling:
    tile_points: Annotated[
        int | None, option("Batches", "Process clouds in tiles of this size. Default: only if memory is short.")
    ] = None
    together: Annotated[bool, option("Batches", "Treat all the clouds as one survey, without seams.", "--together")] = (
        False
    )

    def applies_to(self, source: Path, attributes: Attributes) -> bool:
        if self.tile_points is not None:
            return True
        with collected():
            count = streamed_count(source)
        # The processes of a batch share the memory as they share the cores.
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return count is not None and not fits_in_memory(source, count, attributes, min(thread_count() / cores, 1))


def note_adjoining(clouds: list[Path]) -> None:
    """Tiles that are processed apart get seams, and may face different ways."""
    boxes = [box for box in map(_bounds, clouds[:_COMPARED] if len(clouds) > 1 else ()) if box is not None]
    if any(_adjoin(*pair) for pair in itertools.combinations(boxes, 2)):
        note("These clouds adjoin, and will have seams between them", "together", "treats them as one survey")


def _bounds(file: Path) -> Array | None:
    """(2, 2): the lowest and the highest x and y."""
    with suppress(InputError, OSError), collected():
        if file.suffix.lower() in (".las", ".laz"):
            return las.bounds(file)[:, :2]
        if file.stat().st_size <= _LARGEST_READ:
            points = read_cloud(file).points
            if len(points := points[finite_rows(points), :2]):
                return np.array([points.min(axis=0), points.max(axis=0)], float)
    return None


def _adjoin(first: Array, second: Array) -> bool:
    widths = np.minimum(first[1] - first[0], second[1] - second[0])
    shared = np.minimum(first[1], second[1]) - np.maximum(first[0], second[0])
    touches = (shared > -_WIDEST_GAP * widths) & (shared < _WIDEST_OVERLAP * widths)
    return bool((touches & (shared > widths / 2)[::-1]).any())
