"""The ways in which loops are compiled. Importing this imports numba, so entry points do it on first use."""

import contextlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from .sources import source_digest
from .while_compiling import listen

Function = Callable[..., Any]

# Fused multiply-adds only. Reordering would turn (a - b) + tiny into a - (b - tiny), and so lose the guard.
_SAFE_MATH = {"contract"}
# The range of numba releases whose internals we rely on. Any other gets only documented options, and is slower.
_OLDEST_TESTED = (0, 61)
_NEWEST_TESTED = (0, 68)
_IS_TESTED = _OLDEST_TESTED <= tuple(int(part) for part in numba.__version__.split(".")[:2]) <= _NEWEST_TESTED

listen()


def _dispatcher(function: Function, **settings: Any) -> Any:
    if not _IS_TESTED or numba.config.DISABLE_JIT:
        return numba.njit(error_model="numpy", **settings)(function)
    from .numba_helpers import compile_once_for_all_constants

    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **settings)(function)
    compile_once_for_all_constants(dispatcher)
    return dispatcher


def compiled(function: Function) -> Function:
    """Compile on first call, without the GIL, and keep the result on disk until any source that it uses changes.

    numba caches beside the source, or in the user's cache folder when that is read-only.
    """
    if numba.config.DISABLE_JIT:
        # Compiled arithmetic overflows and divides by zero in silence.
        return np.errstate(all="ignore")(function)
    settings = {"nogil": True, "fastmath": _SAFE_MATH}
    dispatcher = _dispatcher(function, **settings)
    # Where there is no source to read, each process compiles.
    with contextlib.suppress(RuntimeError, OSError):
        digest = source_digest(Path(inspect.getfile(function)))
        if _IS_TESTED:
            from .numba_cache import Cache

            dispatcher._cache = Cache(function, digest)
        else:
            # numba names its cache files after the function, so changed source gets new files.
            function.__qualname__ += f"_{digest}"
            dispatcher = _dispatcher(function, cache=True, **settings)
    return dispatcher


def _for_loops(function: Function, **settings: Any) -> Function:
    if _IS_TESTED:
        from .numba_helpers import HelperCompiler

        settings |= {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}
    return _dispatcher(function, **settings)


def subroutine(function: Function) -> Function:
    """For what compiled loops call. It may not allocate, so it counts no references, which threads contend for."""
    return _for_loops(function, fastmath=_SAFE_MATH)


def inlined(function: Function) -> Function:
    """A `subroutine` that is always written into its caller, so that its constants unroll its loops."""
    return _for_loops(function, fastmath=_SAFE_MATH, forceinline=True)


def summation(function: Function) -> Function:
    """A `subroutine` that only adds up products. It may do so in any order, which lets it use vectors."""
    return _for_loops(function, fastmath=_SAFE_MATH | {"reassoc"})
