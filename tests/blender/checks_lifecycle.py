import inspect
import os
import runpy
import sys
import threading
import time
from functools import partial
from operator import methodcaller
from pathlib import Path
from types import SimpleNamespace

import bpy
import numpy as np
from checks_released import STORED
from helpers import PACKAGE, addon, assert_bump, bump_colours, generated, inventory, write_png


class RecordingLayout:
    """A headless Blender draws nothing, so this checks each drawing call against the real registered types."""

    def __init__(self):
        self.drawn = []

    def prop(self, owner, name, *_, **__):
        assert owner.bl_rna.properties[name].description, name
        self.drawn.append(name)

    prop_search = template_ID = prop

    def operator(self, name, icon="NONE", **_):
        assert icon in bpy.types.UILayout.bl_rna.functions["operator"].parameters["icon"].enum_items
        self.drawn.append(name)
        return bpy.context.window_manager.operator_properties_last(name)

    def panel(self, name, default_closed):
        return self, self

    def row(self, **_):
        return self

    box = column = row

    def label(self, text, icon="NONE"):
        # The sidebar shows no more than this at its default width.
        assert len(text) <= 32
        assert icon in bpy.types.UILayout.bl_rna.functions["label"].parameters["icon"].enum_items
        self.drawn.append(text)


def check_panels_draw_only_what_exists(folder):
    settings = bpy.context.scene.sg_normals
    settings.mask, settings.solid_base = "IMAGE", True
    for panel in addon("interface.panels").PANELS:
        layout = RecordingLayout()
        assert panel.is_registered
        shown = SimpleNamespace(layout=layout, tools=panel.tools)
        shown.draw_tools = partial(panel.draw_tools, shown)
        panel.draw(shown, bpy.context)
        assert {"mask_image", "base_thickness", "sg_normals.mesh_from_normal_map"} <= set(layout.drawn)
    for operator in addon("interface.operators").CLASSES:
        layout = RecordingLayout()
        properties = bpy.context.window_manager.operator_properties_last(operator.bl_idname)
        addon("interface.layout").draw_options(layout, properties, "redo", operator.groups)
        assert len({"auto_faces", "tile_size", "auto_smoothness"} & set(layout.drawn)) == 1
        assert {"REGISTER", "UNDO"} <= getattr(bpy.ops.sg_normals, operator.plan_name).bl_options
    layout = RecordingLayout()
    addon("interface.panels").draw_import_entry(SimpleNamespace(layout=layout), bpy.context)
    assert layout.drawn == ["sg_normals.mesh_from_normal_map"]


def check_enable_disable_enable(folder):
    bpy.ops.preferences.addon_disable(module=PACKAGE)
    assert not hasattr(bpy.context.scene, "sg_normals")
    assert not dir(bpy.ops.sg_normals)
    bpy.ops.preferences.addon_enable(module=PACKAGE)
    path = list(sys.path)
    bpy.ops.sg_normals.mesh_from_normal_map(image=generated(bump_colours()).name)
    assert_bump()
    assert sys.path == path
    assert threading.active_count() == 1
    assert "numba" not in sys.modules


def check_settings_and_result_survive_saving(folder):
    for name, value in STORED.items():
        setattr(bpy.context.scene.sg_normals, name, value)
    bpy.context.scene.sg_normals.image = bpy.data.images.load(write_png(folder / "map.png", bump_colours()))
    bpy.ops.sg_normals.mesh_from_normal_map(image="map.png")
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "scene.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(folder / "scene.blend"))
    assert {name: getattr(bpy.context.scene.sg_normals, name) for name in STORED} == STORED
    assert bpy.context.scene.sg_normals.image.name == "map.png"
    assert_bump()
    bpy.ops.sg_normals.mesh_from_normal_map(filepath="//map.png")
    assert_bump()


def drive_modal(colours, events):
    """A headless Blender has no event loop, so feed events to the operator's own methods."""
    operator = addon("interface.operators").SG_NORMALS_OT_mesh_from_normal_map
    defaults = {
        each.identifier: each.default for each in bpy.ops.sg_normals.mesh_from_normal_map.get_rna_type().properties[1:]
    }
    shared = {"groups": operator.groups, "plan_name": operator.plan_name, "bl_label": operator.bl_label}
    shared["options"] = SimpleNamespace(is_repeat=False)
    shared |= {"properties": property(lambda self: self), "is_property_set": lambda *_: False}
    driver = type(
        "Driver", (addon("interface.running").SolvingOperator,), defaults | shared | {"report": lambda *_: None}
    )()
    driver.image, driver.discontinuities = generated(colours).name, True
    context, before = bpy.context, inventory()
    driver.cancel(context)  # As when the file browser is dismissed.
    driver.begin_modal(context, driver.make_plan(context))
    process = driver._job.process
    for kind in events:
        assert not bpy.ops.sg_normals.mesh_from_normal_map.poll()
        assert inspect.isfunction(bpy.types.STATUSBAR_HT_header.draw)
        if kind == "TAB":
            bpy.ops.object.mode_set(mode="EDIT")
        if kind == "CRASH":
            while not Path(process.args[-1], "progress").exists():
                time.sleep(0.001)
            process.kill()
        status = driver.modal(context, SimpleNamespace(type=kind, value="PRESS"))
        assert threading.active_count() == 1
        if status != {"PASS_THROUGH"}:
            break
        time.sleep(0.01)
    assert process.poll() is not None
    assert not Path(process.args[-1]).exists()
    assert bpy.ops.sg_normals.mesh_from_normal_map.poll()
    return status, inventory() == before


