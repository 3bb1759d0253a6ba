import itertools

import bmesh
import bpy
import numpy as np
from helpers import (
    BUMP,
    HEIGHT,
    WIDTH,
    assert_bump,
    assert_refused,
    bump_colours,
    generated,
    inventory,
    mapped_material,
    world_points,
    write_png,
)

from_map, height_from_map = bpy.ops.sg_normals.mesh_from_normal_map, bpy.ops.sg_normals.height_from_normal_map


def check_bump_for_every_depth_tag_and_convention(folder):
    for bits, tag, green in itertools.product((8, 16, 32), ("sRGB", "Non-Color", "Linear Rec.709", "ACEScg"), (1, -1)):
        path = folder / f"{bits}{tag}{green}.{'exr' if bits == 32 else 'png'}"
        if bits == 32:
            source = generated(bump_colours(green), float_buffer=True, is_data=True)
            source.file_format = "OPEN_EXR"
            source.save(filepath=str(path))
        else:
            write_png(path, bump_colours(green), bits)
        image = bpy.data.images.load(str(path))
        image.colorspace_settings.name = tag
        before = image.pixels[:]
        for options in (
            {"image": image.name},
            {"filepath": str(path), "convention": "OPENGL" if green > 0 else "DIRECTX"},
        ):
            images = inventory()["images"]
            assert from_map(**options) == {"FINISHED"}
            assert_bump((path.name, options))
            assert inventory()["images"] == images
        assert (image.colorspace_settings.name, image.pixels[:], image.is_dirty) == (tag, before, False)


def check_packed_generated_and_unsaved_images(folder):
    images = [generated(bump_colours(), float_buffer=is_float) for is_float in (False, True)]
    for bits, tag in itertools.product((8, 16), ("sRGB", "Non-Color")):
        packed, edited = (bpy.data.images.load(write_png(folder / "map.png", bump_colours(), bits)) for _ in range(2))
        packed.colorspace_settings.name = edited.colorspace_settings.name = tag
        packed.pack()
        edited.pixels[3] = 1.0
        (folder / "map.png").unlink()
        images += [packed, edited]
    for image in images:
        was_dirty = image.is_dirty
        from_map(image=image.name)
        assert_bump(image.name)
        assert image.is_dirty == was_dirty


def check_partial_alpha_does_not_tilt_normals(folder):
    for bits in (8, 16):
        from_map(
            filepath=write_png(folder / "map.png", np.dstack([bump_colours(), np.full((HEIGHT, WIDTH), 0.6)]), bits)
        )
        assert_bump(bits)


def check_object_is_ready_to_use(folder):
    bpy.ops.mesh.primitive_cube_add()
    bpy.context.scene.cursor.location = (5, 6, 7)
    from_map(image=generated(bump_colours()).name, width=4, strength=0.5)
    result, points = bpy.context.view_layer.objects.active, world_points()
    assert list(bpy.context.view_layer.objects.selected) == [result]
    assert tuple(result.location) == (5, 6, 7)
    assert not result.data.validate()
    assert all(face.use_smooth and face.normal.z > 0 for face in result.data.polygons)
    assert abs(np.ptp(points[:, 2]) - 0.5 * BUMP * 4 / WIDTH) < 0.02
    for loop in list(result.data.loops)[::97]:
        expected = (points[loop.vertex_index, :2] - (5, 6)) / (4, 4 * HEIGHT / WIDTH) + 0.5
        assert np.allclose(result.data.uv_layers.active.uv[loop.index].vector, expected, atol=1e-5)


def check_masks(folder):
    left = np.indices((HEIGHT, WIDTH))[1] < 48
    cut_out = generated(np.dstack([bump_colours(), left])).name
    on_white = generated(np.where(left[..., None], bump_colours(), 1)).name
    mask = generated(np.dstack([left] * 3)).name
    packed = generated(np.dstack([bump_colours(), left]))
    packed.alpha_mode = "CHANNEL_PACKED"
    for options, count in (
        ({"image": packed.name}, left.size),
        ({"image": cut_out}, left.sum()),
        ({"image": cut_out, "mask": "BACKGROUND"}, left.size),
        ({"image": on_white}, left.sum()),
        ({"image": generated(bump_colours()).name, "mask": "IMAGE", "mask_image": mask}, left.sum()),
    ):
        from_map(**options)
        assert abs(np.ptp(world_points()[:, 0]) / 2 - count / left.size) < 1.1 / WIDTH, options


