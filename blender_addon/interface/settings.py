"""The options, declared once for the operators and for the sidebar's copy that is saved with the scene.

Names and enum numbers are stored in .blend files, so they must not change.
"""

import math
from typing import Any

import bpy
from bpy.props import (
    BoolProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)
from mathutils import Vector

# Options that are automatic until they are set, and are then None, each with the option that shows whether it is.
# An operator must not remember their last values.
AUTOMATIC = {
    "tileable": "tiling",
    "max_faces": "auto_faces",
    "smoothness": "auto_smoothness",
    "discontinuities": "jumps",
    "fov": "auto_fov",
    "ground": "grounding",
}
# Options that store nothing, and only show or set others.
DERIVED = (*AUTOMATIC.values(), "size")


def _three_ways(switch: str, name: str, description: str, auto: str, on: str, off: str) -> Any:
    """Shows an automatic `switch` as Auto, On or Off, each with its description."""

    def get(owner: Any) -> int:
        return 2 - getattr(owner, switch) if owner.is_property_set(switch) else 0

    def choose(owner: Any, choice: int) -> None:
        setattr(owner, switch, choice == 1)
        if choice == 0:
            owner.property_unset(switch)

    items = [("AUTO", "Auto", auto, 0), ("ON", "On", on, 1), ("OFF", "Off", off, 2)]
    return EnumProperty(name=name, description=description, items=items, get=get, set=choose, options={"SKIP_SAVE"})


def _automatic(number: str, name: str, description: str) -> Any:
    """A tick box for whether an automatic `number` is left unset."""

    def get(owner: Any) -> bool:
        return not owner.is_property_set(number)

    def choose(owner: Any, is_automatic: bool) -> None:
        setattr(owner, number, getattr(owner, number))
        if is_automatic:
            owner.property_unset(number)

    return BoolProperty(name=name, description=description, default=True, get=get, set=choose, options={"SKIP_SAVE"})


def _relief_switch() -> Any:
    return BoolProperty(name="Relief", description="Compress the large shape and keep the small, to print or carve")


def _set_size(owner: Any, width: float) -> None:
    factor = width / owner.width
    owner.width = width
    owner.relief_height *= factor
    owner.base_thickness *= factor


class SolveOptions:
    auto_smoothness: _automatic("smoothness", "Automatic Smoothness", "None, or 0.1 for Savitzky-Golay")
    smoothness: FloatProperty(
        name="Smoothness",
        description="Remove noise without flattening the shape. Automatic if not set",
        options={"SKIP_SAVE"},
        min=0,
        soft_max=10,
        max=100,
    )


class StrengthOption:
    strength: FloatProperty(
        name="Strength", description="Multiply the relief's height", default=1, min=0.001, soft_max=4
    )


class AxesOption:
    convention: EnumProperty(
        name="Axes",
        description="Which way the red and green channels point",
        items=[
            ("AUTO", "Auto", "Take the reading that makes a consistent surface", 0),
            ("OPENGL", "OpenGL", "Green is up, as Blender bakes it", 1),
            ("DIRECTX", "DirectX", "Green is down, as in Unreal Engine", 2),
            ("RED_LEFT", "Red Left", "Red is left and green is up, as from DSINE, StableNormal and ControlNet", 3),
            ("CAMERA", "Camera", "Green is down and blue is forward, as from Omnidata", 4),
        ],
    )


class InvertOption:
    invert: BoolProperty(name="Invert", description="Turn the surface inside out, as for a mould: bumps become dents")