def check_modal_solve_finishes_or_cancels(folder):
    assert drive_modal(bump_colours(), ["MOUSEMOVE"] + ["TIMER"] * 3000) == ({"FINISHED"}, False)
    assert_bump()
    assert "surface" in addon("solving.memory").everything()
    assert drive_modal(bump_colours(), ["CRASH"] + ["TIMER"] * 3000) == ({"CANCELLED"}, True)
    assert drive_modal(0 * bump_colours(), ["TIMER"] * 3000) == ({"CANCELLED"}, True)
    assert drive_modal(np.tile(bump_colours(), (8, 8, 1)), ["TIMER", "ESC"]) == ({"CANCELLED"}, True)


def check_a_solve_ends_in_object_mode(folder):
    bpy.ops.mesh.primitive_cube_add()
    assert drive_modal(bump_colours(), ["TAB"] + ["TIMER"] * 3000) == ({"FINISHED"}, False)
    assert {each.mode for each in bpy.data.objects} == {"OBJECT"}


def check_a_worker_that_fails_to_load_is_replaced(folder):
    (folder / "scipy.py").write_text("raise ImportError('blocked by a virus scanner')")
    addon("core")
    sys.path.insert(0, str(folder))
    try:
        assert drive_modal(bump_colours(), ["TIMER"] * 3000) == ({"FINISHED"}, False)
    finally:
        sys.path.remove(str(folder))
    assert_bump()


class SleepsOnArrival:
    def __reduce__(self):
        return time.sleep, (600,)


def check_the_worker_ends_with_blender(folder):
    # On Windows the worker looks only when it reports progress.
    job = addon("solving.jobs").Job(methodcaller("__call__", 0) if os.name == "nt" else SleepsOnArrival())
    # What the system does to Blender's end of the pipe when Blender dies.
    job.process.stdin.close()
    assert job.process.wait(60) != 0
    job.process.stdin = None
    job.stop()
    assert not Path(job.process.args[-1]).exists()


def check_a_script_starts_no_thread(folder):
    started = []
    threading.setprofile(lambda *_: started.append(True))
    try:
        bpy.ops.sg_normals.mesh_from_normal_map(image=generated(np.tile(bump_colours(), (8, 8, 1))).name)
    finally:
        threading.setprofile(None)
    assert not started
    assert len(bpy.context.active_object.data.vertices) > 1000


def check_another_extensions_scipy_is_named(folder):
    (folder / "scipy-1.16.0.dist-info").mkdir()
    (folder / "scipy-1.16.0.dist-info" / "METADATA").write_text("Name: scipy\nVersion: 1.16.0\n")
    assert "This zip" in addon("interface.wheels").explain(ImportError())
    sys.path.insert(0, str(folder))
    try:
        assert "Another extension brought SciPy 1.16.0" in addon("interface.wheels").explain(ImportError())
    finally:
        sys.path.remove(str(folder))


def check_mesh_options_do_not_solve_again(folder):
    name, kept = generated(bump_colours()).name, addon("solving.memory")._kept
    bpy.ops.sg_normals.mesh_from_normal_map(image=name)
    solved = kept["surface"]
    bpy.ops.sg_normals.mesh_from_normal_map(image=name, adaptive=True, solid_base=True, width=3, strength=2)
    assert kept["surface"] is solved
    bpy.data.images[name].pixels[0] = 0.4
    bpy.ops.sg_normals.mesh_from_normal_map(image=name)
    assert kept["surface"] is not solved


def check_example_script(folder):
    arguments, here = sys.argv, os.getcwd()
    os.chdir(folder)
    sys.argv = ["blender", "--", write_png(folder / "map.png", bump_colours()), "relief.png"]
    try:
        runpy.run_path(str(Path(__file__).parents[2] / "examples" / "blender_relief.py"), run_name="__main__")
    finally:
        sys.argv = arguments
        os.chdir(here)
    assert np.std(np.reshape(bpy.data.images.load(str(folder / "relief.png")).pixels[:], (-1, 4))[:, 0]) > 0.03
    assert (folder / "relief.blend").exists()
