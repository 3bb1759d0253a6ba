"""Surfaces as meshes in a scene, such as Blender's."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..encoding.renders import PosedCamera, covered_pixels, longest_side, view_width
from ..errors import InputError
from ..geometry.cameras import is_central
from ..geometry.mesh import Mesh, transformed
from ..integration.api import integrate_normals
from ..integration.rendered import surface_from_passes
from ..meshing.surface import Surface
from ..support.progress import ProgressCallback
from ..support.validation import Array

# A render is solved with at most about this many pixels along a side, unless the mesh is finer.
_SOLVED_SIDE = 1024
# Takes what a solve depends on, and the solve. It may return an earlier result.
Cache = Callable[[list[object], Callable[[], Surface]], Surface]


class MeshChoice(NamedTuple):
    """`resolution` is the most vertices along the longer side, unless a `tolerance` makes the mesh adaptive.

    That is a share of the view's width. `base` is a solid's thickness, and `strength` scales the relief.
    """

    resolution: int
    tolerance: float | None
    base: float | None
    strength: float = 1.0


def placed_mesh(
    surface: Surface, to_world: Array, choice: MeshChoice, distance: float | None = None, ground: Array | None = None
) -> Mesh:
    """A surface of unknown depth is put at `distance`. The relief stands on `ground`, by default the mean depth."""
    depth = surface.depth
    if distance is not None:
        depth = depth * distance if is_central(surface.camera) else depth + distance
    if choice.strength != 1:
        level = np.nanmean(depth) if ground is None else ground
        depth = level + (depth - level) * choice.strength
    surface = replace(surface, depth=depth)
    if choice.tolerance is not None:
        mesh = surface.to_mesh(tolerance=choice.tolerance * view_width(depth, surface.camera), base=choice.base)
    else:
        known = np.isfinite(depth)
        share = choice.resolution / longest_side(known)
        limit = max(round(np.count_nonzero(known) * share**2), 16) if share < 1 else None
        mesh = surface.to_mesh(max_vertices=limit, base=choice.base, smooth_outline=True)
    return transformed(mesh, to_world)


def mesh_from_passes(
    normals: Array,
    depth: Array | None,
    mask: Array | None,
    view: PosedCamera,
    choice: MeshChoice,
    *,
    distance: float,
    use_depth: bool,
    smoothness: float,
    discontinuities: bool | None,
    cache: Cache,
    progress: ProgressCallback | None,
) -> Mesh:
    """World-space passes as a mesh in world space. `distance` serves only if there is no Depth pass."""
    covered = covered_pixels(normals, depth)
    if mask is not None:
        covered &= mask
    if not covered.any():
        raise InputError("the mask is empty wherever the render shows a surface")
    stride = max(longest_side(covered) // max(choice.resolution, _SOLVED_SIDE), 1)
    kept = np.s_[::stride, ::stride]
    view = view.every(stride)
    prior = depth[kept] if depth is not None and use_depth else None
    normals = view.normals_from_world(normals[kept])
    inside = covered[kept]

    def solve() -> Surface:
        if prior is not None:
            return surface_from_passes(normals, prior, view.camera, inside, smoothness, progress)
        return integrate_normals(
            normals, view.camera, mask=inside, smoothness=smoothness, discontinuities=discontinuities, progress=progress
        )

    surface = cache([normals, prior, inside, view.camera, smoothness, discontinuities], solve)
    distance = distance if depth is None else float(depth[covered].mean())
    mesh = placed_mesh(surface, view.to_world, choice, distance if prior is None else None, prior)
    uv = (mesh.uv - (0, 1)) * inside.shape[::-1] * stride - np.array([1, -1]) * (stride - 1) / 2
    return replace(mesh, uv=(uv / covered.shape[::-1] + (0, 1)).astype(np.float32))
