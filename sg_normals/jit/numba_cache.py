"""numba's disk cache, made safe against stale and damaged files. It uses numba's internals."""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_CHECKSUM_BYTES = 4


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would crash the process, so each file ends in a checksum, which unpickling ignores."""

    def _checksum(self, data: bytes) -> bytes:
        """It covers the source too: on a full disk, a new index may be left pointing at old machine code."""
        return zlib.crc32(data, zlib.crc32(self._source_stamp.encode())).to_bytes(_CHECKSUM_BYTES, "little")

    def _dump(self, value: Any) -> bytes:
        data = super()._dump(value)
        return data + self._checksum(data)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        return pickle.loads(data) if self._checksum(data[:-_CHECKSUM_BYTES]) == data[-_CHECKSUM_BYTES:] else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            # Unpickling damaged bytes can raise anything.
            return {}


class Cache(FunctionCache):
    """numba's cache, but loading skips the set-up of the compiler, which takes longer than all the rest of a run."""

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles
        # An index with another stamp is ignored, and its files are overwritten.
        self._cache_file._source_stamp = digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        except Exception:
            # The short cut leans on numba's insides, which a release may change.
            loaded = None
            with contextlib.suppress(Exception):
                loaded = super().load_overload(signature, context)
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk costs only a second compilation.
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
