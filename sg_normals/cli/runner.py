"""Running a task on one file or on a batch, and reporting it."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import typer

from ..errors import InputError
from ..files.paths import existing_file, output_suffix, remove_partials
from .jobs import Job, Task, Work, perform, plan, refuse_overwriting
from .options import Batch, files_of, warn_unused
from .pairing import Partners
from .records import record_path
from .terminal import complain, progress_bar, say

_NAMES_SHOWN = 20


def names_folder(target: str) -> bool:
    return target.endswith(("/", os.sep)) or Path(target).is_dir() or not Path(target).suffix


@contextmanager
def without_partials(files: list[Path]) -> Iterator[None]:
    """Delete what killed processes leave of these files: an earlier run, and the workers of this one."""
    remove_partials(files)
    try:
        yield
    except BaseException:
        remove_partials(files)
        raise


def run_one(task: Work, source: Path, output: Path, preview: Path | None) -> None:
    if preview is not None:
        output_suffix(preview, (".png", ".jpg", ".jpeg"), "a preview")
    with without_partials([output]), progress_bar(source.name) as progress:
        notes = perform(task, source, output, preview, progress)
    for line in (*notes, *(f"wrote {path}" for path in (output, preview) if path is not None)):
        say(line)


def check_files(task: Task) -> None:
    for file in files_of(task):
        if not file.is_dir():
            existing_file(file)


def is_one_file(inputs: list[Path], target: str) -> bool:
    return len(inputs) == 1 and not inputs[0].is_dir() and not names_folder(target)


def run(
    task: Task,
    inputs: list[Path],
    readable: Iterable[str],
    target: str,
    preview: Path | None,
    batch: Batch,
) -> None:
    check_files(task)
    output = Path(target)
    if is_one_file(inputs, target):
        if batch.extension is not None or batch.scheduler is not None:
            raise InputError("--format and --scheduler are for batches; give -o a folder")
        warn_unused("a single file", batch, "jobs")
        task = Partners().paired(task, inputs[0])
        task.check(inputs[0], output)
        refuse_overwriting([inputs[0], *files_of(task)], [*task.written(inputs[0], output), preview])
        run_one(task, inputs[0], output, preview)
        return
    if preview is not None:
        raise InputError("--preview is for one input and one output file; leave it out of a batch")
    run_jobs(planned(task, inputs, readable, target, batch), output, batch)


def planned(task: Task, inputs: list[Path], readable: Iterable[str], target: str, batch: Batch) -> list[Job]:
    """A batch's jobs. Says which of a folder's files are skipped."""
    output = Path(target)
    if not names_folder(target) and output.suffix.lower() in (*readable, ".ply", ".obj", ".stl", ".glb"):
        raise InputError(f"{output} names a file; with several inputs, -o names a folder and --format the file type")
    suffix = None if batch.extension is None else f".{batch.extension.lower().lstrip('.')}"
    jobs, skipped = plan(task, [path.absolute() for path in inputs], readable, output.absolute(), suffix)
    task.check(jobs[0].source, jobs[0].output)
    if skipped:
        more = f" and {len(skipped) - _NAMES_SHOWN} more" if len(skipped) > _NAMES_SHOWN else ""
        say(f"skipped, as not inputs of this command: {', '.join(skipped[:_NAMES_SHOWN])}{more}")
    return jobs


def run_jobs(jobs: list[Job], output: Path, batch: Batch) -> None:
    pending = [job for job in jobs if batch.force or not job.is_up_to_date()]
    failures = []
    if pending:
        from .executors import run_locally, run_on_cluster

        if batch.scheduler:
            outcomes = run_on_cluster(pending, batch.scheduler, force=batch.force)
        else:
            outcomes = run_locally(pending, batch.jobs, force=batch.force)
        files = [file for job in pending for file in (*job.files, record_path(job.output))]
        with without_partials(files), closing(outcomes), progress_bar(f"{len(pending)} files") as progress:
            for done, (job, outcome) in enumerate(outcomes, 1):
                progress(done / len(pending))
                for warning in outcome.warnings:
                    complain("warning", warning)
                if outcome.error is None:
                    wrote = f"[{done}/{len(pending)}] wrote {output / job.output.relative_to(output.absolute())}"
                    say(f"{wrote}; {' '.join(outcome.notes)}" if outcome.notes else wrote)
                else:
                    failures.append(
                        outcome.error if str(job.source) in outcome.error else f"{job.source}: {outcome.error}"
                    )
    say(
        f"{len(pending) - len(failures)} written, {len(jobs) - len(pending)} skipped as up to date, "
        f"{len(failures)} failed"
    )
    for failure in sorted(failures):
        complain("error", failure)
    if failures:
        raise typer.Exit(1)
