"""Integration of a whole rectangle by FFT or DCT, without a matrix."""

import numpy as np
import scipy

from ...savgol.kernels import square_kernels
from ...savgol.rows import Smoothing
from ...support.progress import Progress
from ...support.threads import map_spans, thread_count
from ...support.validation import Array
from ..steps import image_steps
from ..tilts import BAND_PIXELS, GRAZING, Tilts
from .gaps import close_gaps, inpaint, specks

_SMALLEST_SIDE = 32
_LARGEST_GAP_SHARE = 0.03


def suits_rectangle(valid: Array) -> bool:
    return min(valid.shape) >= _SMALLEST_SIDE and int(np.count_nonzero(valid)) >= (1 - _LARGEST_GAP_SHARE) * valid.size


def solve_rectangle(
    tilts: Tilts, valid: Array, smoothing: Smoothing, periodic: tuple[bool, bool], progress: Progress
) -> Array:
    """Heights, as `tilts` defines them, at every pixel. The tilts' memory is reused."""
    gap = tilts.facing < GRAZING
    inpaint(tilts, ~valid | specks(gap & valid), progress.stage(0, 0.1))
    right, down = image_steps(tilts, periodic)
    progress(0.2)
    close_gaps(right, down, gap, periodic, progress.stage(0.2, 0.4))

    source = np.add(right, down, out=tilts.u)
    source[:, 1:] -= right[:, :-1]
    source[:, 0] -= right[:, -1]
    source[1:] -= down[:-1]
    source[0] -= down[-1]
    del right, down

    shape = source.shape
    workers = thread_count()
    if periodic == (False, True):
        spectrum = scipy.fft.rfft(scipy.fft.dct(source, axis=0, workers=workers), workers=workers)
        progress(0.7)
        frequencies = np.pi * np.arange(shape[0]) / shape[0], 2 * np.pi * scipy.fft.rfftfreq(shape[1])
        _divide(spectrum, *frequencies, smoothing, integrate=True)
        return scipy.fft.idct(scipy.fft.irfft(spectrum, shape[1], workers=workers), axis=0, workers=workers)
    if all(periodic):
        spectrum = scipy.fft.rfft2(source, workers=workers)
        progress(0.7)
        frequencies = 2 * np.pi * scipy.fft.fftfreq(shape[0]), 2 * np.pi * scipy.fft.rfftfreq(shape[1])
        _divide(spectrum, *frequencies, smoothing, integrate=True)
        return scipy.fft.irfft2(spectrum, shape, workers=workers, overwrite_x=True)

    heights = _cosine_filter(source, smoothing._replace(weight=0), integrate=True)
    progress(0.7)
    if not smoothing.weight:
        return heights
    # The mirrored image would have a kink at the border, which smoothing would round off.
    margin = min(int(16 + 8 * smoothing.weight ** (1 / smoothing.order)), min(shape) - 1)
    extended = _extend(_extend(heights, margin, 0), margin, 1)
    extended = np.pad(extended, [(0, scipy.fft.next_fast_len(n, True) - n) for n in extended.shape], mode="symmetric")
    return _cosine_filter(extended, smoothing, integrate=False)[margin : margin + shape[0], margin : margin + shape[1]]


def _cosine_filter(image: Array, smoothing: Smoothing, *, integrate: bool) -> Array:
    spectrum = scipy.fft.dctn(image, workers=thread_count(), overwrite_x=True)
    down, across = (np.pi * np.arange(n) / n for n in image.shape)
    _divide(spectrum, down, across, smoothing, integrate=integrate)
    return scipy.fft.idctn(spectrum, workers=thread_count(), overwrite_x=True)


def _divide(spectrum: Array, down: Array, across: Array, smoothing: Smoothing, *, integrate: bool) -> None:
    """With L the Laplacian, apply 1 / (L + weight^2 (S - I)^2) to a divergence, or L times that to heights."""
    offsets = np.arange(smoothing.size) - smoothing.size // 2
    rows = (np.cos(np.outer(down, offsets)) @ square_kernels(smoothing.order, smoothing.size)[0]).astype(np.float32)
    columns = np.cos(np.outer(offsets, across)).astype(np.float32)
    second_down, second_across = ((4 * np.sin(angle / 2) ** 2).astype(np.float32) for angle in (down, across))

    def scale(top: int, bottom: int) -> None:
        laplacian = second_down[top:bottom, None] + second_across
        if top == 0:
            laplacian[0, 0] = 1
        system = laplacian
        if smoothing.weight:
            system = laplacian + (smoothing.weight * (np.einsum("ik,kj->ij", rows[top:bottom], columns) - 1)) ** 2
        spectrum[top:bottom] *= (-1 if integrate else laplacian) / system

    map_spans(scale, len(down), BAND_PIXELS // len(across))


def _extend(heights: Array, margin: int, axis: int) -> Array:
    """Continue past both borders so that a quadratic stays itself: the mirror image plus the border's slope."""
    samples = np.arange(9)
    slope_kernel = np.linalg.pinv(np.vander(samples, 3, increasing=True))[1].astype(np.float32)
    padded = np.pad(heights, [(margin, margin) if index == axis else (0, 0) for index in range(2)], mode="reflect")
    lines = np.moveaxis(padded, axis, 0)
    for end in (lines, lines[::-1]):
        slope = np.einsum("k,kj->j", slope_kernel, end[margin : margin + len(samples)])
        end[:margin] -= 2 * np.arange(margin, 0, -1, dtype=np.float32)[:, None] * slope
    return padded
