"""The first steps of a tiled run, for each input: reading its points, and dealing them out to the tiles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..files.clouds.rows import refuse_empty
from ..files.clouds.streams import extreme_rows
from ..files.paths import atomic
from ..geometry.cloud import Cloud
from ..points.authority import Sides, authority_of
from ..support.progress import Progress
from ..support.validation import Array, finite_rows
from . import spill
from .layout import Layout
from .survey import Survey

OWNERS = "owners.bin"
_CHUNK = 1 << 19
_EXTREME = "extreme "


class Summary(NamedTuple):
    """Of one input: its `count` of points, the `extremes` that a writer needs, and a sample with its scan numbers.

    `sides` says what its points' sides come from: "sensors", "normals", or nothing if empty.
    """

    count: int  # type: ignore[assignment]
    sides: str
    sample: Array
    scans: Array
    extremes: dict[str, Array]

    @classmethod
    def of(cls, survey: Survey, source: int) -> "Summary":
        stored = spill.load(survey.spill.summary(source))
        extremes = {name: stored[f"{_EXTREME}{k}"] for k, name in enumerate(stored["names"].tolist())}
        return cls(int(stored["count"]), str(stored["sides"]), stored["sample"], stored["scans"], extremes)


def read_input(survey: Survey, source: int, progress: Progress) -> None:
    """Write the input's points to the working folder, and then its `Summary`."""
    random = np.random.default_rng(source)
    count = 0
    kind = ""
    samples = []
    scans = []
    extremes = dict[str, Array]()
    ignores_files = survey.is_told and not survey.is_timed
    with atomic(survey.spill.points(source)) as partial:
        for chunk in filter(len, survey.chunks(source)):
            progress(count / survey.sources[source].count)
            points = chunk.metric_points
            own_kind, sides = ("", None) if ignores_files else _sides_of(survey.stated, chunk, points)
            kind = kind or own_kind
            rows = np.zeros(
                len(points), spill.point_type(survey.is_timed or (_may_have_sides(chunk) and not ignores_files))
            )
            rows["point"] = points
            if sides is not None:
                rows["side"] = sides
            spill.append(partial, rows)
            chosen = (random.random(len(rows)) < survey.sample_share) & finite_rows(points)
            samples.append(rows[chosen])
            scans.append(_scan_numbers(chunk)[chosen])
            extremes = _with_extremes_of(chunk, extremes)
            count += len(rows)
        refuse_empty(survey.sources[source].file, count)
        survey.sources[source].check_unchanged()
    arrays = {"count": count, "sides": kind, "sample": np.concatenate(samples), "scans": np.concatenate(scans)}
    arrays |= {"names": list(extremes)} | {f"{_EXTREME}{k}": each for k, each in enumerate(extremes.values())}
    spill.save(survey.spill.summary(source), {name: np.asarray(each) for name, each in arrays.items()})


def _may_have_sides(chunk: Cloud) -> bool:
    """The same for all of a file's chunks."""
    stated = (chunk.stations, chunk.viewpoint, chunk.faces)
    return any(each is not None for each in stated) or "nx" in chunk.fields or "vp_x" in chunk.fields


def _sides_of(given: Sides, chunk: Cloud, points: Array) -> tuple[str, Array | None]:
    stated = authority_of(given, chunk, points).sides
    if stated.viewpoint is not None:
        with np.errstate(all="ignore"):
            return "sensors", np.asarray(stated.viewpoint) - points
    if stated.side is not None:
        return "sensors", np.asarray(stated.side)
    return ("", None) if stated.normals is None else ("normals", np.asarray(stated.normals))


def _scan_numbers(chunk: Cloud) -> Array:
    scans = chunk.fields.get("scan")
    is_numbered = scans is not None and scans.ndim == 1 and scans.dtype.kind in "iu"
    return np.asarray(scans, np.int64) if is_numbered else np.zeros(len(chunk), np.int64)


def _with_extremes_of(chunk: Cloud, known: dict[str, Array]) -> dict[str, Array]:
    found = extreme_rows(chunk)
    both = {name: np.concatenate([known.get(name, values), values]) for name, values in found.items()}
    return extreme_rows(replace(chunk, fields=both))


def deal_to_tiles(survey: Survey, source: int, progress: Progress) -> None:
    """Append each point to the piece of its own tile, and to those of the tiles whose halos hold it."""
    layout = Layout(**spill.load(survey.spill.layout(survey.tile_points)))
    summary = Summary.of(survey, source)
    kind = summary.sample.dtype
    with spill.atomic_folder(survey.spill.pieces(int(layout.tiles), source)) as folder:
        for start in range(0, summary.count, _CHUNK):
            progress(start / summary.count)
            rows = np.fromfile(survey.spill.points(source), kind, _CHUNK, offset=start * kind.itemsize)
            owners, halo_rows, halo_tiles = layout.places(np.ascontiguousarray(rows["point"]))
            spill.append(folder / OWNERS, owners)
            # Records are gathered several times as fast when they are plain bytes.
            plain = rows.view(f"V{kind.itemsize}")
            for tile, entries in spill.groups(halo_tiles):
                spill.append(folder / f"{tile}.bin", plain.take(halo_rows[entries]))
            rows["is_own"] = True
            for tile, own in spill.groups(owners):
                spill.append(folder / f"{tile}.bin", plain.take(own))
