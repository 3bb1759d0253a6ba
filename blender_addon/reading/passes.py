"""Normal and Depth passes, from a new render or a multilayer image. The user's scene is left as it was."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import bpy
import numpy as np

from ..core import Array, adapters, notices, sg
from .exr import read_channels
from .materials import switch_nodes_on

_MOST_RENDERS = 24
# The custom property of a relief that was made from a render, and must not appear in the next.
NOT_RENDERED = "sg_normals_relief"


class Passes(NamedTuple):
    """Top row first."""

    normals: Array
    depth: Array | None = None


@contextmanager
def temporary(collection: Any, block: Any) -> Iterator[Any]:
    try:
        yield block
    finally:
        collection.remove(block)


def render_passes(scene: Any, view_layer: Any, camera: Any) -> Passes:
    """Render a throwaway copy of the scene with Cycles, with one sample through each pixel's centre."""
    _require_cycles()
    with (
        tempfile.TemporaryDirectory() as folder,
        temporary(bpy.data.scenes, scene.copy()) as copy,
        temporary(bpy.data.cameras, camera.data.copy()) as lens,
        temporary(bpy.data.objects, camera.copy()) as stand_in,
        _without_new_viewers(),
        _without_fog(scene),
    ):
        if lens.animation_data:
            for name in ("lens", "ortho_scale", "shift_x", "shift_y"):
                setattr(lens, name, getattr(camera.data, name))
        lens.animation_data_clear()
        lens.dof.use_dof = False
        stand_in.data = lens
        copy.collection.objects.link(stand_in)
        copy.animation_data_clear()
        copy.timeline_markers.clear()
        copy.camera = stand_in
        _set_up_render(copy, view_layer.name)
        path = Path(folder) / "passes.exr"
        copy.render.filepath = str(path)
        passes = _render(copy, view_layer.name, path)
        # One sample may scatter in fog or stop at a faint surface. Another seed fills the holes that this leaves.
        while _is_speckled(missing := np.asarray(~passes.normals.any(axis=2))) and copy.cycles.seed < _MOST_RENDERS:
            copy.cycles.seed += 1
            again = _render(copy, view_layer.name, path)
            for target, source in zip(passes, again, strict=True):
                if target is not None and source is not None:
                    target[missing] = source[missing]
            if not passes.normals[missing].any():
                break
        if copy.cycles.seed == _MOST_RENDERS:
            notices.warn("Dense fog or many faint surfaces left holes; hide them from the render")
        return passes


def render_rays(scene: Any, lens: Any, shape: tuple[int, ...]) -> Array:
    """(H, W, 3): a panoramic camera's rays in the core's frame, and zero where it sees nothing.

    Cycles has many such lenses. It shows the rays of any of them as the colours of an empty world.
    """
    _require_cycles()
    with (
        tempfile.TemporaryDirectory() as folder,
        temporary(bpy.data.scenes, bpy.data.scenes.new("SG Normals")) as empty,
        temporary(bpy.data.worlds, bpy.data.worlds.new("SG Normals")) as world,
        temporary(bpy.data.cameras, lens.copy()) as own_lens,
        temporary(bpy.data.objects, bpy.data.objects.new("SG Normals", own_lens)) as camera,
        _without_new_viewers(),
    ):
        own_lens.animation_data_clear()
        own_lens.dof.use_dof = False
        empty.collection.objects.link(camera)
        layer, render = empty.view_layers[0].name, empty.render
        _set_up_render(empty, layer)
        empty.camera, empty.world = camera, _showing_directions(world)
        render.resolution_y, render.resolution_x, render.resolution_percentage = *shape[:2], 100
        render.pixel_aspect_x, render.pixel_aspect_y = scene.render.pixel_aspect_x, scene.render.pixel_aspect_y
        render.filepath = str(path := Path(folder) / "rays.exr")
        _render(empty, layer, path)
        channels = read_channels(path)
        colours = np.dstack([channels[f"{layer}.Combined.{each}"] for each in "RGB"])
    return (colours - 1) * (1, -1, -1) * colours.any(axis=2, keepdims=True)


def _showing_directions(world: Any) -> Any:
    """Each direction gets its own vector plus 1 as its colour, which is then never negative."""
    switch_nodes_on(world)
    nodes, links = world.node_tree.nodes, world.node_tree.links
    nodes.clear()
    kinds = "TexCoord", "VectorMath", "Background", "OutputWorld"
    chain = [nodes.new(f"ShaderNode{kind}") for kind in kinds]
    chain[1].inputs[1].default_value = 1, 1, 1
    for source, target in pairwise(chain):
        links.new(source.outputs[0], target.inputs[0])
    world.cycles.sampling_method = "NONE"
    return world


