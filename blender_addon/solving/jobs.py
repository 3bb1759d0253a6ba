"""A solve in a worker process. Blender allows no Python threads, so the two talk through files that are polled."""

import atexit
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import memory

# It is sent to the worker, so it is a function from `solving` with arguments that can be pickled.
Work = Callable[[Callable[[float], bool] | None], Any]

_running: set["Job"] = set()


class Job:
    def __init__(self, work: Work) -> None:
        self.stopped, self._fraction = False, 0.0
        self._temporary = tempfile.TemporaryDirectory(prefix="sg_normals_", ignore_cleanup_errors=True)
        self._folder = Path(self._temporary.name)
        try:
            self.process = self._start(work)
        except BaseException:
            self._temporary.cleanup()
            raise
        _running.add(self)

    def _start(self, work: Work) -> subprocess.Popen[bytes]:
        with (self._folder / "work").open("wb") as file:
            pickle.dump((sys.path, __package__.rpartition(".")[0]), file)
            pickle.dump(work, file, pickle.HIGHEST_PROTOCOL)
        command = [sys.executable, "-I", "-B", str(Path(__file__).with_name("worker.py")), str(self._folder)]
        with (self._folder / "log").open("wb") as log:
            # Nothing is written to the worker's input. It ends when that closes, even if Blender crashed.
            flags = getattr(subprocess, "CREATE_NO_WINDOW", 0)
            return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, creationflags=flags)

    @property
    def done(self) -> bool:
        return self.process.poll() is not None

    @property
    def fraction(self) -> float:
        """The worker adds a byte to a file for each percent."""
        with suppress(OSError):
            self._fraction = (self._folder / "progress").stat().st_size / 100
        return self._fraction

    def result(self) -> Any:
        """Wait for the work's value, or raise its error."""
        try:
            if status := self.process.wait():
                last_line = (self._folder / "log").read_text(errors="replace").strip().rpartition("\n")[2]
                raise ChildProcessError(
                    f"The solver's process ended with status {status}: {last_line or 'out of memory?'}"
                )
            with (self._folder / "outcome").open("rb") as file:
                value, error, remembered = pickle.load(file)
        finally:
            self._release()
        if error is not None:
            raise error
        memory.adopt(remembered)
        return value

    def stop(self) -> None:
        self.stopped = True
        self._release()

    def _release(self) -> None:
        if self not in _running:
            return
        self.process.kill()
        self.process.communicate()
        self._temporary.cleanup()
        _running.discard(self)


@atexit.register
def stop_all() -> None:
    for job in list(_running):
        job.stop()
