"""Running jobs in worker processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from ..support.cluster import connected, limit_threads, submit
from ..support.threads import thread_count
from .jobs import Job, Outcome
from .terminal import describe, show_library_notices


def run_locally(jobs: list[Job], processes: int | None, *, force: bool) -> Generator[tuple[Job, Outcome], None, None]:
    """Processes times threads never exceeds the cores, unless `processes` alone does."""
    cores = thread_count()
    processes = min(processes or cores, len(jobs))
    if processes == 1:
        yield from ((job, job.run(force=force)) for job in jobs)
        return

    # One process a pool: a crash then names its own file and harms no other.
    def new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _start_worker, (max(cores // processes, 1),)
        )

    waiting = deque(jobs)
    idle = [new_pool() for _ in range(processes)]
    running: dict[Future[Outcome], tuple[Job, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                job = waiting.popleft()
                pool = idle.pop()
                running[pool.submit(job.run, force=force)] = job, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                crashed = isinstance(future.exception(), BrokenProcessPool)
                idle.append(new_pool() if crashed else pool)
                yield (
                    job,
                    Outcome([], [], "its process died, perhaps out of memory; lower --jobs")
                    if crashed
                    else future.result(),
                )
    finally:
        for child in multiprocessing.active_children() if running else ():
            child.terminate()
            child.join()
        for pool in idle:
            pool.shutdown()


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    limit_threads(threads)
    show_library_notices()
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def run_on_cluster(jobs: list[Job], address: str, *, force: bool) -> Generator[tuple[Job, Outcome], None, None]:
    """The workers must see the files under the same paths. Dask reruns the jobs of a worker that is lost."""
    with connected(address) as client:
        from distributed import as_completed

        futures = {submit(client, partial(job.run, force=force)): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome([], [], describe(error))
            yield futures[future], outcome
