"""Pickles that pass between Blender and the worker, which know the add-on's package under different names."""

import pickle
from pathlib import Path
from typing import Any, BinaryIO

_OWN_PACKAGE = __name__.removesuffix(".solving.messages")


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: BinaryIO, senders_package: str) -> None:
        super().__init__(file)
        self._senders_package = senders_package

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith(f"{self._senders_package}."):
            module = _OWN_PACKAGE + module.removeprefix(self._senders_package)
        return super().find_class(module, name)


def write(path: Path, value: Any) -> None:
    with path.open("wb") as file:
        pickle.dump(_OWN_PACKAGE, file)
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


def read(path: Path) -> Any:
    with path.open("rb") as file:
        return _Unpickler(file, senders_package=pickle.load(file)).load()
