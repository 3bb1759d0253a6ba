"""Each operator in three steps: read Blender's data now, solve anywhere, then build the result.

The user may edit or undo while a solve runs, so nothing but names and arrays is carried between steps.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import bpy
import numpy as np

from .building import detailed, displacement, placing, results
from .core import Array, adapters, notices, sg
from .reading import images, passes, selection
from .reading.cameras import find_camera, is_panoramic, posed_camera
from .solving import embossing, models, surfaces
from .solving.jobs import Work
from .solving.memory import remembered
from .solving.options import ApplyOptions, Call, EmbossOptions, SurfaceOptions, grouped


class Plan(NamedTuple):
    """`finish` takes the context and the work's value, and returns short lines for the user."""

    work: Work
    finish: Callable[[Any, Any], list[str]]


def apply_normal_map(context: Any, values: dict[str, Any]) -> Plan:
    options = grouped(ApplyOptions, values)
    selected = selection.read_selected(context, options)
    return Plan(partial(models.solve, selected, options), partial(detailed.add_all, selected.sources, options))


def emboss(context: Any, values: dict[str, Any]) -> Plan:
    call, options = grouped(Call, values), grouped(EmbossOptions, values)
    if context.mode != "OBJECT":
        bpy.ops.object.mode_set(mode="OBJECT")
    with images.open_image(call.image, call.filepath) as image:
        picture = surfaces.Picture(images.read_normal_pixels(image), name=_name(call))
    scene = selection.read_parts(context, options)
    finish = partial(detailed.add_embossed, [each.source for each in scene.parts])
    return Plan(partial(embossing.solve, scene, picture, options), finish)


def mesh_from_normal_map(context: Any, values: dict[str, Any]) -> Plan:
    call, options = grouped(Call, values), grouped(SurfaceOptions, values)
    name = _name(call)
    _colour_image(options)
    seen = _picture_or_passes(context, call, options)
    at_cursor = partial(_add_at_cursor, name, tuple(context.scene.cursor.location), options)
    if options.shaping.relief:
        solving = options.solving
        has_camera = options.camera and isinstance(seen, surfaces.Picture)
        if (
            has_camera
            or options.fov
            or solving.discontinuities
            or solving.method != "AUTO"
            or options.shaping.high_pass
        ):
            notices.warn("Camera, Field of View, Depth Jumps, Method and High-Pass have no effect on a Relief")
        return Plan(partial(surfaces.relief_mesh, seen, options), at_cursor)
    is_perspective = isinstance(seen, surfaces.Passes) or options.camera or options.fov
    if is_perspective and (options.solving.tileable or options.shaping.high_pass):
        raise sg.InputError("Tileable and High-Pass are for flat reliefs; turn them off for a camera's view")

    if isinstance(seen, surfaces.Passes):
        if options.reading.invert or options.solving.method != "AUTO":
            notices.warn("Invert and Method have no effect on a Normal pass")
        distance = _distance(context, seen.view, options.shaping.width / seen.normals.shape[1])
        work = partial(surfaces.seen_passes, seen, distance, options)
    elif options.camera:
        view = posed_camera(context, find_camera(context.scene, options.camera), seen.pixels.shape)
        if isinstance(view.camera, sg.RayCamera):
            raise sg.InputError("a panoramic camera takes a Normal pass, not a normal map; set Space to World")
        distance = _distance(context, view, options.shaping.width / seen.pixels.shape[1])
        work = partial(surfaces.seen_map, seen, view, distance, options)
    else:
        return Plan(partial(surfaces.flat_mesh, seen, options), at_cursor)
    return Plan(work, partial(_add_object, name, (0, 0, 0), options))


def mesh_from_render(context: Any, values: dict[str, Any]) -> Plan:
    call, options = grouped(Call, values), grouped(SurfaceOptions, values)
    camera = find_camera(context.scene)
    _colour_image(options)
    render = partial(passes.render_passes, context.scene, context.view_layer, camera)
    normals, depth = remembered("render", [context.scene.name, camera.name], render, renew=not call.is_redo)
    seen = surfaces.Passes(normals, depth, None, posed_camera(context, camera, normals.shape))
    if not options.shaping.relief:
        work = partial(surfaces.seen_passes, seen, 1.0, options)
        return Plan(work, partial(_add_object, f"{camera.name} Surface", (0, 0, 0), options))
    location = tuple(context.scene.cursor.location)

    def finish(context: Any, solved: surfaces.Solved) -> list[str]:
        lines = _add_at_cursor(f"{camera.name} Relief", location, options, context, solved)
        context.view_layer.objects.active[passes.NOT_RENDERED] = True
        return lines

    return Plan(partial(surfaces.relief_mesh, seen, options), finish)


