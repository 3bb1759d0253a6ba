"""A normal's expected error, from the cascade's own guess and from how much the normals around it vary.

The cascade judges a pixel by its near neighbours, and so misses how far a large wall averages its noise away.
`python -m training.depth_error` fits the coefficients.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import scipy

from ...support.validation import Array

# The sides of the windows in which normals are compared, in pixels.
_WINDOWS = (5, 17)
# In degrees: differences below this are rounding.
_SMALLEST = 0.01


def error_features(guess: Array, normals: Array) -> list[Array]:
    """(H, W) images, in which the logarithm of the error is linear."""
    present = np.isfinite(guess)
    normals = np.where(present[..., None], normals, 0)
    logs = [np.log(np.nan_to_num(guess) + np.float32(_SMALLEST))]
    for side in _WINDOWS:
        share = np.maximum(scipy.ndimage.uniform_filter(present.astype(np.float32), side), np.float32(1e-4))
        # Beside its window's mean, a normal shows its noise and not the surface's even curvature.
        away = np.linalg.norm(
            normals - scipy.ndimage.uniform_filter(normals, (side, side, 1)) / share[..., None], axis=2
        )
        log_away = np.log(np.degrees(away) + np.float32(_SMALLEST)) * present
        logs.append(scipy.ndimage.uniform_filter(log_away, side) / share)
    return [np.ones_like(logs[0]), *logs, *(logs[0] * each / 10 for each in logs)]


@cache
def _coefficients() -> list[float]:
    return json.loads(Path(__file__).with_suffix(".json").read_text())


def expected_error(guess: Array, normals: Array, disagreement: Array, restored: Array) -> Array:
    """(H, W) in degrees, and NaN where the `guess` is. The arguments are as in `Estimate`."""
    log_error = sum(weight * each for weight, each in zip(_coefficients(), error_features(guess, normals), strict=True))
    # The fit is to the logarithm of the error plus the smallest one.
    fitted = np.exp(log_error)
    # Where the measured slope was put back, the cascade has no part in the error.
    own = (1 - restored) * np.maximum(fitted - _SMALLEST, fitted / 2)
    erased = np.degrees(np.arctan(disagreement))
    return np.where(np.isfinite(guess), np.minimum(np.hypot(own, erased), 90), np.nan).astype(np.float32)
