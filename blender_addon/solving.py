"""What each operator asks of the core. Arrays in, arrays out, and no bpy, so this can run on a thread."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from .core import Array, normal_maps, renders, sg

Report = Callable[[float], bool] | None
_OPTION_NAMES = {
    "convention": "Axes", "channels": "Channels", "curve": "Curve", "mask": "Mask", "alpha": "Mask", "no-alpha": "Mask",
    "no-level": "Level",
}  # fmt: skip


class Solved(NamedTuple):
    """A mesh or a height map, with a remark for the user."""

    value: sg.Mesh | Array
    remark: str


def decode(pixels: Array, mask: Array | None, options: SimpleNamespace) -> normal_maps.DecodedNormalMap:
    return sg.decode_normal_map(
        pixels,
        convention=options.convention,
        mask=mask,
        channels=options.channels,
        curve=options.curve.replace("_", "-"),
        alpha=None if options.mask == "ALPHA" else False,
        level=options.level,
    )


def relief(pixels: Array, mask: Array | None, options: SimpleNamespace, progress: Report) -> Solved:
    """A mesh centred on the origin, with y up and its relief along +z."""
    height, width = pixels.shape[:2]
    surface, remark = _flat_surface(pixels, mask, options, options.width / width, progress)
    to_object = np.diag([1, -1, -1, 1.0])
    to_object[:2, 3] = np.array([1 - width, height - 1]) / 2 * options.width / width
    mesh = renders.PosedCamera(surface.camera, to_object).mesh_to_world(_mesh(surface, options))
    if options.solid_base:
        mesh.vertices[:, 2] -= mesh.vertices[:, 2].min()
    return Solved(mesh, remark)


def height_map(pixels: Array, mask: Array | None, options: SimpleNamespace, progress: Report) -> Solved:
    """Heights as shares of the image's width."""
    surface, remark = _flat_surface(pixels, mask, options, 1 / pixels.shape[1], progress)
    return Solved(-surface.depth, remark)


def seen_map(
    pixels: Array,
    mask: Array | None,
    view: renders.PosedCamera,
    distance: float,
    options: SimpleNamespace,
    progress: Report,
) -> Solved:
    """A camera-space normal map as a mesh in world space, at `distance` from its camera."""
    decoded = decode(pixels, mask, options)
    normals = decoded.normals * np.linalg.norm(view.to_world[:3, :3], axis=0)
    surface = _at_distance(_integrate(normals, view, mask, None, options, progress), distance)
    return Solved(_world_mesh(surface, view, options), decoded.describe(_OPTION_NAMES))


def rendered(
    normals: Array,
    depth: Array | None,
    mask: Array | None,
    view: renders.PosedCamera,
    distance: float,
    options: SimpleNamespace,
    progress: Report,
) -> Solved:
    """World-space passes as a mesh in world space. `distance` serves only if there is no Depth pass."""
    covered = renders.covered_pixels(normals, depth)
    if mask is not None:
        covered &= mask
    if not covered.any():
        raise sg.InputError("the mask is empty wherever the render shows a surface")
    # Detail finer than the mesh would be solved only to be thrown away.
    stride = max(renders.longest_side(covered) // options.resolution, 1)
    kept, view = (slice(None, None, stride),) * 2, view.every(stride)
    prior = depth[kept] if depth is not None and options.use_depth else None
    surface = _integrate(view.normals_from_world(normals[kept]), view, covered[kept], prior, options, progress)
    if prior is None:
        surface = _at_distance(surface, distance if depth is None else float(depth[covered].mean()))
    mesh = _world_mesh(surface, view, options)
    uv = (mesh.uv - (0, 1)) * covered[kept].shape[::-1] * stride - np.array([1, -1]) * (stride - 1) / 2
    mesh = replace(mesh, uv=(uv / covered.shape[::-1] + (0, 1)).astype(np.float32))
    return Solved(mesh, "from the Normal pass alone" if prior is None else "from the Normal and Depth passes")


def _flat_surface(
    pixels: Array, mask: Array | None, options: SimpleNamespace, pixel_size: float, progress: Report
) -> tuple[sg.Surface, str]:
    decoded = decode(pixels, mask, options)
    surface = sg.integrate_normals(
        decoded.normals,
        sg.Orthographic(pixel_size),
        mask=mask,
        smoothness=options.smoothness,
        discontinuities=options.discontinuities,
        tileable=options.tileable,
        progress=progress,
    )
    if options.high_pass:
        surface = surface.high_pass(pixels.shape[1] / options.high_pass, tileable=options.tileable)
    return replace(surface, depth=surface.depth * options.strength), decoded.describe(_OPTION_NAMES)


def _integrate(
    normals: Array,
    view: renders.PosedCamera,
    mask: Array | None,
    prior: Array | None,
    options: SimpleNamespace,
    progress: Report,
) -> sg.Surface:
    return sg.integrate_normals(
        normals,
        view.camera,
        mask=mask,
        prior=prior,
        smoothness=options.smoothness,
        # A Depth pass shows its jumps, and a mesh stretched across them would not lie on the objects.
        discontinuities=options.discontinuities or prior is not None,
        progress=progress,
    )


def _at_distance(surface: sg.Surface, distance: float) -> sg.Surface:
    in_perspective = isinstance(surface.camera, sg.Pinhole)
    return replace(surface, depth=surface.depth * distance if in_perspective else surface.depth + distance)


def _world_mesh(surface: sg.Surface, view: renders.PosedCamera, options: SimpleNamespace) -> sg.Mesh:
    mean = np.nanmean(surface.depth)
    return view.mesh_to_world(_mesh(replace(surface, depth=mean + (surface.depth - mean) * options.strength), options))


def _mesh(surface: sg.Surface, options: SimpleNamespace) -> sg.Mesh:
    known = np.isfinite(surface.depth)
    share = (options.resolution / renders.longest_side(known)) ** 2
    limit = max(round(np.count_nonzero(known) * share), 16) * (2 if options.solid_base else 1)
    return surface.to_mesh(max_vertices=limit, base=options.base_thickness if options.solid_base else None)
