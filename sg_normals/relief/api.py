"""Bas-relief: the large shape is compressed and the small is kept (after Weyrich et al. 2007).

The normals' x and y serve as slopes, which bounds them and leaves no jumps. Each wave of their integral is then scaled
by its wavelength to the power of -`detail`. Level areas stay level.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..errors import InputError
from ..geometry.cameras import Orthographic
from ..integration.priors.input import checked_kind, is_normalised, measured_depths, noted_kind, resized
from ..integration.priors.scale import prior_gain
from ..integration.tilts import Tilts, tilts_from_normals
from ..meshing.surface import Surface
from ..support.choices import PriorKind
from ..support.notices import named, warn
from ..support.progress import Progress, ProgressCallback
from ..support.threads import thread_count
from ..support.validation import Array, boolean_mask, positive_number, scalar_image, vector_image
from .level_ground import ground_among, level_areas, levelled

# The default height, as a share of the width.
_USUAL_HEIGHT = 0.03
# At full detail, waves longer than this share of the picture are flattened.
_LONGEST_WAVE = 0.12
# Waves shorter than this many pixels are not raised.
_SHORTEST_WAVE = 10.0
# A wave this many times as long as the picture, for a filter that flattens nothing.
_NO_FLATTENING = 100.0
# In percent, the highest and the lowest parts, which are pressed together so that the rest can use the height.
_EXTREMES = 2.0
# The share of the height that goes to the prior's depth order.
_ORDER_SHARE = 0.55
# The share that goes to the step from the ground up to a cut-out figure.
_RIM_SHARE = 0.12
# In pixels: the least width of that step, and the blur that takes the staircase out of its outline.
_SHORTEST_RUN = 2.0
_OUTLINE_BLUR = 1.5


def relief_from_normals(
    normals: ArrayLike,
    *,
    width: float | None = None,
    height: float | None = None,
    detail: float = 0.5,
    mask: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    prior_kind: PriorKind | None = None,
    ground: bool = True,
    invert: bool = False,
    tileable: bool = False,
    progress: ProgressCallback | None = None,
) -> Surface:
    """A shallow relief that shades like these normals, to carve or print. It needs no camera.

    Parameters
    ----------
    normals : (H, W, 3) array
        As for `integrate_normals`.
    width : float, optional
        Of the whole picture, or without `ground` of the figure, in any unit. Default: 1 a pixel.
    height : float, optional
        From the ground to the highest point. Default: 3% of the width.
    detail : float
        From 0, for rounded forms, to 1, at which fine detail stands as high as the large shapes.
    mask : (H, W) array, optional
        The figure. The rest, and missing normals, are ground.
    prior : (h, w) array, optional
        Depth at any size, scale and shift. Nearer parts then stand higher.
    prior_kind : "auto", "metric", "relative" or "inverse"
        High values are near in an inverse prior, and far in the others. If it is not given, the normals decide.
    ground : bool
        False leaves the ground out, as NaN.
    invert : bool
        Make the mould: what stood out is sunk. It is not mirrored.
    tileable : bool
        Join opposite borders.
    progress : callable, optional
        Called with the fraction done. Returning False cancels.

    Returns
    -------
    relief : Surface
        Orthographic. Its depth runs from 0 at its lowest to -`height`.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> v, u = np.mgrid[-32:32, -32:32] / 12
    >>> slope = np.exp(-u * u - v * v)
    >>> relief = sg.relief_from_normals(np.dstack([u * slope, v * slope, -np.ones_like(u)]), width=100, height=3)
    >>> round(float(relief.depth.min()), 3)
    -3.0
    """
    vectors = vector_image(normals, "normals")
    kind = checked_kind(prior_kind, prior)
    domain = None if mask is None else boolean_mask(mask, vectors.shape[:2])
    width = None if width is None else positive_number(width, "width")
    height = None if height is None else positive_number(height, "height")
    if positive_number(detail, "detail", or_zero=True) > 1:
        raise InputError(f"detail must lie between 0 and 1, got {detail}")
    report = Progress(progress)
    report(0)
    tilts, figure = tilts_from_normals(vectors, Orthographic(), domain, limit_scenes=False)
    is_level = level_areas(tilts, figure)
    is_ground = is_level
    if is_level.any():
        true_heights = _filtered_integral(-np.dstack([tilts.u, tilts.v]), 0, _NO_FLATTENING, tileable)
        is_ground = ground_among(is_level, true_heights)
    heights = _filtered_integral(_slopes(tilts, figure), detail, _LONGEST_WAVE**detail, tileable)
    heights = _spread_out(
        levelled(heights, tilts, is_level, is_ground, report.stage(0.2, 0.6), tileable=tileable), figure
    )
    if prior is not None:
        heights = _with_order(heights, _order(prior, kind, tilts, figure), figure)
        # The prior may put level areas at heights of their own, so none is held as ground.
        heights = levelled(heights, tilts, is_level, is_level & False, report.stage(0.6, 0.9), tileable=tileable)
        heights -= heights[figure].min()
    if not figure.all():
        heights = _on_ground(heights, figure, tileable)
    heights = heights / (heights.max() or 1)
    if invert:
        heights = heights.max() - heights

    columns = np.flatnonzero(figure.any(axis=0) | ground)
    pixels = int(columns[-1] - columns[0]) + 1
    width = width or pixels
    depth = heights * -np.float32(height or _USUAL_HEIGHT * width)
    report(1)
    return Surface(depth if ground else np.where(figure, depth, np.nan), Orthographic(width / pixels))


def _slopes(tilts: Tilts, figure: Array) -> Array:
    """(H, W, 2) slopes of the height, with no mean."""
    slopes = -np.dstack([tilts.u, tilts.v])
    slopes[figure] -= slopes[figure].mean(axis=0, dtype=float)
    return slopes


def _filtered_integral(slopes: Array, detail: float, longest_wave: float, tileable: bool) -> Array:
    """Waves that are longer than `longest_wave` times the picture's side are flattened."""
    rows, columns = slopes.shape[:2]
    divergence = np.zeros((rows, columns), np.float32)
    for total, slope in ((divergence, slopes[..., 1]), (divergence.T, slopes[..., 0].T)):
        steps = (slope[1:] + slope[:-1]) / 2
        total[1:] += steps
        total[:-1] -= steps
        # A floor runs on beyond the picture, so it raises no lip along the border.
        seam = (slope[0] + slope[-1]) / 2
        total[0] += seam if tileable else slope[0]
        total[-1] -= seam if tileable else slope[-1]
    if tileable:
        cycles = scipy.fft.fftfreq(rows), scipy.fft.rfftfreq(columns)
    else:
        cycles = np.arange(rows) / (2 * rows), np.arange(columns) / (2 * columns)
    # The Laplacian's eigenvalues are the squared wavenumbers.
    down, across = ((4 * np.sin(np.pi * each) ** 2).astype(np.float32) for each in cycles)
    squared = down[:, None] + across
    longest = longest_wave * max(rows, columns)
    gain = (squared / (squared + (2 * np.pi / _SHORTEST_WAVE) ** 2)) ** (detail / 2)
    gain /= squared + (2 * np.pi / longest) ** 2
    workers = thread_count()
    if tileable:
        return scipy.fft.irfft2(scipy.fft.rfft2(divergence, workers=workers) * gain, (rows, columns), workers=workers)
    return scipy.fft.idctn(scipy.fft.dctn(divergence, workers=workers) * gain, workers=workers)


