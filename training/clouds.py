"""Random solids as point clouds: sampled evenly, unevenly, along scan lines or on a grid, with noise and outliers."""

from typing import NamedTuple

import numpy as np
import open3d as o3d
import scipy.spatial

from sg_normals.support.validation import Array

from .solids import Solid, log_uniform, random_cluster, random_rotation, ray_caster

# The shares of the clouds whose noise is correlated, and of the scans whose ranges are rounded.
_CORRELATED = 0.1
_ROUNDED = 0.2


class Sampled(NamedTuple):
    """(N, 3) points and their true normals, which are NaN for outliers. A scanner's noise lies along its `ray`."""

    points: Array
    normals: Array
    ray: Array | None = None


def _on_faces(random: np.random.Generator, solids: list[Solid], count: int) -> Sampled:
    """Evenly, on what is not inside another solid."""
    corners = np.concatenate([vertices[faces] for vertices, faces in solids])
    owner = np.repeat(np.arange(len(solids)), [len(each.faces) for each in solids])
    cross = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    area = np.linalg.norm(cross, axis=1)
    face = random.choice(len(area), count, p=area / area.sum())
    points = np.einsum("ij,ijk->ik", random.dirichlet([1, 1, 1], count), corners[face])
    outside = np.ones(count, bool)
    for index, solid in enumerate(solids):
        inside = ray_caster([solid]).compute_occupancy(points.astype(np.float32), nthreads=1).numpy() > 0
        outside &= ~inside | (owner[face] == index)
    return Sampled(points[outside], (cross / np.maximum(area, 1e-30)[:, None])[face[outside]])


def even(random: np.random.Generator, solids: list[Solid], count: int) -> Sampled:
    return _on_faces(random, solids, count)


def uneven(random: np.random.Generator, solids: list[Solid], count: int) -> Sampled:
    points, normals, _ = _on_faces(random, solids, 2 * count)
    kept = random.random(len(points)) < 0.55 + 0.45 * np.sin(
        points @ random.normal(size=3) * log_uniform(random, 3, 20)
    )
    return Sampled(points[kept], normals[kept])


def voxels(random: np.random.Generator, solids: list[Solid], count: int) -> Sampled:
    points, normals, _ = _on_faces(random, solids, 8 * count)
    side = np.linalg.norm(np.ptp(points, axis=0)) / np.sqrt(count) * 1.1
    cells, first = np.unique(np.floor(points / side), axis=0, return_index=True)
    return Sampled((cells + 0.5) * side, normals[first])


def _scanned(random: np.random.Generator, solids: list[Solid], count: int, aspect: float) -> Sampled:
    """By parallel rays, on a grid whose rows lie `aspect` times as far apart as its columns."""
    axes = random_rotation(random)
    columns = int(np.sqrt(3 * count * aspect))
    flat = np.concatenate([each.vertices for each in solids]) @ axes.T
    lines = (np.linspace(flat[:, k].min(), flat[:, k].max(), n) for k, n in ((0, columns), (1, int(columns / aspect))))
    x, y = (each.ravel() for each in np.meshgrid(*lines))
    starts = np.column_stack([x, y, np.full(len(x), -9.0)]) @ axes
    rays = np.hstack([starts, np.broadcast_to(axes[2], starts.shape)]).astype(np.float32)
    hits = ray_caster(solids).cast_rays(o3d.core.Tensor(rays), nthreads=1)
    distance = hits["t_hit"].numpy()
    seen = np.isfinite(distance)
    return Sampled(starts[seen] + distance[seen, None] * axes[2], hits["primitive_normals"].numpy()[seen], axes[2])


def grid(random: np.random.Generator, solids: list[Solid], count: int) -> Sampled:
    return _scanned(random, solids, count, 1.0)


def scan_lines(random: np.random.Generator, solids: list[Solid], count: int) -> Sampled:
    return _scanned(random, solids, count, log_uniform(random, 3, 15))


_SAMPLERS = (even, even, even, uneven, voxels, grid, scan_lines, scan_lines)


def _measured(random: np.random.Generator, points: Array, ray: Array | None, noise: float, spacing: float) -> Array:
    """The noise may be correlated, as in a cloud fused from depth frames, and a scanner may round its ranges."""
    errors = random.normal(size=points.shape)
    if random.random() < _CORRELATED:
        width = log_uniform(random, 0.7, 2) * spacing
        distances, near = scipy.spatial.cKDTree(points).query(points, 40)
        weights = np.exp(-((distances / width) ** 2))
        errors = 0.5 * errors + np.einsum(
            "nk,nkj->nj", weights / np.linalg.norm(weights, axis=1)[:, None], errors[near]
        )
        noise *= 0.5
    if ray is None or random.random() < 0.25:
        return points + noise * errors
    ranges = points @ ray + noise * errors[:, 0]
    if noise and random.random() < _ROUNDED:
        ranges = np.round((points @ ray + 0.3 * noise * errors[:, 0]) / (3 * noise)) * 3 * noise
    return (
        points + np.outer(ranges - points @ ray, ray) + 0.05 * noise * random.normal(size=points.shape) * (ray[0] > 0)
    )


def random_cloud(random: np.random.Generator, index: int, count: int) -> Sampled:
    """Successive values of `index` go through the ways of sampling, and through no, light and heavy noise."""
    sampler = _SAMPLERS[index % len(_SAMPLERS)]
    solids = random_cluster(random, int(random.integers(1, 5)), smallest=0.15, low_poly=index % 7 < 3)
    if sampler is scan_lines and random.random() < 0.5:
        floor = np.array([[-3, -3, 0], [3, -3, 0], [3, 3, 0], [-3, 3, 0.0]])
        solids.append(Solid(floor, np.array([[0, 1, 2], [0, 2, 3]])))
    points, normals, ray = sampler(random, solids, count)
    spacing = np.linalg.norm(np.ptp(points, axis=0)) / np.sqrt(len(points))
    noise = 0 if sampler is voxels else (0, log_uniform(random, 0.03, 0.4), log_uniform(random, 0.4, 2.5))[index % 3]
    points = _measured(random, points, ray, noise * spacing * (0.3 if sampler is scan_lines else 1), spacing)
    strays = random.uniform(points.min(axis=0), points.max(axis=0), (int(0.02 * len(points)) * (index % 5 == 0), 3))
    return Sampled(np.vstack([points, strays]), np.vstack([normals, np.nan * strays]))
