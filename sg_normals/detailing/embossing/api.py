"""`emboss_mesh`: a picture becomes heights once, and the subdivided part is displaced by them."""

from __future__ import annotations

from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...support.choices import Projection
from ...support.limits import MAX_FACES
from ...support.notices import named, note, warn
from ...support.progress import Progress, ProgressCallback
from ...support.validation import Array, finite_number, numeric, one_of, positive_number, whole_number
from ..api import DetailedMesh, checked_mesh
from ..folds import unfolded
from ..maps import per_corner
from ..model import Model
from ..subdivision import FineMesh, subdivided, unsplit
from ..vectors import Neighbours, areas, dots, norms, open_edge_count, sides
from .clearance import above_resting_planes, within_clearance
from .holes import hole_faces
from .projections import box_heights, cylinder_heights, uv_heights
from .regions import Regions
from .slivers import with_sources, without_slivers
from .stamps import Stamp
from .tiles import Placement, Tile, normalised, picture_heights

# The pattern fades out toward a hard edge over this many heights, and over at least this many of the mesh's edges.
_FADE_HEIGHTS = 2.0
_FADE_EDGES = 1.5
# Carving needs more, or it would leave the edge as a thin fin.
_CARVING_FADE_HEIGHTS = 3.5
# The height image is blurred by this share of an edge's length, so that the vertices do not alias it.
_BLUR_OF_EDGE = 0.25
# A single picture has the steep flanks of lettering, which need more.
_SINGLE_BLUR_OF_EDGE = 0.6
# A tile needs this many edges across to show a pattern.
_FEWEST_EDGES_PER_TILE = 12
# A single picture is placed on an even mesh of at most this many faces, and that share of all.
_SURVEY_FACES = 20_000
_SURVEY_SHARE = 0.125
# With no height given, the pattern takes this share of a tile's width, or of a single picture's shorter side.
_HEIGHT_OF_TILE = 1 / 30
# Holes are embossed if they make up this share of the faces that are not kept.
_ONLY_HOLES = 0.75


class Part(NamedTuple):
    """Checked arrays. `kept` is (F,), `uv` is (F, 3, 2), and `others` are the (N, 3, 3) faces of parts nearby."""

    vertices: Array
    faces: Array
    kept: Array
    uv: Array | None = None
    others: Array = np.empty((0, 3, 3))

    def inside_out(self) -> Part:
        return self._replace(faces=self.faces[:, ::-1], uv=None if self.uv is None else self.uv[:, ::-1])