class MapOptions:
    method: EnumProperty(
        name="Method",
        description="How the surface is fitted to the normals",
        items=[
            ("AUTO", "Auto", "Steps between adjacent pixels: fast, and without ripples", 0),
            ("SAVGOL", "Savitzky-Golay", "The published system of Zhu and Smith: slower, and ripples at creases", 1),
        ],
    )
    channels: EnumProperty(
        name="Channels",
        description="Where x, y and z are stored",
        items=[
            ("AUTO", "Auto", "Take the reading that gives unit normals facing the viewer", 0),
            ("RGB", "RGB", "The usual order", 1),
            ("BGR", "BGR", "Red and blue are swapped", 2),
            ("RG", "RG", "Blue is unused, as in BC5", 3),
            ("AG", "AG", "x is in alpha, as in DXT5nm", 4),
            ("RGZ", "RGZ", "Blue holds z from 0 to 1, not from -1 to 1", 5),
            ("GRB", "GRB", "Red and green are swapped", 6),
        ],
    )
    curve: EnumProperty(
        name="Curve",
        description="A colour curve that the map went through by accident",
        items=[
            ("AUTO", "Auto", "Take the reading that gives unit normals", 0),
            ("NONE", "None", "The values are right as they are", 1),
            ("SRGB", "sRGB", "The flat colour is 188, 188, 255", 2),
            ("INVERSE_SRGB", "Inverse", "The flat colour is 55, 55, 255", 3),
        ],
    )
    level: BoolProperty(name="Level", description="Take the flat colour of an 8-bit map as exactly level", default=True)
    mask: EnumProperty(
        name="Mask",
        description="Which pixels to leave out",
        items=[
            ("ALPHA", "Alpha", "Transparent pixels, unless alpha holds data, and a uniform background", 0),
            ("BACKGROUND", "Background", "Only a uniform background; alpha is ignored", 1),
            ("IMAGE", "Image", "Pixels that are black in another image", 2),
        ],
    )
    mask_image: StringProperty(name="Mask Image", description="An image that is white on the pixels to keep")
    discontinuities: BoolProperty(
        name="Depth Jumps",
        description="Find where one part hides another, and cut the mesh there. Automatic if not set",
        options={"SKIP_SAVE"},
    )
    jumps: _three_ways(
        "discontinuities",
        "Depth Jumps",
        "Keep the step where one part hides another",
        auto="Where the steps are real. The mesh stays one piece",
        on="Also cut the mesh at each step",
        off="Stretch one smooth surface over them",
    )


class TilingOptions:
    tileable: BoolProperty(
        name="Tileable",
        description="Make opposite borders meet without a seam. Automatic if not set",
        options={"SKIP_SAVE"},
    )
    tiling: _three_ways(
        "tileable",
        "Tileable",
        "Make opposite borders meet without a seam",
        auto="If the map's borders match, or the material repeats it",
        on="Opposite borders have the same height",
        off="Keep any overall slope",
    )


class PriorOptions:
    depth_image: StringProperty(
        name="Depth Image", description="The same view's depth, at any size, such as a network's"
    )
    depth_kind: EnumProperty(
        name="Depth Kind",
        description="What the depth image's values mean",
        items=[
            ("INVERSE", "White Is Near", "Inverse depth or disparity, as from MiDaS and Depth Anything", 0),
            ("RELATIVE", "Black Is Near", "Depth up to a scale and a shift, as from Marigold and GeoWizard", 1),
            ("METRIC", "Metric", "Distances in the scene's unit", 2),
        ],
    )


class ReliefOptions:
    relief: _relief_switch()
    relief_detail: FloatProperty(
        name="Detail", description="From rounded forms to crisp detail", default=0.5, min=0, max=1, subtype="FACTOR"
    )


class PlaqueOptions:
    relief_height: FloatProperty(
        name="Height", description="From the relief's ground to its top", default=0.06, min=1e-6, unit="LENGTH"
    )
    ground: BoolProperty(
        name="Ground",
        description="Put a cut-out figure on a rectangular ground. Automatic if not set",
        options={"SKIP_SAVE"},
        default=True,
    )
    grounding: _three_ways(
        "ground",
        "Ground",
        "Put a cut-out figure on a rectangular ground",
        auto="Unless its outline is convex, as a coin's is",
        on="The relief fills the whole picture",
        off="The relief ends at the figure's outline",
    )
    round_ground: BoolProperty(name="Round", description="Make a coin: a disc around the figure, as wide as Width")


