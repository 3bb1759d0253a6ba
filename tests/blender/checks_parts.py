"""Emboss, the selection, node settings, fine detail, and the panel's automatic options."""

import contextlib
import io
from functools import partial
from types import SimpleNamespace

import bpy
import numpy as np
from checks_apply import active, apply, select_only
from checks_lifecycle import RecordingLayout
from checks_models import X, Y, assert_dome, dome, encoded, mapped_plane, said_by
from helpers import addon, assert_refused, generated, mapped_material, world_points, write_png

WAVES = 0.05 * np.sin(np.pi * X) * np.sin(np.pi * Y)


def pixels_of(image):
    return np.array(image.pixels[:], np.float32).reshape(image.size[1], image.size[0], -1)


def drawn_in_the_sidebar():
    panel, layout = addon("interface.panels").PANELS[0], RecordingLayout()
    shown = SimpleNamespace(layout=layout, tools=panel.tools)
    shown.draw_tools = partial(panel.draw_tools, shown)
    panel.draw(shown, bpy.context)
    return layout.drawn


def check_emboss_takes_scene_units_and_keeps_the_selected_faces(folder):
    bpy.ops.mesh.primitive_cube_add(calc_uvs=False, location=(5, 0, 0))
    part, name = active(), encoded(WAVES).name
    part.scale = 2, 1, -1
    assert_refused(bpy.ops.sg_normals.emboss, "no UV map", image=name, projection="UV")
    for face in part.data.polygons:
        face.select = face.normal.z > 0.9
    part.data.edges.foreach_set("select", [False] * 12)
    for vertex in part.data.vertices:
        vertex.select = vertex.co.z > 0
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.sg_normals.emboss(image=name, tile_size=1, height=0.1, emboss_faces=30_000)
    points = world_points() - (5, 0, 0)
    assert active().name == "Cube Embossed"
    assert part.hide_get()
    assert bpy.context.mode == "OBJECT"
    assert np.allclose([points.min(axis=0), points.max(axis=0)], [[-2.1, -1.1, -1], [2.1, 1.1, 1.1]], atol=0.003)
    assert "Closed: no open edges" in drawn_in_the_sidebar()


def check_emboss_needs_no_numbers_and_no_deselecting(folder):
    bpy.ops.mesh.primitive_cylinder_add(vertices=64)
    bpy.ops.sg_normals.emboss(image=encoded(WAVES).name, projection="CYLINDER", emboss_faces=40_000)
    assert abs(np.hypot(*world_points()[:, :2].T).max() - (1 + 1 / 30)) < 0.003


def check_only_selected_objects_change_and_children_follow(folder):
    image, planes = encoded(dome(X, Y)), []
    for _ in range(4):
        mapped_plane(image)
        planes.append(active())
    parent, child, empty, other = planes
    parent.location, child.parent, child.location = (1, 2, 3), parent, (0, 0, 1)
    empty.data.clear_geometry()
    lamps = [bpy.data.objects.new("lamp", None) for _ in range(2)]
    for lamp, kind in zip(lamps, ("OBJECT", "VERTEX"), strict=True):
        bpy.context.scene.collection.objects.link(lamp)
        lamp.parent, lamp.parent_type, lamp.parent_vertices, lamp.location = parent, kind, (3, 0, 0), (0, 0, 2)
    bpy.context.view_layer.update()
    before = [np.array(each.matrix_world) for each in (*lamps, child)]
    for each in planes:
        each.select_set(each != other)
    assert "have no faces" in said_by(max_faces=2000)
    assert not other.hide_get()
    new_parent, new_child = (bpy.data.objects[f"{each.name} Detailed"] for each in (parent, child))
    bpy.context.view_layer.update()
    assert set(new_parent.children) == {*lamps, new_child}
    assert np.allclose([each.matrix_world for each in (*lamps, new_child)], before, atol=1e-5)
    bpy.ops.object.select_all(action="DESELECT")
    assert_refused(apply, "no mesh is selected")


def check_a_textures_own_mapping_is_honoured(folder):
    _, texture, _ = mapped_plane(encoded(dome(X + 0.5, Y)))
    texture.texture_mapping.translation = -0.25, 0, 0
    plain = active()
    apply(max_faces=8000)
    assert_dome()
    plain.hide_set(False)
    select_only(plain)
    bpy.ops.sg_normals.height_from_normal_map(image=texture.image.name, displace=True)
    assert texture.id_data.nodes["Image Texture.001"].texture_mapping.translation[0] == -0.25


def check_directx_on_the_node_rules_every_tool(folder):
    ridge = 0.1 * np.exp(-Y * Y / 0.05)
    _, texture, node = mapped_plane(encoded(ridge, green=-1))
    if not hasattr(node, "convention"):
        assert bpy.app.version < (5, 1)
        return
    node.convention = "DIRECTX"
    bpy.ops.sg_normals.height_from_normal_map(image=texture.image.name, displace=True)
    assert np.corrcoef(pixels_of(bpy.data.images["map Height"])[..., 0].ravel(), ridge.ravel())[0, 1] > 0.99
    _, _, node = mapped_plane(encoded(dome(X, Y), green=-1))
    node.convention, node.space = "DIRECTX", "OBJECT"
    apply(max_faces=8000)
    assert_dome()


