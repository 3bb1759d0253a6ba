"""What makers print: coins, reliefs of a model, and embossed parts that must still fit."""

import contextlib
import io
import re

import bpy
import numpy as np
from checks_apply import active, select_only
from checks_models import X, Y, dome, encoded, mapped_plane
from checks_parts import WAVES, drawn_in_the_sidebar, pixels_of
from helpers import addon, bump_colours, generated, still_life, world_points

ops = bpy.ops.sg_normals
PRINT = {"relief": True, "width": 0.04, "relief_height": 0.002, "solid_base": True, "base_thickness": 0.001}


def said(operator, **options):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        operator(**options)
    return output.getvalue()


def is_closed():
    return np.bincount([loop.edge_index for loop in active().data.loops]).min() == 2


def grey(heights):
    return generated(np.dstack([heights] * 3), "grey", is_data=True).name


def mark():
    """Up and to the right of the middle, by a quarter and an eighth of the width."""
    v, u = np.indices((64, 64)) + 0.5
    return grey(np.exp(-((u - 48) ** 2 + (v - 24) ** 2) / 20))


def cut_out(inside):
    v, u = np.indices((128, 128)) - 63.5
    normals = np.dstack([u / 150, -v / 150, np.ones_like(u)])
    colours = normals / np.linalg.norm(normals, axis=2, keepdims=True) / 2 + 0.5
    return generated(np.dstack([colours, inside(u, v).clip(0, 1)]), is_data=True).name


def check_a_round_cut_out_is_a_round_coin_and_a_figure_gets_a_ground(folder):
    coin = cut_out(lambda u, v: 60.5 - np.hypot(u, v))
    ops.mesh_from_normal_map(image=coin, **PRINT)
    x, y, z = world_points().T
    assert np.abs(np.hypot(x, y)[z == 0] / 0.04 * 128 - 60).max() < 0.15
    assert is_closed()
    ring = cut_out(lambda u, v: 15 - np.abs(np.hypot(u, v) - 40))
    for options in ({"image": coin, "ground": True}, {"image": ring}):
        ops.mesh_from_normal_map(**options, **PRINT)
        assert np.hypot(*world_points()[:, :2].T).max() > 0.027


def check_a_render_and_its_saved_passes_give_one_relief(folder):
    still_life()
    scene = bpy.context.scene
    ops.mesh_from_render(round_ground=True, **PRINT)
    rendered = world_points()
    assert np.allclose(np.ptp(rendered, axis=0), [0.04, 0.04, 0.003], rtol=0.01)
    assert np.hypot(*rendered[:, :2].T).max() < 0.0201
    assert is_closed()
    # The first coin, made large here, must not show in the second.
    active().scale = 100, 100, 100
    ops.mesh_from_render(round_ground=True, **PRINT)
    assert np.array_equal(world_points(), rendered)

    for each in [each for each in scene.objects if "Relief" in each.name]:
        bpy.data.objects.remove(each)
    addon("reading.passes")._set_up_render(scene, bpy.context.view_layer.name)
    scene.render.filepath = path = str(folder / "passes.exr")
    bpy.ops.render.render(write_still=True)
    ops.mesh_from_normal_map(filepath=path, round_ground=True, **PRINT)
    assert np.allclose(world_points(), rendered, atol=1e-6)
    ops.height_from_normal_map(filepath=path, relief=True)
    assert abs(bpy.data.images["passes Height"]["height_range"] - 0.03) < 1e-4


def check_the_depth_pass_puts_the_nearer_part_higher(folder):
    for x, z in ((-1.2, 0), (1.2, 3)):
        bpy.ops.mesh.primitive_uv_sphere_add(location=(x, 0, z))
    bpy.ops.object.camera_add(location=(0, 0, 10))
    scene = bpy.context.scene
    scene.camera, active().data.type, scene.render.resolution_percentage = active(), "ORTHO", 15
    ratios = []
    for use_depth in (True, False):
        ops.mesh_from_render(relief=True, use_depth=use_depth)
        x, _, z = world_points().T
        ratios.append(z[x < 0].max() / z[x > 0].max())
    assert ratios[0] < 0.8
    assert abs(ratios[1] - 1) < 0.05


def check_each_tool_has_its_own_relief_switch(folder):
    settings = bpy.context.scene.sg_normals
    ops.printable_relief()
    assert (settings.relief, settings.relief_of_render, settings.relief_of_height) == (True, False, False)
    ops.printable_relief(switch="relief_of_render")
    assert settings.relief_of_render
    assert "relief_of_height" in drawn_in_the_sidebar()


