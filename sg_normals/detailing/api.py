"""`apply_normal_map`: checks the arguments, subdivides, and solves for the detail."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.limits import MAX_FACES, refuse_past
from ..support.notices import note, warn
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array, numeric, positive_number, whole_number
from .fit import Fit, Result
from .maps import Sampler, UVNormalMap, per_corner
from .model import Model
from .refinement import refined
from .residuals import Residual
from .vectors import areas, open_edge_count

# The mean sine between the result and the map above which the map is no surface of this mesh.
_WORST_MISFIT = 0.12
# The share of the area above which the user is told that limits held it back.
_NOTABLE_SHARE = 0.01


class DetailedMesh(NamedTuple):
    """Each face lies in one `source` face. `weights`, (F, 3, 3), blends its corners from that face's corners.

    Where `emboss_mesh` replaced long thin triangles, a face may reach a little beyond its source, in the same plane.
    """

    vertices: Array
    faces: Array
    source: Array
    weights: Array

    def carry(self, corner_values: ArrayLike) -> Array:
        """Values at the plain mesh's corners, such as UVs, at these corners: (F, 3, C) from (plain F, 3, C)."""
        return self.weights @ np.asarray(corner_values)[self.source]

    @property
    def open_edges(self) -> int:
        """How many edges have only one face. A watertight mesh has none."""
        return open_edge_count(self.faces)


class Applied(NamedTuple):
    """`spans` has each map's typical face, in texels, and is empty if the faces hold all visible detail."""

    mesh: DetailedMesh
    samplers: list[Sampler]
    spans: list[float]

    def residual(self, index: int) -> Residual | None:
        return self.samplers[index].residual(self.spans[index]) if self.spans else None


def apply_normal_map(
    vertices: ArrayLike,
    faces: ArrayLike,
    maps: UVNormalMap | Sequence[UVNormalMap],
    *,
    normals: ArrayLike | None = None,
    max_faces: int | None = 500_000,
    max_move: float | None = None,
    progress: ProgressCallback | None = None,
) -> DetailedMesh:
    """Turn the detail in a mesh's normal maps into geometry. Seams stay closed, and a watertight mesh stays so.

    Parameters
    ----------
    vertices, faces : (V, 3) and (F, 3) arrays
        Triangles, counter-clockwise from outside.
    maps : UVNormalMap, or several
        Faces that have none keep their shape.
    normals : (F, 3, 3) or (V, 3) array, optional
        The shading normals that the maps were baked against. Default: smooth.
    max_faces : int or None
        Edges are split down to the maps' texels, or until there are this many faces, which go where the maps have
        detail. None takes as many as the detail needs, up to 2 million or what memory allows. If much of the detail is
        too fine for the faces, there is a warning.
    max_move : float, optional
        The furthest that a vertex may move. Default: 2.2% of the model's longest side, or a tenth of a large face's
        shortest; three times that for the map of a true surface.
        Whatever it is, no wall is crossed and no face is turned over.
    progress : callable, optional
        Called with the fraction done. Returning False cancels.

    Returns
    -------
    mesh : DetailedMesh
        The new `vertices` and `faces`, and where in the plain mesh each face lies.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> square = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    >>> u = np.tile(np.arange(32), (32, 1))
    >>> ripples = np.dstack([0.3 * np.sin(u * np.pi / 8), 0 * u, 1 + 0 * u]) / 2.1 + 0.5
    >>> mesh = sg.apply_normal_map(square, [[0, 1, 2], [0, 2, 3]], sg.UVNormalMap(ripples, square[:, :2]))
    >>> round(float(np.ptp(mesh.vertices[:, 2])), 2)
    0.05
    """
    return applied_maps(vertices, faces, maps, normals, max_faces, max_move, progress).mesh


