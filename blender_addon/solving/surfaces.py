"""Surfaces from normal maps and from a render's passes."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..core import Array, adapters, sg
from .memory import remembered

Report = Callable[[float], bool] | None
# A render is solved with at most about this many pixels along a side, unless the mesh is finer.
_SOLVED_SIDE = 1024


class Solved(NamedTuple):
    """A mesh or a height map, with a remark for the user."""

    value: sg.Mesh | Array
    remark: str
    is_tileable: bool = False


class _Fitted(NamedTuple):
    surface: sg.Surface
    remark: str
    is_tileable: bool


class Picture(NamedTuple):
    """Pixels, top row first. `has_alpha` is false if their alpha holds data."""

    pixels: Array
    mask: Array | None = None
    coverage: Array | None = None
    has_alpha: bool = True
    name: str = ""
    depth: Array | None = None


def flat_mesh(picture: Picture, options: SimpleNamespace, progress: Report) -> Solved:
    """A mesh centred on the origin, with y up and its relief along +z."""
    height, width = picture.pixels.shape[:2]
    solve = _relief if options.relief else _flat_surface
    surface, remark, _ = solve(picture, options, options.width / width, progress)
    to_object = np.diag([1, -1, -1, 1.0])
    to_object[:2, 3] = np.array([1 - width, height - 1]) / 2 * options.width / width
    mesh = adapters.transformed(_mesh(surface, options), to_object)
    if options.solid_base:
        mesh.vertices[:, 2] -= mesh.vertices[:, 2].min()
    return Solved(mesh, remark)


def height_map(picture: Picture, options: SimpleNamespace, progress: Report) -> Solved:
    """Heights as shares of the image's width."""
    fitted = _flat_surface(picture, options, 1 / picture.pixels.shape[1], progress)
    return Solved(-fitted.surface.depth, fitted.remark, fitted.is_tileable)


def seen_map(
    picture: Picture, view: adapters.PosedCamera, distance: float, options: SimpleNamespace, progress: Report
) -> Solved:
    """A camera-space normal map as a mesh in world space, at `distance` from its camera."""
    stretch = np.linalg.norm(view.to_world[:3, :3], axis=0)
    options = SimpleNamespace(**vars(options) | {"tileable": False})
    surface, remark, _ = _map_surface(picture, view.camera, stretch, options, progress)
    is_placed = picture.depth is not None and options.depth_kind == "METRIC"
    return Solved(_world_mesh(surface if is_placed else _at_distance(surface, distance), view, options), remark)


