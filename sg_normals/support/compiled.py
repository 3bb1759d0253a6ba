"""The one way that loops are compiled. Importing this imports numba, so entry points do it on first use."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from .notices import LOGGER

# Everything that vectorising needs, but NaN still means missing.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


class _Cache(FunctionCache):
    """numba's cache, but loading skips the set-up of the compiler, which takes longer than all the rest of a run."""

    announced = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        except Exception:
            # The short cut leans on numba's insides, which a release may change.
            loaded = super().load_overload(signature, context)
        if loaded is None and not _Cache.announced:
            _Cache.announced = True
            LOGGER.info("compiling for this computer; this happens once and takes some seconds")
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk costs only a second compilation.
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """For what compiled loops call. It may not allocate, so it counts no references, which threads contend for."""
    return numba.njit(error_model="numpy", fastmath=_FAST_MATH, _nrt=False, no_cpython_wrapper=True)(function)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and keep the result on disk.

    numba caches beside the source, or in the user's cache folder when that is read-only.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=_FAST_MATH)(function)
    # Where neither place is writable, each process compiles.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return dispatcher