def check_adaptive_coin_is_round_closed_and_coloured(folder):
    v, u = np.indices((HEIGHT, WIDTH))
    coin = generated(np.dstack([bump_colours(), np.clip(30.5 - np.hypot(u - 47.5, v - 31.5), 0, 1)])).name
    counts = []
    for adaptive in (False, True):
        from_map(image=coin, solid_base=True, adaptive=adaptive, tolerance=0.1, color_image=coin)
        result, solid = bpy.context.view_layer.objects.active, bmesh.new()
        solid.from_mesh(result.data)
        walls = [face for face in result.data.polygons if abs(face.normal.z) < 0.01]
        assert np.degrees(np.mean([face.normal.xy.angle(face.center.xy) for face in walls])) < 4
        assert all(edge.is_manifold for edge in solid.edges)
        assert result.active_material.node_tree.nodes["Image Texture"].image.name == coin
        counts.append(len(solid.faces))
    assert counts[1] < counts[0] / 4
    assert_refused(from_map, "no colour image", image=coin, color_image="absent")


def check_displacement_takes_over_from_the_normal_map(folder):
    bpy.ops.mesh.primitive_cube_add()
    texture, node = mapped_material(bpy.context.view_layer.objects.active, generated(bump_colours()))
    tree = node.id_data
    mapping = tree.nodes.new("ShaderNodeMapping")
    mapping.inputs["Scale"].default_value = 2, 2, 2
    tree.links.new(tree.nodes.new("ShaderNodeTexCoord").outputs["UV"], mapping.inputs[0])
    tree.links.new(mapping.outputs[0], texture.inputs[0])
    height_from_map(image="map", displace=True)
    offset = tree.nodes["Displacement"]
    assert offset.inputs["Height"].links[0].from_node.inputs[0].links[0].from_node == mapping
    assert abs(offset.inputs["Scale"].default_value / (BUMP / WIDTH * 8 / 2) - 1) < 0.05
    assert not node.outputs[0].is_linked


def check_options(folder):
    name = generated(bump_colours()).name
    for options in ({"discontinuities": True}, {"tileable": True}, {"smoothness": 2}, {"method": "SAVGOL"}):
        from_map(image=name, **options)
        assert_bump(options)
    for options in ({}, {"relief": True}):
        from_map(image=name, **options)
        heights = world_points()[:, 2]
        from_map(image=name, invert=True, **options)
        assert np.ptp(world_points()[:, 2] + heights) < 0.01 * np.ptp(heights)
    from_map(image=name, high_pass=6)
    assert np.ptp(world_points()[:, 2]) < 0.5 * BUMP * 2 / WIDTH
    from_map(image=name, resolution=24, solid_base=True, base_thickness=0.3)
    solid = bmesh.new()
    solid.from_mesh(bpy.context.view_layer.objects.active.data)
    assert len(solid.verts) <= 2 * 24 * 16
    assert all(edge.is_manifold for edge in solid.edges)
    assert abs(solid.calc_volume(signed=True) / (0.3 * 2 * 2 * HEIGHT / WIDTH) - 1) < 0.08


def check_perspective_map_sits_before_its_camera(folder):
    bpy.ops.object.camera_add(location=(0, 0, 5))
    flat = generated(np.full((HEIGHT, WIDTH, 3), (0.5, 0.5, 1)), float_buffer=True)
    from_map(image=flat.name, camera="Camera")
    points = world_points()
    assert np.abs(points[:, 2]).max() < 1e-4
    assert abs(np.ptp(points[:, 0]) - 5 * 36 / 50 * (WIDTH - 1) / WIDTH) < 1e-3


def check_height_image_displaces_at_the_right_scale(folder):
    bpy.ops.mesh.primitive_plane_add(size=3)
    material = bpy.data.materials.new("clay")
    bpy.context.view_layer.objects.active.data.materials.append(material)
    height_from_map(image=generated(bump_colours(), float_buffer=True).name, displace=True)
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "scene.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(folder / "scene.blend"))

    image = bpy.data.images["map Height"]
    heights = np.reshape(image.pixels[:], (HEIGHT, WIDTH, 4))[::-1, :, 0]
    assert image.is_float
    assert image.packed_file
    assert image.colorspace_settings.name == "Non-Color"
    assert np.unravel_index(heights.argmax(), heights.shape) == (20, 24)
    node = bpy.data.materials["clay"].node_tree.get_output_node("CYCLES").inputs["Displacement"].links[0].from_node
    assert node.inputs["Height"].links[0].from_node.image == image
    assert abs(np.ptp(heights) * node.inputs["Scale"].default_value / (BUMP * 3 / WIDTH) - 1) < 0.01


