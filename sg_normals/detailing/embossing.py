"""`emboss_mesh`: a tiling map is integrated once, and the mesh is displaced by that height."""

from __future__ import annotations

from typing import get_args

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..errors import InputError
from ..integration.api import integrate_normals
from ..support.choices import Projection
from ..support.limits import MAX_FACES
from ..support.notices import named, note, warn
from ..support.progress import Progress, ProgressCallback
from ..support.validation import Array, finite_number, numeric, one_of, positive_number, whole_number
from .api import DetailedMesh, checked_mesh
from .folds import unfolded
from .limits import free_distances
from .maps import per_corner
from .model import Model
from .projections import Tile, box_heights, cylinder_heights, uv_heights
from .regions import Regions
from .subdivision import FineMesh, subdivided, unsplit
from .vectors import Neighbours, areas, dots, norms, sides, unit

# This share of a tile's pixels at either end lies beyond the height, so that a few spikes do not flatten the rest.
_CLIPPED_SHARE = 0.002
# The pattern fades out toward a hard edge over this many heights, and over at least this many of the mesh's edges.
_FADE_HEIGHTS = 2.0
_FADE_EDGES = 1.5
# Carving needs more, or it would leave the edge as a thin fin.
_CARVING_FADE_HEIGHTS = 3.5
# The height image is blurred by this share of an edge's length, so that the vertices do not alias it.
_BLUR_OF_EDGE = 0.25
# A tile needs this many edges across to show a pattern.
_FEWEST_EDGES_PER_TILE = 12
# The user is told if walls or gaps halve the height on this share of the surface.
_NOTABLE_SHARE = 0.02
# So many of the largest kept planes are checked for being ones that the part can rest on.
_RESTING_PLANES = 8


def emboss_mesh(
    vertices: ArrayLike,
    faces: ArrayLike,
    normals: ArrayLike,
    *,
    tile_size: float,
    height: float,
    keep: ArrayLike | None = None,
    projection: Projection = "box",
    uv: ArrayLike | None = None,
    max_faces: int = 500_000,
    progress: ProgressCallback | None = None,
) -> DetailedMesh:
    """Emboss a part with a tiling texture, such as leather or knurling.

    It needs no UVs, and a closed part stays closed.

    The pattern fades out at hard edges and at kept faces, so those stay exactly where they are.

    Parameters
    ----------
    vertices, faces : (V, 3) and (F, 3) arrays
        Triangles, counter-clockwise from outside. Those of an STL file need not share their vertices.
    normals : (H, W, 3) array
        One tile, as `read_normal_map` gives it.
    tile_size : float
        The width of one tile on the part, in the vertices' unit.
    height : float
        From the pattern's lowest point, which lies on the part's surface, to its highest. A negative one carves.
        It is reduced where a wall or a gap is too thin for it.
    keep : (F,) bool array, optional
        The faces that stay as they are, such as the base.
    projection : "box", "cylinder" or "uv"
        From three sides; around the part's own axis, with a whole number of tiles; or by `uv`.
    uv : (F, 3, 2) or (V, 2) array, optional
        For ``projection="uv"``. It is scaled so that a tile has about `tile_size`.
    max_faces : int
        Edges are split down to the tile's pixels, or until there are this many faces.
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
    >>> u = np.tile(np.arange(32) * np.pi / 16, (32, 1))
    >>> ribs = np.dstack([0.4 * np.sin(u), 0 * u, -1 + 0 * u])
    >>> plate = np.array([[0, 0, 0], [40, 0, 0], [40, 40, 0], [0, 40, 0]])
    >>> mesh = sg.emboss_mesh(plate, [[0, 1, 2], [0, 2, 3]], ribs, tile_size=10, height=0.5)
    >>> round(float(np.ptp(mesh.vertices[:, 2])), 2)
    0.5
    """
    points, triangles = checked_mesh(vertices, faces)
    size = positive_number(tile_size, "tile_size")
    rise = finite_number(height, "height")
    budget = whole_number(max_faces, "max_faces", 1, MAX_FACES)
    report = Progress(progress)
    kept = _checked_keep(keep, len(triangles))
    projected = one_of(projection, "projection", list(get_args(Projection)))
    if (uv is None) == (projected == "uv"):
        raise InputError(f"uv and {named('projection', 'uv')} go together; give both or neither")
    corner_uv = None if uv is None else per_corner(uv, "uv", 2, triangles, len(points))

    heights = _tile_heights(normals, report.stage(0, 0.15))
    model = Model(points, triangles, None)
    regions = Regions(model, kept)
    plain = unsplit(model.vertices, model.faces)
    density = np.where(kept[plain.source], 0, heights.shape[1] / size)
    mesh = subdivided(plain, density, budget, report.stage(0.15, 0.55))[0]
    edge = _typical_edge(mesh, kept, size)
    tile = Tile(_normalised(heights, _BLUR_OF_EDGE * edge * heights.shape[1] / size), size)

    directions = regions.directions(mesh)
    if corner_uv is not None:
        pattern = uv_heights(tile, model, mesh, corner_uv, kept)
    elif projected == "cylinder":
        pattern = cylinder_heights(tile, model, mesh.vertices, directions, kept)
    else:
        pattern = box_heights(tile, mesh.vertices, directions, regions.flat_normals(mesh))
    report(0.65)
    fade = regions.fade(mesh, max(_FADE_HEIGHTS * rise, -_CARVING_FADE_HEIGHTS * rise, _FADE_EDGES * edge))
    directions *= _outward_sign(model, regions)
    neighbours = Neighbours(mesh.faces)
    offsets = pattern * fade * _allowed_heights(model, mesh, directions, fade, rise, neighbours)
    report(0.9)
    offsets = _above_resting_planes(model, kept, mesh.vertices, directions, offsets)
    offsets = unfolded(mesh, directions, offsets, neighbours)
    report(1)
    return DetailedMesh(mesh.vertices + offsets[:, None] * directions, *mesh[1:])


