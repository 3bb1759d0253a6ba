"""Round trips: Blender bakes a detailed mesh onto a plain one, and Apply Normal Map must bring it back."""

import bmesh
import bpy
import numpy as np
from helpers import assert_refused, generated, inventory, mapped_material, tree_of, world_points

apply, ops = bpy.ops.sg_normals.apply_normal_map, bpy.ops.object


def active():
    return bpy.context.view_layer.objects.active


def select_only(*objects):
    for each in bpy.context.view_layer.objects:
        each.hide_set(False)
        each.select_set(each in objects)
    bpy.context.view_layer.objects.active = objects[0]


def in_edit_mode(operator, **options):
    ops.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    operator(**options)
    ops.mode_set(mode="OBJECT")


def bevelled(add):
    add()
    high = active()
    high.data.shade_smooth()
    bevel = high.modifiers.new("bevel", "BEVEL")
    bevel.width, bevel.segments, bevel.harden_normals = 0.15, 8, True
    add()
    return high, active()


def bumpy_ball(subdivisions=3):
    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=6)
    high, points = active(), world_points()
    bumps = 0.04 * np.cos(8 * points[:, :1]) * np.sin(7 * points[:, 1:2]) * np.sin(9 * points[:, 2:])
    high.data.vertices.foreach_set("co", (points * (1 + bumps)).ravel())
    high.data.shade_smooth()
    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=subdivisions)
    active().data.shade_smooth()
    in_edit_mode(bpy.ops.uv.smart_project, island_margin=0.04)
    return high, active()


def bake(high, low, image=None, space="TANGENT", **options):
    """Returns the Normal Map node."""
    bpy.context.scene.render.engine, bpy.context.scene.cycles.samples = "CYCLES", 1
    texture, node = mapped_material(low, image or bpy.data.images.new("bake", 256, 256, is_data=True))
    links = node.id_data.links
    links.remove(texture.outputs[0].links[0])
    high.select_set(True)
    ops.bake(type="NORMAL", normal_space=space, use_selected_to_active=True, cage_extrusion=0.2, margin=4, **options)
    links.new(texture.outputs[0], node.inputs["Color"])
    node.space = space
    return node


def assert_round_trip(high, low, label="", limit=0.2, **options):
    def distance(target):
        mesh = target.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
        points, random = (
            world_points(target.evaluated_get(bpy.context.evaluated_depsgraph_get())),
            np.random.default_rng(0),
        )
        areas = np.array([each.area for each in mesh.loop_triangles])
        chosen = random.choice(len(areas), 3000, p=areas / areas.sum())
        corners = points[[list(mesh.loop_triangles[int(each)].vertices) for each in chosen]]
        samples = np.einsum("nc,ncx->nx", random.dirichlet((1, 1, 1), len(chosen)), corners)
        return np.mean([tree.find_nearest(each)[3] for each in samples.tolist()])

    tree = tree_of(high)
    before = distance(low)
    high.select_set(False)
    assert apply(**options) == {"FINISHED"}
    share = distance(active()) / before
    print(f"round trip {label}: {share:.3f}")
    result = bmesh.new()
    result.from_mesh(active().data)
    assert all(edge.is_manifold for edge in result.edges), label
    assert share < limit, (label, share)


def check_apply_bevels_whatever_the_shading(folder):
    for shading, cage in (("smooth", False), ("flat", False), ("flat", True), ("custom", False)):
        bpy.ops.wm.read_homefile(use_empty=True)
        high, low = bevelled(bpy.ops.mesh.primitive_cube_add)
        if shading != "flat":
            low.data.shade_smooth()
        if shading == "custom":
            low.data.normals_split_custom_set_from_vertices(
                [(each.normal + each.co.zzz * 0.15).normalized() for each in low.data.vertices]
            )
        bake(high, low, use_cage=cage)
        assert_round_trip(high, low, (shading, cage))


def check_apply_to_ngons_with_some_hard_edges(folder):
    sides = iter((256, 16))
    high, low = bevelled(lambda: bpy.ops.mesh.primitive_cylinder_add(vertices=next(sides)))
    low.data.shade_smooth()
    low.data.set_sharp_from_angle(angle=1)
    bake(high, low)
    assert_round_trip(high, low, "cylinder")


def check_apply_across_islands_in_every_space(folder):
    for label, options in (("islands", {}), ("object", {"space": "OBJECT"}), ("directx", {"normal_g": "NEG_Y"})):
        bpy.ops.wm.read_homefile(use_empty=True)
        high, low = bumpy_ball()
        bake(high, low, **options)
        for each in (high, low):
            each.scale, each.rotation_euler, each.location = (3, 1.5, -2), (0.3, 0.5, 1), (5, 0, 1)
        assert_round_trip(high, low, label)


