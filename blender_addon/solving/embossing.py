"""Emboss, for each selected object on its own."""

from typing import NamedTuple

import numpy as np

from ..core import Array, notices, sg
from .models import Source
from .options import EmbossOptions
from .surfaces import Picture, Report

# What a Tile Size or a Height of 0 stands for: a share of the longest side, and a share of the tile.
_TILE_OF_PART = 1 / 2
_HEIGHT_OF_TILE = 1 / 30


class Part(NamedTuple):
    """`kept` is (F,): the faces that stay as they are."""

    source: Source
    kept: Array


class Embossed(NamedTuple):
    """A mesh for each part, in its own frame. The lengths are the scene's."""

    meshes: list[sg.DetailedMesh]
    open_edges: int
    tile_size: float
    height: float


def solve(parts: list[Part], picture: Picture, options: EmbossOptions, progress: Report) -> Embossed:
    decoded = sg.decode_normal_map(
        picture.pixels, convention=options.convention, alpha=False, name=picture.name, invert=options.invert
    )
    notices.note(decoded.describe())
    stretches = [_stretch_of(each.source.to_world) for each in parts]
    points = [each.source.vertices @ stretch for each, stretch in zip(parts, stretches, strict=True)]
    tile_size = options.tile_size or _TILE_OF_PART * max(float(np.ptp(each, axis=0).max()) for each in points)
    height = options.height or _HEIGHT_OF_TILE * tile_size
    meshes = []
    for index, (source, kept) in enumerate(parts):
        mesh = sg.emboss_mesh(
            points[index],
            source.faces,
            decoded.normals,
            tile_size=tile_size,
            height=height,
            keep=kept,
            projection=options.projection.lower(),
            uv=source.uvs[source.rendered_uv] if options.projection == "UV" else None,
            max_faces=options.emboss_faces,
            progress=progress and (lambda fraction, done=index: progress((done + fraction) / len(parts))),  # type: ignore[misc]
        )
        meshes.append(mesh._replace(vertices=mesh.vertices @ np.linalg.inv(stretches[index])))
    return Embossed(meshes, sum(each.open_edges for each in meshes), tile_size, height)


def _stretch_of(to_world: Array) -> Array:
    """The object's (3, 3) scale without its rotation, so that the tiles follow its own axes."""
    _, scales, axes = np.linalg.svd(to_world[:3, :3])
    return (axes.T * scales) @ axes