class FilterOptions:
    high_pass: FloatProperty(
        name="High-Pass",
        description="Remove bulges wider than about the image's width divided by this. 0 keeps them",
        min=0,
        soft_max=32,
    )


class MeshOptions:
    resolution: IntProperty(
        name="Resolution",
        description="The most vertices along the mesh's longer side",
        default=512,
        min=8,
        soft_max=2048,
    )
    adaptive: BoolProperty(name="Adaptive", description="Put triangles only where the shape needs them, not on a grid")
    tolerance: FloatProperty(
        name="Tolerance",
        description="The worst error of an adaptive mesh, as a share of the image's width",
        default=0.03,
        min=0.0005,
        soft_max=1,
        precision=3,
        step=1,
        subtype="PERCENTAGE",
    )
    color_image: StringProperty(name="Color", description="An image for the new material's base colour")
    solid_base: BoolProperty(name="Solid Base", description="Add walls and a base, for a watertight solid")
    base_thickness: FloatProperty(
        name="Thickness",
        description="The base's thickness under the lowest point",
        default=0.05,
        min=1e-5,
        unit="LENGTH",
    )


class WidthOptions:
    width: FloatProperty(
        name="Width", description="The whole image's width in the scene", default=2, min=1e-5, unit="LENGTH"
    )
    size: FloatProperty(
        name="Width",
        description="The whole image's width in the scene. Height and Thickness keep their proportion to it",
        default=2,
        min=1e-5,
        unit="LENGTH",
        get=lambda owner: owner.width,
        set=_set_size,
        options={"SKIP_SAVE"},
    )


class PlacementOptions:
    camera: StringProperty(
        name="Camera",
        description="The camera that saw this map. Empty gives a flat relief, "
        "or the scene's camera for world-space normals",
    )
    auto_fov: _automatic(
        "fov", "Automatic Field of View", "Build a room or a landscape in perspective, and anything else flat"
    )
    fov: FloatProperty(
        name="Field of View",
        description="The angle across the picture's width. 0 is a parallel view. Automatic if not set",
        options={"SKIP_SAVE"},
        subtype="ANGLE",
        default=math.radians(60),
        min=0,
        max=math.radians(170),
    )
    space: EnumProperty(
        name="Space",
        description="The frame that the normals are in",
        items=[
            ("AUTO", "Auto", "World for a Normal pass that fits the camera, and otherwise Tangent", 0),
            ("TANGENT", "Tangent", "A usual blue normal map, in tangent or camera space", 1),
            ("WORLD", "World", "A saved Normal pass", 2),
        ],
    )


class DepthOptions:
    use_depth: BoolProperty(
        name="Depth Pass",
        description="Take the scale, and each part's distance, from a render's Depth pass",
        default=True,
    )


class HeightOptions:
    displace: BoolProperty(
        name="Displace Material", description="Wire the height image into the active material's displacement"
    )


class ApplyOptions:
    max_faces: IntProperty(
        name="Faces",
        description="Subdivide down to the map's pixels, but to at most this many triangles. Automatic if not set",
        options={"SKIP_SAVE"},
        default=500_000,
        min=100,
        soft_max=5_000_000,
        max=50_000_000,
    )
    auto_faces: _automatic(
        "max_faces", "Automatic Faces", "Take as many triangles as the maps' detail needs, up to 2 million"
    )
    keep_residual: BoolProperty(
        name="Keep Fine Detail",
        description="Give a dense mesh a new normal map, with the detail that is too fine for its faces",
        default=True,
    )
    max_move: FloatProperty(
        name="Largest Move",
        description="The furthest that the surface may move. 0 chooses it from the sizes of the model and its faces",
        min=0,
        precision=4,
        unit="LENGTH",
    )
    output: EnumProperty(
        name="Result",
        description="The form that the detail takes",
        items=[
            ("MESH", "Mesh", "A dense mesh", 0),
            ("MODIFIER", "Displace Modifier", "A displacement map on the model's UVs, in a Displace modifier", 1),
            ("MATERIAL", "Material", "A displacement map on the model's UVs, in its materials", 2),
        ],
    )
    map_space: EnumProperty(
        name="Space",
        description="The frame that the map's normals are in",
        items=[
            ("AUTO", "Auto", "As the Normal Map node says, or as the colours show", 0),
            ("TANGENT", "Tangent", "A usual blue normal map", 1),
            ("OBJECT", "Object", "A map of all colours, in the object's own frame", 2),
        ],
    )


