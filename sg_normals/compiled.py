"""The one way that loops are compiled. Importing this imports numba, so entry points do it on first use."""

from collections.abc import Callable
from typing import Any

import numba

# Everything that vectorising needs, but NaN still means missing.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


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
