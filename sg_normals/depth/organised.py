"""An (H, W, 3) array of points as a depth image, by finding the camera whose pixels they are."""

from typing import NamedTuple

import numpy as np

from ..geometry.cameras import Camera, Orthographic, Pinhole, Rays
from ..support.notices import note
from ..support.validation import Array
from .wide_sensors import wide_camera

# The camera is fitted to this many of the grid's points.
_SAMPLES = 3000
# Fewer points than this do not determine a camera.
_FEWEST_SAMPLES = 8
# A camera must put the typical point within this many pixels of its own. Coordinates in whole millimetres need as much.
_WORST_MISFIT = 0.5
# A misfit below this needs no other kind of camera.
_EXACT = 0.01
# A likelier camera may have this many times the least misfit, and this many pixels more for rounding.
_MISFIT_FACTOR = 2.0
_ROUNDING_MISFIT = 1e-5
# Lens distortion is modelled by a polynomial of this degree in the pixel's position.
_LENS_DEGREE = 5
# That model is used if it fits this many times better than no distortion.
_LENS_GAIN = 2.0
# A level floor is thinner than this share of its width.
_LEVEL = 0.02


class Sensor(NamedTuple):
    """(H, W) `depth` along the last of the (3, 3) `axes`, which are the sensor's in the points' frame.

    `camera` is the nearest plain one, and `rays` are the true ones. A `RayCamera` needs neither them nor axes.
    """

    depth: Array
    camera: Camera
    rays: Rays | None = None
    axes: Array | None = None


class _Pose(NamedTuple):
    """`centre` is None for parallel rays."""

    centre: Array | None
    forward: Array


class _View(NamedTuple):
    """A pose, its rays as the `terms` of `_Polynomials`, a pixel's `width`, and the median `misfit` in pixels."""

    pose: _Pose
    origin: Array
    terms: Array
    width: float
    misfit: float


def find_sensor(points: Array, valid: Array, viewpoint: Array | None = None) -> Sensor | None:
    """The camera of least misfit, or None if none explains the grid.

    Of those that fit about equally, the one at `viewpoint` or the origin is preferred. No other place than a given
    `viewpoint` is tried.
    """
    v, u = np.nonzero(valid)
    chosen = np.random.default_rng(0).choice(len(v), min(len(v), _SAMPLES), replace=False)
    # From -1 to 1 along the longer side.
    pixels = (np.stack([u[chosen], v[chosen]], axis=1) - (np.array(valid.shape[::-1]) - 1) / 2) / (max(valid.shape) / 2)
    sample = points[v[chosen], u[chosen]].astype(float)
    if len(sample) < _FEWEST_SAMPLES or np.linalg.matrix_rank(pixels - pixels[0]) < 2:
        return None
    stated = _pose_about(np.zeros(3) if viewpoint is None else viewpoint, sample, pixels)
    poses = [stated, _parallel_pose(sample, pixels, viewpoint)]
    is_floor = viewpoint is None and np.ptp(sample[:, 2]) < _LEVEL * np.ptp(sample[:, :2], axis=0).min()
    if viewpoint is None:
        # A flat grid fits both exactly, and is a camera's only if the origin looks at it.
        poses = [*(poses if _looks_at(stated, sample) else poses[::-1]), _free_pose(sample, pixels)]
    views = [_view(pose, sample, pixels, valid.shape) for pose in poses if pose is not None and pose.forward.any()]
    least = min((view.misfit for view in views), default=np.inf)
    if not least < _EXACT and (wide := wide_camera(points, valid, viewpoint, min(least, _WORST_MISFIT))) is not None:
        return Sensor(*wide)
    if not least < _WORST_MISFIT:
        return None
    best = next(view for view in views if view.misfit <= min(_MISFIT_FACTOR * least + _ROUNDING_MISFIT, _WORST_MISFIT))
    if is_floor and best.pose.centre is not None and not (best.pose is stated and _looks_at(stated, sample)):
        # A plane does not show where its rays meet.
        return None
    if best.pose.centre is None:
        note("The grid is a parallel view, and is taken to be seen from above", "viewpoint")
    elif viewpoint is None:
        place = ", ".join(f"{each:.6g}" for each in best.pose.centre)
        note(f"The grid's rays meet at {place}, which is taken as its camera", "viewpoint")
    return _sensor(best, points)


def _looks_at(pose: _Pose | None, sample: Array) -> bool:
    """Whether the camera's axis meets the sample's extent well within its border."""
    if pose is None:
        return False
    across = (sample - pose.centre) @ _axes(pose.forward)[:2].T
    low, high = np.quantile(across, [0.1, 0.9], axis=0)
    return bool((low < 0).all() and (high > 0).all())


