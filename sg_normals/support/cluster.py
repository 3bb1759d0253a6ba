"""Running work on a Dask cluster."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from ..errors import InputError
from .notices import named
from .threads import THREADS_VARIABLE

Result = TypeVar("Result")
_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 120
# Thread limits are process-wide, so a Dask worker runs one job at a time on all its threads.
_WORKER_TURN = threading.Lock()


def limit_threads(threads: int) -> None:
    from threadpoolctl import threadpool_limits

    os.environ[THREADS_VARIABLE] = os.environ["OMP_NUM_THREADS"] = str(threads)
    threadpool_limits(threads)


def on_worker(work: Callable[[], Result]) -> Result:
    from distributed import get_worker

    with _WORKER_TURN:
        limit_threads(get_worker().state.nthreads)
        return work()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at this address, once that has a worker."""
    try:
        from distributed import Client
    except ImportError as error:
        advice = 'install it with: pip install "dask[distributed]"'
        raise InputError(f"{named('scheduler')} needs Dask; {advice}") from error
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
        yield client
