"""Surfaces from normal maps and from a render's passes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core import Array, adapters, notices, sg
from .memory import remembered
from .options import Reading, Solving, SurfaceOptions

Report = Callable[[float], bool] | None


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


class Passes(NamedTuple):
    """A render's world-space normals and its depth, top row first, and the camera that saw them."""

    normals: Array
    depth: Array | None
    mask: Array | None
    view: adapters.PosedCamera


def flat_mesh(picture: Picture, options: SurfaceOptions, progress: Report) -> Solved:
    """A mesh centred on the origin, with y up and its relief along +z."""
    pixel_size = options.shaping.width / picture.pixels.shape[1]
    surface, remark, _ = _true_surface(picture, options, pixel_size, progress)
    return Solved(_lying_flat(surface, options, pixel_size), remark)


def relief_mesh(seen: Picture | Passes, options: SurfaceOptions, progress: Report) -> Solved:
    """A bas-relief that lies as a flat mesh does."""
    source, remark = _relief_source(seen, options)
    surface, corner = adapters.shaped_relief(source, _relief_choice(options), progress)
    assert isinstance(surface.camera, sg.Orthographic)
    mesh = _lying_flat(surface, options, surface.camera.pixel_size)
    # The UVs are those of the whole picture.
    uv = ((mesh.uv - (0, 1)) * surface.depth.shape[::-1] + (corner[1], -corner[0])) / source.normals.shape[1::-1] + (
        0,
        1,
    )
    return Solved(replace(mesh, uv=uv.astype(np.float32)), remark)


def _lying_flat(surface: sg.Surface, options: SurfaceOptions, pixel_size: float) -> sg.Mesh:
    height, width = surface.depth.shape
    to_object = np.diag([1, -1, -1, 1.0])
    if isinstance(surface.camera, sg.Pinhole):
        # The picture has its width at the mean depth.
        to_object[2, 3] = distance = pixel_size * surface.camera.fx
        mesh = adapters.placed_mesh(surface, to_object, options.meshing.choice(options.shaping.strength), distance)
    else:
        to_object[:2, 3] = np.array([1 - width, height - 1]) / 2 * pixel_size
        mesh = adapters.placed_mesh(surface, to_object, options.meshing.choice())
    if options.meshing.solid_base:
        mesh.vertices[:, 2] -= mesh.vertices[:, 2].min()
    return mesh


def height_map(picture: Picture, options: SurfaceOptions, progress: Report) -> Solved:
    """Heights as shares of the image's width."""
    fitted = _true_surface(picture, replace(options, fov=0), 1 / picture.pixels.shape[1], progress)
    return Solved(-fitted.surface.depth, fitted.remark, fitted.is_tileable)


def relief_map(seen: Picture | Passes, options: SurfaceOptions, progress: Report) -> Solved:
    """A bas-relief's heights, as shares of the image's width."""
    source, remark = _relief_source(seen, options)
    surface, _ = adapters.shaped_relief(source, _relief_choice(options)._replace(ground=True), progress)
    return Solved(-surface.depth / options.shaping.width, remark, source.tileable)


def seen_map(
    picture: Picture, view: adapters.PosedCamera, distance: float, options: SurfaceOptions, progress: Report
) -> Solved:
    """A camera-space normal map as a mesh in world space, at `distance` from its camera."""
    stretch = np.linalg.norm(view.to_world[:3, :3], axis=0)
    solving = replace(options.solving, tileable=False)
    surface, remark, _ = _map_surface(picture, view.camera, stretch, options.reading, solving, progress)
    is_placed = picture.depth is not None and options.reading.depth_kind == "METRIC"
    choice = options.meshing.choice(options.shaping.strength)
    return Solved(adapters.placed_mesh(surface, view.to_world, choice, None if is_placed else distance), remark)


def seen_passes(passes: Passes, distance: float, options: SurfaceOptions, progress: Report) -> Solved:
    """World-space passes as a mesh in world space. `distance` serves only if there is no Depth pass."""
    mesh = adapters.mesh_from_passes(
        *passes,
        options.meshing.choice(options.shaping.strength),
        distance=distance,
        use_depth=options.use_depth,
        smoothness=options.solving.smoothness or 0,
        discontinuities=options.solving.discontinuities,
        cache=partial(remembered, "surface"),
        progress=progress,
    )
    return Solved(mesh, _passes_used(passes, options))


def _passes_used(passes: Passes, options: SurfaceOptions) -> str:
    has_depth = passes.depth is not None and options.use_depth
    return "from the Normal and Depth passes" if has_depth else "from the Normal pass alone"