def check_expected_failures_leave_nothing(folder):
    random = np.random.default_rng(0)
    good = generated(bump_colours()).name
    photograph = generated(random.random((32, 32, 1)) * [0.9, 0.7, 0.5] + 0.1 * random.random((32, 32, 3))).name
    grey, black = (generated(np.dstack([scale * random.random((HEIGHT, WIDTH))] * 3)).name for scale in (1, 0))
    clear = generated(np.dstack([bump_colours(), np.zeros((HEIGHT, WIDTH))])).name
    (folder / "broken.png").write_bytes(b"not a picture")
    lost = bpy.data.images.load(write_png(folder / "lost.png", bump_colours())).name
    (folder / "lost.png").unlink()
    for operator in (from_map, height_from_map):
        assert_refused(operator, "no such file", filepath=str(folder / "absent.png"))
        assert_refused(operator, "image", filepath=str(folder / "broken.png"))
        assert_refused(operator, "missing", image=lost)
        assert_refused(operator, "no image named", image="absent")
        assert_refused(operator, "no normal map")
        assert_refused(operator, "photograph", image=photograph)
        assert_refused(operator, "bump", image=grey)
        assert_refused(operator, "all background", image=clear)
        assert_refused(operator, "empty", image=good, mask="IMAGE", mask_image=black)
        assert_refused(operator, "32 x 32", image=good, mask="IMAGE", mask_image=photograph)
    assert_refused(from_map, "no camera named", image=good, camera="absent")
    assert_refused(height_from_map, "no active material", image=good, displace=True)


def check_relief_and_a_networks_depth(folder):
    name, (v, u) = generated(bump_colours()).name, np.indices((32, 48))
    near = np.exp(-((2 * u - 23.5) ** 2 + (2 * v - 19.5) ** 2) / 98)
    generated(np.dstack([near] * 3), "near", is_data=True, float_buffer=True)
    bpy.ops.sg_normals.mesh_from_normal_map(image=name, depth_image="near")
    assert_bump()
    assert_refused(
        bpy.ops.sg_normals.mesh_from_normal_map,
        "Depth Kind",
        image=name,
        depth_image="near",
        depth_kind="RELATIVE",
        convention="OPENGL",
    )
    assert_refused(bpy.ops.sg_normals.mesh_from_normal_map, "not depth", image=name, depth_image=name)
    bpy.ops.sg_normals.mesh_from_normal_map(image=name, depth_image="near", relief=True, relief_height=0.03)
    points = world_points()
    assert abs(np.ptp(points[:, 2]) - 0.03) < 1e-4
    assert np.allclose(points[points[:, 2].argmax(), :2], (-0.49, 0.24), atol=0.03)


def check_a_bake_against_smooth_shading_is_read_as_opengl(folder):
    scene = bpy.context.scene
    scene.render.engine, scene.cycles.samples = "CYCLES", 1
    bpy.ops.mesh.primitive_cube_add()
    detailed = bpy.context.active_object
    detailed.modifiers.new("Bevel", "BEVEL").width = 0.1
    bpy.ops.mesh.primitive_cube_add()
    bpy.ops.object.shade_smooth()
    image = bpy.data.images.new("bake", 192, 192, is_data=True)
    texture, normal_node = mapped_material(bpy.context.active_object, image)
    texture.id_data.nodes.remove(normal_node)
    texture.id_data.nodes.active, texture.select = texture, True
    detailed.select_set(True)
    bpy.ops.object.bake(type="NORMAL", use_selected_to_active=True, cage_extrusion=0.2, margin=4)
    for convention in ("AUTO", "OPENGL"):
        height_from_map(image="bake", convention=convention)
    auto, opengl = (np.array(bpy.data.images[name].pixels) for name in ("bake Height", "bake Height.001"))
    assert np.ptp(opengl) > 0.5
    assert np.allclose(auto, opengl, atol=1e-3)
