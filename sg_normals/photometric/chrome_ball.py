"""Light directions from the highlights on a mirror ball."""

from collections.abc import Iterable, Sized

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.limits import MAX_PHOTOGRAPHS, refuse_past
from ..support.validation import Array, boolean_mask, numeric

# The highlight is the strongest patch above this share of the brightest value on the ball.
_HIGHLIGHT = 0.75
# A highlight covers less than this share of the ball.
_LARGEST_HIGHLIGHT = 0.1
# This share of a ball's mask lies within the circle of the same area.
_LEAST_ROUNDNESS = 0.9


def lights_from_chrome_ball(images: Iterable[ArrayLike], mask: ArrayLike) -> Array:
    """Find each lamp's direction from its highlight on a mirror ball, for a distant camera.

    Parameters
    ----------
    images : sequence of (H, W) or (H, W, 3) arrays
        Photographs of the ball, one for each lamp.
    mask : (H, W) array
        The whole ball.

    Returns
    -------
    lights : (K, 3) array
        Unit directions toward the lamps, as `photometric_stereo` takes them.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> v, u = np.mgrid[-50:51, -50:51]
    >>> highlight = np.exp(-((u - 10) ** 2 + v**2) / 4)
    >>> lights = sg.lights_from_chrome_ball([highlight], np.hypot(u, v) < 40)
    >>> round(float(np.degrees(np.arcsin(lights[0, 0]))))  # to the right of the camera
    29
    """
    if isinstance(images, Sized):
        refuse_past(MAX_PHOTOGRAPHS, len(images), "photographs", "leave some out")
    ball = boolean_mask(mask)
    v, u = np.nonzero(ball)
    radius = np.sqrt(len(v) / np.pi)
    if radius < 3 or np.mean(np.hypot(u - u.mean(), v - v.mean()) < radius) < _LEAST_ROUNDNESS:
        raise InputError("the mask is not a disc; paint the whole ball, and nothing else, white on black")
    lights = []
    for number, image in enumerate(images, 1):
        grey = np.atleast_3d(numeric(image, "images"))
        boolean_mask(ball, grey.shape[:2])
        box = slice(v.min(), v.max() + 1), slice(u.min(), u.max() + 1)
        row, column = _highlight(grey[box].mean(axis=2) * ball[box], len(v), number)
        x, y = (column + u.min() - u.mean()) / radius, (row + v.min() - v.mean()) / radius
        z = np.sqrt(max(1 - x * x - y * y, 0))
        lights.append([2 * z * x, 2 * z * y, 1 - 2 * z * z])
    return np.reshape(lights, (-1, 3))


def _highlight(grey: Array, ball_area: int, number: int) -> tuple[float, float]:
    above = np.maximum(grey - _HIGHLIGHT * grey.max(), 0)
    if not 0 < np.count_nonzero(above) < _LARGEST_HIGHLIGHT * ball_area:
        raise InputError(f"photograph {number} shows no small highlight on the ball; use a mirror ball and one lamp")
    labels = scipy.ndimage.label(above > 0, np.ones((3, 3)))[0]
    return scipy.ndimage.center_of_mass(above * (labels == np.bincount(labels.ravel(), above.ravel()).argmax()))
