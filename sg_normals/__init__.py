"""Depth to normals, and normals to surfaces, with Savitzky-Golay kernels on arbitrary domains.

One frame is used throughout: x right, y down, z forward. Normals face the camera, and missing is NaN.
"""

import ast
import importlib
from pathlib import Path

__version__ = "0.5.0"

# Each public name's module, from the stub. It is imported on first use, so that a command starts quickly.
_MODULES = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_name("__init__.pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
