"""The ways in which loops are compiled. Importing this imports numba, so entry points do it on first use."""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from .notices import LOGGER

Function = Callable[..., Any]

# Fused multiply-adds only. Reordering would turn (a - b) + tiny into a - (b - tiny), and so lose the guard.
_SAFE_MATH = {"contract"}
_CHECKSUM_BYTES = 4


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "little")


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would crash the process, so each file ends in a checksum, which unpickling ignores."""

    def _dump(self, value: Any) -> bytes:
        data = super()._dump(value)
        return data + _checksum(data)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        return pickle.loads(data) if _checksum(data[:-_CHECKSUM_BYTES]) == data[-_CHECKSUM_BYTES:] else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            # Unpickling damaged bytes can raise anything.
            return {}


class _Cache(FunctionCache):
    """numba's cache, but loading skips the set-up of the compiler, which takes longer than all the rest of a run."""

    announced = False

    def __init__(self, function: Function) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        except Exception:
            # The short cut leans on numba's insides, which a release may change.
            loaded = None
            with contextlib.suppress(Exception):
                loaded = super().load_overload(signature, context)
        if loaded is None and not _Cache.announced:
            _Cache.announced = True
            LOGGER.info("compiling for this computer; this happens once and takes some seconds")
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk costs only a second compilation.
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def compiled(function: Function) -> Function:
    """Compile on first call, without the GIL, and keep the result on disk.

    numba caches beside the source, or in the user's cache folder when that is read-only.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=_SAFE_MATH)(function)
    # Where neither place is writable, each process compiles.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return dispatcher


def _for_loops(function: Function, **settings: Any) -> Function:
    return numba.njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, **settings)(function)


def subroutine(function: Function) -> Function:
    """For what compiled loops call. It may not allocate, so it counts no references, which threads contend for."""
    return _for_loops(function, fastmath=_SAFE_MATH)


def inlined(function: Function) -> Function:
    """A `subroutine` that is always written into its caller, so that its constants unroll its loops."""
    return _for_loops(function, fastmath=_SAFE_MATH, forceinline=True)


def summation(function: Function) -> Function:
    """A `subroutine` that only adds up products. It may do so in any order, which lets it use vectors."""
    return _for_loops(function, fastmath=_SAFE_MATH | {"reassoc"})