def _decode(picture: Picture, reading: Reading) -> Any:
    return sg.decode_normal_map(
        picture.pixels,
        convention=reading.convention,
        mask=picture.mask,
        channels=reading.channels,
        curve=reading.curve.replace("_", "-"),
        alpha=None if reading.mask == "ALPHA" and picture.has_alpha else False,
        level=reading.level,
        name=picture.name,
        depth=picture.depth,
        depth_kind=reading.depth_kind,
        invert=reading.invert,
    )


def _map_surface(
    picture: Picture,
    camera: adapters.Camera | None,
    stretch: Array,
    reading: Reading,
    solving: Solving,
    progress: Report,
) -> _Fitted:
    def solve() -> tuple[_Fitted, notices.Notices]:
        with notices.collected() as said:
            decoded = _decode(picture, reading)
            is_tileable = _is_tileable(decoded.tiles and not isinstance(camera, sg.Pinhole), picture, solving)
            surface = sg.integrate_normals(
                decoded.normals if np.allclose(stretch, 1) else decoded.normals * stretch,
                camera,
                method=solving.method,
                smoothness=solving.smoothness,
                discontinuities=solving.discontinuities,
                tileable=is_tileable,
                progress=progress,
                **_prior(picture, reading),
            )
        coverage = decoded.coverage if picture.coverage is None else picture.coverage
        return _Fitted(replace(surface, coverage=coverage), decoded.describe(), is_tileable), said

    fitted, said = remembered("surface", [*picture, camera, stretch, reading, solving], solve)
    notices.repeat(said)
    return fitted


def _is_tileable(tiles: bool, picture: Picture, solving: Solving) -> bool:
    if solving.tileable is not None:
        return solving.tileable
    # The options for pictures of a scene say that this is no texture.
    is_texture = tiles and picture.depth is None and not solving.discontinuities and solving.method == "AUTO"
    if is_texture:
        notices.note("The map tiles, so its borders were joined", "tileable")
    return is_texture


def _true_surface(picture: Picture, options: SurfaceOptions, pixel_size: float, progress: Report) -> _Fitted:
    """In a parallel view it has the scene's unit, and in perspective a mean depth of 1."""
    camera: sg.Pinhole | sg.Orthographic | None = None
    if options.fov:
        camera = sg.Pinhole.from_fov(np.degrees(options.fov), picture.pixels.shape)
    elif options.fov is not None or options.shaping.high_pass:
        camera = sg.Orthographic()
    if picture.depth is not None and options.reading.depth_kind == "METRIC":
        middle = np.nanmedian(picture.depth)
        picture = picture._replace(
            depth=picture.depth / middle if options.fov else (picture.depth - middle) / pixel_size
        )
    fitted = _map_surface(picture, camera, np.ones(3), options.reading, options.solving, progress)
    surface = fitted.surface
    if isinstance(surface.camera, sg.Pinhole):
        return fitted
    if options.shaping.high_pass:
        surface = surface.high_pass(surface.depth.shape[1] / options.shaping.high_pass, tileable=fitted.is_tileable)
    depth = surface.depth * (pixel_size * options.shaping.strength)
    return fitted._replace(surface=replace(surface, depth=depth, camera=sg.Orthographic(pixel_size)))


def _relief_source(seen: Picture | Passes, options: SurfaceOptions) -> tuple[adapters.ReliefSource, str]:
    """With a remark on how it was read."""
    if isinstance(seen, Passes):
        source = adapters.source_from_passes(*seen)
        return source if options.use_depth else adapters.ReliefSource(source.normals), _passes_used(seen, options)
    decoded = _decode(seen, replace(options.reading, invert=False))
    coverage = decoded.coverage if seen.coverage is None else seen.coverage
    is_tileable = _is_tileable(decoded.tiles, seen, options.solving)
    source = adapters.ReliefSource(decoded.normals, coverage, tileable=is_tileable, **_prior(seen, options.reading))
    return source, decoded.describe()


def _relief_choice(options: SurfaceOptions) -> adapters.ReliefChoice:
    shaping = options.shaping
    height = shaping.relief_height * shaping.strength
    return adapters.ReliefChoice(
        shaping.width, height, shaping.relief_detail, options.reading.invert, shaping.ground, shaping.round_ground
    )


def _prior(picture: Picture, reading: Reading) -> dict[str, Any]:
    return {} if picture.depth is None else {"prior": picture.depth, "prior_kind": reading.depth_kind}