def applied_maps(
    vertices: ArrayLike,
    faces: ArrayLike,
    maps: UVNormalMap | Sequence[UVNormalMap],
    normals: ArrayLike | None,
    max_faces: int | None,
    max_move: float | None,
    progress: ProgressCallback | None,
) -> Applied:
    """`apply_normal_map`, with the means to get what its faces could not hold."""
    points, triangles = checked_mesh(vertices, faces)
    budget = None if max_faces is None else whole_number(max_faces, "max_faces", 1, MAX_FACES)
    report = Progress(progress)
    largest = None if max_move is None else positive_number(max_move, "max_move")
    layers = [maps] if isinstance(maps, UVNormalMap) else maps
    if not isinstance(layers, Sequence) or not layers or not all(isinstance(each, UVNormalMap) for each in layers):
        raise InputError("maps must be a UVNormalMap, or a list of them")
    report(0)
    model = Model(
        points, triangles, None if normals is None else per_corner(normals, "normals", 3, triangles, len(points))
    )
    samplers = []
    for layer in layers:
        samplers.append(Sampler(layer, model, triangles))
        report(0.1 * len(samplers) / len(layers))
    if budget is not None and budget <= len(triangles):
        warn(f"The mesh already has {len(triangles):,} triangles, so none was split; allow more than {budget:,} faces")

    mesh, spans, loss = refined(model, samplers, budget, report.stage(0.1, 0.25))
    for sampler, span in zip(samplers, spans, strict=True):
        sampler.blur(span)
    fit = Fit(model, mesh, samplers, largest)
    result = _best_reading(fit, samplers, report.stage(0.35, 1))
    _report_shortfall(result)
    report(1)
    detailed = DetailedMesh(mesh.vertices + result.offsets[:, None] * fit.directions, *mesh[1:])
    return Applied(detailed, samplers, spans if loss.is_visible else [])


def _best_reading(fit: Fit, samplers: list[Sampler], progress: Progress) -> Result:
    doubtful = [each for each in samplers if each.doubtful]
    result = fit.solve(progress.stage(0, 0.5 if doubtful else 1))
    if not doubtful:
        return result
    for sampler in doubtful:
        sampler.green = -1
    flipped = fit.solve(progress.stage(0.5, 1))
    if flipped.misfit >= result.misfit:
        for sampler in doubtful:
            sampler.green = 1
        return result
    note("The map is DirectX, since it fits the mesh better with green down", "convention")
    return flipped


def _report_shortfall(result: Result) -> None:
    if result.held_back > _NOTABLE_SHARE:
        # Most game maps ask for this, and are better without it.
        note(
            f"Broad shapes were flattened on {result.held_back:.0%} of the surface",
            "max_move",
            "replaces the automatic limit",
        )
    if result.misfit > max(_WORST_MISFIT, result.plain_misfit / 2):
        warn(
            f"The result is {np.degrees(np.arcsin(min(result.misfit, 1))):.0f} degrees from the map on average; allow "
            "more faces, and check that the map was baked for this mesh and this shading"
        )


def checked_mesh(vertices: ArrayLike, faces: ArrayLike) -> tuple[Array, Array]:
    triangles = numeric(faces, "faces")
    refuse_past(MAX_FACES, triangles.size // 3, "faces", "decimate the mesh")
    points = numeric(vertices, "vertices").astype(float)
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise InputError(f"vertices must be finite and have shape (V, 3), got {points.shape}")
    if triangles.ndim != 2 or triangles.shape[1] != 3 or triangles.dtype.kind not in "iu" or not len(triangles):
        raise InputError(f"faces must be whole numbers of shape (F, 3), got {triangles.shape}; triangulate the mesh")
    if triangles.min() < 0 or triangles.max() >= len(points):
        raise InputError(f"faces must hold vertex numbers from 0 to {len(points) - 1}")
    if not areas(points[triangles]).any():
        raise InputError("the mesh's faces have no area")
    # A vertex that no face uses must not count toward the model's size.
    points[np.bincount(triangles.ravel().astype(np.intp), minlength=len(points)) == 0] = points[triangles[0, 0]]
    return points, triangles.astype(np.int32)
