"""Drawing an operator's own options: the common ones, and the rest in a closed section."""

from typing import Any

import bpy

from .settings import option_names

_COMMON = (
    "tile_size", "height", "projection", "keep_selected", "output", "auto_faces", "max_faces", "keep_residual", "size",
    "relief", "relief_height", "relief_detail", "solid_base", "base_thickness", "strength", "invert", "adaptive",
    "resolution", "tolerance", "jumps", "tiling", "displace",
)  # fmt: skip
# These are shown through a derived option.
_HIDDEN = ("tileable", "discontinuities", "width")
_SEARCHED = {"mask_image": "images", "color_image": "images", "depth_image": "images", "camera": "objects"}
# The options that show only once another is set.
_NEEDS = {
    "base_thickness": "solid_base",
    "depth_kind": "depth_image",
    "relief_height": "relief",
    "relief_detail": "relief",
}


def draw_options(layout: Any, owner: Any, section: str, groups: tuple[type, ...]) -> None:
    names = option_names(*groups)
    _draw(layout, owner, [name for name in _COMMON if name in names])
    header, body = layout.panel(f"sg_normals_{section}", default_closed=True)
    header.label(text="More")
    if body is not None:
        _draw(body, owner, [name for name in names if name not in _COMMON + _HIDDEN])


def _draw(layout: Any, owner: Any, names: list[str]) -> None:
    layout.use_property_decorate = False
    for name in filter(lambda name: _applies(owner, name), names):
        # Beside a split, a tick box's label would be cut off.
        layout.use_property_split = not isinstance(getattr(owner, name), bool)
        if name in _SEARCHED:
            layout.prop_search(owner, name, bpy.data, _SEARCHED[name])
        else:
            layout.prop(owner, name)


def _applies(owner: Any, name: str) -> bool:
    if name in ("resolution", "tolerance"):
        return owner.adaptive == (name == "tolerance")
    if name == "fov":
        return not owner.auto_fov
    if name in ("max_faces", "keep_residual"):
        return not owner.auto_faces if name == "max_faces" else owner.output == "MESH"
    return owner.mask == "IMAGE" if name == "mask_image" else name not in _NEEDS or bool(getattr(owner, _NEEDS[name]))
