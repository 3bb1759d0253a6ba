"""Reading a normal map and the depth that goes with it, for `integrate` and `relief`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from ..encoding.normal_maps import DecodedNormalMap
from ..files.maps import decoded_image, read_depth, read_normal_image, read_relative_depth
from ..integration.prior_input import as_depth, checked_kind
from ..support.notices import warn
from ..support.validation import Array
from .options import Layer, MaxDepth, keywords, option, warn_unused
from .view import Mask, load_mask


@dataclass(frozen=True)
class Decoding:
    convention: Annotated[
        str, option("Input", "auto, opengl (green up), directx (green down), red-left or camera.", metavar="AXES")
    ] = "auto"
    channels: Annotated[str, option("Input", "auto, rgb, bgr, rg, or ag for x in alpha.")] = "auto"
    curve: Annotated[str, option("Input", "What the map went through: auto, none, srgb or inverse-srgb.")] = "auto"
    alpha: Annotated[bool | None, option("Input", "Whether alpha is transparency.", "--alpha/--no-alpha")] = None
    level: Annotated[bool, option("Input", "Take a texture's flat colour as level.", "--level/--no-level")] = True


@dataclass(frozen=True)
class PriorInput:
    prior: Annotated[
        Path | None, option("Input", "A dense or sparse depth image of the same view; or a folder of them.")
    ] = None
    prior_kind: Annotated[
        str,
        option(
            "Input", "metric; or from a network, relative (black is near) or inverse (white is near).", metavar="KIND"
        ),
    ] = "metric"
    prior_scale: Annotated[
        float, option("Input", "The prior's stored units per metre.", "--prior-scale", "--depth-scale")
    ] = 1.0
    max_depth: MaxDepth = None

    @property
    def is_metric(self) -> bool:
        return self.prior is not None and self.prior_kind.lower() == "metric"

    def load(self) -> Array | None:
        checked_kind(self.prior_kind, self.prior)
        if self.prior is None:
            warn_unused("a map without --prior", self, "max_depth")
            if self.prior_scale != 1:
                warn("--prior-scale or --depth-scale has no effect without --prior; --output-scale is for the output")
            return None
        if self.is_metric:
            return read_depth(self.prior, scale=self.prior_scale, max_depth=self.max_depth)
        warn_unused("a prior that is not metric", self, "prior_scale", "max_depth")
        return read_relative_depth(self.prior)


@dataclass(frozen=True)
class LoadedMap:
    decoded: DecodedNormalMap
    mask: Mask
    prior: Array | None

    @property
    def coverage(self) -> Array | None:
        return self.decoded.coverage if self.mask.coverage is None else self.mask.coverage


@dataclass(frozen=True)
class MapInput:
    decoding: Decoding
    known: PriorInput
    layer: Layer = None

    def load(self, source: Path, mask_path: Path | None) -> LoadedMap:
        image, prior = read_normal_image(source, self.layer), self.known.load()
        mask = load_mask(mask_path, image.pixels.shape)
        depth = as_depth(prior, self.known.prior_kind)
        return LoadedMap(
            decoded_image(source, image, mask=mask.inside, depth=depth, **keywords(self.decoding)), mask, prior
        )
