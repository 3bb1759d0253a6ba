import bpy
import numpy as np
from helpers import assert_refused, distances, generated, inventory, mapped_material, still_life, world_points

from_render, from_map = bpy.ops.sg_normals.mesh_from_render, bpy.ops.sg_normals.mesh_from_normal_map


def settings_of(scene):
    owners = (
        scene,
        scene.render,
        scene.render.image_settings,
        scene.cycles,
        scene.view_layers[0],
        scene.camera.data.dof,
    )
    simple = ("BOOLEAN", "INT", "FLOAT", "STRING", "ENUM")
    return [
        (each.identifier, str(getattr(owner, each.identifier)))
        for owner in owners
        for each in owner.bl_rna.properties
        if each.type in simple and not getattr(each, "is_array", False)
    ]


def check_render_lands_on_its_source(folder):
    for kind, fit, aspect in (
        ("PERSP", "AUTO", (1, 1)),
        ("PERSP", "VERTICAL", (1.5, 1)),
        ("PERSP", "AUTO", (1, 2)),
        ("ORTHO", "AUTO", (1, 1)),
        ("ORTHO", "VERTICAL", (1, 1.4)),
        ("ORTHO", "HORIZONTAL", (1.3, 1)),
    ):
        bpy.ops.wm.read_homefile(use_empty=True)
        tree, scene = still_life(kind), bpy.context.scene
        scene.camera.data.sensor_fit, scene.camera.scale = fit, (2, 2, 2)
        scene.render.pixel_aspect_x, scene.render.pixel_aspect_y = aspect
        assert from_render() == {"FINISHED"}
        gaps = distances(tree)
        assert np.median(gaps) < 0.001, (kind, fit)
        assert gaps.max() < 0.04, (kind, fit)
        toward = scene.camera.matrix_world.col[2].xyz
        assert np.mean([face.normal.dot(toward) > 0 for face in bpy.context.active_object.data.polygons]) > 0.95


def check_coarse_render_keeps_its_uvs(folder):
    from bpy_extras.object_utils import world_to_camera_view

    tree, scene = still_life(), bpy.context.scene
    from_render(resolution=50)
    mesh = bpy.context.active_object.data
    assert np.median(distances(tree)) < 0.005
    assert len(mesh.vertices) < 50 * 50
    for loop in list(mesh.loops)[::50]:
        seen = world_to_camera_view(scene, scene.camera, mesh.vertices[loop.vertex_index].co)
        assert np.allclose(mesh.uv_layers.active.uv[loop.index].vector, seen[:2], atol=1e-4)


def check_render_without_depth_has_the_right_shape(folder):
    still_life()
    bpy.data.objects.remove(bpy.data.objects["Suzanne"])
    from_render(use_depth=False)
    assert np.median(np.abs(np.linalg.norm(world_points() - (1.6, 1, 0.2), axis=1) - 1)) < 0.01


def check_render_leaves_the_scene_alone(folder):
    tree, scene = still_life(), bpy.context.scene
    scene.render.use_border, scene.render.border_max_x, scene.render.filepath = True, 0.4, "//mine"
    scene.camera.data.dof.use_dof, scene.camera.data.dof.aperture_fstop = True, 0.1
    if hasattr(scene, "compositing_node_group"):
        nodes = scene.compositing_node_group = bpy.data.node_groups.new("mine", "CompositorNodeTree")
    else:
        scene.use_nodes = True
        nodes = scene.node_tree
    nodes.nodes.new("CompositorNodeBlur")
    before, names, data = settings_of(scene), nodes.nodes.keys(), inventory()
    from_render()
    assert np.median(distances(tree)) < 0.001
    made = bpy.context.active_object.data
    bpy.data.materials.remove(made.materials[0])
    bpy.data.meshes.remove(made)
    assert (settings_of(scene), nodes.nodes.keys(), inventory()) == (before, names, data)

    scene.camera.rotation_euler.x += np.pi
    assert_refused(from_render, "sees no surface")
    assert (settings_of(scene), nodes.nodes.keys()) == (before, names)
    scene.camera = None
    assert_refused(from_render, "no active camera")


def check_saved_antialiased_render_imports_with_its_camera(folder):
    tree, scene = still_life(), bpy.context.scene
    scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", 16, False
    output = scene.render.image_settings
    if hasattr(output, "media_type"):
        output.media_type = "MULTI_LAYER_IMAGE"
    output.file_format, output.exr_codec, output.color_depth = "OPEN_EXR_MULTILAYER", "PIZ", "16"
    for name in ("plain", "passes"):
        scene.view_layers[0].use_pass_normal, scene.view_layers[0].use_pass_z = name == "passes", True
        scene.render.filepath = str(folder / f"{name}.exr")
        bpy.ops.render.render(write_still=True)
    packed = bpy.data.images.load(scene.render.filepath)
    packed.pack()
    for options in ({"filepath": scene.render.filepath}, {"image": packed.name, "camera": "Camera"}):
        from_map(**options)
        assert np.median(distances(tree)) < 0.005
    assert_refused(from_map, "no Normal pass", filepath=str(folder / "plain.exr"))
    assert_refused(from_map, "no readable pixels", image="Render Result")
    scene.camera = None
    assert_refused(from_map, "no active camera", filepath=str(folder / "passes.exr"))


