"""Reading a normal map and the depth that goes with it, for `integrate` and `relief`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from ..encoding.api import DecodedNormalMap
from ..encoding.renders import decode_all_around
from ..errors import InputError
from ..files.images.api import decoded_image, read_depth, read_normal_image, read_relative_depth
from ..geometry.ray_camera import RayCamera
from ..integration.priors.input import checked_kind
from ..support.choices import PriorKind
from ..support.notices import collected, repeat, warn
from ..support.validation import Array
from .options import Layer, MaxDepth, keywords, option, refuse_unused, warn_unused
from .view import Mask, View, load_mask

# Tells a prior's kind, from the prior and the normals.
KindFinder = Callable[[Array, Array], PriorKind]


@dataclass(frozen=True)
class Decoding:
    convention: Annotated[
        str, option("Input", "auto, opengl (green up), directx (green down), red-left or camera.", metavar="AXES")
    ] = "auto"
    channels: Annotated[
        str, option("Input", "auto, rgb, bgr, grb, rgz for blue from 0 to 1, rg, or ag for x in alpha.")
    ] = "auto"
    curve: Annotated[str, option("Input", "What the map went through: auto, none, srgb or inverse-srgb.")] = "auto"
    alpha: Annotated[bool | None, option("Input", "Whether alpha is transparency.", "--alpha/--no-alpha")] = None
    level: Annotated[bool, option("Input", "Take a texture's flat colour as level.", "--level/--no-level")] = True


@dataclass(frozen=True)
class PriorInput:
    prior: Annotated[
        Path | None, option("Input", "A dense or sparse depth image of the same view; or a folder of them.")
    ] = None
    prior_kind: Annotated[
        str | None,
        option(
            "Input",
            "metric; or from a network, relative (black is near) or inverse (white is near). If it is not given, "
            "the normals may show that the prior is not metric.",
            metavar="KIND",
        ),
    ] = None
    prior_scale: Annotated[float, option("Input", "The prior's stored units per metre.")] = 1.0
    max_depth: MaxDepth = None

    @property
    def kind(self) -> PriorKind:
        return checked_kind(self.prior_kind, self.prior)

    def load(self, kind: str) -> Array | None:
        if self.prior is None:
            warn_unused("a map without --prior", self, "max_depth")
            if self.prior_scale != 1:
                warn("--prior-scale has no effect without --prior; --output-scale is for the output")
            return None
        if kind in ("auto", "metric"):
            return read_depth(self.prior, scale=self.prior_scale, max_depth=self.max_depth)
        warn_unused("a prior that is not metric", self, "prior_scale", "max_depth")
        return read_relative_depth(self.prior)


@dataclass(frozen=True)
class LoadedMap:
    decoded: DecodedNormalMap
    mask: Mask
    prior: Array | None
    prior_kind: PriorKind

    @property
    def coverage(self) -> Array | None:
        return self.decoded.coverage if self.mask.coverage is None else self.mask.coverage


@dataclass(frozen=True)
class MapInput:
    decoding: Decoding
    known: PriorInput
    layer: Layer = None

    def load(
        self,
        source: Path,
        mask_path: Path | None,
        kind_of: KindFinder,
        *,
        invert: bool = False,
        view: View | None = None,
    ) -> LoadedMap:
        image = read_normal_image(source, self.layer)
        with collected():
            is_wide = view is not None and isinstance(view.load_camera(image.pixels.shape), RayCamera)
        kind = self.known.kind
        # What reading it as metric depth has to say holds only if it is that.
        with collected() as notices:
            prior = self.known.load(kind)
        mask = load_mask(mask_path, image.pixels.shape)
        options = {"mask": mask.inside, "depth": prior, "depth_kind": kind, "invert": invert}
        if is_wide:
            refuse_unused("a wide camera's map", self.decoding, "channels", "curve")
            if invert:
                raise InputError("--invert is for flat maps, not for a wide camera's")
            decoded = decode_all_around(image.pixels, self.decoding.convention, mask.inside)
        else:
            decoded = decoded_image(source, image, **options, **keywords(self.decoding))
        if prior is not None and kind == "auto" and (kind := kind_of(prior, decoded.normals)) != "metric":
            prior = self.known.load(kind)
        else:
            repeat(notices)
        return LoadedMap(decoded, mask, prior, kind)
