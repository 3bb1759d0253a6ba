"""Emboss, for each selected object on its own, with the others in its way."""

from typing import NamedTuple

import numpy as np

from ..core import Array, adapters, notices, sg
from .models import Source
from .options import EmbossOptions
from .surfaces import Picture, Report

# What a Tile Size of 0 stands for when the picture repeats: a share of the longest side.
_TILE_OF_PART = 1 / 2
# Blender reads an STL's millimetres as metres. Such a part is at least this many metres long.
_SHORTEST_STL = 3.0
_MILLIMETRES = 1000
# A length that is typed in millimetres for it would, as it stands, be below this share of the part or of the tile.
_UNSEEN_TILE = 2e-3
_UNSEEN_OFFSET = 5e-4
_UNSEEN_HEIGHT = 3e-4


class Part(NamedTuple):
    """`kept` is (F,): the faces that stay as they are."""

    source: Source
    kept: Array


class Scene(NamedTuple):
    """`others` has the (F, 3, 3) faces, in world space, of each object nearby. `metre` is 0 without units."""

    parts: list[Part]
    others: list[Array]
    metre: float


class Embossed(NamedTuple):
    """A mesh for each part, in its own frame. The lengths are the scene's, as the user types them."""

    meshes: list[sg.DetailedMesh]
    open_edges: int
    tile_size: float
    height: float


def solve(scene: Scene, picture: Picture, options: EmbossOptions, progress: Report) -> Embossed:
    report = adapters.Progress(progress)
    stretches = [_stretch_of(each.source.to_world) for each in scene.parts]
    longest = max(
        float(np.ptp(part.source.vertices @ stretch, axis=0).max())
        for part, stretch in zip(scene.parts, stretches, strict=True)
    )
    size, height, offset = lengths = _lengths(options, longest, scene.metre)
    typed = 1 if lengths == (options.tile_size, options.height, options.offset) else _MILLIMETRES
    if typed != 1:
        notices.note(f"The part shows as {longest / scene.metre:.3g} m long, so its metres were taken as millimetres")
    repeat = options.repeat == "REPEAT"
    pattern = adapters.Pattern(
        _heights(picture, options, report.stage(0, 0.1), repeat=repeat),
        size or (_TILE_OF_PART * longest if repeat else None),
        height or None,
        options.projection.lower(),
        adapters.Placement(repeat, offset, float(np.degrees(options.rotation)), options.mirror),
    )
    placed = [in_world(each.source.vertices, each.source.faces, each.source.to_world) for each in scene.parts]
    meshes = []
    for index, ((source, kept), stretch) in enumerate(zip(scene.parts, stretches, strict=True)):
        others = np.concatenate([np.empty((0, 3, 3)), *scene.others, *placed[:index], *placed[index + 1 :]])
        others = (others - source.to_world[:3, 3]) @ np.linalg.inv(source.to_world[:3, :3]).T @ stretch
        points, faces = adapters.checked_mesh(source.vertices @ stretch, source.faces)
        is_mirrored = np.linalg.det(stretch) < 0
        uv = source.uvs[source.rendered_uv] * (-1 if is_mirrored else 1, 1) if options.projection == "UV" else None
        part = adapters.Part(points, faces, kept, uv, others)
        stage = report.stage(*(0.1 + 0.9 * each / len(placed) for each in (index, index + 1)))
        mesh, used = adapters.embossed(part.inside_out() if is_mirrored else part, pattern, options.emboss_faces, stage)
        mesh = adapters.inside_out(mesh) if is_mirrored else mesh
        meshes.append(mesh._replace(vertices=mesh.vertices @ np.linalg.inv(stretch)))
    return Embossed(
        meshes, sum(each.open_edges for each in meshes), (used.size or 0) / typed, (used.height or 0) / typed
    )


def in_world(vertices: Array, faces: Array, to_world: Array) -> Array:
    """(F, 3, 3) corners, counter-clockwise from outside even on a mirrored object."""
    corners = (vertices @ to_world[:3, :3].T + to_world[:3, 3])[faces]
    return corners[:, ::-1] if np.linalg.det(to_world) < 0 else corners


def _heights(picture: Picture, options: EmbossOptions, report: adapters.Progress, *, repeat: bool) -> Array:
    values = adapters.grey_heights(picture.pixels)
    if values is None:
        decoded = sg.decode_normal_map(picture.pixels, convention=options.convention, alpha=False, name=picture.name)
        notices.note(decoded.describe())
        values = decoded.normals
    else:
        notices.note("The picture was taken as heights")
    heights = adapters.picture_heights(values, report, repeat=repeat)
    return -heights if options.invert else heights


def _lengths(options: EmbossOptions, longest: float, metre: float) -> tuple[float, float, tuple[float, float]]:
    """The tile size, the height and the offset, in the scene's unit."""
    if not metre or longest < _SHORTEST_STL * metre:
        return options.tile_size, options.height, options.offset

    def meant(length: float, unseen: float) -> float:
        return length * _MILLIMETRES if abs(length) < unseen else length

    size = meant(options.tile_size, _UNSEEN_TILE * longest)
    share = _UNSEEN_HEIGHT if size == options.tile_size else 1 / _MILLIMETRES
    height = meant(options.height, share * (size or _TILE_OF_PART * longest))
    right, up = (meant(each, _UNSEEN_OFFSET * longest) for each in options.offset)
    return size, height, (right, up)


def _stretch_of(to_world: Array) -> Array:
    """The object's (3, 3) scale without its rotation, so that the tiles follow its own axes. It may mirror."""
    turned, scales, axes = np.linalg.svd(to_world[:3, :3])
    stretch = (axes.T * scales) @ axes
    if np.linalg.det(to_world) < 0:
        stretch[:, np.diag(turned @ axes).argmin()] *= -1
    return stretch
