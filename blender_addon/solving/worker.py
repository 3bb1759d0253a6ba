"""The worker process of `jobs`, which Blender's own Python runs on a job's folder. It has no bpy.

It never waits on its input: on Windows, a pending read keeps NumPy's libraries from loading (NumPy issue 24290).
"""

import ctypes
import os
import select
import shutil
import signal
import sys
from pathlib import Path

from ..core import adapters, sg
from . import memory, messages

_CHECK_SECONDS = 0.5


def _is_input_closed() -> bool:
    if sys.platform == "win32":
        import msvcrt

        pipe = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
        return not ctypes.windll.kernel32.PeekNamedPipe(pipe, None, 0, None, None, None)
    # Nothing is ever written, so the pipe is readable only at its end.
    return bool(select.select([sys.stdin], [], [], 0)[0])


def _end_if_blender_has(folder: Path) -> None:
    if _is_input_closed():
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)


def main(folder: Path) -> None:
    # Windows has no such timer, and checks at each report of progress alone.
    if sys.platform != "win32":
        signal.signal(signal.SIGALRM, lambda *_: _end_if_blender_has(folder))
        signal.setitimer(signal.ITIMER_REAL, _CHECK_SECONDS, _CHECK_SECONDS)
    work = messages.read(folder / "work")
    # That this file exists tells Blender that the work has begun.
    progress = folder / "progress"
    progress.touch()

    def report(fraction: float) -> bool:
        _end_if_blender_has(folder)
        os.truncate(progress, int(100 * fraction))
        return True

    value = error = None
    try:
        with adapters.on_this_thread():
            value = work(report)
    except (sg.InputError, sg.ConvergenceError, MemoryError) as expected:
        error = expected
    messages.write(folder / "outcome", (value, error, memory.everything()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    # Freeing everything in order would only keep the user waiting.
    os._exit(0)