def _checked_keep(keep: ArrayLike | None, count: int) -> Array:
    kept = np.zeros(count, bool) if keep is None else numeric(keep, "keep") != 0
    if kept.shape != (count,):
        raise InputError(f"keep must have shape ({count},), one flag for each face, got {kept.shape}")
    if kept.all():
        raise InputError("every face is kept, so there is nothing to emboss")
    return kept


def _tile_heights(normals: ArrayLike, progress: Progress) -> Array:
    """(H, W) in pixels, whose opposite borders meet. Missing normals are level."""
    vectors = numeric(normals, "normals")
    if vectors.ndim != 3 or vectors.shape[2] != 3:
        raise InputError(f"normals must have shape (H, W, 3), got {vectors.shape}; read the map with read_normal_map")
    if vectors.dtype.kind != "f" or (np.nanmin(vectors) >= 0 and vectors[..., :2].any()):
        raise InputError("normals holds colours and not vectors; decode it with decode_normal_map or read_normal_map")
    is_known = np.isfinite(vectors).all(axis=2, keepdims=True) & vectors.any(axis=2, keepdims=True)
    heights = -integrate_normals(
        np.where(is_known, vectors, np.array([0, 0, -1], np.float32)), tileable=True, progress=progress
    ).depth
    if np.ptp(heights) < 1e-3:
        raise InputError("the normal map is flat, so it has no pattern to emboss")
    return heights


def _normalised(heights: Array, blur: float) -> Array:
    """From 0 to 1, after a blur of so many pixels."""
    spectrum = scipy.ndimage.fourier_gaussian(
        scipy.fft.rfft2(heights), min(blur, min(heights.shape) / 8), heights.shape[1]
    )
    heights = scipy.fft.irfft2(spectrum, heights.shape)
    low, high = np.quantile(heights[:: len(heights) // 512 + 1], [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE])
    # Nearly the whole range is no spike, and very little of it is a sparse pattern.
    if not 0.33 < (high - low) / (np.ptp(heights) + 1e-30) < 0.75:
        low = heights.min()
        high = heights.max()
    return np.clip((heights - low) / (high - low + 1e-30), 0, 1).astype(np.float32)


def _typical_edge(mesh: FineMesh, kept: Array, tile_size: float) -> float:
    """The median of the embossed faces' longest sides. Warns if that is too long for the tile."""
    faces = mesh.faces[~kept[mesh.source]]
    edge = float(np.median(norms(sides(mesh.vertices[faces[:: len(faces) // 20_000 + 1]])).max(axis=1)))
    if edge * _FEWEST_EDGES_PER_TILE > tile_size:
        advice = f"raise {named('max_faces')} or {named('tile_size')}"
        warn(f"A tile is only {tile_size / edge:.1f} faces wide, which blurs its pattern; {advice}")
    return edge


def _outward_sign(model: Model, regions: Regions) -> float:
    corners = model.corners - model.corners.mean(axis=(0, 1))
    if not regions.is_closed or dots(corners[:, 0], np.cross(corners[:, 1], corners[:, 2])).sum() >= 0:
        return 1.0
    note("The part's faces point inward. It was embossed on its outside, and its faces were left as they are")
    return -1.0


def _allowed_heights(
    model: Model, mesh: FineMesh, directions: Array, fade: Array, height: float, neighbours: Neighbours
) -> Array:
    """(V,): `height`, or less where the surface would come too near to another."""
    allowed = free_distances(model, mesh.vertices, directions * np.sign(height), fade > 0.1, abs(height), neighbours)
    if (share := np.mean((allowed < abs(height) / 2)[fade > 0.1]) if (fade > 0.1).any() else 1) > _NOTABLE_SHARE:
        cause = "gaps are too narrow" if height > 0 else "walls are too thin"
        warn(f"On {share:.0%} of the surface the {cause} for this height, so the pattern is lower there")
    return allowed * np.sign(height)


def _above_resting_planes(model: Model, kept: Array, vertices: Array, directions: Array, offsets: Array) -> Array:
    """Where the whole part lies on one side of a kept face, as of a base, the pattern stays on that side too."""
    tolerance = 1e-5 * np.ptp(model.corners, axis=(0, 1)).max()
    sizes = areas(model.corners) * kept
    for _ in range(_RESTING_PLANES):
        if not sizes.any():
            break
        face = sizes.argmax()
        normal = unit(model.face_normals[face])
        place = model.corners[face, 0]
        sizes[np.abs((model.corners - place) @ normal).max(axis=1) <= tolerance] = 0
        below = (place - vertices) @ normal
        if below.min() >= -tolerance:
            moves = offsets * (directions @ normal)
            offsets = offsets * np.clip(np.maximum(below, 0) / np.maximum(moves, 1e-300), moves <= tolerance / 100, 1)
    return offsets
