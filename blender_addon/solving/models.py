"""Apply Normal Map on several objects as one mesh, so that the rims that they share stay closed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ..core import Array, adapters, sg
from .options import ApplyOptions
from .surfaces import Report

# As a share of the model's size, a move that cannot be seen.
_NO_CHANGE = 1e-5


class Source(NamedTuple):
    """An object in its own frame. Corner arrays are (F, 3, C), and `weights` has a (V,) array for each vertex group.

    `applied` are the materials whose normals are being turned into geometry.
    """

    name: str
    to_world: Array
    vertices: Array
    faces: Array
    normals: Array
    slots: Array
    uvs: dict[str, Array]
    rendered_uv: str
    colours: dict[str, Array]
    weights: dict[str, Array]
    maps: list[sg.UVNormalMap]
    applied: set[str]


class Selection(NamedTuple):
    """`unmapped` are the (F, 3, 3) world corners of the selected objects that stay as they are."""

    sources: list[Source]
    unmapped: list[Array]


class ResidualMap(NamedTuple):
    """The detail that is too fine for the new faces, for the materials in these `slots`. `wrap` is the image's."""

    residual: adapters.Residual
    slots: list[int]
    wrap: str


class Detailed(NamedTuple):
    """For each source a mesh in its own frame, and either a height image or its residual maps."""

    meshes: list[sg.DetailedMesh]
    heights: list[adapters.HeightImage]
    residuals: list[list[ResidualMap]]
    open_edges: int


def solve(selection: Selection, options: ApplyOptions, progress: Report) -> Detailed:
    """In the frame of the first source."""
    sources = selection.sources
    frames = [np.linalg.solve(sources[0].to_world, each.to_world) for each in sources]
    moved = [_in_frame(source, frame) for source, frame in zip(sources, frames, strict=True)]
    moved += [_rim_of(corners, moved) for corners in selection.unmapped]
    first_vertices, first_faces = (
        np.cumsum([0, *(len(getattr(each, name)) for each in moved)]) for name in ("vertices", "faces")
    )
    vertices = np.concatenate([each.vertices for each in moved])
    faces = np.concatenate([each.faces + first for each, first in zip(moved, first_vertices, strict=False)])
    maps = [
        _among(layer, first, len(faces)) for each, first in zip(moved, first_faces, strict=False) for layer in each.maps
    ]
    scale = np.linalg.norm(sources[0].to_world[:3, :3], 2)
    applied = adapters.applied_maps(
        vertices,
        faces,
        maps,
        normals=np.concatenate([each.normals for each in moved]),
        max_faces=options.max_faces,
        max_move=options.max_move / scale or None,
        progress=progress and (lambda fraction: progress(0.9 * fraction)),
    )
    mesh = applied.mesh
    if (
        np.abs(mesh.vertices[mesh.faces] - mesh.carry(vertices[faces])).max()
        < _NO_CHANGE * np.ptp(vertices, axis=0).max()
    ):
        raise sg.InputError("the normals that the materials show are the mesh's own, so there is nothing to apply")

    meshes = [_own_part(mesh, first_faces[index : index + 2], frame) for index, frame in enumerate(frames)]
    open_edges = mesh._replace(faces=mesh.faces[mesh.source < first_faces[len(sources)]]).open_edges
    if options.output != "MESH":
        return Detailed(meshes, [_height_image(*pair) for pair in zip(sources, meshes, strict=True)], [], open_edges)
    residuals: list[list[ResidualMap]] = [[] for _ in sources]
    owners = [(index, layer) for index, source in enumerate(sources) for layer in source.maps]
    for number, (index, layer) in enumerate(owners if options.keep_residual else ()):
        if (residual := applied.residual(number)) is not None:
            uv = residual.uv[first_faces[index] : first_faces[index + 1], _corner_order(frames[index])]
            slots = np.unique(sources[index].slots[np.asarray(layer.faces)]).tolist()
            residuals[index].append(ResidualMap(residual._replace(uv=uv), slots, layer.wrap))
    return Detailed(meshes, [], residuals, open_edges)


def _height_image(source: Source, mesh: sg.DetailedMesh) -> adapters.HeightImage:
    is_udim = any(isinstance(each.image, dict) for each in source.maps)
    return adapters.height_image(mesh, source.vertices[source.faces], source.uvs[source.rendered_uv], is_udim=is_udim)


def _rim_of(corners: Array, mapped: list[Source]) -> Source:
    """The faces of an object without a map that share an edge with the `mapped` ones, and so hold it in place."""
    to_frame = np.linalg.inv(mapped[0].to_world)
    vertices = np.concatenate([each.vertices for each in mapped])
    corners = corners @ to_frame[:3, :3].T + to_frame[:3, 3]
    gaps = scipy.spatial.cKDTree(vertices).query(corners, distance_upper_bound=_NO_CHANGE * np.ptp(vertices))[0]
    corners = corners[np.isfinite(gaps).sum(axis=1) == 2]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, None].repeat(3, axis=1)
    faces = np.arange(3 * len(corners)).reshape(-1, 3)
    return mapped[0]._replace(vertices=corners.reshape(-1, 3), faces=faces, normals=normals, maps=[])


def _corner_order(frame: Array) -> slice:
    """A mirror turns faces inside out unless their corners are reversed."""
    return slice(None, None, -1 if np.linalg.det(frame) < 0 else 1)


def _transformed(vertices: Array, faces: Array, frame: Array) -> tuple[Array, Array]:
    return vertices @ frame[:3, :3].T + frame[:3, 3], faces[:, _corner_order(frame)]


def _in_frame(source: Source, frame: Array) -> Source:
    order = _corner_order(frame)
    size = np.cbrt(np.linalg.det(frame))
    turn = frame[:3, :3] / abs(size)
    for_normals = np.linalg.inv(turn).T
    maps = []
    for layer in source.maps:
        tangents = layer.tangents
        if tangents is not None:
            along, sign = np.split(np.asarray(tangents)[:, order], [3], axis=2)
            tangents = np.dstack([along @ turn.T, sign * np.sign(size)])
        axes = for_normals if layer.axes is None else for_normals @ np.asarray(layer.axes)
        maps.append(replace(layer, uv=np.asarray(layer.uv)[:, order], tangents=tangents, axes=axes))
    vertices, faces = _transformed(source.vertices, source.faces, frame)
    return source._replace(vertices=vertices, faces=faces, normals=source.normals[:, order] @ for_normals.T, maps=maps)


def _among(layer: sg.UVNormalMap, first: int, total: int) -> sg.UVNormalMap:
    """The map of one object, whose faces begin at `first`, for the faces of all."""

    def padded(values: object) -> Array:
        array = np.asarray(values)
        return np.pad(array, [(first, total - first - len(array)), *[(0, 0)] * (array.ndim - 1)])

    tangents = None if layer.tangents is None else padded(layer.tangents)
    return replace(layer, uv=padded(layer.uv), faces=padded(layer.faces), tangents=tangents)


def _own_part(mesh: sg.DetailedMesh, plain_faces: Array, frame: Array) -> sg.DetailedMesh:
    rows = (mesh.source >= plain_faces[0]) & (mesh.source < plain_faces[1])
    order = _corner_order(frame)
    is_used = np.bincount(mesh.faces[rows].ravel(), minlength=len(mesh.vertices)) > 0
    vertices, faces = _transformed(
        mesh.vertices[is_used], (np.cumsum(is_used) - 1)[mesh.faces[rows]], np.linalg.inv(frame)
    )
    return sg.DetailedMesh(vertices, faces, mesh.source[rows] - plain_faces[0], mesh.weights[rows][:, order, order])
