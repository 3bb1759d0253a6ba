"""Which pixels of a normal map are not surface."""

import numpy as np
import scipy

from ..support.validation import Array
from .readings import Reading, lengths

# How far JPEG and dithering move a uniform colour.
TOLERANCE = 0.06
SHORTEST = 0.2
_SMALLEST_AREA = 0.005
_MOST_COLOURS = 3
_FURTHEST_TURN = -0.45
_SURROUNDING = 0.7
_EDGE_ON = 0.05
# In a cut-out, at most this share of the visible pixels is partly transparent.
_SOFT_SHARE = 0.3


def uniform_colours(values: Array) -> Array:
    """The commonest exact colours among the sample's rows, if they fill an area."""
    codes = np.rint(np.clip(values[:, :3], -1, 1) * 255).astype(np.int64) @ 512 ** np.arange(values[:, :3].shape[1])
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    common = np.argsort(-counts, kind="stable")[:_MOST_COLOURS]
    return values[first[common[counts[common] >= max(_SMALLEST_AREA * len(values), 8)]]]


def is_colour(values: Array, colour: Array | float, tolerance: float = TOLERANCE) -> Array:
    colours = np.broadcast_to(colour, values.shape[-1:])
    return np.logical_and.reduce([np.abs(values[..., k] - colours[k]) < tolerance for k in range(len(colours))])


def is_black_or_white(values: Array) -> Array:
    return is_colour(values[..., :3], 0.0) | is_colour(values[..., :3], 1.0)


def length_range(vectors: Array) -> tuple[float, float]:
    """The lengths that the map's own normals have."""
    length = lengths(vectors)
    typical = float(np.median(length))
    margin = max(0.03, 4 * float(np.median(np.abs(length - typical))))
    return min(typical, 1) - margin, max(typical, 1) + margin


def background_colours(colours: Array, reading: Reading, detail: Array, border: Array) -> list[Array]:
    """The uniform colours that are no normals. `detail` is a sample of the other pixels, and `border` the image's."""
    (low, high) = length_range(reading.vectors(detail))
    vectors = reading.vectors(colours)
    length = lengths(vectors)
    foreign = (length < low) | (length > high)
    if reading.channels == "rg" and colours.shape[1] > 2:
        foreign |= np.abs(colours[:, 2] - np.median(detail[:, 2])) > TOLERANCE
    # Within the picture, a blue of nearly unit length is a carelessly written face.
    reaches_border = np.array([is_colour(border[:, :3], colour[:3]).any() for colour in colours], bool)
    foreign &= reaches_border | (np.abs(length - 1) > 0.25) | (vectors[:, 2] < 0.7 * length) | reading.rebuilds_z
    # Painters often choose a flat blue that is not quite as long as the map's other vectors.
    flat = (np.abs(vectors[:, :2]).max(axis=1) < TOLERANCE) & (vectors[:, 2] > low / 2) & (not reading.rebuilds_z)
    return list(colours[(foreign & ~flat) | faces_away(vectors) | surrounds_unseen(colours, reading, border)])


def surrounds_unseen(colours: Array, reading: Reading, border: Array) -> Array:
    """(K,): whether each has most of the border, and yet faces more sideways than to the viewer, as no ground does."""
    shares = np.array([is_colour(border[:, :3], colour[:3]).mean() for colour in colours])
    x, _, z = reading.vectors(colours).T
    return (shares > _SURROUNDING) & (z < np.abs(x) + _EDGE_ON)


def faces_away(vectors: Array) -> Array:
    """Further than a wall at the edge of a wide view can."""
    return vectors[..., 2] < _FURTHEST_TURN * lengths(vectors)


def is_transparency(values: Array, reading: Reading, *, has_mask: bool) -> bool:
    """Whether alpha cuts the map out. Height and gloss vary smoothly, over pixels that hold normals."""
    alpha = values[:, 3]
    hidden = values[alpha < 0.5]
    if not len(hidden):
        return False
    if np.mean(np.abs(lengths(reading.vectors(hidden)) - 1) > 0.2) > 0.5:
        return True
    partial = np.count_nonzero((alpha > 0.02) & (alpha < 0.98))
    blank = np.mean(is_colour(hidden[:, :3], np.median(hidden[:, :3], axis=0), 0.005)) > 0.9
    return bool(partial <= _SOFT_SHARE * np.count_nonzero(alpha > 0.02) and (blank or not has_mask))


def with_fringe(background: Array, doubtful: Array) -> Array:
    """Antialiasing blends the background into the pixels beside it, which are then `doubtful`: not unit length."""
    if not background.any() or not (doubtful & ~background).any():
        return background
    return scipy.ndimage.binary_dilation(background, np.ones((3, 3)), iterations=2, mask=doubtful)
