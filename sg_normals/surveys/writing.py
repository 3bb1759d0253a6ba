"""The last step of a tiled run: reading an input again, and writing it with the tiles' results."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..files.clouds.api import write_cloud
from ..files.clouds.scans import joined
from ..files.clouds.streams import STREAMED_OUTPUTS, streamed_count, write_chunks
from ..files.paths import remove_partials
from ..geometry.cloud import Cloud
from ..support.notices import collected, named, note
from ..support.progress import Progress
from ..support.threads import spans
from ..support.validation import Array
from . import spill
from .reading import OWNERS, Summary
from .survey import Survey


class _Results:
    """Hands out the results of an input's points, in that input's order."""

    def __init__(self, survey: Survey, source: int) -> None:
        self._spill, self._source, self._kind = survey.spill, source, survey.attributes.row_type
        self._taken_of_tile = Counter[int]()
        self.taken = 0

    def take(self, count: int) -> Array:
        owners = np.fromfile(self._spill.pieces(self._source) / OWNERS, np.int32, count, offset=4 * self.taken)
        plain = np.empty(count, f"V{self._kind.itemsize}")
        for tile, rows in spill.groups(owners):
            offset = self._taken_of_tile[tile] * plain.itemsize
            plain[rows] = np.fromfile(self._spill.result(tile, self._source), plain.dtype, len(rows), offset=offset)
            self._taken_of_tile[tile] += len(rows)
        self.taken += len(owners)
        return plain.view(self._kind)


def write_output(survey: Survey, source: int, progress: Progress) -> None:
    file = survey.sources[source]
    output = survey.outputs[source]
    summary = Summary.of(survey, source)
    kept = _kept_count(survey, source, summary.count)

    def chunks() -> Iterator[Cloud]:
        results = _Results(survey, source)
        remaining = survey.chunks(source)
        while True:
            # What there is to say about the file was said when it was first read.
            with collected():
                chunk = next(remaining, None)
            if chunk is None or results.taken + len(chunk) > summary.count:
                break
            progress(results.taken / summary.count)
            yield survey.attributes.applied(chunk, results.take(len(chunk)))
        if chunk is not None or results.taken != summary.count:
            raise InputError(f"{file} changed while it was being processed; run the command again")

    remove_partials([output])
    if streamed_count(file) is None:
        write_cloud(output, next(chunks()))
    elif output.suffix.lower() in STREAMED_OUTPUTS:
        write_chunks(output, chunks(), kept, summary.extremes)
    else:
        write_cloud(output, joined(file, chunks()))
    survey.spill.written(source).touch()


def _kept_count(survey: Survey, source: int, count: int) -> int:
    limit = survey.attributes.max_error
    if limit is None:
        return count
    results = _Results(survey, source)
    kept = sum(
        int(survey.attributes.is_kept(results.take(stop - start)).sum()) for start, stop in spans(count, 1 << 19)
    )
    if not kept:
        raise InputError(
            f"no point of {survey.sources[source]} has so small an expected error; raise {named('max_error')}"
        )
    note(f"{survey.sources[source]}: left out {count - kept:,} points with an expected error over {limit:g} degrees")
    return kept
