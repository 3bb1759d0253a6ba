"""Running jobs in worker processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from ..errors import InputError
from ..support.threads import THREADS_VARIABLE, thread_count
from .jobs import Job, Outcome
from .terminal import describe, show_library_notices

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 120


def run_locally(jobs: list[Job], processes: int | None) -> Iterator[tuple[Job, Outcome]]:
    """Processes times threads never exceeds the cores, unless `processes` alone does."""
    cores = thread_count()
    processes = min(processes or cores, len(jobs))
    if processes == 1:
        yield from ((job, job.run()) for job in jobs)
        return

    # One process a pool: a crash then names its own file and harms no other.
    def new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _start_worker, (max(cores // processes, 1),)
        )

    waiting, idle = deque(jobs), [new_pool() for _ in range(processes)]
    running: dict[Future[Outcome], tuple[Job, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                job, pool = waiting.popleft(), idle.pop()
                running[pool.submit(job.run)] = job, pool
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
        for pool in idle:
            pool.shutdown()


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _limit_threads(threads)
    show_library_notices()
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _limit_threads(threads: int) -> None:
    from threadpoolctl import threadpool_limits

    os.environ[THREADS_VARIABLE] = os.environ["OMP_NUM_THREADS"] = str(threads)
    threadpool_limits(threads)


# Thread limits are process-wide, so a Dask worker runs one job at a time on all its threads.
_WORKER_TURN = threading.Lock()


def _run_on_worker(job: Job) -> Outcome:
    from distributed import get_worker

    with _WORKER_TURN:
        _limit_threads(get_worker().state.nthreads)
        return job.run()


def run_on_cluster(jobs: list[Job], address: str) -> Iterator[tuple[Job, Outcome]]:
    """The workers must see the files under the same paths. Dask reruns the jobs of a worker that is lost."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError('--scheduler needs Dask; install it with: pip install "dask[distributed]"') from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}; check the address") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError as error:
            raise InputError(
                f"the scheduler at {address} has no workers; start some with: dask worker {address}"
            ) from error
        futures = {client.submit(_run_on_worker, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome([], [], describe(error))
            yield futures[future], outcome
