"""Replacing CAD's long thin triangles by plump ones of the same surface.

Bisecting a sliver gives ever more slivers, which use up the faces and show as scratches. So their sides are split a
few at a time, and edges within a plane are flipped to Delaunay's triangulation (Lawson 1977). A flipped face may reach
beyond its source face, in the same plane, and its weights then extrapolate.
"""

import numpy as np

from ...support.validation import Array
from ..model import Model
from ..subdivision import FineMesh, split_edges
from ..vectors import dots, edge_numbers, face_crosses, next_corner, norms, sides, twin_sides, unit

# A sliver is this many times as long as it is wide.
_SLIVER = 4.0
# A sliver's long sides have at least this share of its length.
_LONG = 0.7
# Two faces lie in one plane if a corner is off by less than this share of the part's size. That allows for an STL file.
_IN_PLANE = 2e-6
# Bounds on loops that end long before on any sound mesh.
_MOST_ROUNDS = 30
_MOST_STEPS = 300


def without_slivers(model: Model, mesh: FineMesh, kept: Array, shortest: float, max_faces: int) -> FineMesh:
    """`mesh` is the unsplit `model`. Faces that are `kept`, or no longer than `shortest`, are left as they are."""
    tolerance = _IN_PLANE * float(np.ptp(model.vertices, axis=0).max())
    for _ in range(_MOST_ROUNDS):
        if not (is_sliver := _slivers(mesh, kept, shortest)).any():
            break
        mesh = with_sources(model, kept, _flipped(mesh, kept, is_sliver, tolerance))
        edges = edge_numbers(mesh.faces)
        marked = _edges_to_split(mesh, edges, kept, _slivers(mesh, kept, shortest), tolerance)
        if not marked.any() or len(mesh.faces) + np.count_nonzero(marked[edges]) > max_faces:
            break
        mesh = split_edges(mesh, edges, marked, norms(sides(mesh.vertices[mesh.faces])))
    return mesh


def _slivers(mesh: FineMesh, kept: Array, shortest: float) -> Array:
    corners = mesh.vertices[mesh.faces]
    longest = norms(sides(corners)).max(axis=1)
    widths = norms(face_crosses(corners)) / np.maximum(longest, shortest)
    return (longest > shortest) & (longest > _SLIVER * widths) & (widths > 0) & ~kept[mesh.source]