def check_the_first_mesh_is_not_lost_in_the_default_cube(folder):
    bpy.ops.mesh.primitive_cube_add()
    cube, name = active(), generated(bump_colours()).name
    bpy.context.scene.cursor.location = 0, 0, 0.5
    ops.mesh_from_normal_map(image=name)
    assert cube.visible_get()
    bpy.context.scene.cursor.location = 0, 0, 0
    assert "inside: 'Cube'" in said(ops.mesh_from_normal_map, image=name)
    assert [each.name for each in bpy.context.scene.objects if not each.visible_get()] == ["Cube"]


def check_displace_material_subdivides_a_plain_plane_once(folder):
    _, texture, _ = mapped_plane(encoded(dome(X, Y)))
    for _ in range(2):
        ops.height_from_normal_map(image=texture.image.name, displace=True)
    assert len(active().modifiers) == 1
    shown = active().evaluated_get(bpy.context.evaluated_depsgraph_get())
    assert len(shown.data.polygons) > pixels_of(texture.image)[..., 0].size / 3


def check_a_picture_reads_the_same_on_a_mirrored_part(folder):
    name = mark()
    for scale in ((1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)):
        bpy.ops.mesh.primitive_cube_add(size=1)
        active().scale = scale
        bpy.context.view_layer.update()
        ops.emboss(image=name, repeat="ONCE", height=0.05, emboss_faces=10_000)
        points = world_points()
        assert np.allclose(points[points[:, 2].argmax()], (0.2, 0.1, 0.55), atol=0.015), scale
        assert active().data.polygons[0].normal.dot(active().data.polygons[0].center) > 0
        bpy.data.objects.remove(active())


def check_a_picture_is_moved_turned_mirrored_and_inverted(folder):
    bpy.ops.mesh.primitive_plane_add(size=2)
    placement = {"offset": (0.3, 0), "rotation": np.pi / 2, "mirror": True, "invert": True}
    ops.emboss(image=mark(), repeat="ONCE", tile_size=0.8, height=0.05, emboss_faces=10_000, **placement)
    points = world_points()
    assert np.allclose(points[points[:, 2].argmin()], (0.2, -0.2, -0.05), atol=0.015)


def check_millimetres_are_an_stls_own(folder):
    name = encoded(WAVES).name
    for size, options, expected in (
        (30, {"height": 0.0005}, 0.5),
        (30, {"height": 0.002, "tile_size": 0.01}, 2),
        (30, {"height": 0.5}, 0.5),
        (0.03, {"height": 0.0005}, 0.0005),
    ):
        bpy.ops.mesh.primitive_plane_add(size=size)
        ops.emboss(image=name, emboss_faces=20_000, **options)
        assert abs(np.ptp(world_points()[:, 2]) / expected - 1) < 0.02, options
        bpy.data.objects.remove(active())


def check_neighbours_keep_their_fit(folder):
    name = encoded(WAVES).name
    for gap, both in ((0.2, True), (0.2, False), (0, False)):
        for x in (-15 - gap, 15):
            bpy.ops.mesh.primitive_cube_add(size=30, location=(x, 0, 0))
        if both:
            bpy.ops.object.select_all(action="SELECT")
        ops.emboss(image=name, tile_size=15, height=0.6, emboss_faces=20_000)
        x = world_points()[:, 0]
        assert np.allclose([x.min(), x.max()], [0, 30.6], atol=0.01), (gap, both)
        for each in list(bpy.data.objects):
            bpy.data.objects.remove(each)


def check_a_kept_base_stays_flat_under_a_bevel(folder):
    name = encoded(WAVES).name
    for segments in (1, 4):
        bpy.ops.mesh.primitive_cube_add(size=30, location=(50 * segments, 0, 15))
        part = active()
        bevel = part.modifiers.new("bevel", "BEVEL")
        bevel.width, bevel.segments = 2, segments
        for face in part.data.polygons:
            face.select = face.normal.z < -0.9
        before = part.data.attributes.keys()
        select_only(part)
        ops.emboss(image=name, tile_size=15, height=1, emboss_faces=20_000)
        z = world_points()[:, 2]
        assert np.allclose([z.min(), z.max()], [0, 31], atol=0.02)
        assert z.min() > -1e-4
        assert part.data.attributes.keys() == before


def check_messages_name_only_the_tools_own_options(folder):
    colours = np.round(bump_colours() * 255 + 0.01) / 255
    for pixels in (colours, colours[..., ::-1], colours ** (1 / 2.2)):
        bpy.ops.mesh.primitive_plane_add()
        text = said(ops.emboss, image=generated(pixels).name, emboss_faces=5000)
        assert set(re.findall(r"Use (\w+) to", text)) <= {"Axes"}, text
        assert "an option" not in text, text