def looking_down(size=96):
    scene = bpy.context.scene
    bpy.ops.object.camera_add(location=(0, 0, 3))
    scene.camera = bpy.context.active_object
    scene.camera.data.type, scene.camera.data.ortho_scale = "ORTHO", 2
    scene.render.resolution_x = scene.render.resolution_y = size
    bpy.ops.mesh.primitive_plane_add()
    return bpy.context.active_object


def check_render_keeps_a_normal_maps_relief_through_fog(folder):
    u = (np.indices((96, 96))[1] + 0.5) * np.pi / 8
    normals = np.dstack([0.4 * np.sin(u), 0 * u, 1 + 0 * u])
    mapped_material(
        looking_down(), generated(normals / np.linalg.norm(normals, axis=2, keepdims=True) / 2 + 0.5, is_data=True)
    )
    for name in ("pane", "fog"):
        bpy.ops.mesh.primitive_cube_add(size=5 if name == "fog" else 2.5)
        _, node = mapped_material(bpy.context.active_object, None)
        nodes = node.id_data.nodes
        nodes["Principled BSDF"].inputs["Alpha"].default_value = 0.3
    nodes.remove(nodes["Principled BSDF"])
    node.id_data.links.new(nodes.new("ShaderNodeVolumeScatter").outputs[0], nodes["Material Output"].inputs["Volume"])
    fog = bpy.context.active_object
    from_render()
    points = world_points()
    expected = 0.4 / (6 * np.pi) * np.cos(6 * np.pi * (points[:, 0] + 1))
    assert len(points) == 96 * 96
    assert not fog.hide_render
    assert np.abs(points[:, 2] - expected).max() < 0.12 * expected.max()


def check_render_keeps_ground_flat_to_the_horizon(folder):
    looking_down().scale = 1000, 1000, 1
    camera = bpy.context.scene.camera
    camera.data.type, camera.rotation_euler = "PERSP", (1.5, 0.1, 0)
    from_render()
    assert np.abs(world_points()[:, 2]).max() < 0.02


def check_plain_normal_pass_is_recognised(folder):
    still_life("ORTHO")
    camera, (v, u) = bpy.context.scene.camera, (np.indices((140, 140)) - 69.5) / 20
    bpy.context.view_layer.update()
    inside = (u * u + v * v < 4)[..., None]
    normals = np.dstack([u, -v, np.sqrt(np.maximum(4 - u * u - v * v, 0))]) / 2 * inside
    world = normals @ np.array(camera.matrix_world)[:3, :3].T
    for colours in (world, world / 2 + 0.5, normals / 2 + 0.5):
        from_map(image=generated(colours, float_buffer=True, is_data=True).name, camera=camera.name)
        points = world_points()
        centre = np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], np.sum(points**2, axis=1), rcond=None)[0][:3]
        assert np.abs(np.linalg.norm(points - centre, axis=1) - 2).mean() < 0.03


def check_panoramic_cameras(folder):
    scene = bpy.context.scene
    bpy.ops.mesh.primitive_uv_sphere_add(segments=96, ring_count=48, radius=3)
    bpy.ops.object.shade_smooth()
    room = bpy.context.view_layer.objects.active
    bpy.ops.object.camera_add(location=(0.5, -0.8, 0.3), rotation=(1.3, 0.2, 0.5))
    scene.camera = bpy.context.view_layer.objects.active
    lens = scene.camera.data
    lens.type = "PANO"
    scene.render.resolution_x, scene.render.resolution_y = 192, 96
    for kind in ("EQUIRECTANGULAR", "FISHEYE_EQUIDISTANT", "FISHEYE_EQUISOLID", "MIRRORBALL"):
        lens.panorama_type = kind
        for use_depth, tolerance in ((True, 0.01), (False, 0.03)):
            before = inventory()
            bpy.ops.sg_normals.mesh_from_render(use_depth=use_depth)
            result = bpy.context.view_layer.objects.active
            assert result != room
            assert all(inventory()[each] == before[each] for each in ("scenes", "cameras", "images"))
            assert np.percentile(np.abs(np.linalg.norm(world_points(), axis=1) / 3 - 1), 99) < tolerance, (
                kind,
                use_depth,
            )
            assert all(face.normal.dot(face.center) < 0 for face in result.data.polygons[:50]), kind
            if kind == "EQUIRECTANGULAR":
                assert np.bincount([loop.edge_index for loop in result.data.loops]).min() == 2
            bpy.data.objects.remove(result)
