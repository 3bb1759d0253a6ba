"""Removing the broad bulge from a height map."""

import numpy as np
import scipy

from ..support.threads import thread_count
from ..support.validation import Array


def high_pass(heights: Array, wavelength: float, periodic: bool) -> Array:
    """Subtract a blur of the known heights. The result has mean zero."""
    known = np.isfinite(heights)
    if not known.any():
        return heights.copy()
    result = heights.astype(np.result_type(heights, np.float32))
    coverage = 1.0 if known.all() else np.maximum(_blur(known.astype(result.dtype), wavelength, periodic), 1e-6)
    # Two wide passes remove curved bulges, and spare detail, far better than one narrow pass.
    for _ in range(2):
        result -= _blur(np.where(known, result, 0), wavelength, periodic) / coverage
    return result - result[known].mean()


def _blur(image: Array, wavelength: float, periodic: bool) -> Array:
    def gain(frequencies: Array) -> Array:
        # Two passes leave (1 - gain)^2 of a wave, which is a half at `wavelength`.
        return ((1 - np.sqrt(0.5)) ** ((frequencies * wavelength) ** 2)).astype(image.dtype)

    (height, width) = image.shape
    workers = thread_count()
    if periodic:
        spectrum = scipy.fft.rfft2(image, workers=workers)
        spectrum *= np.outer(gain(scipy.fft.fftfreq(height)), gain(scipy.fft.rfftfreq(width)))
        return scipy.fft.irfft2(spectrum, image.shape, workers=workers)
    spectrum = scipy.fft.dctn(image, workers=workers)
    spectrum *= np.outer(gain(np.arange(height) / (2 * height)), gain(np.arange(width) / (2 * width)))
    return scipy.fft.idctn(spectrum, workers=workers)
