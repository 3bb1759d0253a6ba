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
STORED_BY_VERSION["0.4.0"] = STORED_BY_VERSION["0.3.0"] | {
    "invert": True, "method": "SAVGOL", "keep_residual": False, "tile_size": 0.25, "height": -0.125,
    "projection": "CYLINDER", "keep_selected": False, "emboss_faces": 4321,
}  # fmt: skip


def check_released_blend_files_open_whole(folder):
    for version, stored in STORED_BY_VERSION.items():
        bpy.ops.wm.open_mainfile(filepath=str(RELEASED / version / "settings.blend"))
        settings = bpy.context.scene.sg_normals
        assert {name: getattr(settings, name) for name in stored} == stored
        assert bpy.data.images["map Height"]["height_range"] > 0.07
        bpy.ops.sg_normals.mesh_from_normal_map(image=settings.image.name)
        assert_bump()
