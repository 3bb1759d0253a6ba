"""The ways in which loops are compiled. Importing this imports numba, so entry points do it on first use."""

import contextlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from .sources import source_digest

Function = Callable[..., Any]

# Fused multiply-adds only. Reordering would turn (a - b) + tiny into a - (b - tiny), and so lose the guard.
_SAFE_MATH = {"contract"}
# The releases of numba whose internals we rely on. Any other gets only documented options, and is slower.
_OLDEST_TESTED, _NEWEST_TESTED = (0, 61), (0, 68)
_IS_TESTED = _OLDEST_TESTED <= tuple(int(part) for part in numba.__version__.split(".")[:2]) <= _NEWEST_TESTED


def compiled(function: Function) -> Function:
    """Compile on first call, without the GIL, and keep the result on disk until any source that it uses changes.

    numba caches beside the source, or in the user's cache folder when that is read-only.
    """
    settings = {"nogil": True, "error_model": "numpy", "fastmath": _SAFE_MATH}
    dispatcher = numba.njit(**settings)(function)
    # Where neither place is writable, or there is no source to read, each process compiles.
    with contextlib.suppress(RuntimeError, OSError):
        digest = source_digest(Path(inspect.getfile(function)))
        if _IS_TESTED:
            from .numba_cache import Cache

            dispatcher._cache = Cache(function, digest)
        else:
            # numba names its cache files after the function, so changed source gets new files.
            function.__qualname__ += f"_{digest}"
            dispatcher = numba.njit(cache=True, **settings)(function)
    return dispatcher


def _for_loops(function: Function, **settings: Any) -> Function:
    if _IS_TESTED:
        settings |= {"_nrt": False, "no_cpython_wrapper": True}
    return numba.njit(error_model="numpy", **settings)(function)


def subroutine(function: Function) -> Function:
    """For what compiled loops call. It may not allocate, so it counts no references, which threads contend for."""
    return _for_loops(function, fastmath=_SAFE_MATH)


def inlined(function: Function) -> Function:
    """A `subroutine` that is always written into its caller, so that its constants unroll its loops."""
    return _for_loops(function, fastmath=_SAFE_MATH, forceinline=True)


def summation(function: Function) -> Function:
    """A `subroutine` that only adds up products. It may do so in any order, which lets it use vectors."""
    return _for_loops(function, fastmath=_SAFE_MATH | {"reassoc"})
