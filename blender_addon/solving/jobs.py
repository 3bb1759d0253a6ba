"""A solve in a worker process. Blender allows no Python threads, so the two talk through files that are polled."""

import atexit
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from . import memory, messages

# It is sent to the worker, so it is a function from `solving` with arguments that can be pickled.
Work = Callable[[Callable[[float], bool] | None], Any]

_ADDON = Path(__file__).parents[1]
# How long the removal of a job's folder is retried.
_REMOVAL_SECONDS = 1.0
_running: set["Job"] = set()


class WorkerDidNotStart(Exception):
    """The work has not begun, so it can still be done in this process."""


class Job:
    """The job's folder holds `work`, `progress`, `outcome` and the worker's `log`."""

    def __init__(self, work: Work) -> None:
        self.stopped, self._fraction = False, 0.0
        try:
            with ExitStack() as on_failure:
                self._temporary = tempfile.TemporaryDirectory(prefix="sg_normals_", ignore_cleanup_errors=True)
                self._folder = Path(on_failure.enter_context(self._temporary))
                self.process = self._start(work)
                on_failure.pop_all()
        except OSError as error:
            raise WorkerDidNotStart(str(error)) from error
        _running.add(self)

    def _start(self, work: Work) -> subprocess.Popen[bytes]:
        messages.write(self._folder / "work", work)
        # Without the user's packages, the current folder and bytecode files.
        command = [sys.executable or "", "-s", "-P", "-B", "-m", f"{_ADDON.name}.solving.worker", str(self._folder)]
        with (self._folder / "log").open("wb") as log:
            # Nothing is written to the worker's input. It ends when that closes, even if Blender crashed.
            return subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=_worker_environment(),
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    @property
    def done(self) -> bool:
        return self.process.poll() is not None

    @property
    def fraction(self) -> float:
        """The worker makes a file one byte long for each percent."""
        with suppress(OSError):
            self._fraction = (self._folder / "progress").stat().st_size / 100
        return self._fraction

    def result(self) -> Any:
        """Wait for the work's value, or raise its error."""
        try:
            status = self.process.wait()
            last_line = (self._folder / "log").read_text(errors="replace").strip().rpartition("\n")[2]
            # A negative status is a signal, as when memory ran out, and Blender must not meet the same end.
            if status >= 0 and not (self._folder / "progress").exists():
                raise WorkerDidNotStart(last_line or f"it ended with status {status}")
            if status:
                raise ChildProcessError(
                    f"The solver's process ended with status {status}: {last_line or 'out of memory?'}"
                )
            value, error, remembered = messages.read(self._folder / "outcome")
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
        self._remove_folder()
        _running.discard(self)

    def _remove_folder(self) -> None:
        """Windows may keep a killed process's files locked for a moment."""
        deadline = time.monotonic() + _REMOVAL_SECONDS
        self._temporary.cleanup()
        while self._folder.exists() and time.monotonic() < deadline:
            time.sleep(0.02)
            self._temporary.cleanup()


def _worker_environment() -> dict[str, str]:
    """The worker finds modules where Blender does, which includes the extensions' wheels, and finds the add-on too."""
    folders = [os.path.abspath(each) for each in sys.path]
    # Last, so that no other extension hides a module, but before an installed library of the add-on's name.
    place = next((index for index, each in enumerate(folders) if os.path.isdir(Path(each, _ADDON.name))), len(folders))
    folders.insert(place, str(_ADDON.parent))
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    return inherited | {"PYTHONPATH": os.pathsep.join(folders)}


def is_running() -> bool:
    return bool(_running)


@atexit.register
def stop_all() -> None:
    for job in list(_running):
        job.stop()
