"""Drawing an operator's own options: the common ones, and the rest in a closed section."""

from typing import Any

import bpy

from .settings import is_automatic, option_names

_COMMON = (
    "repeat", "tile_size", "height", "projection", "keep_selected", "output", "auto_faces", "max_faces",
    "keep_residual", "size", "relief", "relief_height", "relief_detail", "round_ground", "grounding", "solid_base",
    "base_thickness", "strength", "invert", "mirror", "offset", "rotation", "adaptive", "resolution", "tolerance",
    "jumps", "tiling", "displace",
)  # fmt: skip
# These are shown through a derived option.
_HIDDEN = ("tileable", "discontinuities", "width", "ground")
_SEARCHED = {"mask_image": "images", "color_image": "images", "depth_image": "images", "camera": "objects"}
# The options that show only once another is set.
_NEEDS = {"base_thickness": "solid_base", "depth_kind": "depth_image"}
_OF_RELIEFS = ("relief_height", "relief_detail", "round_ground", "grounding")
# A render that is rebuilt in place has no use for these.
_OF_RENDERED_RELIEFS = ("size", "invert")


def draw_options(layout: Any, owner: Any, section: str, groups: tuple[type, ...], relief: str = "relief") -> None:
    """`relief` names the `owner`'s switch for a bas-relief."""
    names = option_names(*groups)
    if "relief" in names and not getattr(owner, relief):
        unused = _OF_RELIEFS + (_OF_RENDERED_RELIEFS if section == "mesh_from_render" else ())
        names = [name for name in names if name not in unused]
    _draw(layout, owner, [relief if name == "relief" else name for name in _COMMON if name in names])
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
    if name == "grounding":
        return not owner.round_ground
    if name == "keep_residual":
        return owner.output == "MESH"
    if is_automatic(owner, name):
        return False
    return owner.mask == "IMAGE" if name == "mask_image" else name not in _NEEDS or bool(getattr(owner, _NEEDS[name]))
