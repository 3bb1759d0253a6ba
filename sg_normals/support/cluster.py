"""Running work on a Dask cluster."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from .. import __version__
from ..errors import InputError
from .notices import named
from .threads import THREADS_VARIABLE

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 120
# Thread limits are process-wide, so a Dask worker runs one job at a time on all its threads.
_WORKER_TURN = threading.Lock()


def limit_threads(threads: int) -> None:
    from threadpoolctl import threadpool_limits

    os.environ[THREADS_VARIABLE] = os.environ["OMP_NUM_THREADS"] = str(threads)
    threadpool_limits(threads)


def submit(client: Any, work: Callable[[], object]) -> Any:
    """The future of `work` on a worker.

    A process that cannot unpickle a task dies, so `work` travels as bytes, and this function's inner one as its code.
    """
    import cloudpickle

    def checked(version: str, pickled: bytes) -> object:
        import importlib
        import pickle

        try:
            found = importlib.import_module("sg_normals").__version__
        except ImportError:
            found = "not installed"
        if found != version:
            raise OSError(f"a Dask worker's sg-normals is {found}; install {version} on every worker")
        return pickle.loads(pickled)()

    return client.submit(checked, __version__, cloudpickle.dumps(partial(_on_worker, work)), pure=False)


def _on_worker(work: Callable[[], object]) -> object:
    """The worker may be a thread of the user's own process, so its settings are put back."""
    from distributed import get_worker
    from threadpoolctl import threadpool_limits

    threads = get_worker().state.nthreads
    with _WORKER_TURN, threadpool_limits(threads):
        earlier = os.environ.get(THREADS_VARIABLE)
        os.environ[THREADS_VARIABLE] = str(threads)
        try:
            return work()
        finally:
            if earlier is None:
                del os.environ[THREADS_VARIABLE]
            else:
                os.environ[THREADS_VARIABLE] = earlier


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
