"""A stereo camera, simulated: two images of a dot pattern are rendered, and OpenCV matches them.

A surface one footprint nearer has a disparity that is larger by baseline / distance. So the same error of matching is a
fraction of a footprint near the camera, and tens of footprints far from it.
"""

import cv2
import numpy as np

from sg_normals.support.validation import Array

from ..solids import log_uniform

# The least distance over baseline: a table before a wide rig.
_NEAREST = 4
# The largest: the far end of a room before a narrow rig.
_FURTHEST = 150
# OpenCV searches multiples of this many disparities, and gives the result in as many parts of a pixel.
_SIXTEEN = 16
_MOST_DISPARITY = 40
_MARGIN = 3


def _blurred(image: Array, width: float) -> Array:
    return cv2.GaussianBlur(image, (0, 0), width)


def _standard(random: np.random.Generator, shape: tuple[int, ...], width: float) -> Array:
    field = _blurred(random.standard_normal(shape, np.float32), width)
    return field / field.std()


def _pattern(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """The projector's dots over the surfaces' own texture, with unit variance."""
    dots = _blurred((random.random(shape) < log_uniform(random, 0.01, 0.15)).astype(np.float32), random.uniform(0.7, 2))
    pattern = dots / (dots.std() + 1e-9) + random.random() ** 2 * _standard(random, shape, log_uniform(random, 1, 5))
    return pattern / pattern.std()


def _photographs(random: np.random.Generator, disparity: Array) -> list[Array]:
    """The left and the right camera's 8-bit images."""
    v, u = np.indices(disparity.shape, np.float32)
    right = _pattern(random, disparity.shape)
    column = u - disparity
    left = cv2.remap(right, column, v, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    # What a nearer surface hides from the right camera has nothing to match.
    is_hidden = column > np.minimum.accumulate(column[:, ::-1], axis=1)[:, ::-1] + 0.5
    left = np.where(is_hidden, right[::-1], left)
    # A laser's speckle changes each dot's brightness, differently for each camera.
    speckle = random.uniform(0, 0.3)
    grain = log_uniform(random, 0.02, 0.4)
    images = []
    for image in (left, right):
        image = image * (1 + speckle * _standard(random, image.shape, 1.5))
        image = image + grain * random.standard_normal(image.shape, np.float32)
        images.append(np.clip(80 + 25 * image, 0, 255).astype(np.uint8))
    return images


def _matcher(random: np.random.Generator, searched: int) -> cv2.StereoMatcher:
    block = 2 * int(random.integers(2, 10)) + 1
    if random.random() < 0.4:
        matcher = cv2.StereoBM.create(searched, block + 2)
    else:
        penalty = int(block**2 * log_uniform(random, 0.5, 8))
        matcher = cv2.StereoSGBM.create(0, searched, block, penalty, 4 * penalty, mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY)
    matcher.setUniquenessRatio(10)
    matcher.setSpeckleWindowSize(60)
    matcher.setSpeckleRange(_SIXTEEN if isinstance(matcher, cv2.StereoBM) else 1)
    return matcher


def matched_stereo(random: np.random.Generator, depth: Array) -> Array:
    """Depth in footprints as the camera measures it, and NaN where it finds no match."""
    distance = max(log_uniform(random, _NEAREST, _FURTHEST), float(np.ptp(depth)) / _MOST_DISPARITY)
    zero = float(depth.max()) + distance * (_MARGIN + random.random())
    disparity = ((zero - depth) / distance).astype(np.float32)
    searched = _SIXTEEN * int(np.ceil((disparity.max() + _MARGIN) / _SIXTEEN))
    # The matcher leaves out a border, and on the left as many columns as it searches.
    border = 12
    padded = np.pad(disparity, ((border, border), (searched + border, border)), mode="edge")
    found = _matcher(random, searched).compute(*_photographs(random, padded))
    is_lost = found <= 0
    found = found.astype(np.float32) / _SIXTEEN
    if random.random() < 0.5:
        # Many cameras smooth their result, within each surface.
        found = cv2.bilateralFilter(found, 7, 0.5, random.uniform(1, 3))
        found = np.round(found * 2 * _SIXTEEN) / (2 * _SIXTEEN) if random.random() < 0.5 else found
    return np.where(is_lost, np.nan, zero - found * distance)[border:-border, searched + border : -border]
