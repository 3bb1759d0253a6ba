"""What happens while numba compiles one of our functions: the user is told, and garbage collection rests."""

import gc
from typing import Any

from numba.core import event

from ..support.notices import LOGGER

COMPILE_LOGGER = LOGGER.getChild("compile")


class _Listener(event.Listener):
    """numba compiles one function at a time, but a function's helpers are compiled inside it."""

    def __init__(self) -> None:
        self._has_told = False
        self._outermost: Any = None
        self._was_collecting = False

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if self._outermost is not None or not str(dispatcher.py_func.__module__).startswith(f"{LOGGER.name}."):
            return
        if not self._has_told:
            self._has_told = True
            # Python prints a warning even if logging was never set up.
            COMPILE_LOGGER.warning(
                "sg-normals is compiling for this computer; this happens once and takes some seconds"
            )
        # The compiler makes millions of objects, and looking through them again and again takes much of its time.
        self._outermost = dispatcher
        self._was_collecting = gc.isenabled()
        gc.disable()

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self._outermost:
            self._outermost = None
            if self._was_collecting:
                gc.enable()


def listen() -> None:
    event.register("numba:compile", _Listener())
