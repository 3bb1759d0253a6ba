"""An operator's options as typed groups, which travel to the worker. Each field is named as its Blender property."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar

from ..core import adapters

Group = TypeVar("Group")


@dataclass(frozen=True)
class Call:
    """Where the map comes from, and how the operator was started."""

    image: str
    filepath: str
    by_hand: bool
    is_redo: bool


@dataclass(frozen=True)
class Reading:
    convention: Any
    channels: Any
    curve: Any
    level: bool
    mask: str
    mask_image: str
    invert: bool
    depth_image: str
    depth_kind: Any


@dataclass(frozen=True)
class Solving:
    """None is automatic."""

    method: Any
    smoothness: float | None
    discontinuities: bool | None
    tileable: bool | None


@dataclass(frozen=True)
class Shaping:
    """What is done to a solved surface."""

    width: float
    strength: float
    high_pass: float
    relief: bool
    relief_height: float
    relief_detail: float
    ground: bool | None
    round_ground: bool


@dataclass(frozen=True)
class Meshing:
    resolution: int
    adaptive: bool
    tolerance: float
    solid_base: bool
    base_thickness: float
    color_image: str

    def choice(self, strength: float = 1.0) -> adapters.MeshChoice:
        tolerance = self.tolerance / 100 if self.adaptive else None
        base = self.base_thickness if self.solid_base else None
        return adapters.MeshChoice(self.resolution, tolerance, base, strength)


@dataclass(frozen=True)
class SurfaceOptions:
    """Of the tools that make a mesh or a height image from a picture."""

    reading: Reading
    solving: Solving
    shaping: Shaping
    meshing: Meshing
    camera: str
    fov: float | None
    space: str
    use_depth: bool
    displace: bool


@dataclass(frozen=True)
class ApplyOptions:
    image: str
    convention: Any
    map_space: Any
    strength: float
    max_faces: int | None
    max_move: float
    keep_residual: bool
    output: str


@dataclass(frozen=True)
class EmbossOptions:
    convention: Any
    invert: bool
    tile_size: float
    height: float
    projection: Any
    repeat: str
    offset: tuple[float, float]
    rotation: float
    mirror: bool
    keep_selected: bool
    emboss_faces: int


def grouped(kind: type[Group], values: Mapping[str, Any]) -> Group:
    """A group, with its inner groups, from the values of all properties."""
    own: Any = fields(kind)  # type: ignore[arg-type]
    return kind(**{f.name: grouped(f.type, values) if is_dataclass(f.type) else values[f.name] for f in own})  # type: ignore[arg-type]
