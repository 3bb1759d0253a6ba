"""Each operator in three steps: read Blender's data now, solve anywhere, then build the result.

The user may edit or undo while a solve runs, so nothing but names and arrays is carried between steps.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from . import displacement, images, passes, results, solving
from .background import Work
from .cameras import find_camera, posed_camera
from .core import Array, renders, sg


class Plan(NamedTuple):
    work: Work
    finish: Callable[[Any, solving.Solved], str]


def mesh_from_normal_map(context: Any, options: SimpleNamespace) -> Plan:
    name, depth = _name(options), None
    with images.open_image(options.image, options.filepath) as image:
        layered = image.type == "MULTILAYER"
        if layered:
            pixels, depth = passes.passes_of_image(image, context.view_layer.name)
        else:
            pixels = images.read_normal_pixels(image)
    pixels, mask = _masked(pixels, options)
    in_world = options.space == "WORLD" or (options.space == "AUTO" and layered)
    if not in_world and not options.camera:
        location = tuple(context.scene.cursor.location)
        return Plan(partial(solving.relief, pixels, mask, options), partial(_add_object, name, location, options))

    if options.tileable or options.high_pass:
        raise sg.InputError("Tileable and High-Pass are for flat reliefs; turn them off for a camera's view")
    view = posed_camera(context, find_camera(context.scene, options.camera), pixels.shape)
    distance = _distance(context, view, options.width / pixels.shape[1])
    if in_world:
        normals = pixels if layered else renders.world_vectors(pixels if options.mask == "ALPHA" else pixels[..., :3])
        work = partial(solving.rendered, normals, depth, mask, view, distance, options)
    else:
        work = partial(solving.seen_map, pixels, mask, view, distance, options)
    return Plan(work, partial(_add_object, name, (0, 0, 0), options))


def mesh_from_render(context: Any, options: SimpleNamespace) -> Plan:
    camera = find_camera(context.scene)
    normals, depth = passes.render_passes(context.scene, context.view_layer, camera)
    work = partial(solving.rendered, normals, depth, None, posed_camera(context, camera, normals.shape), 1.0, options)
    return Plan(work, partial(_add_object, f"{camera.name} Surface", (0, 0, 0), options))


def height_from_normal_map(context: Any, options: SimpleNamespace) -> Plan:
    target, width = "", 1.0
    if options.displace:
        active = context.view_layer.objects.active
        displacement.active_material(active)
        target, width = active.name, displacement.image_width_on(active)
    with images.open_image(options.image, options.filepath) as image:
        pixels, mask = _masked(images.read_normal_pixels(image), options)

    def finish(context: Any, solved: solving.Solved) -> str:
        assert isinstance(solved.value, np.ndarray)
        material = displacement.active_material(context.scene.objects.get(target)) if options.displace else None
        image = results.add_height_image(f"{_name(options)} Height", solved.value)
        if material is not None:
            displacement.displace(material, image, width, tileable=options.tileable)
        return f"'{image.name}': black to white is {image['height_range']:.4g} of the image's width; {solved.remark}"

    return Plan(partial(solving.height_map, pixels, mask, options), finish)


def _name(options: SimpleNamespace) -> str:
    return Path(options.filepath or options.image).stem


def _masked(pixels: Array, options: SimpleNamespace) -> tuple[Array, Array | None]:
    mask = images.read_mask(options.mask_image, pixels.shape) if options.mask == "IMAGE" else None
    return pixels, mask


def _distance(context: Any, view: renders.PosedCamera, pixel_size: float) -> float:
    """Without a Depth pass: as far as the 3D cursor, or, if that is behind, where the image has the chosen width."""
    ahead = float(np.linalg.solve(view.to_world, [*context.scene.cursor.location, 1])[2])
    return pixel_size * view.camera.fx if isinstance(view.camera, sg.Pinhole) and ahead < 1e-6 else ahead


def _add_object(
    name: str, location: tuple[float, ...], options: SimpleNamespace, context: Any, solved: solving.Solved
) -> str:
    assert isinstance(solved.value, sg.Mesh)
    result = results.add_object(context, name, solved.value, location, solid=options.solid_base)
    return f"'{result.name}': {len(solved.value.vertices):,} vertices; {solved.remark}"
