"""A cloud from one depth camera as a range image, in which the depth estimator knows a camera's correlated noise."""

from typing import NamedTuple

import numpy as np
import scipy

from ..depth.frames import DepthFrame, Kernel, frame_normals
from ..geometry.cameras import Pinhole
from ..support.validation import Array, finite_rows

# So many points are looked at to reject a cloud quickly.
_SAMPLE = 4096
_FEWEST_POINTS = 100
# The largest tangent between a ray and the camera's axis.
_WIDEST = 2.0
# In pixels: how exactly rays must lie on a lattice.
_ON_LATTICE = 0.02
# An image may have this many pixels for each point.
_MOST_PIXELS = 40
# This share of a lattice's points must have the next pixel across, and the next one down.
_ADJACENT = 0.5
# Of the points that are adjacent as a camera sees them, at most this share may lie on different surfaces.
_MOST_HIDDEN = 0.25
# A camera's points are evenly spaced, even when thinned. Few have their nearest neighbour within this share of the
# distance to the fourth; of random points, a quarter do.
_CROWDED = 0.3
_MOST_CROWDED = 0.12
# In pixels: how far a point reaches to fill one.
_REACH = 0.8
# In footprints: a point that is further from its pixel's depth is on another surface.
_SAME_SURFACE = 6.0
# Between these median angles from the patches' normals, in degrees, the image's are taken ever more. Below them, the
# patches have met no correlated noise, and they know the points' places better.
# From the third angle on they are taken ever less, since the image is too coarse for the shape.
_DISAGREEMENT = (2.5, 4.0, 24.0, 30.0)
# The first two, as a share of the angle between the patches' votes. Independent noise alone gives up to the first.
_BEYOND_SPREAD = (0.48, 0.6)


class Lattice(NamedTuple):
    """A `frame`, and the (N,) flat index of each point's pixel, or -1."""

    frame: DepthFrame
    pixels: Array


def lattice_of(points: Array, sensor: Array) -> Lattice | None:
    """The depth image that gave these (N, 3) points, if their rays from `sensor` still lie on its pixels."""
    sample = points[:: len(points) // _SAMPLE + 1]
    sample = sample[finite_rows(sample)] - sensor
    # Scripts often turn a frame's cloud over, so that it stands upright in a viewer.
    axes = np.diag([1.0, -1, -1]) if (sample[:, 2] < 0).all() else np.eye(3)
    rays = _rays(sample @ axes)
    if rays is None or not (steps := [_lattice_step(each) for each in rays.T])[0] or not steps[1]:
        return None
    rows = np.flatnonzero(finite_rows(points))
    local = (points[rows] - sensor) * np.diag(axes)
    if (rays := _rays(local)) is None:
        return None
    corner = rays.min(axis=0)
    places = (rays - corner) / steps
    u, v = np.rint(places).astype(np.int64).T
    shape = int(v.max()) + 1, int(u.max()) + 1
    if np.abs(places - np.rint(places)).max() > _ON_LATTICE or shape[0] * shape[1] > _MOST_PIXELS * len(rows):
        return None
    depth = np.full(shape, np.nan)
    depth[v, u] = local[:, 2]
    valid = np.isfinite(depth)
    adjacent = min(np.count_nonzero(valid[1:] & valid[:-1]), np.count_nonzero(valid[:, 1:] & valid[:, :-1]))
    if adjacent < _ADJACENT * np.count_nonzero(valid) or not np.array_equal(depth[v, u], local[:, 2]):
        return None
    pixels = np.full(len(points), -1)
    pixels[rows] = v * shape[1] + u
    camera = Pinhole(1 / steps[0], 1 / steps[1], -corner[0] / steps[0], -corner[1] / steps[1])
    return Lattice(DepthFrame(depth, valid, camera, axes=axes, origin=sensor), pixels)


def _rays(local: Array) -> Array | None:
    """(N, 2) x / z and y / z, or None unless a camera could see all the points."""
    if len(local) < _FEWEST_POINTS or not (_WIDEST * local[:, 2:] > np.abs(local[:, :2])).all():
        return None
    return local[:, :2] / local[:, 2:]


def _lattice_step(values: Array) -> float:
    """The step between values that mostly repeat, or 0."""
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > 1e-5 * np.ptp(values) + 1e-6]
    if not 2 < len(gaps) < len(values) * 0.7:
        return 0.0
    return float(gaps.sum() / np.rint(gaps / np.quantile(gaps, 0.1)).sum())


