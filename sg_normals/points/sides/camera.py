"""Recognising a cloud that is still in its camera's frame."""

import numpy as np

from ...support.validation import Array, finite_rows

_SAMPLE = 4096
# The largest x / z and y / z of a usual depth camera, with a margin.
_FIELD_OF_VIEW = np.array([[1.15], [0.95]])
# A grid starts at the origin if its corner is within this share of its size from the z axis.
_CORNER = 0.03
# With consistent signs, this share of the seen area faces the camera. Of a closed object, half does.
_LEAST_FACING = 0.6


def starts_at_origin(points: Array) -> bool:
    """Whether (N, 3) points have their least x and y at zero, as a terrain's or a profiler's do, and no camera's."""
    across = points[:: len(points) // _SAMPLE + 1]
    across = across[finite_rows(across), :2]
    return bool(len(across) and (np.abs(across.min(axis=0)) <= _CORNER * np.ptp(across, axis=0)).all())


def lies_before_origin(points: Array) -> bool:
    """Whether (3, N) points are within the view of a camera at the origin that looks along z."""
    sample = points[:, :: points.shape[1] // _SAMPLE + 1]
    return bool((np.abs(sample[:2]) < _FIELD_OF_VIEW * sample[2]).all()) and not starts_at_origin(sample.T)


def cosines_to_origin(points: Array, normals: Array) -> Array:
    """(N,), for (3, N) points."""
    return -np.einsum("kn,nk->n", points, normals) / (np.linalg.norm(points, axis=0) + 1e-300)


def faces_camera(points: Array, normals: Array) -> bool:
    """Whether oriented normals are those of such a camera's view."""
    return lies_before_origin(points) and is_one_sided(cosines_to_origin(points, normals))


def is_one_sided(cosines: Array) -> bool:
    return bool(np.maximum(cosines, 0).sum() > _LEAST_FACING * np.abs(cosines).sum())
