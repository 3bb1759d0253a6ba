"""Normal-map pixels to normals and back. No file is touched here, so the add-on can call it."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.choices import Channels, ConventionOrAuto, Curve, PriorKind
from ..support.limits import check_image_size
from ..support.notices import named
from ..support.pixels import unit_range
from ..support.validation import Array, boolean_mask, numeric, one_of, scalar_image
from .backdrop import figure_on_backdrop
from .convention import SIGNS, TITLES, DepthEvidence, Verdict, checked_convention, detect_convention
from .integrability import has_swapped_axes
from .level import colour_offset, remove_offset, tiles
from .plan import Plan
from .readings import CHANNELS, CURVES, lengths

# The remarks whose options are switches, and the value that overrides each.
_SWITCHES = {"alpha": True, "no-alpha": False, "no-level": False, "invert": True}


@dataclass(frozen=True, eq=False)
class DecodedNormalMap:
    """Normals in the library's frame, the convention used, and whether it was given, detected or assumed.

    `remarks` are the other things that were inferred, each with the option that overrides it. `coverage` is an
    antialiased alpha that cut the map out, or None. `tiles` is whether its opposite borders continue each other.
    A texture `may_be_mould` if nothing in it shows whether its shapes stand out or are sunk.
    """

    normals: Array
    convention: str
    basis: str
    remarks: tuple[tuple[str, str], ...] = ()
    doubt: str = ""
    coverage: Array | None = None
    tiles: bool = False
    may_be_mould: bool = False

    def describe(self) -> str:
        """One line that tells what was inferred, and names the options that override it."""

        def name_of(option: str) -> str:
            return named(option.removeprefix("no-"), _SWITCHES.get(option))

        reasons = {"given": "as asked", "detected": "detected", "assumed": "assumed, because the map cannot tell"}
        sentences = [f"The map's convention is {TITLES[self.convention]}, {reasons[self.basis]}."]
        if self.doubt:
            sentences.append(f"However, {self.doubt}; check {name_of('convention')}.")
        elif self.basis != "given":
            sentences.append(f"Use {name_of('convention')} to override this.")
        for name in dict.fromkeys(name_of(option) for _, option in self.remarks):
            sentences += [f"{text[0].upper()}{text[1:]}." for text, option in self.remarks if name_of(option) == name]
            sentences.append(f"Use {name} to override this.")
        if self.may_be_mould:
            sentences.append(
                f"The map cannot show whether it is inside out; {name_of('invert')} swaps bumps and dents."
            )
        return " ".join(sentences)


def decode_normal_map(
    pixels: ArrayLike,
    *,
    convention: ConventionOrAuto = "auto",
    mask: ArrayLike | None = None,
    channels: Channels = "auto",
    curve: Curve = "auto",
    alpha: bool | None = None,
    level: bool = True,
    name: str = "",
    depth: ArrayLike | None = None,
    depth_kind: PriorKind = "relative",
    invert: bool = False,
) -> DecodedNormalMap:
    """Turn a normal map's pixels, top row first, into unit normals. What is not given is inferred from the pixels.

    Parameters
    ----------
    pixels : (H, W, 2), (H, W, 3) or (H, W, 4) array
        Integers, or floats in 0..1 or -1..1. A uniform colour that is no unit vector is background, and becomes NaN.
    convention : "auto", "opengl", "directx", "red-left" or "camera"
    mask : (H, W) array, optional
        The pixels to use. Nothing outside it matters.
    channels : "auto", "rgb", "bgr", "grb", "rgz", "rg" or "ag"
        Where x, y and z are. With two channels, z is rebuilt. In "rgz", blue holds z from 0 to 1.
    curve : "auto", "none", "srgb" or "inverse-srgb"
        A colour curve that the map went through by accident.
    alpha : bool, optional
        Whether alpha is transparency, as opposed to height or gloss.
    level : bool
        In an 8-bit map, take the flat colour as exactly level, and a texture's slight mean slope as an offset.
    name : str
        The file's name, in which words such as "dx" and "OpenGL" are evidence of the convention.
    depth : (h, w) array, optional
        The same view's depth at any size, scale and shift, as further evidence.
    depth_kind : "auto", "metric", "relative" or "inverse"
        High values are near in inverse depth. With "auto" they may be either.
    invert : bool
        Turn the surface inside out, so that bumps become dents.

    Returns
    -------
    decoded : DecodedNormalMap
        `normals` are (H, W, 3) float32 in the camera's frame, and NaN on the background. `convention` is the one that
        was used, and `basis` says whether it was given, detected or assumed. `describe()` tells what was inferred.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> pixels = np.tile([0.5, 0.8, 0.9], (4, 4, 1))
    >>> normal = sg.decode_normal_map(pixels, convention="opengl").normals[0, 0]
    >>> bool(np.allclose(normal, [0, -0.6, -0.8]))  # green is up, and our y is down
    True
    """
    convention = checked_convention(convention, allow_auto=True)
    image = _checked_image(pixels)
    channels, curve = one_of(channels, "channels", ["auto", *CHANNELS]), one_of(curve, "curve", ["auto", *CURVES])
    domain = None if mask is None else boolean_mask(mask, image.shape[:2])
    depth_kind = one_of(depth_kind, "depth_kind", list(get_args(PriorKind)))
    may_be_plain = channels in ("auto", "rgb") and curve in ("auto", "none") and convention != "camera"
    figure = figure_on_backdrop(image) if domain is None and may_be_plain else None
    domain = domain if figure is None else figure
    plan = Plan(image, domain, convention, channels, curve, alpha, level)
    if figure is not None:
        plan.remarks.append(("the backdrop holds no normals, and is left out", "mask"))
    normals = plan.decode(image, domain)
    if channels == "auto" and plan.reading.channels == "rgb" and has_swapped_axes(normals):
        # Read as OpenGL, green is -y.
        normals[..., :2] = -normals[..., 1::-1]
        plan.remarks.append(("red and green are swapped", "channels"))
    is_tile = tiles(normals)
    if plan.may_have_offset and (offset := colour_offset(normals, is_tile=is_tile, is_short=plan.is_short)) is not None:
        remove_offset(normals, offset)
        plan.remarks.append(("a slight overall tilt was taken as a colour offset, and removed", "no-level"))
    if convention != "auto":
        verdict = Verdict(convention, "given")
    elif plan.reading.z_forward:
        verdict = Verdict("camera", "detected")
    else:
        alpha_heights = image[..., 3].astype(np.float32) if plan.has_data_in_alpha else None
        prior = None if depth is None else DepthEvidence(scalar_image(depth, "depth").astype(np.float32), depth_kind)
        verdict = detect_convention(normals, name, alpha_heights, prior)
    # So far they were read as OpenGL, with z toward the viewer.
    for axis in (0, 1):
        if SIGNS[verdict.convention][axis] != SIGNS["opengl"][axis] * (-1 if invert else 1):
            normals[..., axis] *= -1
    return DecodedNormalMap(
        normals,
        verdict.convention,
        verdict.basis,
        remarks=tuple(plan.remarks),
        doubt=verdict.doubt,
        coverage=unit_range(image[..., 3]) if plan.cut_out else None,
        tiles=is_tile,
        may_be_mould=verdict.may_be_mould and not invert,
    )


def encode_normal_map(normals: Array, convention: str) -> Array:
    """Channels in 0..1, black where a normal is missing."""
    vectors = normals.astype(np.float32) * np.array(SIGNS[checked_convention(convention, allow_auto=False)], np.float32)
    with np.errstate(invalid="ignore", divide="ignore"):
        encoded = vectors / (2 * lengths(vectors)[..., None]) + 0.5
    encoded[~np.isfinite(encoded).all(axis=2)] = 0
    return encoded


def unit_length_error(vectors: Array) -> float:
    """How far from normals some vectors are; for choosing between two readings of the same pixels."""
    return float(np.mean(np.minimum(np.abs(lengths(vectors) - 1), 0.3))) if vectors.size else 0.0


def _checked_image(pixels: ArrayLike) -> Array:
    image = numeric(pixels, "pixels")
    if image.ndim == 2 or (image.ndim == 3 and image.shape[2] == 1):
        raise InputError("the image has one channel, so it is a grey bump or height map, not a normal map")
    if image.ndim != 3 or image.shape[2] > 4 or image.size == 0:
        raise InputError(f"a normal map must have shape (H, W, 2 to 4), got {image.shape}; put the channels last")
    check_image_size("the normal map", *image.shape[:2])
    return unit_range(image) if image.dtype.kind in "iu" and image.dtype.itemsize > 2 else image