class EmbossOptions:
    tile_size: FloatProperty(
        name="Tile Size",
        description="The width of one tile on the part. 0 takes half of its longest side, or fits a single picture",
        min=0,
        unit="LENGTH",
    )
    height: FloatProperty(
        name="Height",
        description="From the pattern's lowest point to its highest. Negative carves. 0 takes a thirtieth of a tile",
        precision=4,
        unit="LENGTH",
    )
    projection: EnumProperty(
        name="Projection",
        description="How the tiles are laid on the part",
        items=[
            ("BOX", "Box", "Squarely on flat faces, around round walls, and otherwise from three sides", 0),
            ("CYLINDER", "Cylinder", "Around the axis of the embossed faces, without a seam", 1),
            ("UV", "UV", "By the part's UV map", 2),
        ],
    )
    repeat: EnumProperty(
        name="Picture",
        description="How often the picture appears",
        items=[
            ("REPEAT", "Repeat", "Cover the part with tiles", 0),
            ("ONCE", "Once", "In the middle of the largest side that is not kept, as for a logo or a name", 1),
        ],
    )
    offset: FloatVectorProperty(
        name="Offset", description="Move the picture to the right and up", size=2, subtype="TRANSLATION", unit="LENGTH"
    )
    rotation: FloatProperty(name="Rotation", description="Turn the picture counter-clockwise", subtype="ANGLE")
    mirror: BoolProperty(name="Mirror", description="Swap left and right, for a mould or a stamp")
    keep_selected: BoolProperty(
        name="Keep Selected Faces", description="Faces that are selected in Edit Mode stay as they are", default=True
    )
    emboss_faces: IntProperty(
        name="Faces",
        description="The most triangles in each part",
        default=500_000,
        min=100,
        soft_max=5_000_000,
        max=50_000_000,
    )


GROUPS = tuple(each for name, each in list(globals().items()) if name.endswith(("Option", "Options")))


class SceneSettings(*GROUPS, bpy.types.PropertyGroup):  # type: ignore[misc]
    image: PointerProperty(
        type=bpy.types.Image,
        name="Normal Map",
        description="The normal map to convert. Emboss also takes a grey picture",
    )
    use_own_maps: BoolProperty(
        name="Materials' Maps",
        description="Apply the map that each material uses, and not the image above",
        default=True,
    )
    # The sidebar's `relief` is that of Map to Mesh. The other tools must not follow it.
    relief_of_render: _relief_switch()
    relief_of_height: _relief_switch()


def option_names(*groups: type) -> list[str]:
    return [name for group in groups for name in group.__annotations__]


def default_options() -> dict[str, Any]:
    """For the options that an operator lacks, or leaves automatic."""
    properties = SceneSettings.bl_rna.properties
    return {name: None if name in AUTOMATIC else properties[name].default for name in option_names(*GROUPS)}


def is_automatic(owner: Any, name: str) -> bool:
    return name in AUTOMATIC and getattr(owner, AUTOMATIC[name]) in ("AUTO", True)


def stated_options(owner: Any, *groups: type) -> dict[str, Any]:
    """The values to pass on to an operator: none that is derived, or left automatic."""
    names = (name for name in option_names(*groups) if name not in DERIVED)
    stated = {name: getattr(owner, name) for name in names if not is_automatic(owner, name)}
    # A vector is a view of Blender's memory, which cannot be kept or pickled.
    return {name: tuple(value) if isinstance(value, Vector) else value for name, value in stated.items()}
