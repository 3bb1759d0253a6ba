"""The middle steps of a tiled run: deciding the sides and the layout once, from a sample, and fitting each tile."""

import numpy as np

from ..errors import InputError
from ..geometry.cloud import Cloud
from ..points.authority import oriented_apart, scan_rows
from ..points.estimate import LooseCloud
from ..points.options import Options
from ..points.sides.following import OrientedSample
from ..points.sides.signs import Guide, can_keep_sides
from ..points.sides.stations import Stations, occluders_of
from ..points.trajectory import refuse_distant
from ..points.wild import without_wild_points
from ..support.progress import Progress
from ..support.validation import Array, finite_rows
from . import spill
from .layout import layout_of
from .reading import Summary
from .survey import Survey


def _joined(parts: list[Array]) -> tuple[Array, Array | None]:
    """The (N, 3) points of spilled rows, and their sides, which are zero for an input that has none."""
    points = np.concatenate([each["point"] for each in parts])
    kind = spill.point_type(has_sides=True)
    if not any(each.dtype == kind for each in parts):
        return points, None
    sides = [each["side"] if each.dtype == kind else np.zeros((len(each), 3), np.float32) for each in parts]
    return points, np.concatenate(sides)


def plan(survey: Survey, progress: Progress) -> None:
    """Write what gives every tile its signs, unless an earlier run has, and then the layout of the tiles."""
    summaries = [Summary.of(survey, source) for source in range(len(survey.sources))]
    points, sides = _joined([each.sample for each in summaries])
    points = without_wild_points(points)
    if not survey.spill.sides.exists():
        spill.save(survey.spill.sides, _survey_sides(survey, summaries, points, sides, progress))
    layout = layout_of(points, sum(each.count for each in summaries), survey.tile_points, survey.reach)
    spill.save(survey.spill.layout(survey.tile_points), layout._asdict())


def _survey_sides(
    survey: Survey, summaries: list[Summary], points: Array, sides: Array | None, progress: Progress
) -> dict[str, Array]:
    """From the sample's (S, 3) `points`, and the `sides` that their files give."""
    sample = LooseCloud(points, survey.options)
    if not sample.has_surface:
        raise InputError(f"{survey.sources[0].file} has fewer than two distinct finite points")
    kinds = {each.sides for each in summaries} - {""}
    keeps_sides = kinds == {"sensors"}
    if "normals" in kinds:
        fitted = sample.fitted(Progress())
        known = sample.agreement(sides, fitted)
        keeps_sides = bool(known.any()) and can_keep_sides(fitted, known)

    places = normals = np.empty((0, 3))
    if survey.options.stations is not None:
        refuse_distant(survey.options.stations, points)
        places, normals = occluders_of(sample.fitted(progress))
    elif survey.options.viewpoint is None:
        side = sides if keeps_sides else None if survey.is_told else _sides_of_scans(points, summaries)
        options = survey.options._replace(side=side, neighbors=None, radius=None, order=None)
        normals = LooseCloud(points, options, is_part=True).normals(progress)
        places, normals = points[finite_rows(normals)], normals[finite_rows(normals)]
    stored = {"points": places, "normals": normals, "share": survey.sample_share, "keeps_sides": keeps_sides}
    return {name: np.asarray(each) for name, each in stored.items()}


def _sides_of_scans(points: Array, summaries: list[Summary]) -> Array | None:
    scans = scan_rows(Cloud.from_points(points, scan=np.concatenate([each.scans for each in summaries])))
    return oriented_apart(points, scans) if scans else None


def fit_tile(survey: Survey, tiles: int, tile: int, sources: dict[int, np.dtype], progress: Progress) -> None:
    """Write the results of a tile's own points. `sources` are the inputs that have a piece of it, with their types."""
    pieces = [np.fromfile(survey.spill.pieces(tiles, source) / f"{tile}.bin", kind) for source, kind in sources.items()]
    points, sides = _joined(pieces)
    is_own = [each["is_own"].copy() for each in pieces]
    del pieces
    points = without_wild_points(points)
    stored = spill.load(survey.spill.sides)
    options = survey.options._replace(side=sides if stored["keeps_sides"] else None)
    cloud = LooseCloud(points, options, _guide(options, stored, points), is_part=True)
    del stored
    rows = survey.attributes.rows_of(cloud.fit(progress) if survey.attributes.need_a_fit else cloud.normals(progress))
    with spill.atomic_folder(survey.spill.result(tiles, tile)) as folder:
        ends = np.cumsum([len(each) for each in is_own])
        for source, own, found in zip(sources, is_own, np.split(rows, ends[:-1]), strict=True):
            spill.append(folder / f"{source}.bin", found[own])


def _guide(options: Options, stored: dict[str, Array], points: Array) -> Guide | None:
    if options.viewpoint is not None:
        return None
    if options.stations is not None:
        return Stations(options.stations, stored["points"], stored["normals"])
    # The sample is dense enough to have points among those of any tile, but for strays.
    low, high = np.fmin.reduce(points), np.fmax.reduce(points)
    margin = 0.1 * (high - low).max()
    near = ((stored["points"] >= low - margin) & (stored["points"] <= high + margin)).all(axis=1)
    near |= not near.any()
    return OrientedSample(stored["points"][near], stored["normals"][near], float(stored["share"]))
