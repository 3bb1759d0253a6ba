"""Each operator in three steps: read Blender's data now, solve anywhere, then build the result.

The user may edit or undo while a solve runs, so nothing but names and arrays is carried between steps.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import bpy
import numpy as np

from .building import detailed, displacement, results
from .core import Array, adapters, sg
from .reading import images, passes, selection
from .reading.cameras import find_camera, posed_camera
from .solving import embossing, models, surfaces
from .solving.jobs import Work
from .solving.memory import remembered


class Plan(NamedTuple):
    """`finish` takes the context and the work's value, and returns short lines for the user."""

    work: Work
    finish: Callable[[Any, Any], list[str]]


def apply_normal_map(context: Any, options: SimpleNamespace) -> Plan:
    selected = selection.read_selected(context, options)
    return Plan(partial(models.solve, selected, options), partial(detailed.add_all, selected.sources, options))


def emboss(context: Any, options: SimpleNamespace) -> Plan:
    if context.mode != "OBJECT":
        bpy.ops.object.mode_set(mode="OBJECT")
    with images.open_image(options.image, options.filepath) as image:
        picture = surfaces.Picture(images.read_normal_pixels(image), name=_name(options))
    parts = selection.read_parts(context, options)
    finish = partial(detailed.add_embossed, [each.source for each in parts])
    return Plan(partial(embossing.solve, parts, picture, options), finish)


def mesh_from_normal_map(context: Any, options: SimpleNamespace) -> Plan:
    name = _name(options)
    depth = None
    _colour_image(options)
    with images.open_image(options.image, options.filepath) as image:
        layered = image.type == "MULTILAYER"
        if layered:
            pixels, depth = passes.passes_of_image(image, context.view_layer.name)
        else:
            pixels = images.read_normal_pixels(image)
    picture = _picture(pixels, options)
    in_world = options.space == "WORLD" or (options.space == "AUTO" and (layered or _is_pass(context, pixels, options)))
    if in_world and (options.relief or options.depth_image):
        raise sg.InputError("Relief and Depth Image are for normal maps, and this is a Normal pass; turn them off")
    if options.relief and (options.camera or options.discontinuities or options.method != "AUTO" or options.high_pass):
        adapters.warn("Camera, Depth Jumps, Method and High-Pass have no effect on a Relief")
    if options.relief or not (in_world or options.camera):
        location = tuple(context.scene.cursor.location)
        return Plan(partial(surfaces.flat_mesh, picture, options), partial(_add_object, name, location, options))

    if options.tileable or options.high_pass:
        raise sg.InputError("Tileable and High-Pass are for flat reliefs; turn them off for a camera's view")
    view = posed_camera(context, find_camera(context.scene, options.camera), pixels.shape)
    distance = _distance(context, view, options.width / pixels.shape[1])
    if in_world:
        if options.invert or options.method != "AUTO":
            adapters.warn("Invert and Method have no effect on a Normal pass")
        with_alpha = options.mask == "ALPHA" and picture.has_alpha
        normals = pixels if layered else adapters.world_vectors(pixels if with_alpha else pixels[..., :3])
        work = partial(surfaces.seen_passes, normals, depth, picture.mask, view, distance, options)
    else:
        work = partial(surfaces.seen_map, picture, view, distance, options)
    return Plan(work, partial(_add_object, name, (0, 0, 0), options))


def mesh_from_render(context: Any, options: SimpleNamespace) -> Plan:
    camera = find_camera(context.scene)
    _colour_image(options)
    render = partial(passes.render_passes, context.scene, context.view_layer, camera)
    normals, depth = remembered("render", [context.scene.name, camera.name], render, renew=not options.is_redo)
    view = posed_camera(context, camera, normals.shape)
    work = partial(surfaces.seen_passes, normals, depth, None, view, 1.0, options)
    return Plan(work, partial(_add_object, f"{camera.name} Surface", (0, 0, 0), options))


def height_from_normal_map(context: Any, options: SimpleNamespace) -> Plan:
    with images.open_image(options.image, options.filepath) as image:
        picture = _picture(images.read_normal_pixels(image), options)
    target = ""
    width = 1.0
    active = context.view_layer.objects.active
    if options.displace:
        use = displacement.use_of(context, active, options.image, picture.pixels)
        width, target = use.width, active.name
        options.convention = use.convention if options.convention == "AUTO" else options.convention
        options.tileable = True if options.tileable is None and use.repeats else options.tileable
        options.solve_key += [options.convention, options.tileable]

    def finish(context: Any, solved: surfaces.Solved) -> list[str]:
        assert isinstance(solved.value, np.ndarray)
        material = displacement.active_material(context.scene.objects.get(target)) if options.displace else None
        image = results.add_height_image(f"{_name(options)} Height", solved.value)
        image["normal_map"] = options.image
        if material is not None:
            displacement.displace(material, image, options.image, width, tileable=solved.is_tileable)
        results.show_image(context, image, may_open_window=options.by_hand and material is None)
        return [f"'{image.name}': black to white is {image['height_range']:.4g} of the image's width", solved.remark]

    return Plan(partial(surfaces.height_map, picture, options), finish)


def _name(options: SimpleNamespace) -> str:
    return Path(options.filepath or options.image).stem


def _picture(pixels: Array, options: SimpleNamespace) -> surfaces.Picture:
    has_alpha = bool(options.filepath) or images.named(options.image).alpha_mode not in ("CHANNEL_PACKED", "NONE")
    mask, coverage = images.read_mask(options.mask_image, pixels.shape) if options.mask == "IMAGE" else (None, None)
    depth = images.read_depth(options.depth_image) if options.depth_image else None
    return surfaces.Picture(pixels, mask, coverage, has_alpha, _name(options), depth)


def _is_pass(context: Any, pixels: Array, options: SimpleNamespace) -> bool:
    if options.relief or options.depth_image:
        return False
    if options.tileable or options.high_pass or options.convention != "AUTO" or options.channels != "AUTO":
        return False
    try:
        camera = find_camera(context.scene, options.camera)
    except sg.InputError:
        return False
    found = adapters.is_world_pass(pixels, posed_camera(context, camera, pixels.shape), expected=bool(options.camera))
    if found:
        adapters.note(f"The image is a Normal pass of '{camera.name}'. Use Space to override this")
    return found


def _colour_image(options: SimpleNamespace) -> Any:
    if options.color_image and options.color_image not in bpy.data.images:
        raise sg.InputError(f"there is no colour image named '{options.color_image}'")
    return bpy.data.images.get(options.color_image)


def _distance(context: Any, view: adapters.PosedCamera, pixel_size: float) -> float:
    """Without a Depth pass: as far as the 3D cursor, or, if that is behind, where the image has the chosen width."""
    ahead = float(np.linalg.solve(view.to_world, [*context.scene.cursor.location, 1])[2])
    return pixel_size * view.camera.fx if isinstance(view.camera, sg.Pinhole) and ahead < 1e-6 else ahead


def _add_object(
    name: str, location: tuple[float, ...], options: SimpleNamespace, context: Any, solved: surfaces.Solved
) -> list[str]:
    assert isinstance(solved.value, sg.Mesh)
    result = results.add_object(context, name, solved.value, location, _colour_image(options), solid=options.solid_base)
    return [f"'{result.name}': {len(solved.value.vertices):,} vertices", solved.remark]
