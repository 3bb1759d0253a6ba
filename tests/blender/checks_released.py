import json
from pathlib import Path

import bpy
from helpers import assert_bump

RELEASED = Path(__file__).parents[1] / "released"
STORED = {
    "smoothness": 2.0, "strength": 0.5, "convention": "DIRECTX", "mask": "IMAGE", "mask_image": "m",
    "discontinuities": True, "tileable": True, "high_pass": 4.0, "resolution": 99, "solid_base": True,
    "base_thickness": 0.25, "width": 3.0, "camera": "c", "space": "WORLD", "use_depth": False, "displace": True,
}  # fmt: skip
STORED_BY_VERSION = {
    "0.1.0": STORED,
    "0.2.0": STORED | {
        "convention": "RED_LEFT", "channels": "BGR", "curve": "INVERSE_SRGB", "level": False, "adaptive": True,
        "tolerance": 0.5, "color_image": "k", "max_faces": 1234, "map_space": "OBJECT", "use_own_maps": False,
    },
}  # fmt: skip
STORED_BY_VERSION["0.3.0"] = STORED_BY_VERSION["0.2.0"] | {
    "depth_image": "d", "depth_kind": "RELATIVE", "relief": True, "relief_height": 0.125, "relief_detail": 0.75,
    "max_move": 0.5, "output": "MODIFIER",
}  # fmt: skip


def properties(operator):
    return {
        each.identifier: [each.default, [item.identifier for item in getattr(each, "enum_items", ())]]
        for each in getattr(bpy.ops.sg_normals, operator).get_rna_type().properties[1:]
    }


def check_released_operators_keep_their_properties(folder):
    for version in STORED_BY_VERSION:
        for operator, before in json.loads((RELEASED / version / "operators.json").read_text()).items():
            now = properties(operator)
            for name, (default, choices) in before.items():
                assert now[name][0] == default and set(choices) <= set(now[name][1]), (operator, name)


def check_released_blend_files_open_whole(folder):
    for version, stored in STORED_BY_VERSION.items():
        bpy.ops.wm.open_mainfile(filepath=str(RELEASED / version / "settings.blend"))
        settings = bpy.context.scene.sg_normals
        assert {name: getattr(settings, name) for name in stored} == stored
        assert bpy.data.images["map Height"]["height_range"] > 0.07
        bpy.ops.sg_normals.mesh_from_normal_map(image=settings.image.name)
        assert_bump()
