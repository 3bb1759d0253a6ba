"""The compiled loops that describe the surface around a point, near and far."""

import numpy as np

from ...geometry.vectors import dot
from ...jit.compiled import compiled
from ...support.validation import Array

# A spin image's bins. Each ring is twice as wide as the one before, and the last starts at the cloud's radius.
RINGS = 6
ELEVATIONS = 7
# The squared sines at which the elevation bins above the tangent plane start.
_LOW = np.float32(0.08**2)
_MIDDLE = np.float32(0.35**2)
_HIGH = np.float32(0.75**2)
# Two planes are parallel above this cosine.
_PARALLEL = np.float32(0.8)
# A patch's descriptors. The first three change sign with the normal.
PATCH_ODD = 3
PATCH_DESCRIPTORS = 7


@compiled
def spin_images(others: Array, points: Array, normals: Array, counts: Array) -> None:
    """Count the `others` by distance, by elevation over each point's tangent plane, and by whether they are parallel.

    `others` is (6, M): positions, in units of the cloud's radius, and normals. `counts` is (V, RINGS * ELEVATIONS * 2).
    After Johnson and Hebert 1999.
    """
    bins = np.empty(others.shape[1], np.int32)
    for item in range(len(points)):
        px, py, pz = points[item, 0], points[item, 1], points[item, 2]
        nx, ny, nz = normals[item, 0], normals[item, 1], normals[item, 2]
        for k in range(others.shape[1]):
            x, y, z = others[0, k] - px, others[1, k] - py, others[2, k] - pz
            square, rise = x * x + y * y + z * z, x * nx + y * ny + z * nz
            ring = 0
            for step in range(RINGS - 1):
                ring += square * np.float32(4**step) > np.float32(1)
            height = rise * rise
            steps = int(height > _LOW * square) + int(height > _MIDDLE * square) + int(height > _HIGH * square)
            elevation = ELEVATIONS // 2 + (steps if rise > 0 else -steps)
            is_parallel = abs(others[3, k] * nx + others[4, k] * ny + others[5, k] * nz) > _PARALLEL
            bins[k] = (ring * ELEVATIONS + elevation) * 2 + is_parallel
        for k in range(len(bins)):
            counts[item, np.uint64(bins[k])] += 1


@compiled
def describe_patches(points: Array, normals: Array, centres: Array, members: Array, found: Array) -> None:
    """Fill (C, PATCH_DESCRIPTORS) `found` for the (C, K) `members` around `centres`, among (3, N) `points`.

    In units of the patch's radius: its mean height over the centre's plane, the third moment of that height, how its
    normals diverge, its thickness, and how far its middle lies aside. Then its normals' mean |cosine|, and its radius.
    """
    count = members.shape[1]
    for item, centre in enumerate(centres):
        nx, ny, nz = normals[centre, 0], normals[centre, 1], normals[centre, 2]
        mx = my = mz = squares = second = third = divergence = cosines = 0.0
        for k in range(count):
            other = members[item, k]
            x = points[0, other] - points[0, centre]
            y = points[1, other] - points[1, centre]
            z = points[2, other] - points[2, centre]
            rise = x * nx + y * ny + z * nz
            cosine = normals[other, 0] * nx + normals[other, 1] * ny + normals[other, 2] * nz
            mx, my, mz = mx + x / count, my + y / count, mz + z / count
            squares += (x * x + y * y + z * z) / count
            second += rise * rise / count
            third += rise * rise * rise / count
            divergence += cosine * (normals[other, 0] * x + normals[other, 1] * y + normals[other, 2] * z) / count
            cosines += abs(cosine) / count
        radius = np.sqrt(squares) + 1e-30
        height = mx * nx + my * ny + mz * nz
        found[item, 0] = height / radius
        found[item, 1] = (third - 3 * height * second + 2 * height**3) / radius**3
        found[item, 2] = divergence / radius
        found[item, 3] = np.sqrt(max(second - height * height, 0.0)) / radius
        found[item, 4] = np.sqrt(max(mx * mx + my * my + mz * mz - height * height, 0.0)) / radius
        found[item, 5] = cosines
        found[item, 6] = radius


@compiled
def convexities(points: Array, normals: Array, start: int, members: Array) -> Array:
    """(C,): how far the normals of (C, K) `members` tilt away from their centres, the (3, N) `points` from `start` on.

    Only offsets within the tangent plane count. The far face of a thin wall would otherwise make its near face concave.
    On a sphere, this is the patch's radius over the sphere's diameter.
    """
    found = np.empty(len(members), np.float32)
    count = members.shape[1]
    for item in range(len(members)):
        centre = start + item
        normal = (normals[centre, 0], normals[centre, 1], normals[centre, 2])
        squares = 0.0
        divergence = 0.0
        for k in range(count):
            other = members[item, k]
            other_normal = (normals[other, 0], normals[other, 1], normals[other, 2])
            offset = (
                points[0, other] - points[0, centre],
                points[1, other] - points[1, centre],
                points[2, other] - points[2, centre],
            )
            cosine = dot(normal, other_normal)
            divergence += cosine * (dot(other_normal, offset) - cosine * dot(normal, offset))
            squares += dot(offset, offset)
        found[item] = divergence / (2 * np.sqrt(squares * count) + 1e-30)
    return found
