"""The steps of a tiled run, here or on a Dask cluster. Each step skips what an interrupted run has done."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.cluster import submit
from ..support.notices import Notice, Notices, Wording, collected, current_wording, note, use_wording, warn
from ..support.progress import Progress
from . import spill
from .fitting import fit_tile, plan
from .reading import Summary, deal_to_tiles, read_input
from .survey import Survey
from .writing import is_written, write_output

Task = Callable[[Progress], None]
# The share of the total time that has passed after each stage, for the progress report.
_READ = 0.06
_PLANNED = 0.09
_DEALT = 0.13
_FITTED = 0.88
_LEADING_COUNT = re.compile(r"^[\d,]+ (?=points )")


def run(survey: Survey, client: Any, progress: Progress) -> None:
    folder = survey.spill
    sources = range(len(survey.sources))
    runner = _Runner(client)
    unread = [partial(read_input, survey, k) for k in sources if not folder.summary(k).exists()]
    runner.finish(unread, progress.stage(0, _READ))

    layout = folder.layout(survey.tile_points)
    runner.finish([] if layout.exists() else [partial(plan, survey)], progress.stage(_READ, _PLANNED))
    tiles = int(spill.load(layout)["tiles"])

    # A run that is resumed with another tile size deals the points out again.
    folder.remove_other_pieces(tiles)
    undealt = [k for k in sources if not folder.pieces(tiles, k).exists()]
    unread = [partial(read_input, survey, k) for k in undealt if not folder.points(k).exists()]
    runner.finish(unread, progress.stage(_PLANNED, _PLANNED))
    runner.finish([partial(deal_to_tiles, survey, k) for k in undealt], progress.stage(_PLANNED, _DEALT))
    for source in sources:
        folder.points(source).unlink(missing_ok=True)

    unfitted = _unfitted_tiles(survey, tiles).items()
    runner.finish([partial(fit_tile, survey, tiles, *each) for each in unfitted], progress.stage(_DEALT, _FITTED))

    unwritten = [partial(write_output, survey, tiles, k) for k in sources if not is_written(survey, k)]
    runner.finish(unwritten, progress.stage(_FITTED, 1))
    pieces = "a single tile" if tiles == 1 else f"{tiles:,} tiles"
    note(f"The points were processed in {pieces} of at most about {survey.tile_points:,} points", "tile_points")


def _unfitted_tiles(survey: Survey, tiles: int) -> dict[int, dict[int, np.dtype]]:
    """For each, the inputs that have a piece of it, and their rows' types."""
    kinds: dict[int, dict[int, np.dtype]] = {}
    for source in range(len(survey.sources)):
        kind = Summary.of(survey, source).sample.dtype
        for piece in survey.spill.pieces(tiles, source).glob("[0-9]*.bin"):
            kinds.setdefault(int(piece.stem), {})[source] = kind
    return {tile: kinds[tile] for tile in sorted(kinds) if survey.spill.finished_result(tiles, tile) is None}


def _perform(task: Task, wording: Wording, progress: Progress) -> Notices:
    with collected() as notices, use_wording(wording):
        task(progress)
    return notices


def _as_lower_bound(text: Notice) -> str:
    """A count of points comes from one tile, and the other tiles may have more."""
    return f"At least {text}" if _LEADING_COUNT.match(text) else text


class _Runner:
    """Runs tasks in turn, or on the workers of a Dask `client`, and tells each kind of notice once."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._told = set[str]()

    def finish(self, tasks: Sequence[Task], progress: Progress) -> None:
        run_all = self._run_here if self._client is None else self._run_on_cluster
        for done, notices in enumerate(run_all(list(tasks), progress), 1):
            for text in filter(self._is_new, notices.notes):
                note(text)
            for text in filter(self._is_new, notices.warnings):
                warn(_as_lower_bound(text))
            progress(done / len(tasks))

    def _is_new(self, text: Notice) -> bool:
        """Notices that differ only in a count at their start come from different tiles, and are of one kind."""
        kind = _LEADING_COUNT.sub("", text)
        is_new = kind not in self._told
        self._told.add(kind)
        return is_new

    def _run_here(self, tasks: list[Task], progress: Progress) -> Iterator[Notices]:
        for done, task in enumerate(tasks):
            yield _perform(task, current_wording(), progress.stage(done / len(tasks), (done + 1) / len(tasks)))

    def _run_on_cluster(self, tasks: list[Task], _: Progress) -> Iterator[Notices]:
        """Dask gives the tasks of a lost worker to the others."""
        from distributed import KilledWorker, as_completed

        jobs = (partial(_perform, task, current_wording(), Progress()) for task in tasks)
        futures = [submit(self._client, job) for job in jobs]
        waiting = as_completed(futures, loop=self._client.loop)
        try:
            for future in waiting:
                notices = future.result()
                # A finished task must not run again if its worker is lost later.
                future.release()
                yield notices
        except KilledWorker as error:
            raise OSError("one tile made several workers die, perhaps out of memory; lower the tile size") from error
        except FileNotFoundError as error:
            raise InputError(f"a worker cannot see {error.filename}; share the folders under the same paths") from error
        finally:
            self._client.cancel([each for each in futures if not each.done()])