def _projective_fit(places: Array, pixels: Array) -> Array:
    """The (3, C) matrix P for which (u, v, 1) is proportional to P times a row of `places`, up to its scale."""
    zeros = np.zeros_like(places)
    rows = np.block([[places, zeros, -pixels[:, :1] * places], [zeros, places, -pixels[:, 1:] * places]])
    return np.linalg.eigh(rows.T @ rows)[1][:, 0].reshape(3, -1)


def _pose_about(centre: Array, sample: Array, pixels: Array) -> _Pose | None:
    ray_directions = sample - centre
    ray_directions /= np.maximum(np.linalg.norm(ray_directions, axis=1, keepdims=True), 1e-300)
    forward = _projective_fit(ray_directions, pixels)[2]
    forward = forward * np.sign(ray_directions @ forward).sum().clip(-1, 1)
    return _Pose(centre, forward / np.linalg.norm(forward)) if (ray_directions @ forward > 0).all() else None


def _parallel_pose(sample: Array, pixels: Array, viewpoint: Array | None) -> _Pose:
    offsets = sample - sample.mean(axis=0)
    forward = np.cross(*np.linalg.lstsq(offsets, pixels - pixels.mean(axis=0), rcond=1e-6)[0].T)
    toward_viewer = np.array([1e-6, 1e-3, 1]) if viewpoint is None else viewpoint - sample.mean(axis=0)
    return _Pose(None, forward / (np.linalg.norm(forward) or 1) * (-1 if forward @ toward_viewer > 0 else 1))


def _free_pose(sample: Array, pixels: Array) -> _Pose | None:
    middle = sample.mean(axis=0)
    size = sample.std(axis=0).max() or 1
    matrix = _projective_fit(np.column_stack([(sample - middle) / size, np.ones(len(sample))]), pixels)
    centre = np.linalg.lstsq(matrix[:, :3], -matrix[:, 3], rcond=None)[0]
    return _pose_about(middle + size * centre, sample, pixels)


def _axes(forward: Array) -> Array:
    right = np.cross(np.eye(3)[np.abs(forward).argmin()], forward)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(forward, right), forward])


def _view(pose: _Pose, sample: Array, pixels: Array, shape: tuple[int, ...]) -> _View:
    origin = sample.mean(axis=0) if pose.centre is None else pose.centre
    local = (sample - origin) @ _axes(pose.forward).T
    across = local[:, :2] if pose.centre is None else local[:, :2] / local[:, 2:]
    plain = _polynomial_fit(pixels, across, 1)
    # The mean length of a pixel's two sides.
    width = np.sqrt(abs(np.linalg.det([plain.terms[:, 1, 0], plain.terms[:, 0, 1]]))) / (max(shape) / 2)
    lens = _polynomial_fit(pixels, across, _LENS_DEGREE) if pose.centre is not None and len(sample) > 200 else plain
    fit = lens if _LENS_GAIN * lens.misfit < plain.misfit > 0.01 * width else plain
    return _View(pose, origin, fit.terms, width, fit.misfit / width if width > 0 else np.inf)


def _sensor(view: _View, points: Array) -> Sensor:
    shape = points.shape[:2]
    width = view.width
    axes = _axes(view.pose.forward)
    with np.errstate(all="ignore"):
        depth = (points - view.origin) @ view.pose.forward
    rays = _rays(view.terms, shape, width)
    if view.pose.centre is None:
        return Sensor(depth, Orthographic(width), rays._replace(x=0.0, y=0.0), axes)
    return Sensor(depth, Pinhole(1 / width, 1 / width, (shape[1] - 1) / 2, (shape[0] - 1) / 2), rays, axes)


class _Polynomials(NamedTuple):
    """`terms[k, i, j]` multiplies u^i v^j in the k-th of two values. `misfit` is the median distance to a sample."""

    terms: Array
    misfit: float


def _polynomial_fit(pixels: Array, values: Array, degree: int) -> _Polynomials:
    used = np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) <= degree
    design = np.polynomial.polynomial.polyvander2d(pixels[:, 0], pixels[:, 1], [degree, degree])[:, used.ravel()]
    solution = np.linalg.lstsq(design, values, rcond=None)[0]
    terms = np.zeros((2, *used.shape))
    terms[:, used] = solution.T
    return _Polynomials(terms, float(np.median(np.linalg.norm(design @ solution - values, axis=1))))


def _rays(terms: Array, shape: tuple[int, ...], width: float) -> Rays:
    v, u = ((np.arange(side) - (side - 1) / 2) / (max(shape) / 2) for side in shape)
    powers_v, powers_u = (np.vander(each, terms.shape[1], increasing=True) for each in (v, u))

    def image(coefficients: Array) -> Array:
        rows, columns = coefficients.shape
        return (powers_v[:, :columns] @ coefficients.T @ powers_u[:, :rows].T).astype(np.float32)

    per_width = 1 / (width * max(shape) / 2)
    slopes = [image(np.polynomial.polynomial.polyder(each, axis=axis) * per_width) for each in terms for axis in (0, 1)]
    return Rays(image(terms[0]), image(terms[1]), *slopes)