def _require_cycles() -> None:
    if "cycles" not in bpy.context.preferences.addons:
        raise sg.InputError("the Normal pass is rendered with Cycles; enable it in Preferences > Add-ons")


def _render(scene: Any, layer: str, path: Path) -> Passes:
    path.unlink(missing_ok=True)
    try:
        bpy.ops.render.render(write_still=True, scene=scene.name, layer=layer)
    except RuntimeError as error:
        raise sg.InputError(f"the render failed: {error}") from error
    if not path.exists():
        raise sg.InputError("the render was cancelled, or another render is running")
    return _passes_in(path, "the render", layer)


def _is_speckled(missing: Array) -> bool:
    """Whether some pixel differs from all four of its neighbours, as a clean outline's seldom do."""
    middle = missing[1:-1, 1:-1]
    around = (missing[:-2, 1:-1], missing[2:, 1:-1], missing[1:-1, :-2], missing[1:-1, 2:])
    return bool(np.all([each != middle for each in around], axis=0).any())


@contextmanager
def _without_fog(scene: Any) -> Iterator[None]:
    """A scene's copy shares its objects, so volumes and earlier reliefs are hidden for the moment."""

    def is_fog(material: Any) -> bool:
        output = material and material.node_tree and material.node_tree.get_output_node("CYCLES")
        return bool(output and output.inputs["Volume"].is_linked and not output.inputs["Surface"].is_linked)

    fog = [
        each
        for each in scene.objects
        if not each.hide_render
        and (
            each.type == "VOLUME"
            or NOT_RENDERED in each
            or (each.material_slots and all(is_fog(slot.material) for slot in each.material_slots))
        )
    ]
    try:
        for each in fog:
            each.hide_render = True
        yield
    finally:
        for each in fog:
            each.hide_render = False


def passes_of_image(image: Any, view_layer: str) -> Passes:
    with (
        tempfile.TemporaryDirectory() as folder,
        temporary(bpy.data.scenes, bpy.data.scenes.new("SG Normals")) as scene,
    ):
        path = Path(folder) / "passes.exr"
        _write_plain_exr(scene.render)
        try:
            image.save_render(str(path), scene=scene)
        except RuntimeError as error:
            raise sg.InputError(f"the passes of '{image.name}' cannot be read: {error}") from error
        return _passes_in(path, f"'{image.name}'", view_layer)


@contextmanager
def _without_new_viewers() -> Iterator[None]:
    before = set(bpy.data.images.keys())
    try:
        yield
    finally:
        for image in [each for each in bpy.data.images if each.name not in before and each.source == "VIEWER"]:
            bpy.data.images.remove(image)


def _set_up_render(scene: Any, layer_name: str) -> None:
    render, cycles = scene.render, scene.cycles
    render.engine, scene.world, cycles.seed, cycles.use_animated_seed = "CYCLES", None, 0, False
    cycles.transparent_max_bounces = max(cycles.transparent_max_bounces, 32)
    for switch in (
        "use_border", "use_compositing", "use_sequencer", "use_motion_blur", "use_multiview", "use_freestyle",
        "use_stamp", "use_persistent_data", "use_file_extension", "use_render_cache",
    ):  # fmt: skip
        setattr(render, switch, False)
    cycles.samples, cycles.use_denoising, cycles.use_adaptive_sampling = 1, False, False
    cycles.pixel_filter_type, cycles.filter_width = "BLACKMAN_HARRIS", 0.01
    for layer in scene.view_layers:
        layer.use = layer.name == layer_name
        layer.use_pass_normal = layer.use_pass_z = True
        layer.samples = 0
    _write_plain_exr(render)


def _write_plain_exr(render: Any) -> None:
    settings = render.image_settings
    if hasattr(settings, "media_type"):
        settings.media_type = "MULTI_LAYER_IMAGE"
    settings.file_format, settings.exr_codec, settings.color_depth = "OPEN_EXR_MULTILAYER", "NONE", "32"


def _passes_in(path: Path, source: str, view_layer: str) -> Passes:
    channels = read_channels(path)
    names, planes = list(channels), list(channels.values())
    if not any("normal" in name.lower() for name in names):
        raise sg.InputError(f"{source} has no Normal pass; turn it on under View Layer > Passes and render again")
    preferred = f"{view_layer}.Normal" if f"{view_layer}.Normal.X" in channels else None
    layer, indices = adapters.choose_channels(names, preferred, ("normal",), source)
    if len(indices) < 3:
        raise sg.InputError(f"the layer '{layer}' of {source} has fewer than three channels, so it holds no normals")
    prefix = layer[: layer.rfind(".") + 1]
    depth = next(
        (plane for name, plane in channels.items() if name.lower().startswith(f"{prefix}depth.".lower())), None
    )
    return Passes(np.dstack([planes[index] for index in indices[:3]]), depth)