def check_udim_tiles_keep_their_own_displacement(folder):
    for number, sign in ((1011, 1), (1012, -1)):
        write_png(folder / f"map.{number}.png", pixels_of(encoded(sign * dome(X, Y)))[::-1, :, :3], bits=16)
    bpy.ops.image.open(filepath=str(folder / "map.1011.png"), use_udim_detecting=True)
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=2, y_subdivisions=1)
    for vertex in active().data.vertices:
        vertex.co.x *= 2
    for corner in active().data.uv_layers[0].uv:
        corner.vector = 2 * corner.vector.x, corner.vector.y + 1
    mapped_material(active(), next(each for each in bpy.data.images if each.source == "TILED"))
    apply(max_faces=20_000, output="MODIFIER")
    x, y, z = world_points(active().evaluated_get(bpy.context.evaluated_depsgraph_get())).T
    assert np.abs(z - dome(x + 1, y) + dome(x - 1, y)).max() < 0.015


def shown_normals():
    """What Cycles shows from above."""
    scene = bpy.context.scene
    if scene.camera is None:
        scene.camera = bpy.data.objects.new("camera", bpy.data.cameras.new("camera"))
        scene.collection.objects.link(scene.camera)
        scene.camera.location, scene.camera.data.type, scene.camera.data.ortho_scale = (0, 0, 5), "ORTHO", 1.8
        scene.render.resolution_x = scene.render.resolution_y = 230
    return addon("reading.passes").render_passes(scene, bpy.context.view_layer, scene.camera)[0][..., :3]


def check_detail_that_is_too_fine_for_the_faces_still_renders(folder):
    y, x = np.indices((256, 256)) + 0.5
    heights = 15 * np.exp(-((x - 128) ** 2 + (y - 128) ** 2) / 3000) + 1.5 * np.exp(
        -((x % 16 - 8) ** 2 + (y % 16 - 8) ** 2) / 5
    )
    normals = np.dstack([*np.gradient(-heights)[::-1], np.ones_like(x)])
    mapped_plane(generated((normals / np.linalg.norm(normals, axis=2, keepdims=True) / 2 + 0.5)[::-1], is_data=True))
    plain, wanted, errors = active(), shown_normals(), []
    for keep in (False, True):
        said = said_by(max_faces=2100, keep_residual=keep)
        assert "Warning" in said
        assert "too fine" in said
        assert ("new normal map" in said) == keep
        errors.append(np.sqrt(np.mean((shown_normals() - wanted) ** 2)))
        bpy.data.objects.remove(active())
        plain.hide_set(False)
        select_only(plain)
    assert errors[1] < 0.3 * errors[0], errors


def check_tileable_is_automatic_until_it_is_set(folder):
    settings, stated = bpy.context.scene.sg_normals, addon("interface.settings").stated_options
    groups = addon("interface.settings").GROUPS
    # Each column leans a little, so that the heights drift across the image.
    name = encoded(0.03 * np.sin(4 * np.pi * X) * np.sin(3 * np.pi * Y) + 0.05 * X).name
    for options, is_joined in (({}, True), ({"tileable": False}, False), ({}, True), ({"tileable": True}, True)):
        with contextlib.redirect_stdout(io.StringIO()):
            bpy.ops.sg_normals.height_from_normal_map(image=name, level=False, **options)
        heights = pixels_of(image := bpy.data.images["map Height"])[..., 0]
        assert (abs(heights[:, 0].mean() - heights[:, -1].mean()) < 0.1) == is_joined, options
        bpy.data.images.remove(image)
    assert settings.tiling == "AUTO"
    assert settings.auto_faces
    assert not {"tileable", "max_faces"} & set(stated(settings, *groups))
    settings.tileable, settings.max_faces = False, 500_000
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "scene.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(folder / "scene.blend"))
    settings = bpy.context.scene.sg_normals
    assert settings.tiling == "OFF"
    assert not settings.auto_faces
    assert stated(settings, *groups)["tileable"] is False
    settings.tiling = "ON"
    assert settings.tileable
    settings.tiling, settings.auto_faces = "AUTO", True
    assert not {"tileable", "max_faces"} & set(stated(settings, *groups))


def check_a_printable_relief_takes_one_number_or_a_preset(folder):
    settings = bpy.context.scene.sg_normals
    settings.size = 0.1
    assert np.allclose([settings.width, settings.relief_height, settings.base_thickness], [0.1, 0.003, 0.0025])
    bpy.context.scene.unit_settings.scale_length = 0.001
    bpy.ops.sg_normals.printable_relief()
    groups = addon("interface.operators").SG_NORMALS_OT_mesh_from_normal_map.groups
    options = addon("interface.settings").stated_options(settings, *groups)
    bpy.ops.sg_normals.mesh_from_normal_map(image=encoded(dome(X, Y)).name, **options)
    assert np.allclose(np.ptp(world_points(), axis=0), [100, 100, 5], rtol=0.02)


def check_a_height_image_is_saved_as_a_16_bit_png(folder):
    bpy.context.scene.sg_normals.image = encoded(dome(X, Y))
    assert "sg_normals.save_height_png" not in drawn_in_the_sidebar()
    bpy.ops.sg_normals.height_from_normal_map(image="map")
    assert "sg_normals.save_height_png" in drawn_in_the_sidebar()
    bpy.ops.sg_normals.save_height_png(image="map Height", filepath=str(folder / "height"))
    saved = bpy.data.images.load(str(folder / "height.png"))
    saved.colorspace_settings.is_data = True
    assert np.abs(pixels_of(saved)[..., 0] - pixels_of(bpy.data.images["map Height"])[..., 0]).max() < 1e-5
    assert_refused(bpy.ops.sg_normals.save_height_png, "no image named", image="none", filepath=str(folder / "a.png"))
