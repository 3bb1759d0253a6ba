"""The selected meshes and what their materials do to their normals, as arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..core import Array, adapters, notices, sg
from ..solving.embossing import Part, Scene, in_world
from ..solving.models import Selection, Source
from ..solving.options import ApplyOptions, EmbossOptions
from . import baking, images, materials, shading
from .models import Triangles, at_rest, triangles_of, values

# No pattern reaches further than this share of its part's size.
_REACH = 0.1


def _selected_meshes(context: Any) -> list[Any]:
    """The active one first. Those without faces are left out."""
    objects = context.view_layer.objects
    selected = sorted(
        (each for each in objects.selected if each.type == "MESH"), key=lambda each: each != objects.active
    )
    if not selected:
        raise sg.InputError("no mesh is selected; select the model first")
    graph = context.evaluated_depsgraph_get()
    targets = [each for each in selected if len(each.evaluated_get(graph).data.polygons)]
    names = ", ".join(f"'{each.name}'" for each in selected if each not in targets)
    if not targets:
        raise sg.InputError(f"{names} has no faces")
    if names:
        notices.note(f"These objects have no faces, and were skipped: {names}")
    for target in targets:
        if not target.matrix_world.determinant():
            raise sg.InputError(f"'{target.name}' has a scale of zero")
    return targets


def read_parts(context: Any, options: EmbossOptions) -> Scene:
    """For Emboss."""
    targets = _selected_meshes(context)
    parts = []
    with at_rest(targets):
        for target in targets:
            with (
                _selection_as_attribute(target.data, options.keep_selected) as flag,
                triangles_of(context, target) as mesh,
            ):
                kept = mesh.flagged(flag) if flag else np.zeros(len(mesh.faces), bool)
                if kept is None:
                    raise sg.InputError(f"a modifier of '{target.name}' loses the selected faces; apply it first")
                parts.append(Part(_source(target, mesh, needs_uv=options.projection == "UV"), kept))
            if kept.any():
                notices.note(f"The selected faces of '{target.name}' were kept as they are")
    units = context.scene.unit_settings
    others = [_corners(context, each) for each in _neighbours(context, targets)]
    return Scene(parts, others, 0 if units.system == "NONE" else 1 / units.scale_length)


@contextmanager
def _selection_as_attribute(data: Any, is_wanted: bool) -> Iterator[str]:
    """Gives the attribute's name, or none if nothing is kept. Modifiers pass attributes on, but not the selection."""
    selected = values(data.polygons, "select", bool, 1).ravel()
    # A new or imported mesh has all its faces selected.
    if not is_wanted or selected.all() or not selected.any():
        yield ""
        return
    flags = data.attributes.new("SG Normals Kept", "BOOLEAN", "FACE")
    name = flags.name
    try:
        flags.data.foreach_set("value", selected)
        data.update()
        yield name
    finally:
        data.attributes.remove(data.attributes[name])


def _neighbours(context: Any, targets: list[Any]) -> list[Any]:
    """The other visible meshes that a pattern on the targets could reach."""
    graph = context.evaluated_depsgraph_get()

    def box_of(target: Any) -> Array:
        to_world = np.array(target.matrix_world)
        return np.array(target.evaluated_get(graph).bound_box) @ to_world[:3, :3].T + to_world[:3, 3]

    own = np.vstack([box_of(each) for each in targets])
    reach = _REACH * np.ptp(own, axis=0).max()
    shown = [each for each in context.view_layer.objects if each.type == "MESH" and each.visible_get()]
    return [
        each
        for each, box in zip(shown, map(box_of, shown), strict=True)
        if each not in targets
        and (box.min(axis=0) < own.max(axis=0) + reach).all()
        and (box.max(axis=0) > own.min(axis=0) - reach).all()
        and len(each.evaluated_get(graph).data.polygons)
    ]


def read_selected(context: Any, options: ApplyOptions) -> Selection:
    """For Apply Normal Map."""
    targets = _selected_meshes(context)
    mapped = [each for each in targets if _mapped_materials(each, options.image)]
    if not mapped and not options.image:
        raise sg.InputError(
            f"no material of '{targets[0].name}' has a Normal Map node, or anything else, in its shader's Normal; "
            "choose the image yourself"
        )
    chosen = mapped or targets[:1]
    others = [each for each in targets if each not in chosen]
    if names := ", ".join(f"'{each.name}'" for each in others):
        notices.note(f"These objects have no such normal map, and were left as they are: {names}")
    _check_strengths({material for each in mapped for material in _mapped_materials(each, options.image)})
    with at_rest(targets):
        return Selection(
            [_read(context, each, options) for each in chosen], [_corners(context, each) for each in others]
        )


def _corners(context: Any, target: Any) -> Array:
    with triangles_of(context, target) as mesh:
        return in_world(mesh.vertices, mesh.faces, np.array(target.matrix_world))


def _mapped_materials(target: Any, image: str) -> list[Any]:
    return [slot.material for slot in target.material_slots if shading.bends_normals(slot.material, image)]


