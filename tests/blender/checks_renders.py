import bpy
import numpy as np
from helpers import assert_refused, distances, inventory, still_life, world_points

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
        assert np.median(gaps) < 0.001 and gaps.max() < 0.03, (kind, fit, np.median(gaps), gaps.max())
        toward = scene.camera.matrix_world.col[2].xyz
        assert np.mean([face.normal.dot(toward) > 0 for face in bpy.context.active_object.data.polygons]) > 0.95


def check_coarse_render_keeps_its_uvs(folder):
    from bpy_extras.object_utils import world_to_camera_view

    tree, scene = still_life(), bpy.context.scene
    from_render(resolution=50)
    mesh = bpy.context.active_object.data
    assert np.median(distances(tree)) < 0.005 and len(mesh.vertices) < 50 * 50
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
    bpy.data.meshes.remove(made)
    assert (settings_of(scene), nodes.nodes.keys(), inventory()) == (before, names, data)

    scene.camera.rotation_euler.x += np.pi
    assert_refused(from_render, "sees no surface")
    assert (settings_of(scene), nodes.nodes.keys()) == (before, names)
    scene.camera.data.type = "PANO"
    assert_refused(from_render, "panoramic")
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
