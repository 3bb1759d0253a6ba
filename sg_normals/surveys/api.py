"""`normals_in_tiles`: checks the arguments, the memory and the disk."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files.clouds.api import check_writable, read_cloud, units_of, write_cloud
from ..files.clouds.streams import STREAMED_OUTPUTS, has_grid, is_empty, read_chunks, streamed_count
from ..files.paths import PathLike, existing_file, file_digest
from ..geometry.cloud import Cloud
from ..points.api import fit_points, normals_from_points
from ..points.attributes import Attributes
from ..points.authority import Sides, authority_of
from ..points.options import Neighbourhood, checked_options
from ..support.choices import Facing
from ..support.cluster import connected
from ..support.memory import available_memory
from ..support.notices import collected, note, warn
from ..support.progress import Progress, ProgressCallback
from ..support.validation import positive_number, whole_number
from .spill import held_spill, point_type
from .survey import Source, Survey

_DEFAULT_TILE_POINTS = 2_000_000
_FEWEST_TILE_POINTS = 1000
# The peak of memory for each point of a whole cloud with a few attributes: for normals alone, and for a whole fit.
_BYTES_PER_POINT = 260
_BYTES_PER_FITTED_POINT = 480
# Those figures allow for a row of so many bytes. A wider one is held so many times, and none is likely to be wider
# than the last.
_USUAL_ROW = 32
_ROW_COPIES = 3
_WIDEST_ROW = 4096
# The points are on disk this many times: as read, and in tiles with their halos.
_SPILLED_COPIES = 2.6
# Where a file cannot say how many points it has, each is taken to need this many bytes of it.
_BYTES_IN_FILE = 24


def normals_in_tiles(
    source: PathLike | Sequence[PathLike],
    output: PathLike | Sequence[PathLike],
    *,
    tile_points: int | None = None,
    facing: Facing = "auto",
    viewpoint: ArrayLike | None = None,
    stations: ArrayLike | None = None,
    up: ArrayLike | None = None,
    order: int | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    denoise: bool = False,
    curvature: bool = False,
    error: bool = False,
    max_error: float | None = None,
    columns: str | None = None,
    degrees: bool | None = None,
    client: Any = None,
    progress: ProgressCallback | None = None,
) -> None:
    """Add oriented normals to a survey that is larger than memory, from file to file.

    The points are sorted into overlapping tiles in a hidden folder beside the first output. The result is that of the
    whole cloud, in the input's order, with every attribute. If the run is interrupted, the same call resumes it.

    Parameters
    ----------
    source : path, or sequence of paths
        Several files are one survey. LAS, LAZ, COPC, E57 and binary PLY are streamed; any other file must fit in
        memory.
    output : path, or one for each source
        LAS, LAZ and PLY are streamed.
    tile_points : int, optional
        The most points in a tile, without its overlap. Default: 2 million, or fewer if memory is short.
    facing, viewpoint, stations, up
        Which side the normals face, as in `normals_from_points`. By default the files' scanner positions or normals
        decide, or else a sample of the whole survey.
    order, neighbors, radius
        Fix the fit, as in `normals_from_points`.
    denoise : bool
        Move the points onto the surface.
    curvature, error : bool
        Add the principal curvatures and a direction; add each normal's expected error.
    max_error : float, optional
        Leave out the points whose expected error is larger, in degrees.
    columns, degrees
        As in `read_cloud`.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address. The workers must see the files under the same paths.
    progress : callable, optional
        Called with the fraction done. Returning False cancels.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> ground = np.random.default_rng(0).random((40_000, 3)) * [100, 100, 0]
    >>> sg.write_cloud("survey.ply", sg.Cloud.from_points(ground))
    >>> sg.normals_in_tiles("survey.ply", "oriented.ply", tile_points=10_000, facing="up")
    >>> bool(np.allclose(sg.read_cloud("oriented.ply").normals, [0, 0, 1]))
    True
    """
    from .running import run

    report = Progress(progress)
    limit = None if max_error is None else positive_number(max_error, "max_error")
    attributes = Attributes(bool(denoise), bool(curvature), bool(error), limit)
    sides = Sides(facing, viewpoint, stations, up=up)
    neighbourhood = Neighbourhood(order, neighbors, radius)
    pairs = _checked_pairs(_paths(source), _paths(output))
    grids = {file: target for file, target in pairs.items() if has_grid(file)}
    loose = {file: target for file, target in pairs.items() if file not in grids}
    with ExitStack() as stack:
        client = stack.enter_context(connected(client)) if isinstance(client, str) else client
        if client is not None and not hasattr(client, "submit"):
            raise InputError(f"client must be a Dask client or a scheduler's address, got {client!r}")
        if loose:
            survey = _checked_survey(_Files(loose, columns, degrees), sides, neighbourhood, attributes, tile_points)
            with held_spill(survey.sources[0].output, survey.recipe()) as spill:
                survey = replace(survey, spill=spill)
                if not spill.has_results:
                    spill.check_space(_disk_needed(survey))
                run(survey, client, report)
    for file, target in grids.items():
        note(f"{file} is an organised cloud, so it is processed whole, on its grid")
        cloud = read_cloud(file, columns=columns, degrees=degrees)
        estimate: Any = fit_points if attributes.need_a_fit else normals_from_points
        found = estimate(cloud, **sides._asdict(), **neighbourhood._asdict())
        write_cloud(target, attributes.applied(cloud, attributes.rows_of(found)))
    report(1)


def fits_in_memory(file: Path, count: int, attributes: Attributes, share: float = 1.0) -> bool:
    """Whether a file of `count` points can be processed whole in this `share` of the available memory."""
    room = 0.9 * share * available_memory()
    if count * _bytes_per_point(attributes, _WIDEST_ROW) < room:
        return True
    return count * _bytes_per_point(attributes, _row_bytes(file)) < room


def _bytes_per_point(attributes: Attributes, row_bytes: int = 0) -> int:
    return (_BYTES_PER_FITTED_POINT if attributes.need_a_fit else _BYTES_PER_POINT) + _ROW_COPIES * row_bytes


def _row_bytes(file: Path) -> int:
    """Of one point's fields in memory, beyond what `_BYTES_PER_POINT` allows for."""
    with collected():
        first = next(read_chunks(file), None)
    return max(sum(each[:1].nbytes for each in first.fields.values()) - _USUAL_ROW, 0) if first else 0


