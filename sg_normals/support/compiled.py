"""The one way that loops are compiled. Importing this imports numba, so entry points do it on first use."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_PACKAGE = __name__.rsplit(".", 2)[0]
# Everything that vectorising needs, but NaN still means missing.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


class _CompileNotice(event.Listener):
    """Logs once when numba really compiles one of our loops, as opposed to loading it."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith(_PACKAGE):
            self.announced = True
            logging.getLogger(_PACKAGE).info("compiling for this computer; this happens once and takes some seconds")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and keep the result on disk.

    numba caches beside the source, or in the user's cache folder when that is read-only.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither place is writable: compile in each process.
        return numba.njit(**options)(function)
