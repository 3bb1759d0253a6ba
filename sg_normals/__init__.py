"""Depth to normals, and normals to surfaces, with Savitzky-Golay kernels on arbitrary domains.

One frame is used throughout: x right, y down, z forward. Normals face the camera, and missing is NaN.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .public import *  # noqa: F403

__version__ = "0.4.0"


def _public() -> dict[str, object]:
    """Loaded on first use, so that a command, which needs few of them, starts quickly."""
    found = vars(importlib.import_module(".public", __name__))
    names = {name: value for name, value in found.items() if not name.startswith("_")}
    globals().update(names, __all__=sorted(names))
    return globals()


def __getattr__(name: str) -> object:
    if (name == "__all__" or not name.startswith("_")) and name in _public():
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(_public())
