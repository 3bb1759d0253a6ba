"""The last step of a tiled run: reading an input again, and writing it with the tiles' results."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import Cancelled, InputError
from ..files.clouds.api import write_cloud
from ..files.clouds.scans import joined
from ..files.clouds.streams import STREAMED_OUTPUTS, streamed_count, write_chunks
from ..files.paths import file_state, remove_partials
from ..geometry.cloud import Cloud
from ..support.notices import collected, named, note, warn
from ..support.progress import Progress
from ..support.threads import spans
from ..support.validation import Array
from . import spill
from .reading import OWNERS, Summary
from .survey import Survey


class _Results:
    """Hands out the results of an input's points, in that input's order."""

    def __init__(self, survey: Survey, tiles: int, source: int) -> None:
        self._owners = survey.spill.pieces(tiles, source) / OWNERS
        self._kind = survey.attributes.row_type
        # Several tiles may share the result of a larger one.
        own = [int(piece.stem) for piece in self._owners.parent.glob("[0-9]*.bin")]
        numbers: dict[Path, int] = {}
        self._file_of_tile = np.zeros(tiles, np.int32)
        for tile in own:
            folder = survey.spill.finished_result(tiles, tile) or survey.spill.result(tiles, tile)
            self._file_of_tile[tile] = numbers.setdefault(folder / f"{source}.bin", len(numbers))
        self._files = list(numbers)
        self._taken_of_file = Counter[int]()
        self.taken = 0

    def take(self, count: int) -> Array:
        owners = np.fromfile(self._owners, np.int32, count, offset=4 * self.taken)
        plain = np.empty(count, f"V{self._kind.itemsize}")
        for file, rows in spill.groups(self._file_of_tile[owners]):
            offset = self._taken_of_file[file] * plain.itemsize
            plain[rows] = np.fromfile(self._files[file], plain.dtype, len(rows), offset=offset)
            self._taken_of_file[file] += len(rows)
        self.taken += len(owners)
        return plain.view(self._kind)


def is_written(survey: Survey, source: int) -> bool:
    marker, output = survey.spill.written(source), survey.sources[source].output
    return marker.exists() and output.exists() and marker.read_text() == file_state(output)


def write_output(survey: Survey, tiles: int, source: int, progress: Progress) -> None:
    file, output, *_ = survey.sources[source]
    summary = Summary.of(survey, source)
    if not (kept := _kept_count(survey, _Results(survey, tiles, source), file, summary.count)):
        return

    def chunks() -> Iterator[Cloud]:
        results = _Results(survey, tiles, source)
        remaining = survey.chunks(source)
        while True:
            # What there is to say about the file was said when it was first read.
            with collected():
                chunk = next(remaining, None)
            if chunk is None or results.taken + len(chunk) > summary.count:
                break
            progress(results.taken / summary.count)
            yield survey.attributes.applied(chunk, results.take(len(chunk)))
        survey.sources[source].check_unchanged()
        # A task of a cancelled run may go on for a while, and must not replace a later run's output.
        if not survey.spill.folder.exists():
            raise Cancelled

    remove_partials([output])
    if streamed_count(file) is None:
        (whole,) = chunks()
        write_cloud(output, whole)
    elif output.suffix.lower() in STREAMED_OUTPUTS:
        write_chunks(output, chunks(), kept, summary.extremes)
    else:
        write_cloud(output, joined(file, chunks()))
    survey.spill.written(source).write_text(file_state(output))


def _kept_count(survey: Survey, results: _Results, file: Path, count: int) -> int:
    limit = survey.attributes.max_error
    if limit is None:
        return count
    sizes = (stop - start for start, stop in spans(count, 1 << 19))
    kept = sum(int(survey.attributes.is_kept(results.take(size)).sum()) for size in sizes)
    if kept:
        note(f"{file}: left out {count - kept:,} points with an expected error over {limit:g} degrees")
    elif len(survey.sources) > 1:
        warn(f"No point of {file} has so small an expected error, so it gets no output")
    else:
        raise InputError(f"no point of {file} has so small an expected error; raise {named('max_error')}")
    return kept