class Pattern(NamedTuple):
    """(H, W) `heights` in any unit. A `size` of None fits a single picture to its side, and `height` follows it."""

    heights: Array
    size: float | None
    height: float | None
    projection: str
    placement: Placement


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
    repeat: bool = True,
    offset: tuple[float, float] = (0, 0),
    rotation: float = 0,
    mirror: bool = False,
    max_faces: int = 500_000,
    progress: ProgressCallback | None = None,
) -> DetailedMesh:
    """Emboss a part with a tiling texture, such as knurling, or with one picture, such as a logo.

    It needs no UVs, and a closed part stays closed.

    The pattern fades out at hard edges and at kept faces, so those stay exactly where they are. Holes stay
    plain, unless all other faces are kept.

    Parameters
    ----------
    vertices, faces : (V, 3) and (F, 3) arrays
        Triangles, counter-clockwise from outside. Those of an STL file need not share their vertices.
    normals : (H, W, 3) or (H, W) array
        One tile, as `read_normal_map` gives it, or a grey picture in which white is high.
    tile_size : float
        The width of one tile on the part, in the vertices' unit. A tile is centred on the embossed faces.
    height : float
        From the pattern's lowest point, which lies on the part's surface, to its highest. A negative one carves.
        A single picture's background lies on the surface. The height is reduced where a wall or a gap is too
        thin for it.
    keep : (F,) bool array, optional
        The faces that stay as they are, such as the base.
    projection : "box", "cylinder" or "uv"
        Squarely on flat faces, around round walls, and otherwise from three sides; around the axis of the embossed
        faces; or by `uv`. A whole number of tiles goes around a wall.
    uv : (F, 3, 2) or (V, 2) array, optional
        For ``projection="uv"``. It is scaled so that a tile has about `tile_size`.
    repeat : bool
        False embosses the picture once, on the largest side that is not kept.
    offset : (float, float)
        Moves the picture to the right and up, as seen from outside, in the vertices' unit.
    rotation : float
        Turns the picture counter-clockwise, in degrees.
    mirror : bool
        Swap left and right, for a mould or a stamp.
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
    kept = _checked_keep(keep, len(triangles))
    projected = one_of(projection, "projection", list(get_args(Projection)))
    if (uv is None) == (projected == "uv"):
        raise InputError(f"uv and {named('projection', 'uv')} go together; give both or neither")
    corner_uv = None if uv is None else per_corner(uv, "uv", 2, triangles, len(points))
    if np.shape(offset) != (2,):
        raise InputError(f"offset must be two numbers, right and up, got {offset!r}")
    shift = finite_number(offset[0], "offset"), finite_number(offset[1], "offset")
    placement = Placement(bool(repeat), shift, finite_number(rotation, "rotation"), bool(mirror))

    report = Progress(progress)
    heights = picture_heights(normals, report.stage(0, 0.15), repeat=placement.repeat)
    pattern = Pattern(heights, size, rise, projected, placement)
    return embossed(Part(points, triangles, kept, corner_uv), pattern, budget, report.stage(0.15, 1))[0]


def embossed(part: Part, pattern: Pattern, max_faces: int, report: Progress) -> tuple[DetailedMesh, Pattern]:
    """The new mesh, and the pattern with the size and the height that it got."""
    plain = Model(part.vertices, part.faces, None)
    if _faces_inward(plain):
        note("The part's faces point inward. It was embossed on its outside, and its faces were left as they are")
        turned, pattern = embossed(part.inside_out(), pattern, max_faces, report)
        return inside_out(turned), pattern
    kept = _with_holes(plain, part.kept)
    report(0.1)
    shortest = 3 * np.sqrt(areas(plain.corners[~kept]).sum() / max_faces)
    coarse = unsplit(plain.vertices, plain.faces)
    # UVs may have a seam along any edge.
    if part.uv is None:
        coarse = without_slivers(plain, coarse, kept, shortest, max_faces // 2)
    model = Model(coarse.vertices, coarse.faces, None)
    uv = None if part.uv is None else part.uv[coarse.source]
    report(0.2)

    regions = Regions(model, kept[coarse.source])
    mesh, normals, shape, edge, pattern = _laid_on(model, regions, uv, pattern, max_faces, report.stage(0.2, 0.7))
    assert pattern.height is not None
    neighbours = Neighbours(mesh.faces)
    offsets = shape * pattern.height
    width = max(_FADE_HEIGHTS * offsets.max(), -_CARVING_FADE_HEIGHTS * offsets.min(), _FADE_EDGES * edge)
    offsets = offsets * regions.fade(mesh, neighbours, width)
    offsets = within_clearance(plain, part.others, mesh.vertices, normals, offsets, neighbours)
    report(0.85)
    offsets = above_resting_planes(plain, kept, mesh.vertices, normals, offsets)
    offsets = unfolded(mesh, normals, offsets, neighbours)
    mesh = mesh._replace(source=coarse.source[mesh.source], weights=mesh.weights @ coarse.weights[mesh.source])
    mesh = with_sources(plain, kept, mesh)
    report(1)
    return DetailedMesh(mesh.vertices + offsets[:, None] * normals, *mesh[1:]), pattern


def inside_out(mesh: DetailedMesh) -> DetailedMesh:
    """The mesh of `Part.inside_out`, as one of the part itself."""
    return mesh._replace(faces=mesh.faces[:, ::-1].copy(), weights=mesh.weights[:, ::-1, ::-1].copy())


def _laid_on(
    model: Model, regions: Regions, uv: Array | None, pattern: Pattern, max_faces: int, report: Progress
) -> tuple[FineMesh, Array, Array, float, Pattern]:
    """The subdivided mesh, its (V, 3) normals and (V,) shares of the height, its usual edge, and the sized pattern."""
    repeat = pattern.placement.repeat
    mesh = unsplit(model.vertices, model.faces)
    is_covered = (~regions.kept & (areas(model.corners) > 0))[mesh.source]
    size = pattern.size
    stamp = None
    if not repeat:
        # Most faces go where the picture lies.
        endless = is_covered * _SURVEY_FACES / np.ptp(model.vertices, axis=0).max()
        budget = min(_SURVEY_FACES, int(_SURVEY_SHARE * max_faces) + 1)
        mesh, _ = subdivided(mesh, endless, budget, report.stage(0, 0.1))
        stamp = Stamp(model, regions, mesh, pattern.projection, uv)
        size = size or stamp.fitting_size(pattern.heights.shape, pattern.placement)
    assert size is not None
    tile = Tile(pattern.heights, size, pattern.placement)
    if stamp is not None:
        is_covered = stamp.covers(tile, mesh)
    mesh, density = subdivided(mesh, is_covered * (1 if repeat else 3) / tile.pixel, max_faces, report.stage(0.1, 0.8))
    edge = _typical_edge(mesh.vertices, mesh.faces[density > 0], size)
    blur = (_BLUR_OF_EDGE if repeat else _SINGLE_BLUR_OF_EDGE) * edge / tile.pixel
    tile = tile._replace(heights=normalised(tile.heights, blur, repeat=repeat))

    normals = regions.directions(mesh)
    if stamp is not None:
        shape = stamp.heights(tile, mesh, normals)
    elif uv is not None:
        shape = uv_heights(tile, model, mesh, uv, regions.kept)
    elif pattern.projection == "cylinder":
        shape = cylinder_heights(tile, model, regions, mesh, normals)
    else:
        shape = box_heights(tile, model, regions, mesh, normals)
    usual = _HEIGHT_OF_TILE * (size if repeat else min(tile.heights.shape) * tile.pixel)
    return (
        mesh,
        normals,
        shape,
        edge,
        pattern._replace(size=size, height=usual if pattern.height is None else pattern.height),
    )


def _checked_keep(keep: ArrayLike | None, count: int) -> Array:
    kept = np.zeros(count, bool) if keep is None else numeric(keep, "keep") != 0
    if kept.shape != (count,):
        raise InputError(f"keep must have shape ({count},), one flag for each face, got {kept.shape}")
    return kept


def _faces_inward(model: Model) -> bool:
    corners = model.corners - model.corners.mean(axis=(0, 1))
    volume = dots(corners[:, 0], np.cross(corners[:, 1], corners[:, 2])).sum()
    return bool(volume < -1e-9 * np.abs(corners).max() ** 3) and not open_edge_count(model.faces)


def _with_holes(model: Model, kept: Array) -> Array:
    """(F,): the faces that stay as they are."""
    sizes = areas(model.corners)
    if not sizes[~kept].any():
        raise InputError("every face is kept, so there is nothing to emboss")
    holes = hole_faces(model, Regions(model, kept))
    # The user who keeps all else asks for the holes.
    if not holes.any() or sizes[holes].sum() > _ONLY_HOLES * sizes[~kept].sum():
        return kept
    note("Holes were left plain, so that they keep their size. To emboss one, keep all other faces")
    return kept | holes


def _typical_edge(vertices: Array, faces: Array, tile_size: float) -> float:
    """The median of the faces' longest sides. Warns if that is too long for the tile."""
    edge = float(np.median(norms(sides(vertices[faces[:: len(faces) // 20_000 + 1]])).max(axis=1)))
    if edge * _FEWEST_EDGES_PER_TILE > tile_size:
        advice = f"raise {named('max_faces')} or {named('tile_size')}"
        warn(f"A tile is only {tile_size / edge:.1f} faces wide, which blurs its pattern; {advice}")
    return edge