def _spread_out(heights: Array, figure: Array) -> Array:
    """From 0 to 1 on the figure."""
    low, high = np.percentile(heights[figure], [_EXTREMES, 100 - _EXTREMES])
    # On a wide, flat ground, the extremes are all that there is.
    spread = max(high - low, np.ptp(heights[figure]) / 2)
    if spread < 1e-6:
        return np.zeros_like(heights)
    heights = np.arcsinh((heights - (low + high) / 2) * (2 / spread))
    return ((heights - heights[figure].min()) / np.ptp(heights[figure])).clip(0, 1)


def _order(prior: ArrayLike, kind: str, tilts: Tilts, figure: Array) -> Array:
    """From 0 for the furthest part to 1 for the nearest, with empty ranges of depth mostly closed up."""
    given = scalar_image(prior, "prior")
    image = resized(measured_depths(given, Orthographic()), figure.shape, "prior")
    gain = prior_gain(image, tilts)
    if kind == "auto":
        kind = noted_kind(gain) if gain < 0 or (gain and is_normalised(given)) else "metric"
    elif gain and (gain < 0) != (kind == "inverse"):
        warn(f"The prior runs against the normals, so its far parts stand highest; check {named('prior_kind')}")
    if kind != "metric":
        image = resized(np.where(np.isfinite(given), given, np.nan), figure.shape, "prior")
    nearness = image if kind == "inverse" else -image
    known = np.isfinite(nearness) & figure
    if not known.any():
        raise InputError("prior has no usable depth where there are normals; mark only the unknown pixels with NaN")
    levels = np.unique(np.percentile(nearness[known], np.linspace(0, 100, 17)))
    # The root is a middle way between keeping the distances and keeping only their order.
    places = np.append(0, np.cumsum(np.sqrt(np.diff(levels))))
    nearest_known = scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    order = np.interp(nearness[tuple(nearest_known)], levels, places / (places[-1] or 1))
    return scipy.ndimage.gaussian_filter(order.astype(np.float32), max(figure.shape) / max(given.shape))


def _with_order(heights: Array, order: Array, figure: Array) -> Array:
    joined = (1 - _ORDER_SHARE) * heights + _ORDER_SHARE * order
    return joined - joined[figure].min()


def _on_ground(heights: Array, figure: Array, tileable: bool) -> Array:
    """The figure rises from a level ground in a short slope, which a cutter can follow."""
    run = max(max(figure.shape) / 300, _SHORTEST_RUN)
    margin = 2 * int(run) + 4
    padded = np.pad(figure, margin, "wrap" if tileable else "edge")
    inside, outside = (scipy.ndimage.distance_transform_edt(each).astype(np.float32) for each in (padded, ~padded))
    distance = np.where(padded, inside - 0.5, 0.5 - outside)
    # The true outline runs smoothly between the pixels.
    distance = scipy.ndimage.gaussian_filter(distance, _OUTLINE_BLUR).clip(distance - 0.49, distance + 0.49)
    # A thin line rises faster, and so keeps its height.
    rim = distance / scipy.ndimage.maximum_filter(distance, 2 * int(run) + 3).clip(0.01, run)
    rim = rim[margin:-margin, margin:-margin].clip(0, 1)
    return (_RIM_SHARE + (1 - _RIM_SHARE) * heights) * np.sin(np.pi / 2 * rim)
