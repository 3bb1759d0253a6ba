"""numba's disk cache, made safe against stale and damaged files. It uses numba's internals."""

import contextlib
import inspect
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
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


class _Folders:
    """Loads from the first that has the code, which may be read-only, and saves in the first that allows it."""

    def __init__(self, folders: list[str], name: str, digest: str) -> None:
        # An index with another stamp is ignored, and its files are overwritten.
        self._files = {each: _CheckedFiles(each, name, digest) for each in folders}

    def load(self, key: Any) -> Any:
        return next((found for each in self._files.values() if (found := each.load(key)) is not None), None)

    def save(self, key: Any, data: Any) -> None:
        for folder, files in self._files.items():
            # A full disk costs only a second compilation.
            with contextlib.suppress(OSError):
                Path(folder).mkdir(parents=True, exist_ok=True)
                return files.save(key, data)


_STATED, _BESIDE_SOURCE, _USERS_OWN = CompileResultCacheImpl._locator_classes[:3]


class _AnyFolder(_BESIDE_SOURCE):  # type: ignore[misc, valid-type]
    """numba's own locators pass over a folder that they cannot write to."""

    def ensure_cache_path(self) -> None:
        pass


class _Implementation(CompileResultCacheImpl):
    _locator_classes = (_AnyFolder,)


class Cache(FunctionCache):
    """numba's cache, but loading skips the set-up of the compiler, which takes longer than all the rest of a run."""

    _impl_class = _Implementation

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        super().__init__(function)
        locators = (_STATED,) if config.CACHE_DIR else (_BESIDE_SOURCE, _USERS_OWN)
        folders = [each(function, inspect.getfile(function)).get_cache_path() for each in locators]
        self._cache_file = _Folders(folders, self._impl.filename_base, digest)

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
