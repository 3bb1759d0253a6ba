"""Bas-relief: the large shape is compressed and the small is kept (after Weyrich et al. 2007).

The normals' x and y serve as slopes, which bounds them and leaves no jumps. Each wave of their integral is then scaled
by its wavelength to the power of -`detail`.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..cameras import Orthographic
from ..errors import InputError
from ..support.limits import check_image_size
from ..support.notices import named, warn
from ..support.progress import Progress, ProgressCallback
from ..support.threads import thread_count
from ..support.validation import Array, boolean_mask, positive_number, scalar_image, vector_image
from ..surface import Surface
from .prior_input import checked_kind, resized

# The default height, as a share of the width.
_USUAL_HEIGHT = 0.03
# At full detail, waves longer than this share of the picture are flattened. None shorter than these pixels is raised.
_LONGEST_WAVE, _SHORTEST_WAVE = 0.12, 10.0
# In percent, the highest and the lowest parts, which are pressed together so that the rest can use the height.
_EXTREMES = 2.0
# The shares of the height that go to the prior's order, and to the step from the ground up to a cut-out figure.
_ORDER_SHARE, _RIM_SHARE = 0.55, 0.12


def relief_from_normals(
    normals: ArrayLike,
    *,
    width: float | None = None,
    height: float | None = None,
    detail: float = 0.5,
    mask: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    prior_kind: str = "metric",
    ground: bool = True,
    progress: ProgressCallback | None = None,
) -> Surface:
    """A shallow relief that shades like these normals, to carve or print. It needs no camera.

    Parameters
    ----------
    normals : (H, W, 3) array
        As for `integrate_normals`.
    width : float, optional
        Of the whole picture, in any unit. Default: 1 a pixel.
    height : float, optional
        From the ground to the highest point. Default: 3% of the width.
    detail : float
        From 0, for rounded forms, to 1, at which fine detail stands as high as the large shapes.
    mask : (H, W) array, optional
        The figure. The rest, and missing normals, are ground.
    prior : (h, w) array, optional
        Depth at any size, scale and shift. Nearer parts then stand higher.
    prior_kind : "metric", "relative" or "inverse"
    ground : bool
        False leaves the ground out, as NaN.

    Returns
    -------
    An orthographic `Surface` whose depth runs from 0 on the ground to -`height`.
    """
    vectors, kind = vector_image(normals, "normals"), checked_kind(prior_kind, prior)
    check_image_size("normals", *vectors.shape[:2])
    width = vectors.shape[1] if width is None else positive_number(width, "width")
    height = _USUAL_HEIGHT * width if height is None else positive_number(height, "height")
    if positive_number(detail, "detail", or_zero=True) > 1:
        raise InputError(f"detail must lie between 0 and 1, got {detail}")
    report = Progress(progress)
    report(0)
    slopes, figure = _bounded_slopes(vectors, mask)
    heights = _spread_out(_compressed_integral(slopes, detail), figure)
    report(0.7)
    if prior is not None:
        heights = _with_order(heights, _order(prior, kind, figure), figure)
    if not figure.all():
        heights = _on_ground(heights, figure)
    depth = heights * -np.float32(height / (heights.max() or 1))
    report(1)
    return Surface(depth if ground else np.where(figure, depth, np.nan), Orthographic(width / vectors.shape[1]))


def _bounded_slopes(vectors: Array, mask: ArrayLike | None) -> tuple[Array, Array]:
    """(H, W, 2) slopes of the height, with no mean, and the (H, W) pixels that have one."""
    length = np.linalg.norm(vectors, axis=2)
    figure = np.isfinite(length) & (length > 0) & (True if mask is None else boolean_mask(mask, length.shape))
    if not figure.any():
        raise InputError("there is no finite, non-zero normal within the mask, so there is nothing to carve")
    slopes = np.zeros((*figure.shape, 2), np.float32)
    slopes[figure] = -vectors[figure, :2] / length[figure, None]
    slopes[figure] -= slopes[figure].mean(axis=0, dtype=float)
    return slopes, figure


def _compressed_integral(slopes: Array, detail: float) -> Array:
    divergence = np.zeros(slopes.shape[:2], np.float32)
    for total, slope in ((divergence, slopes[..., 1]), (divergence.T, slopes[..., 0].T)):
        steps = (slope[1:] + slope[:-1]) / 2
        total[1:] += steps
        total[:-1] -= steps
        # A floor runs on beyond the picture, so it raises no lip along the border.
        total[0] += slope[0]
        total[-1] -= slope[-1]
    down, across = (
        4 * np.sin(np.pi * np.arange(side, dtype=np.float32) / (2 * side)) ** 2 for side in slopes.shape[:2]
    )
    # The Laplacian's eigenvalues are the squared wavenumbers.
    squared, longest = down[:, None] + across, _LONGEST_WAVE**detail * max(divergence.shape)
    gain = (squared / (squared + (2 * np.pi / _SHORTEST_WAVE) ** 2)) ** (detail / 2) / (
        squared + (2 * np.pi / longest) ** 2
    )
    return scipy.fft.idctn(scipy.fft.dctn(divergence, workers=thread_count()) * gain, workers=thread_count())


def _spread_out(heights: Array, figure: Array) -> Array:
    """From 0 to 1 on the figure."""
    low, high = np.percentile(heights[figure], [_EXTREMES, 100 - _EXTREMES])
    # On a wide, flat ground, the extremes are all that there is.
    spread = max(high - low, np.ptp(heights[figure]) / 2)
    if spread < 1e-6:
        return np.zeros_like(heights)
    heights = np.arcsinh((heights - (low + high) / 2) * (2 / spread))
    return ((heights - heights[figure].min()) / np.ptp(heights[figure])).clip(0, 1)


def _order(prior: ArrayLike, kind: str, figure: Array) -> Array:
    """From 0 for the furthest part to 1 for the nearest, with empty ranges of depth mostly closed up."""
    given = scalar_image(prior, "prior").astype(float)
    nearness = resized(np.where(np.isfinite(given), given, np.nan), figure.shape, "prior") * (
        1 if kind == "inverse" else -1
    )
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
    if np.vdot(scipy.ndimage.laplace(heights) * figure, order) > 0:
        warn(f"the prior runs against the normals, so its far parts stand highest; check {named('prior_kind')}")
    joined = (1 - _ORDER_SHARE) * heights + _ORDER_SHARE * order
    return joined - joined[figure].min()


def _on_ground(heights: Array, figure: Array) -> Array:
    """The figure rises from a level ground in a short slope, which a cutter can follow."""
    rim = np.minimum(scipy.ndimage.distance_transform_edt(figure) / max(max(figure.shape) / 300, 2), 1)
    return (_RIM_SHARE + (1 - _RIM_SHARE) * heights) * np.sqrt(rim, dtype=np.float32)
