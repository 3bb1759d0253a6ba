"""What the formats of terrestrial scanners share: several scans, each with a pose, that are read in chunks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy

from ...geometry.cloud import Cloud
from ...support.notices import note
from ...support.validation import Array
from .rows import check_count

CHUNK = 1 << 18
STATIONS = "the scanners' positions"
# Seen from its scanner, this share of a scan has the nearest direction at nearly its own range. Two layers give a half.
_ONE_LAYER = 0.7


def joined(file: Path, chunks: Iterable[Cloud]) -> Cloud:
    """The chunks' points in one cloud, with the last chunk's header."""
    columns: dict[str, list[Array]] = {}
    last = None
    for last in chunks:
        for name, values in last.fields.items():
            columns.setdefault(name, []).append(values)
    check_count(file, sum(map(len, columns.get("x", []))))
    assert last is not None
    return replace(last, fields={name: np.concatenate(columns.pop(name)) for name in list(columns)})


def note_empty_returns(file: Path, count: int) -> None:
    if count:
        note(f"{file}: {count:,} rays have no return, and are left out")


def is_seen_from_origin(points: Array) -> bool:
    """Whether no point hides another from (0, 0, 0), as in a single scan in its scanner's frame."""
    ranges = np.linalg.norm(points, axis=1)
    points, ranges = points[ranges > 0], ranges[ranges > 0]
    if len(points) < 2:
        return False
    directions = scipy.spatial.cKDTree(points / ranges[:, None], balanced_tree=False)
    stride = len(points) // 2000 + 1
    beside = directions.query(directions.data[::stride], 2)[1][:, 1]
    return bool(np.mean(np.abs(np.log(ranges[beside] / ranges[::stride])) < 0.1) > _ONE_LAYER)
