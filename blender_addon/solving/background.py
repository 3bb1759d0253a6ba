"""A solve on a thread that is always joined. Nothing here, or on the thread, touches bpy."""

import threading
from collections.abc import Callable
from typing import Any

Work = Callable[[Callable[[float], bool] | None], Any]

_running: set["Job"] = set()


class Job:
    def __init__(self, work: Work) -> None:
        self.fraction, self.stopped = 0.0, False
        self._result: Any = None
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, args=(work,), name="sg_normals")
        _running.add(self)
        self._thread.start()

    @property
    def done(self) -> bool:
        return not self._thread.is_alive()

    def result(self) -> Any:
        """Wait for the work's value, or raise its error."""
        self._join()
        if self._error is not None:
            raise self._error
        return self._result

    def stop(self) -> None:
        self.stopped = True
        self._join()

    def _join(self) -> None:
        self._thread.join()
        _running.discard(self)

    def _run(self, work: Work) -> None:
        try:
            self._result = work(self._report)
        except Exception as error:
            self._error = error

    def _report(self, fraction: float) -> bool:
        self.fraction = fraction
        # Blender's main thread ends when it quits, and Python would then wait for this one.
        return not self.stopped and threading.main_thread().is_alive()


def stop_all() -> None:
    for job in list(_running):
        job.stop()
