"""Finding a figure's normals where they were pasted onto a photograph or a shaded backdrop."""

import numpy as np
import scipy

from ..support.pixels import border_of, sparse_sample, unit_range
from ..support.validation import Array
from .readings import Reading, lengths
from .refusals import objection_to

# How far JPEG takes a normal's length from 1, and the side in pixels of the smallest patch that counts as normals.
_TOLERANCE = 0.07
_PATCH = 5
# The figure and the backdrop each cover at least this share of the picture. The backdrop has most of its border.
_LEAST_SHARE = 0.04
_MOST_BORDER = 0.5
# A figure's normals vary by at least this much. A sky that happens to be a unit vector does not.
_LEAST_SPREAD = 0.25
# The typical error of length on a figure, which colours that are unit by chance do not reach.
_TYPICAL_ERROR = 0.02
# A backdrop whose colours are this close to their median is uniform, and `background` leaves it out more exactly.
_UNIFORM = 0.02


def figure_on_backdrop(image: Array) -> Array | None:
    """The (H, W) figure, or None if the picture is not of that kind. `image` is (H, W, C) as stored."""
    if image.shape[2] < 3 or (image.shape[2] == 4 and sparse_sample(image, 1000)[..., 3].min() != image[..., 3].max()):
        return None
    sample = unit_range(sparse_sample(image, 20_000)[..., :3])
    figure = _unit_patches(sample)
    if not _LEAST_SHARE < figure.mean() < 1 - _LEAST_SHARE or border_of(figure).mean() > _MOST_BORDER:
        return None
    vectors = Reading().vectors(sample[figure])
    backdrop = sample[~figure]
    backdrop = backdrop[np.isfinite(backdrop).all(axis=1)]
    if not len(backdrop) or backdrop.min() < 0:
        return None
    is_figure = np.linalg.norm(vectors.std(axis=0)) > _LEAST_SPREAD
    is_figure &= np.median(np.abs(lengths(vectors) - 1)) < _TYPICAL_ERROR
    # Fur and fine ribs lose their unit length in a JPEG, so only the border shows what the backdrop is like.
    border = border_of(sample)[~border_of(figure)]
    is_uniform = any(_is_uniform(each) for each in (backdrop, border))
    is_unit = np.median(np.abs(lengths(Reading().vectors(backdrop)) - 1)) < _TOLERANCE
    if not is_figure or is_uniform or is_unit or not objection_to(backdrop, Reading()):
        return None
    return _large_parts(_unit_patches(unit_range(image[..., :3])))


def _is_uniform(colours: Array) -> bool:
    return bool(np.median(np.abs(colours - np.median(colours, axis=0)).max(axis=1)) < _UNIFORM)


def _unit_patches(colours: Array) -> Array:
    with np.errstate(invalid="ignore"):
        vectors = Reading().vectors(colours)
        is_normal = (np.abs(lengths(vectors) - 1) < _TOLERANCE) & (vectors[..., 2] > -_TOLERANCE)
    return scipy.ndimage.maximum_filter(scipy.ndimage.minimum_filter(is_normal, _PATCH), _PATCH)


def _large_parts(figure: Array) -> Array:
    """Without the backdrop's chance patches, and without the small holes that JPEG leaves along creases."""
    for value in (True, False):
        labels = scipy.ndimage.label(figure == value)[0]
        sizes = np.bincount(labels.ravel())
        is_small = sizes < (sizes[1:].max(initial=0) / 20 if value else figure.size / 2000)
        is_small[0] = False
        figure = figure ^ is_small[labels]
    return figure
