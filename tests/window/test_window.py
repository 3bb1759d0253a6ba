"""The installed zip in Debian's Blender, used with mouse and keyboard. Run by `make test-window`."""

import shutil
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from desktop import HEIGHT, STATUS_BAR, WIDTH, Box, Desktop, wait_for
from PIL import Image, ImageDraw
from surfaces import write_coin_map
from zips import built_zip

import sg_normals as sg
from sg_normals.scenes import cobblestones, courtyard

SCREEN = Box(0, 0, WIDTH, HEIGHT)
ROW_HEIGHT = 25
VIEW = "bpy.context.area.spaces.active.region_3d"
JOBS = "sys.modules['bl_ext.user_default.sg_normals.solving.jobs']"
MESHES = "sorted(each.name for each in bpy.context.scene.objects if each.type == 'MESH')"
SHOWN = "sorted(each.name for each in bpy.context.scene.objects if each.type == 'MESH' and each.visible_get())"
FACES = "len(bpy.context.active_object.data.polygons)"
TAB = "next(each.active_panel_category for each in bpy.context.area.regions if each.type == 'UI')"


@pytest.fixture(scope="module")
def desktop(request):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True)))
        if given := request.config.getoption("--normal-map"):
            shutil.copy(given, folder / f"picture{Path(given).suffix}")
        else:
            write_coin_map(folder / "picture.png", 512)
        write_coin_map(folder / "large.png", 2048)
        sg.write_normal_map(folder / "texture.png", cobblestones())
        sg.write_normal_map(folder / "courtyard.png", courtyard().normals)
        name = Image.new("L", (600, 200))
        ImageDraw.Draw(name).text((20, 40), "Shed", 255, font_size=100)
        name.save(folder / "name.png")
        desktop = Desktop(folder, stack)
        desktop.start_blender(built_zip("linux-x64", "from-distribution"))
        yield desktop


@pytest.fixture
def blender(desktop, request):
    """A new scene with the sidebar open. Only the tutorial keeps its cube."""
    desktop.ask("bpy.ops.wm.read_homefile()")
    if "tutorial" not in request.node.name:
        desktop.ask("bpy.data.objects.remove(bpy.data.objects['Cube'])\nbpy.ops.ed.undo_push()")
    desktop.point_at(600, 400)
    desktop.press("n")
    desktop.wait_until("any(each.type == 'UI' and each.width > 1 for each in bpy.context.area.regions)")
    desktop.sidebar = desktop.region("UI")
    # The tabs' text runs sideways, so they are tried in turn, from the last.
    for down in range(200, 0, -50):
        if desktop.ask(TAB) != "SG Normals":
            desktop.click_at(desktop.sidebar.right - 10, desktop.sidebar.top + down)
    earlier = len(desktop.console)
    yield desktop
    desktop.screenshot(request.node.name.removeprefix("test_"))
    assert "Traceback" not in desktop.console[earlier:]
    assert "Error" not in desktop.console[earlier:]
    assert not desktop.ask(f"{JOBS}.is_running()")
    assert not list(desktop.folder.glob("sg_normals_*"))


def choose_map(blender, stem):
    (path,) = blender.folder.glob(f"{stem}.*")
    blender.ask(f"bpy.context.scene.sg_normals.image = bpy.data.images.load({str(path)!r})\nbpy.ops.ed.undo_push()")


def open_section(blender, title):
    blender.click("Map to Mesh", blender.sidebar)
    blender.click(title, blender.sidebar)


def finish(blender):
    blender.wait_until(f"not {JOBS}.is_running()")