def view_axes(offsets: Array) -> Array | None:
    """(3, 3) axes of a camera that sees all these (N, 3) offsets from it, or None. They turn with the cloud."""
    directions = offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-300)
    forward = directions.mean(axis=0)
    if len(offsets) < _FEWEST_POINTS or not forward.any():
        return None
    forward /= np.linalg.norm(forward)
    across = directions - np.outer(directions @ forward, forward)
    right = np.linalg.eigh(across.T @ across)[1][:, 2]
    right *= np.copysign(1, np.sum((across @ right) ** 3))
    axes = np.array([right, np.cross(forward, right), forward])
    return None if _rays(offsets @ axes.T) is None else axes


def is_one_layer(points: Array, normals: Array, sensor: Array) -> bool:
    """Whether a camera at `sensor` could see all of these (3, N) points, and few of them hide others."""
    chosen = np.s_[:: len(normals) // _SAMPLE + 1]
    offsets, normals = points.T[chosen] - sensor, normals[chosen]
    if (axes := view_axes(offsets)) is None:
        return False
    local = offsets @ axes.T
    distances, near = scipy.spatial.cKDTree(local[:, :2] / local[:, 2:]).query(local[::4, :2] / local[::4, 2:], 3)
    # Beside a depth jump, one neighbour may be on another surface. Among several layers, many are.
    heights = np.abs(np.einsum("nkj,nj->nk", offsets[near[:, 1:]] - offsets[::4, None], normals[::4]))
    return bool(np.mean(heights > 3 * distances[:, -1:] * local[::4, 2:]) < _MOST_HIDDEN)


def with_image_normals(points: Array, normals: Array, spread: Array, sensor: Array) -> Array:
    """The (N, 3) `normals` of (3, N) points that are one layer, with a camera's noise taken out of them.

    `spread` is the (N,) mean squared sine between each normal and its votes.
    """
    offsets = points.T - sensor
    axes = view_axes(offsets[:: len(offsets) // _SAMPLE + 1])
    if axes is None or (rays := _rays(local := offsets @ axes.T)) is None:
        return normals
    tree = scipy.spatial.cKDTree(rays, balanced_tree=False, compact_nodes=False)
    first, fourth = tree.query(rays[:: len(rays) // _SAMPLE + 1], [2, 5])[0].T
    if np.mean(first < _CROWDED * fourth) > _MOST_CROWDED:
        return normals
    pixel = float(np.median(fourth))
    corner = rays.min(axis=0)
    if not 0 < np.prod(np.ptp(rays, axis=0)) < _MOST_PIXELS * len(rays) * pixel**2:
        return normals
    u, v = np.rint((rays - corner) / pixel).astype(np.int64).T
    centres = corner + pixel * np.moveaxis(np.indices((v.max() + 1, u.max() + 1))[::-1], 0, 2)
    nearest = tree.query(centres, distance_upper_bound=_REACH * pixel)[1]
    depth = np.append(local[:, 2], np.nan)[nearest]
    camera = Pinhole(1 / pixel, 1 / pixel, -corner[0] / pixel, -corner[1] / pixel)
    found = frame_normals(DepthFrame(depth, np.isfinite(depth), camera), Kernel())[v, u] @ axes

    is_own = (np.abs(depth[v, u] / local[:, 2] - 1) < _SAME_SURFACE * pixel) & np.isfinite(found[:, 0])
    found = np.where(is_own[:, None], found, normals)
    cosines = np.einsum("nk,nk->n", found, normals)
    angle = np.arccos(min(np.median(np.abs(cosines)), 1))
    share = np.interp(np.degrees(angle), _DISAGREEMENT, (0, 1, 1, 0))
    share *= np.interp(angle / (np.sqrt(np.median(spread)) + 1e-9), _BEYOND_SPREAD, (0, 1))
    if not share:
        return normals
    # The image's normals face the sensor, and each point keeps the side that it had.
    sides = np.where(is_own & (np.einsum("nk,nk->n", normals, offsets) > 0), -1, 1)
    mixed = (1 - share) * normals + (share * sides)[:, None] * found
    return (mixed / np.linalg.norm(mixed, axis=1, keepdims=True)).astype(np.float32)