def seen_passes(
    normals: Array,
    depth: Array | None,
    mask: Array | None,
    view: adapters.PosedCamera,
    distance: float,
    options: SimpleNamespace,
    progress: Report,
) -> Solved:
    """World-space passes as a mesh in world space. `distance` serves only if there is no Depth pass."""
    covered = adapters.covered_pixels(normals, depth)
    if mask is not None:
        covered &= mask
    if not covered.any():
        raise sg.InputError("the mask is empty wherever the render shows a surface")
    stride = max(adapters.longest_side(covered) // max(options.resolution, _SOLVED_SIDE), 1)
    kept = (slice(None, None, stride),) * 2
    view = view.every(stride)
    prior = depth[kept] if depth is not None and options.use_depth else None
    normals = view.normals_from_world(normals[kept])
    inside = covered[kept]
    smoothness = options.smoothness

    def solve() -> sg.Surface:
        if prior is not None:
            return adapters.surface_from_passes(normals, prior, view.camera, inside, smoothness, progress)
        jumps = options.discontinuities
        weight = 0 if adapters.is_light_smoothing(smoothness) else smoothness
        return sg.integrate_normals(
            normals, view.camera, mask=inside, smoothness=weight, discontinuities=jumps, progress=progress
        )

    surface = remembered("surface", [normals, prior, inside, view.camera, options.solve_key], solve)
    if prior is None:
        surface = _at_distance(surface, distance if depth is None else float(depth[covered].mean()))
    mesh = _world_mesh(surface, view, options, prior)
    uv = (mesh.uv - (0, 1)) * inside.shape[::-1] * stride - np.array([1, -1]) * (stride - 1) / 2
    mesh = replace(mesh, uv=(uv / covered.shape[::-1] + (0, 1)).astype(np.float32))
    return Solved(mesh, "from the Normal pass alone" if prior is None else "from the Normal and Depth passes")


def _decode(picture: Picture, options: SimpleNamespace) -> adapters.DecodedNormalMap:
    return sg.decode_normal_map(
        picture.pixels,
        convention=options.convention,
        mask=picture.mask,
        channels=options.channels,
        curve=options.curve.replace("_", "-"),
        alpha=None if options.mask == "ALPHA" and picture.has_alpha else False,
        level=options.level,
        name=picture.name,
        depth=picture.depth,
        depth_kind=options.depth_kind,
        invert=options.invert and not options.relief,
    )


def _map_surface(
    picture: Picture, camera: sg.Pinhole | sg.Orthographic, stretch: Array, options: SimpleNamespace, progress: Report
) -> _Fitted:
    def solve() -> tuple[_Fitted, adapters.Notices]:
        with adapters.collected() as said:
            decoded = _decode(picture, options)
            is_tileable = _is_tileable(decoded, picture, options)
            # Light smoothing would triple the default method's time for no visible change.
            is_smoothed = options.method == "SAVGOL" or not adapters.is_light_smoothing(options.smoothness)
            surface = sg.integrate_normals(
                decoded.normals if np.allclose(stretch, 1) else decoded.normals * stretch,
                camera,
                method=options.method.lower(),
                smoothness=options.smoothness if is_smoothed else 0,
                discontinuities=options.discontinuities,
                tileable=is_tileable,
                progress=progress,
                **_prior(picture, options),
            )
        coverage = decoded.coverage if picture.coverage is None else picture.coverage
        return _Fitted(replace(surface, coverage=coverage), decoded.notice(), is_tileable), said

    fitted, said = remembered("surface", [*picture, camera, stretch, options.solve_key, options.tileable], solve)
    adapters.repeat(said)
    return fitted


def _is_tileable(decoded: adapters.DecodedNormalMap, picture: Picture, options: SimpleNamespace) -> bool:
    if options.tileable is not None:
        return bool(options.tileable)
    # The options for pictures of a scene say that this is no texture.
    is_texture = decoded.tiles and picture.depth is None and not options.discontinuities and options.method == "AUTO"
    if is_texture:
        adapters.note("The map tiles, so its borders were joined", "tileable")
    return is_texture


def _flat_surface(picture: Picture, options: SimpleNamespace, pixel_size: float, progress: Report) -> _Fitted:
    if picture.depth is not None and options.depth_kind == "METRIC":
        picture = picture._replace(depth=(picture.depth - np.nanmedian(picture.depth)) / pixel_size)
    surface, remark, is_tileable = _map_surface(picture, sg.Orthographic(), np.ones(3), options, progress)
    if options.high_pass:
        surface = surface.high_pass(surface.depth.shape[1] / options.high_pass, tileable=is_tileable)
    depth = surface.depth * (pixel_size * options.strength)
    return _Fitted(replace(surface, depth=depth, camera=sg.Orthographic(pixel_size)), remark, is_tileable)


def _relief(picture: Picture, options: SimpleNamespace, pixel_size: float, progress: Report) -> _Fitted:
    decoded = _decode(picture, options)
    width = pixel_size * picture.pixels.shape[1]
    height = options.relief_height * options.strength
    detail = options.relief_detail
    prior = _prior(picture, options)
    is_tileable = _is_tileable(decoded, picture, options)
    surface = sg.relief_from_normals(
        decoded.normals,
        width=width,
        height=height,
        detail=detail,
        invert=options.invert,
        tileable=is_tileable,
        progress=progress,
        **prior,
    )
    return _Fitted(surface, decoded.notice(), is_tileable)


def _prior(picture: Picture, options: SimpleNamespace) -> dict[str, Any]:
    return {} if picture.depth is None else {"prior": picture.depth, "prior_kind": options.depth_kind.lower()}


def _at_distance(surface: sg.Surface, distance: float) -> sg.Surface:
    in_perspective = isinstance(surface.camera, sg.Pinhole)
    return replace(surface, depth=surface.depth * distance if in_perspective else surface.depth + distance)


def _world_mesh(
    surface: sg.Surface, view: adapters.PosedCamera, options: SimpleNamespace, base: Array | None = None
) -> sg.Mesh:
    """Strength scales the relief on top of `base`, which is by default the mean depth."""
    ground = np.nanmean(surface.depth) if base is None else base
    depth = ground + (surface.depth - ground) * options.strength
    return adapters.transformed(_mesh(replace(surface, depth=depth), options), view.to_world)


def _mesh(surface: sg.Surface, options: SimpleNamespace) -> sg.Mesh:
    known = np.isfinite(surface.depth)
    thickness = options.base_thickness if options.solid_base else None
    side = adapters.longest_side(known)
    limit = max(round(np.count_nonzero(known) * (options.resolution / side) ** 2), 16)
    if options.adaptive:
        tolerance = options.tolerance / 100 * adapters.view_width(surface.depth, surface.camera)
        return surface.to_mesh(tolerance=tolerance, base=thickness)
    return surface.to_mesh(
        max_vertices=limit if options.resolution < side else None, base=thickness, smooth_outline=True
    )
