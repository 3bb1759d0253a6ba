"""Starts the command, and ends it quickly."""

import atexit
import contextlib
import gc
import os
import signal
import sys


def start() -> None:
    # Searching the libraries for garbage as they load, and taking them apart at exit, would be a third of a short run.
    gc.set_threshold(100_000)
    status: list[int] = []
    atexit.register(_leave, status)
    # Unwinding removes half-written files, which the default handler would leave.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    from .cli.main import main

    try:
        main()
    except SystemExit as stop:
        status += [stop.code] if isinstance(stop.code, int) else []
        raise


def _leave(status: list[int]) -> None:
    """Runs after every library's own exit handler."""
    if status:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status[0])


if __name__ == "__main__":
    start()
