"""Spending the faces: evenly at first, and then where the maps have detail, until that is held."""

from typing import NamedTuple

import numpy as np

from ..support.memory import available_memory
from ..support.notices import named, note, warn
from ..support.progress import Progress
from ..support.validation import Array
from .maps import Sampler, mapped_normals
from .model import Model
from .subdivision import FineMesh, subdivided, unsplit
from .vectors import areas, norms, sides, unit

# The numbers of faces that are tried in turn when the user gives none.
_AUTOMATIC_FACES = (500_000, 1_000_000, 2_000_000)
# The peak of memory for each face of the result.
_BYTES_PER_FACE = 1200
# The share of the faces, and the most of them, that are spread evenly.
_EVEN_SHARE = 0.12
_MOST_EVEN = 40_000
# Where normals do not vary, edges may be this many times as long.
_COARSEST = 4.0
# Barycentric points at which a face's normals are compared.
_PROBES = np.array([[4, 1, 1], [1, 4, 1], [1, 1, 4], [2, 2, 2], [0.6, 2.7, 2.7], [2.7, 0.6, 2.7], [2.7, 2.7, 0.6]]) / 6
# The loss of detail is judged on this many faces.
_JUDGED_FACES = 20_000
# A face loses visible detail if the normals within it vary by this many radians. That may hold for this share of the
# area.
_VISIBLE_SPREAD = 0.1
_TOLERATED_AREA = 0.01
# A warning is given if this share of the map's whole variance lies within single faces.
_SEVERE_LOSS = 0.3


class Loss(NamedTuple):
    """The shares of the `area` where detail is finer than the faces, and of the map's `variance` that this is."""

    area: float
    variance: float

    @property
    def is_visible(self) -> bool:
        return self.area > _TOLERATED_AREA or (self.area > 0 and self.variance > _SEVERE_LOSS)


class Refined(NamedTuple):
    """`spans` has, for each map, the typical length of a face in its texels."""

    mesh: FineMesh
    spans: list[float]
    loss: Loss


def refined(model: Model, samplers: list[Sampler], max_faces: int | None, progress: Progress) -> Refined:
    """Says if detail is lost."""
    most = max(available_memory() // _BYTES_PER_FACE, _MOST_EVEN)
    budgets = sorted({min(each, most) for each in _AUTOMATIC_FACES}) if max_faces is None else [max_faces]
    plain = unsplit(model.vertices, model.faces)
    density = np.max([each.density() for each in samplers], axis=0)
    even_faces = int(np.clip(_EVEN_SHARE * budgets[0], 1, _MOST_EVEN))
    mesh, needed = subdivided(plain, density[plain.source], even_faces, progress.stage(0, 0.15))
    if len(mesh.faces) < budgets[-1]:
        needed = needed * _detail(model, samplers, mesh)
    for done, budget in enumerate(budgets):
        mesh, needed = subdivided(
            mesh, needed, budget, progress.stage(0.3, 1).stage(done / len(budgets), (done + 1) / len(budgets))
        )
        loss = _loss(model, samplers, mesh)
        is_limited = len(mesh.faces) > 0.7 * budget
        if not (loss.is_visible and is_limited):
            break
    else:
        _tell_of(loss, len(mesh.faces))
    lengths = norms(sides(mesh.vertices.take(mesh.faces, axis=0))).max(axis=1) * needed
    spans = [float(np.median(np.append(lengths[each.faces[mesh.source]], 0))) for each in samplers]
    return Refined(mesh, spans, loss)


def _detail(model: Model, samplers: list[Sampler], mesh: FineMesh) -> Array:
    """(F,) from 1 / `_COARSEST` to 1. A face beside detail counts too, since its probes may have missed its share."""
    normals = [mapped_normals(model, samplers, mesh.source, probe[None] @ mesh.weights) for probe in _PROBES]
    variation = np.linalg.norm(np.std(normals, axis=0), axis=1)
    around = np.bincount(mesh.faces.ravel(), variation.repeat(3)) / np.bincount(mesh.faces.ravel())
    variation = np.maximum(variation, around[mesh.faces].max(axis=1)) + 1e-4
    mean = np.average(variation, weights=areas(mesh.vertices[mesh.faces]) + 1e-300)
    return np.clip(np.sqrt(variation / mean), 1 / _COARSEST, 1)


def _loss(model: Model, samplers: list[Sampler], mesh: FineMesh) -> Loss:
    random = np.random.default_rng(0)
    some = random.integers(len(mesh.faces), size=_JUDGED_FACES)
    source = mesh.source[some]
    sizes = areas(mesh.vertices[mesh.faces[some]]) + 1e-300
    # At random places, since fixed ones could all miss a regular pattern.
    places = random.dirichlet((1, 1, 1), (len(_PROBES), len(some), 1)) @ mesh.weights[some]
    mapped = np.array([mapped_normals(model, samplers, source, each) for each in places])
    is_mapped = np.any([each.faces for each in samplers], axis=0)[source]
    tilts = (mapped - unit((places @ model.normals[source])[:, :, 0])) * is_mapped[:, None]
    within, whole = tilts.var(axis=0, ddof=1).sum(axis=1), np.mean(tilts**2, axis=0).sum(axis=1)
    area = np.average(within > _VISIBLE_SPREAD**2, weights=sizes)
    return Loss(float(area), float(within @ sizes / (whole @ sizes + 1e-300)))


def _tell_of(loss: Loss, faces: int) -> None:
    text = f"On {max(loss.area, 0.01):.0%} of the surface the map has detail that is too fine for {faces:,} faces"
    if loss.variance > _SEVERE_LOSS:
        warn(f"{text}; raise {named('max_faces')} to keep it in the geometry")
    else:
        note(text)