def _check_strengths(used: set[Any]) -> None:
    idle = sorted(f"'{material.name}'" for material in used if shading.has_no_strength(material))
    text = f"In {', '.join(idle)} the normal map's Strength is 0, as OBJ import leaves it; raise it first"
    if idle and len(idle) == len(used):
        raise sg.InputError(text)
    if idle:
        notices.warn(text)


def _read(context: Any, target: Any, options: ApplyOptions) -> Source:
    mapped = _mapped_materials(target, options.image)
    with triangles_of(context, target) as mesh:
        maps = _materials_maps(target, mesh, mapped, options) if mapped else [_named_map(mesh, options)]
        source = _source(target, mesh, needs_uv=options.output != "MESH")
    return source._replace(maps=maps, applied={each.name for each in mapped})


def _source(target: Any, mesh: Triangles, *, needs_uv: bool) -> Source:
    """Without any maps."""
    if target.data.shape_keys:
        notices.note(f"The shape keys of '{target.name}' are applied as they stand")
    uvs = mesh.all_uvs()
    return Source(
        name=target.name,
        to_world=np.array(target.matrix_world),
        vertices=mesh.vertices,
        faces=mesh.faces,
        normals=mesh.normals(),
        slots=mesh.slots,
        uvs=uvs,
        rendered_uv=mesh.uv_name() if uvs or needs_uv else "",
        colours=mesh.colours(),
        weights=mesh.weights(target.vertex_groups.keys()),
        maps=[],
        applied=set(),
    )


def _materials_maps(target: Any, mesh: Triangles, mapped: list[Any], options: ApplyOptions) -> list[sg.UVNormalMap]:
    """An image that feeds its shader plainly is read as it is, which is exact and quick. The rest is baked."""
    slots = [slot.material for slot in target.material_slots]
    maps = []
    to_bake = np.zeros(len(mesh.faces), bool)
    plain = []
    loaded: dict[str, Any] = {}
    for index, material in enumerate(slots):
        faces = np.minimum(mesh.slots, len(slots) - 1) == index
        if not faces.any():
            continue
        if material not in mapped:
            plain += [f"'{material.name}'"] if material else []
        elif (layer := _plain_map(target, mesh, material, faces, loaded, options)) is not None:
            maps.append(layer)
        else:
            to_bake |= faces
    if plain:
        notices.note(f"{', '.join(plain)} had no such normal map, so those faces keep their shape")
    if to_bake.any():
        if options.convention != "AUTO" or options.map_space != "AUTO":
            notices.warn(
                "Axes and Space have no effect where other nodes shape the normal; it is applied as it renders"
            )
        maps.append(baking.baked_map(target, mesh, to_bake, options))
    if not maps:
        raise sg.InputError(f"no face of '{target.name}' uses a material that has a normal map; assign it")
    return maps


def _named_map(mesh: Triangles, options: ApplyOptions) -> sg.UVNormalMap:
    uv = mesh.uv()
    pixels = images.read_tiles(options.image)
    return sg.UVNormalMap(
        pixels,
        uv,
        faces=np.ones(len(uv), bool),
        tangents=mesh.tangents(""),
        space=options.map_space,
        convention=options.convention,
        strength=options.strength,
    )


def _plain_map(
    target: Any, mesh: Triangles, material: Any, faces: Array, loaded: dict[str, Any], options: ApplyOptions
) -> sg.UVNormalMap | None:
    if (chain := shading.plain_chain(material)) is None:
        return None
    node, texture = chain
    try:
        (uv_name, transform) = materials.placement(material, texture)
        strength = materials.constant(material, node.inputs["Strength"])
    except sg.InputError:
        return None
    # The node's UV map gives the tangents, and the texture's only the place in the image.
    has_other_tangents = node.space == "TANGENT" and mesh.uv_name(node.uv_map) != mesh.uv_name(uv_name)
    if has_other_tangents or shading.unknown_settings(node) or shading.unknown_settings(texture):
        return None
    if texture.image.name not in loaded:
        loaded[texture.image.name] = images.read_tiles(texture.image.name)
    axes = np.array(target.matrix_world)[:3, :3].T if "WORLD" in node.space else np.eye(3)
    axes = axes / np.cbrt(abs(np.linalg.det(axes))) * ((1, -1, -1) if "BLENDER" in node.space else 1)
    # Under a turned or mirrored Mapping, the relief is the image's only in the image's own frame.
    upright = np.allclose(transform[[0, 1], [1, 0]], 0, atol=1e-6) and (transform[[0, 1], [0, 1]] > 0).all()
    space: adapters.choices.Space = "auto" if node.space == "TANGENT" else "object"
    declared: adapters.choices.ConventionOrAuto = "directx" if shading.is_directx(node) else "auto"
    if space == "object" and (declared if options.convention == "AUTO" else options.convention.lower()) == "directx":
        axes = axes * (1, -1, 1)
    return sg.UVNormalMap(
        loaded[texture.image.name],
        mesh.uv(uv_name, transform),
        faces=faces,
        tangents=mesh.tangents(uv_name) if upright else None,
        space=space if options.map_space == "AUTO" else options.map_space,
        convention=declared if options.convention == "AUTO" else options.convention,
        axes=axes,
        strength=options.strength * strength,
        wrap=texture.extension,
    )