def _paths(paths: Any) -> tuple[Path, ...]:
    return tuple(Path(each).absolute() for each in ([paths] if isinstance(paths, str | os.PathLike) else paths))


class _Files(NamedTuple):
    """`pairs` has each input's output."""

    pairs: dict[Path, Path]
    columns: str | None
    degrees: bool | None


def _checked_pairs(sources: tuple[Path, ...], outputs: tuple[Path, ...]) -> dict[Path, Path]:
    """Each input's output. Among several inputs, those without points are left out."""
    if not sources or len(outputs) != len(sources):
        raise InputError(f"there must be one output for each source, got {len(outputs)} for {len(sources)}")
    if len({os.path.realpath(each) for each in sources + outputs}) < 2 * len(sources):
        raise InputError("a file is named twice among the sources and outputs; give each output a file of its own")
    empty = [each for each in sources if is_empty(each)]
    if len(empty) == len(sources):
        raise InputError(f"{sources[0]} has no points")
    for each in empty:
        warn(f"{each} has no points, and gets no output")
    return {existing_file(file): output for file, output in zip(sources, outputs, strict=True) if file not in empty}


def _checked_survey(
    files: _Files, sides: Sides, neighbourhood: Neighbourhood, attributes: Attributes, tile_points: int | None
) -> Survey:
    sources = tuple(
        Source(file, output, _point_count(file, output, attributes), file_digest(file))
        for file, output in files.pairs.items()
    )
    with collected():
        first = next(read_chunks(sources[0].file, files.columns))
    units = units_of(sources[0].file, first, files.degrees)
    # What the files say about sides is gathered as they are read.
    bare = replace(Cloud.from_points(np.zeros((1, 3))), units=units)
    options = checked_options((3,), authority_of(sides, bare, bare.points), neighbourhood)
    if tile_points is None:
        tile_points = min(max(available_memory() // (3 * _bytes_per_point(attributes)), 100_000), _DEFAULT_TILE_POINTS)
    tile_points = whole_number(tile_points, "tile_points", _FEWEST_TILE_POINTS)
    return Survey(sources, files.columns, units, sides, neighbourhood, options, attributes, tile_points)


def _point_count(source: Path, output: Path, attributes: Attributes) -> int:
    """A bound or an estimate. Also checks that the output can be written."""
    with collected():
        count = streamed_count(source)
    is_written_whole = check_writable(output) not in STREAMED_OUTPUTS
    if is_written_whole and count is not None and not fits_in_memory(source, count, attributes):
        raise InputError(f"{output}: this format cannot be written in pieces; use one of {', '.join(STREAMED_OUTPUTS)}")
    return max(source.stat().st_size // _BYTES_IN_FILE if count is None else count, 1)


def _disk_needed(survey: Survey) -> int:
    """In bytes. The output is counted as the input and the results."""
    spilled = _SPILLED_COPIES * point_type(survey.is_timed or not survey.is_told).itemsize + 4
    each = spilled + 2 * survey.attributes.row_type.itemsize
    return int(sum(source.count * each + source.file.stat().st_size for source in survey.sources))