def _free_sides(mesh: FineMesh, kept: Array, is_near: Array, tolerance: float) -> tuple[Array, Array]:
    """The twin sides, as flat indices, that lie within a plane and end at a vertex that `is_near`."""
    nearby = np.flatnonzero(is_near[mesh.faces].any(axis=1))
    faces = mesh.faces[nearby]
    first, second = twin_sides(faces)
    edges = edge_numbers(faces).ravel()
    crosses = face_crosses(mesh.vertices[faces])
    one, other = crosses[first // 3], crosses[second // 3]
    start, end, apex = (faces.ravel()[each] for each in (first, second, next_corner(next_corner(second))))
    volume = np.abs(dots(one, mesh.vertices[apex] - mesh.vertices[start]))
    is_free = (volume < tolerance * np.maximum(norms(one), norms(other))) & (dots(unit(one), unit(other)) > -0.5)
    is_free &= (np.bincount(edges)[edges[first]] == 2) & (is_near[start] | is_near[end])
    first, second = (3 * nearby[each[is_free] // 3] + each[is_free] % 3 for each in (first, second))
    may_move = ~kept[mesh.source[first // 3]] & ~kept[mesh.source[second // 3]]
    return first[may_move], second[may_move]


def _flipped(mesh: FineMesh, kept: Array, is_sliver: Array, tolerance: float) -> FineMesh:
    """Flips spread from the slivers until the edges are Delaunay's. The faces that changed have weights of NaN."""
    mesh = FineMesh(mesh.vertices, *(each.copy() for each in mesh[1:]))
    corners = mesh.faces.ravel()
    unsettled = mesh.faces[is_sliver]
    random = np.random.default_rng(0)
    for _ in range(_MOST_STEPS):
        is_near = np.bincount(unsettled.ravel(), minlength=len(mesh.vertices)) > 0
        pairs = np.stack(_free_sides(mesh, kept, is_near, tolerance), axis=1)
        ends, apexes = corners[pairs], corners[next_corner(next_corner(pairs))]
        ways = unit(mesh.vertices[ends][:, :, None] - mesh.vertices[apexes][:, None])
        # The angles opposite a Delaunay edge add up to at most a half turn.
        is_bad = np.arccos(dots(ways[:, 0], ways[:, 1]).clip(-1, 1)).sum(axis=1) > np.pi + 1e-3
        is_bad &= norms(ways).min(axis=(1, 2)) > 0
        if not is_bad.any():
            break
        owners, ends, apexes = pairs[is_bad] // 3, ends[is_bad], apexes[is_bad]
        unsettled = np.hstack([ends, apexes])
        # A face takes part in one flip at a time.
        ranks = random.permutation(len(owners))[:, None]
        best = np.full(len(mesh.faces), -1)
        np.maximum.at(best, owners, ranks)
        wins = (best[owners] == ranks).all(axis=1)
        owners, ends, apexes = owners[wins], ends[wins], apexes[wins]
        sizes = norms(face_crosses(mesh.vertices[mesh.faces[owners.ravel()]])).reshape(-1, 2)
        mesh.source[owners] = mesh.source[owners[np.arange(len(owners)), sizes.argmax(axis=1)], None]
        mesh.faces[owners] = np.stack([ends, apexes[:, ::-1], apexes], axis=2)
        mesh.weights[owners] = np.nan
    return mesh


def _edges_to_split(mesh: FineMesh, edges: Array, kept: Array, is_sliver: Array, tolerance: float) -> Array:
    """A sliver's long sides that no flip can remove, or else its longest, if no new vertex lies near that one's."""
    marked = np.zeros(edges.max() + 1, bool)
    if not is_sliver.any():
        return marked
    is_near = np.bincount(mesh.faces[is_sliver].ravel(), minlength=len(mesh.vertices)) > 0
    is_free = np.zeros_like(marked)
    is_free[edges.ravel()[_free_sides(mesh, kept, is_near, tolerance)[0]]] = True
    corners, edges = mesh.vertices[mesh.faces[is_sliver]], edges[is_sliver]
    steps = sides(corners)
    lengths = norms(steps)
    is_fixed = (lengths > _LONG * lengths.max(axis=1, keepdims=True)) & ~is_free[edges]
    marked[edges[is_fixed]] = True

    rows = np.flatnonzero(~is_fixed.any(axis=1))
    longest = rows, lengths[rows].argmax(axis=1)
    size = float(np.ptp(mesh.vertices, axis=0).max())
    scale = np.floor(np.log2(lengths[longest] / size / 2))[:, None]
    middles = corners[longest] + steps[longest] / 2 - mesh.vertices.min(axis=0)
    cells = np.hstack([np.floor(middles / (size * 2**scale)), scale])
    marked[edges[longest][np.unique(cells, axis=0, return_index=True)[1]]] = True
    return marked


def with_sources(model: Model, kept: Array, mesh: FineMesh) -> FineMesh:
    """A face that reaches beyond its source takes the plain face under its middle, found by walking toward that."""
    strays = np.flatnonzero(~(mesh.weights > -1e-5).all(axis=(1, 2)))
    if not len(strays):
        return mesh
    first, second = twin_sides(model.faces)
    is_level = dots(model.face_normals[first // 3], model.face_normals[second // 3]) > 0.999
    is_level |= ~(model.face_normals[first // 3].any(axis=1) & model.face_normals[second // 3].any(axis=1))
    is_level &= ~kept[first // 3] & ~kept[second // 3]
    beyond = np.full(model.faces.size, -1)
    beyond[first[is_level]], beyond[second[is_level]] = second[is_level] // 3, first[is_level] // 3
    beyond = np.roll(beyond.reshape(-1, 3), -1, axis=1)

    source, weights = mesh.source.copy(), mesh.weights.astype(float)
    corners = mesh.vertices[mesh.faces[strays]]
    middles, normals = corners.mean(axis=1), model.face_normals[source[strays]]
    walking, here = np.arange(len(strays)), source[strays]
    for _ in range(_MOST_STEPS):
        shares = _opposite_areas(model.corners[here], middles[walking], normals[walking])
        has_arrived = shares.min(axis=1) > -1e-9 * shares.sum(axis=1)
        source[strays[walking[has_arrived]]] = here[has_arrived]
        shares[beyond[here] < 0] = 0
        goes_on = ~has_arrived & (shares.min(axis=1) < 0)
        walking, here = walking[goes_on], beyond[here, shares.argmin(axis=1)][goes_on]
        if not len(walking):
            break
    for corner in range(3):
        shares = _opposite_areas(model.corners[source[strays]], corners[:, corner], normals)
        # In a source without area, any blend will do.
        shares[shares.sum(axis=1) == 0] = 1
        weights[strays, corner] = shares / shares.sum(axis=1, keepdims=True)
    return mesh._replace(source=source, weights=weights)


def _opposite_areas(corners: Array, points: Array, normals: Array) -> Array:
    """(F, 3): twice the signed area between each point and the side opposite each corner."""
    offsets = corners - points[:, None]
    return dots(np.cross(np.roll(offsets, -1, axis=1), np.roll(offsets, -2, axis=1)), normals[:, None])