def opened_redo_panel(blender):
    def is_open():
        return (panel := blender.region("HUD")).bottom - panel.top >= 60

    if not is_open():
        panel = blender.region("HUD")
        blender.click_at((panel.left + panel.right) // 2, (panel.top + panel.bottom) // 2)
        wait_for(is_open, "the redo panel to open")
        time.sleep(0.5)
    return blender.region("HUD")


def set_in_redo_panel(blender, label, value, rows_below=0):
    panel = opened_redo_panel(blender)
    _, y = blender.see(label, panel)
    blender.click_at(panel.right - 90, y + ROW_HEIGHT * rows_below)
    blender.type(value)
    blender.press("Return")


def add_mapped_ball(blender):
    choose_map(blender, "large")
    blender.ask(
        "bpy.ops.mesh.primitive_uv_sphere_add(radius=2)\nbpy.ops.object.shade_smooth()\n"
        "bpy.context.scene.sg_normals.use_own_maps = False\nbpy.ops.ed.undo_push()"
    )
    open_section(blender, "Apply Normal Map")


def test_map_to_mesh_with_redo_and_undo(blender):
    blender.click("Open", blender.sidebar)
    blender.click(next(blender.folder.glob("picture.*")).name, SCREEN)
    blender.click("Open Image", SCREEN)
    blender.wait_until("bpy.context.scene.sg_normals.image is not None")
    blender.click("Make Mesh", blender.sidebar)
    blender.screenshot("map_to_mesh_solving")
    assert blender.wait_until(MESHES) == ["picture"]
    faces = blender.ask(FACES)
    blender.point_at(600, 400)
    blender.press("KP_Decimal")
    time.sleep(1)
    blender.screenshot("map_to_mesh_done")
    set_in_redo_panel(blender, "Resolution", 64)
    blender.wait_until(f"{MESHES} == ['picture'] and {FACES} < {faces / 4}")
    blender.point_at(600, 400)
    blender.press("ctrl+z")
    blender.wait_until(f"not {MESHES}")
    blender.press("ctrl+shift+z")
    blender.wait_until(f"{MESHES} == ['picture']")


def test_progress_is_drawn_and_esc_cancels(blender):
    choose_map(blender, "large")
    blender.ask("bpy.context.scene.sg_normals.discontinuities = True\n0")
    blender.click("Make Mesh", blender.sidebar)
    blender.wait_until(f"any(job.fraction > 0.1 for job in {JOBS}._running)")
    blender.screenshot("progress_bar")
    assert blender.find("Map to Mesh", STATUS_BAR)
    blender.press("Escape")
    assert not blender.ask(f"{JOBS}.is_running()")
    assert not blender.ask(MESHES)
    assert not blender.find("Map to Mesh", STATUS_BAR)


def test_a_second_click_starts_nothing(blender):
    choose_map(blender, "large")
    place = blender.click("Make Mesh", blender.sidebar)
    blender.click_at(*place)
    assert blender.ask(f"len({JOBS}._running)") == 1
    finish(blender)
    assert blender.ask(MESHES) == ["large"]


def test_a_worker_that_cannot_start_is_replaced(blender):
    choose_map(blender, "picture")
    blender.ask("python, sys.executable = sys.executable, '/nowhere/python'\n0")
    try:
        blender.click("Make Mesh", blender.sidebar)
        assert blender.wait_until(MESHES) == ["picture"]
        assert "did not start" in blender.console
    finally:
        blender.ask("sys.executable = python\n0")


def test_tab_during_apply_leaves_nothing_in_edit_mode(blender):
    add_mapped_ball(blender)
    blender.click("Apply to Selected", blender.sidebar)
    blender.point_at(600, 400)
    blender.press("Tab")
    assert blender.ask("bpy.context.mode") == "EDIT_MESH"
    assert blender.ask(f"{JOBS}.is_running()")
    finish(blender)
    assert blender.ask("[each.mode for each in bpy.data.objects if each.type == 'MESH']") == ["OBJECT"] * 2
    assert blender.ask("bpy.context.active_object.name") == "Sphere Detailed"


def test_redo_of_apply_shows_progress_and_heeds_esc(blender):
    add_mapped_ball(blender)
    blender.click("Automatic Faces", blender.sidebar)
    blender.click("Apply to Selected", blender.sidebar)
    blender.wait_until(f"len({MESHES}) == 2")
    blender.see("no open edges", blender.sidebar)
    set_in_redo_panel(blender, "Automatic", 200_000, rows_below=1)
    blender.wait_until(f"{JOBS}.is_running()")
    finish(blender)
    assert blender.ask(MESHES) == ["Sphere", "Sphere Detailed"]
    assert 100_000 < blender.ask(FACES) <= 200_000
    set_in_redo_panel(blender, "Automatic", 3_000_000, rows_below=1)
    blender.wait_until(f"{JOBS}.is_running()")
    blender.see("Apply Normal Map", STATUS_BAR)
    blender.screenshot("redo_of_apply_solving")
    blender.press("Escape")
    assert not blender.ask(f"{JOBS}.is_running()")
    assert blender.ask(MESHES) == ["Sphere"]
    assert blender.ask("bpy.data.objects['Sphere'].visible_get()")


def test_emboss_from_edit_mode_with_redo(blender):
    choose_map(blender, "texture")
    blender.ask(
        "bpy.ops.mesh.primitive_cylinder_add(vertices=96, radius=1.6, depth=4)\nbpy.ops.object.mode_set(mode='EDIT')\n"
        "bpy.ops.mesh.select_mode(type='FACE')\n"
        "bpy.ops.mesh.select_all(action='DESELECT')\nbpy.ops.mesh.select_face_by_sides(number=96)\nbpy.ops.ed.undo_push()"
    )
    open_section(blender, "Emboss")
    blender.click("Emboss Selected", blender.sidebar)
    blender.wait_until(f"{MESHES} == ['Cylinder', 'Cylinder Embossed']")
    blender.see("no open edges", blender.sidebar)
    size = "[round(each, 2) for each in bpy.context.active_object.dimensions]"
    assert np.allclose(blender.ask(size), [3.33, 3.33, 4], atol=0.03)
    blender.ask(f"{VIEW}.view_distance = 9\n0")
    blender.point_at(600, 400)
    blender.screenshot("embossed")
    set_in_redo_panel(blender, "Height", 0.15)
    blender.wait_until(f"{MESHES} == ['Cylinder', 'Cylinder Embossed'] and {size}[0] > 3.4")
    finish(blender)
    assert blender.ask(size)[2] == 4


def test_the_tutorials_relief(blender):
    choose_map(blender, "courtyard")
    blender.click("Preset for Printing", blender.sidebar)
    blender.click("Make Mesh", blender.sidebar)
    blender.wait_until(f"{SHOWN} == ['courtyard']")
    size = "list(bpy.context.active_object.dimensions)"
    assert np.allclose(blender.ask(size)[::2], [0.1, 0.005], rtol=0.05)
    assert blender.ask(f"{VIEW}.view_distance") < 0.5
    blender.ask(f"{VIEW}.view_rotation = (0.96, 0.28, 0.02, 0.06)\n{VIEW}.view_distance = 0.17\n0")
    blender.point_at(600, 400)
    blender.screenshot("printable_relief")
    set_in_redo_panel(blender, "Relief", 1, rows_below=-1)
    blender.wait_until(f"{SHOWN} == ['courtyard'] and {size}[0] > 0.9")
    finish(blender)
    assert np.allclose(blender.ask(size)[::2], [1, 0.05], rtol=0.05)

    corner = "max(each.co.z for each in bpy.context.active_object.data.vertices[:9])"
    before = blender.ask(corner)
    blender.click("Invert", opened_redo_panel(blender))
    blender.wait_until(f"'courtyard' in {SHOWN} and abs({corner} - {before}) > 0.002")
    finish(blender)
    assert blender.ask(MESHES) == ["Cube", "courtyard"]
    path = blender.folder / "relief.stl"
    blender.ask(f"bpy.ops.wm.stl_export(filepath={str(path)!r}, export_selected_objects=True)\n0")
    assert (path.stat().st_size - 84) / 50 == blender.ask(FACES)


def test_a_model_as_a_coin(blender):
    blender.ask("bpy.ops.mesh.primitive_monkey_add()\nbpy.context.scene.render.resolution_percentage = 40\n0")
    open_section(blender, "Mesh from Render")
    for label in ("Preset for Printing", "Round", "Render and Build"):
        blender.click(label, blender.sidebar)
    blender.wait_until(f"{SHOWN} == ['Camera Relief']")
    assert np.allclose(blender.ask("list(bpy.context.active_object.dimensions)"), [0.1, 0.1, 0.005], rtol=0.02)
    assert blender.ask(f"{VIEW}.view_distance") < 0.5


def test_a_name_on_a_plate(blender):
    choose_map(blender, "name")
    blender.ask("bpy.ops.mesh.primitive_cube_add(scale=(3, 1, 0.1))\nbpy.ops.ed.undo_push()")
    open_section(blender, "Emboss")
    blender.click("Repeat", blender.sidebar)
    blender.press("o")
    blender.wait_until("bpy.context.scene.sg_normals.repeat == 'ONCE'")
    blender.click("Emboss Selected", blender.sidebar)
    blender.wait_until(f"{SHOWN} == ['Cube Embossed']")
    top = "max(bpy.context.active_object.data.vertices, key=lambda each: (round(each.co.z, 3), each.co.x)).co.x"
    assert blender.ask(top) < 0
    blender.click("Mirror", opened_redo_panel(blender))
    blender.wait_until(f"{SHOWN} == ['Cube Embossed'] and {top} > 1")
    finish(blender)


def test_render_to_mesh(blender):
    blender.ask("bpy.ops.mesh.primitive_monkey_add(size=3)\nbpy.context.scene.render.resolution_percentage = 25\n0")
    open_section(blender, "Mesh from Render")
    blender.click("Render and Build", blender.sidebar)
    blender.wait_until(f"{MESHES} == ['Camera Surface', 'Suzanne']")
    sizes = blender.ask("[list(bpy.data.objects[name].dimensions) for name in ('Camera Surface', 'Suzanne')]")
    assert np.allclose(*sizes, rtol=0.3)


def test_map_to_height_opens_its_image(blender):
    choose_map(blender, "picture")
    open_section(blender, "Map to Height")
    blender.click("Make Height Image", blender.sidebar)
    blender.wait_until("len(bpy.context.window_manager.windows) == 2")
    shown = "bpy.context.window_manager.windows[1].screen.areas[0].spaces.active.image.name"
    assert blender.ask(shown) == "picture Height"
    time.sleep(1)
    blender.ask(
        "with bpy.context.temp_override(window=bpy.context.window_manager.windows[1]): bpy.ops.wm.window_close()\n0"
    )
    blender.click("Save as 16-bit PNG", blender.sidebar)
    blender.see("Cancel", SCREEN)
    blender.press("Return")
    (saved,) = wait_for(lambda: list(blender.folder.rglob("picture_Height.png")), "the PNG to be saved", 15)
    assert np.ptp(sg.read_depth(saved)[np.isfinite(sg.read_depth(saved))]) > 60_000