def height_from_normal_map(context: Any, values: dict[str, Any]) -> Plan:
    call, options = grouped(Call, values), grouped(SurfaceOptions, values)
    if options.shaping.relief and not options.displace:
        seen = _picture_or_passes(context, call, options)
    else:
        with images.open_image(call.image, call.filepath) as image:
            seen = picture = _picture(images.read_normal_pixels(image), call, options)
    target = ""
    width = 1.0
    active = context.view_layer.objects.active
    if options.displace:
        use = displacement.use_of(context, active, call.image, picture.pixels)
        width, target = use.width, active.name
        if options.reading.convention == "AUTO":
            options = replace(options, reading=replace(options.reading, convention=use.convention))
        if options.solving.tileable is None and use.repeats:
            options = replace(options, solving=replace(options.solving, tileable=True))

    def finish(context: Any, solved: surfaces.Solved) -> list[str]:
        assert isinstance(solved.value, np.ndarray)
        material = displacement.active_material(context.scene.objects.get(target)) if options.displace else None
        image = results.add_height_image(f"{_name(call)} Height", solved.value)
        image["normal_map"] = call.image
        lines = [f"'{image.name}': black to white is {image['height_range']:.4g} of the image's width", solved.remark]
        if material is not None:
            displacement.displace(material, image, call.image, width, tileable=solved.is_tileable)
            lines += displacement.subdivide_if_coarse(context.scene.objects[target], solved.value.size)
        results.show_image(context, image, may_open_window=call.by_hand and material is None)
        return lines

    if options.shaping.relief:
        return Plan(partial(surfaces.relief_map, seen, options), finish)
    return Plan(partial(surfaces.height_map, picture, options), finish)


def _name(call: Call) -> str:
    return Path(call.filepath or call.image).stem


def _picture_or_passes(context: Any, call: Call, options: SurfaceOptions) -> surfaces.Picture | surfaces.Passes:
    """The chosen image, as a normal map or as a saved render."""
    depth = None
    with images.open_image(call.image, call.filepath) as image:
        layered = image.type == "MULTILAYER"
        if layered:
            pixels, depth = passes.passes_of_image(image, context.view_layer.name)
        else:
            pixels = images.read_normal_pixels(image)
    picture = _picture(pixels, call, options)
    in_world = options.space == "WORLD" or (options.space == "AUTO" and (layered or _is_pass(context, pixels, options)))
    if not in_world:
        return picture
    if picture.depth is not None:
        if options.reading.depth_kind != "METRIC" or picture.depth.shape != pixels.shape[:2]:
            raise sg.InputError("a Normal pass takes a Depth Image of its own size, with Depth Kind set to Metric")
        depth = picture.depth
    with_alpha = options.reading.mask == "ALPHA" and picture.has_alpha
    normals = pixels if layered else adapters.world_vectors(pixels if with_alpha else pixels[..., :3])
    view = posed_camera(context, find_camera(context.scene, options.camera), pixels.shape)
    return surfaces.Passes(normals, depth, picture.mask, view)


def _picture(pixels: Array, call: Call, options: SurfaceOptions) -> surfaces.Picture:
    has_alpha = bool(call.filepath) or images.named(call.image).alpha_mode not in ("CHANNEL_PACKED", "NONE")
    mask, coverage = (
        images.read_mask(options.reading.mask_image, pixels.shape) if options.reading.mask == "IMAGE" else (None, None)
    )
    depth = images.read_depth(options.reading.depth_image) if options.reading.depth_image else None
    return surfaces.Picture(pixels, mask, coverage, has_alpha, _name(call), depth)


def _is_pass(context: Any, pixels: Array, options: SurfaceOptions) -> bool:
    if options.reading.depth_image and options.reading.depth_kind != "METRIC":
        return False
    if (
        options.solving.tileable
        or options.shaping.high_pass
        or options.reading.convention != "AUTO"
        or options.reading.channels != "AUTO"
    ):
        return False
    try:
        camera = find_camera(context.scene, options.camera)
    except sg.InputError:
        return False
    # Finding a panoramic camera's rays takes a render, which a usual map should not wait for.
    if is_panoramic(camera) and not options.camera and pixels[..., :3].min() >= 0:
        return False
    found = adapters.is_world_pass(pixels, posed_camera(context, camera, pixels.shape), expected=bool(options.camera))
    if found:
        notices.note(f"The image is a Normal pass of '{camera.name}'. Use Space to override this")
    return found


def _colour_image(options: SurfaceOptions) -> Any:
    if options.meshing.color_image and options.meshing.color_image not in bpy.data.images:
        raise sg.InputError(f"there is no colour image named '{options.meshing.color_image}'")
    return bpy.data.images.get(options.meshing.color_image)


def _distance(context: Any, view: adapters.PosedCamera, pixel_size: float) -> float:
    """Without a Depth pass: as far as the 3D cursor, or, if that is behind, where the image has the chosen width."""
    ahead = float(np.linalg.solve(view.to_world, [*context.scene.cursor.location, 1])[2])
    return pixel_size / adapters.footprint(view.camera) if adapters.is_central(view.camera) and ahead < 1e-6 else ahead


def _add_object(
    name: str, location: tuple[float, ...], options: SurfaceOptions, context: Any, solved: surfaces.Solved
) -> list[str]:
    assert isinstance(solved.value, sg.Mesh)
    result = results.add_object(
        context, name, solved.value, location, _colour_image(options), solid=options.meshing.solid_base
    )
    return [f"'{result.name}': {len(solved.value.vertices):,} vertices", solved.remark]


def _add_at_cursor(
    name: str, location: tuple[float, ...], options: SurfaceOptions, context: Any, solved: surfaces.Solved
) -> list[str]:
    assert isinstance(solved.value, sg.Mesh)
    lines = _add_object(name, location, options, context, solved)
    return lines + placing.hide_what_swallows(context, context.view_layer.objects.active, solved.value.vertices)
