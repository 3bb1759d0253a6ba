"""Spending the faces: evenly at first, and then where the maps have detail."""

import numpy as np

from ..support.progress import Progress
from ..support.validation import Array
from .maps import Sampler, mapped_normals
from .model import Model
from .subdivision import FineMesh, subdivided, unsplit
from .vectors import areas, norms, sides

# The share of the faces, and the most of them, that are spread evenly.
_EVEN_SHARE, _MOST_EVEN = 0.12, 40_000
# Where normals do not vary, edges may be this many times as long.
_COARSEST = 4.0
# Barycentric points at which a face's normals are compared.
_PROBES = np.array([[4, 1, 1], [1, 4, 1], [1, 1, 4], [2, 2, 2], [0.6, 2.7, 2.7], [2.7, 0.6, 2.7], [2.7, 2.7, 0.6]]) / 6


def refined(model: Model, samplers: list[Sampler], max_faces: int, progress: Progress) -> FineMesh:
    """The maps are also blurred to what its faces can show."""
    plain, density = unsplit(model.vertices, model.faces), np.max([each.density() for each in samplers], axis=0)
    even_faces = min(int(_EVEN_SHARE * max_faces), _MOST_EVEN)
    even, density = subdivided(plain, density[plain.source], even_faces, progress.stage(0, 0.15))
    needed = density * _detail(model, samplers, even) if len(even.faces) < max_faces else density
    mesh, needed = subdivided(even, needed, max_faces, progress.stage(0.3, 1))
    spans = norms(sides(mesh.vertices[mesh.faces])).max(axis=1) * needed
    for sampler in samplers:
        sampler.blur(float(np.median(np.append(spans[sampler.faces[mesh.source]], 0))))
    return mesh


def _detail(model: Model, samplers: list[Sampler], mesh: FineMesh) -> Array:
    """(F,) from 1 / `_COARSEST` to 1. A face beside detail counts too, since its probes may have missed its share."""
    normals = np.array([mapped_normals(model, samplers, mesh.source, probe[None] @ mesh.weights) for probe in _PROBES])
    variation, sizes = np.linalg.norm(normals.std(axis=0), axis=1), areas(mesh.vertices[mesh.faces])
    around = np.bincount(mesh.faces.ravel(), variation.repeat(3)) / np.bincount(mesh.faces.ravel())
    variation = np.maximum(variation, around[mesh.faces].max(axis=1)) + 1e-4
    return np.clip(np.sqrt(variation / np.average(variation, weights=sizes + 1e-300)), 1 / _COARSEST, 1)