def check_apply_a_named_map_to_a_coarse_split_mesh(folder):
    for space in ("TANGENT", "OBJECT"):
        bpy.ops.wm.read_homefile(use_empty=True)
        high, low = bumpy_ball(2)
        bake(high, low, space=space)
        low.data.materials.clear()
        normals = [each.vector[:] for each in low.data.corner_normals]
        in_edit_mode(bpy.ops.mesh.edge_split)
        low.data.normals_split_custom_set(normals)
        assert_round_trip(high, low, f"split {space}", image="bake")


def check_apply_with_mirrored_overlapping_uvs(folder):
    high, low = bumpy_ball()
    in_edit_mode(bpy.ops.mesh.bisect, plane_co=(0, 0, 0), plane_no=(1, 0, 0), clear_inner=True)
    in_edit_mode(bpy.ops.uv.smart_project, island_margin=0.04)
    mirror = low.modifiers.new("mirror", "MIRROR")
    mirror.offset_u = 1
    bake(high, low)
    mirror.offset_u = 0
    assert_round_trip(high, low, "mirrored")


def check_apply_udim_tiles_unsaved_saved_and_packed(folder):
    high, low = bumpy_ball()
    for face in low.data.polygons:
        for loop in face.loop_indices:
            low.data.uv_layers[0].uv[loop].vector.x += face.center.x > 0
    image = bpy.data.images.new("bake", 256, 256, is_data=True, tiled=True)
    with bpy.context.temp_override(edit_image=image):
        bpy.ops.image.tile_add(number=1002, width=256, height=256)
    bake(high, low, image)
    for state in ("unsaved", "saved", "packed"):
        if state == "saved":
            image.filepath_raw = str(folder / "bake.<UDIM>.png")
            image.save()
        if state == "packed":
            image.pack()
            for file in folder.glob("*.png"):
                file.unlink()
        select_only(low)
        assert_round_trip(high, low, state)
        assert image.is_dirty == (state == "unsaved")
    assert_refused(bpy.ops.sg_normals.height_from_normal_map, "UDIM", image="bake")


def check_apply_follows_mapping_and_strength_and_keeps_the_rest(folder):
    v, u = (np.indices((64, 64)) + 0.5) * np.pi / 32
    normals = np.dstack([-0.4 * np.cos(u), 0 * v, 1 + 0 * v])
    image = generated(
        normals / np.linalg.norm(normals, axis=2, keepdims=True) / 2 + 0.5, float_buffer=True, is_data=True
    )
    bpy.ops.mesh.primitive_plane_add()
    plain = active()
    texture, node = mapped_material(plain, image)
    plain.data.uv_layers.new(name="Second")
    plain.data.uv_layers[0].uv.foreach_set("vector", np.zeros(8))
    tree = node.id_data
    mapping, uv = tree.nodes.new("ShaderNodeMapping"), tree.nodes.new("ShaderNodeUVMap")
    tree.links.new(uv.outputs[0], mapping.inputs[0])
    tree.links.new(mapping.outputs[0], texture.inputs[0])
    uv.uv_map, mapping.inputs["Scale"].default_value, node.inputs["Strength"].default_value = "Second", (3, 3, 3), 0.5
    node.uv_map = "Second"
    for turn, along, way in ((0, 0, 1), (np.pi / 2, 1, -1)):
        mapping.inputs["Rotation"].default_value.z = turn
        select_only(plain)
        apply(max_faces=40_000)
        result, points = active(), world_points()
        expected = 0.2 / (3 * np.pi) * np.sin(way * 3 * np.pi * (points[:, along] + 1))
        assert np.std(points[:, 2] - expected) < 0.06 * np.std(expected)
        assert len(result.data.polygons) <= 40_000
    assert plain.hide_get()
    assert len(plain.data.polygons) == 1
    assert node.outputs[0].is_linked
    assert not result.active_material.node_tree.nodes[node.name].outputs[0].is_linked
    assert not result.data.validate()
    for loop in list(result.data.loops)[::999]:
        assert np.allclose(
            result.data.uv_layers["Second"].uv[loop.index].vector, points[loop.vertex_index, :2] / 2 + 0.5
        )


def check_apply_failures_name_their_cause(folder):
    assert_refused(apply, "no mesh is selected")
    high, low = bevelled(bpy.ops.mesh.primitive_cube_add)
    assert_refused(apply, "Normal Map node")
    assert_refused(apply, "no image named", image="absent")
    low.data.shade_smooth()
    bake(high, low)
    assert_refused(bpy.ops.sg_normals.height_from_normal_map, "Apply Normal Map", image="bake", displace=True)
    low.data.uv_layers.remove(low.data.uv_layers[0])
    low.data.update()
    before = inventory()
    assert_refused(apply, "no UV map")
    assert inventory() == before
    assert not low.hide_get()
