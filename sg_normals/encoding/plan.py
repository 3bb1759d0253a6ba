"""Choosing how to read a normal map from a sample of it, and then reading all of it."""

import numpy as np

from ..errors import InputError
from ..support.notices import named, warn
from ..support.pixels import border_of, unit_range
from ..support.threads import map_spans
from ..support.validation import Array
from . import background
from .convention import SIGNS
from .level import is_eight_bit, levelled
from .readings import CHANNELS, UNUSUAL, Reading, lengths, ranked_readings
from .refusals import objection_to

# The pixels that are sampled to judge how a map is stored.
_SAMPLES = 1 << 15
# The samples with detail on which each reading is scored.
_SCORED_SAMPLES = 2000
# The fewest samples with detail that can decide between readings.
_FEWEST_DETAILS = 12
# Vectors of a typical length below this were never unit vectors.
_SHORT = 0.8
# Within one 8-bit code.
_EXACT = 0.004
_CHANNEL_TITLES = {
    "rgz": "blue holds z from 0 to 1",
    "bgr": "red and blue are swapped",
    "grb": "red and green are swapped",
    "rg": "the z component was rebuilt from red and green",
    "ag": "the map stores x in alpha",
}
_CURVE_TITLES = {"srgb": "an sRGB curve was undone", "inverse-srgb": "an sRGB curve was restored"}


class Plan:
    """How to decode an image, as decided on a sample of it."""

    def __init__(
        self,
        image: Array,
        mask: Array | None,
        convention: str,
        channels: str,
        curve: str,
        alpha: bool | None,
        level: bool,
    ) -> None:
        self.remarks: list[tuple[str, str]] = []
        values = _sample(image, mask)
        self._has_black = not (values.shape[1] == 2 and (values < 0).any())
        shown = values[~background.is_black_or_white(values)] if self._has_black else values
        if len(shown) and values.shape[1] == 4 and alpha:
            shown = shown[shown[:, 3] >= 0.5]
        if not len(shown):
            raise _all_background()
        colours = background.uniform_colours(shown)
        # Uniform colours may be background, so they have no say unless there is little else.
        fewest = max(_FEWEST_DETAILS, len(shown) // 2000)
        details = (_without(shown, colours, tolerance) for tolerance in (background.TOLERANCE, _EXACT))
        detail = next((each for each in details if len(each) >= fewest), shown)
        detail = detail[:: len(detail) // _SCORED_SAMPLES | 1]

        z_forward = None if convention == "auto" else convention == "camera"
        ranked = ranked_readings(detail, shown, image.dtype.kind, channels, curve, z_forward)
        self.reading = reading = ranked[0][1]
        self._backgrounds = background.background_colours(colours, reading, detail, unit_range(border_of(image)))
        self._lengths = background.length_range(reading.vectors(detail))
        self.cut_out = values.shape[1] == 4 and reading.channels != "ag"
        if self.cut_out:
            self.cut_out = (
                background.is_transparency(values, reading, has_mask=mask is not None) if alpha is None else alpha
            )
        surface = _without(shown, self._backgrounds, background.TOLERANCE)
        surface = surface[surface[:, 3] >= 0.5] if self.cut_out else surface
        if not len(surface):
            raise _all_background()
        self.has_data_in_alpha = values.shape[1] == 4 and reading.channels != "ag" and not self.cut_out
        if (objection := objection_to(surface, reading)) and convention == "auto":
            raise InputError(f"{objection}; to read it all the same, give {named('convention')}")
        if objection:
            warn(f"{objection}; it is read as asked")
        self._short_is_background = np.mean(lengths(reading.vectors(shown)) < background.TOLERANCE) >= 0.001

        self._tables = None
        may_level = level and not reading.signed and is_eight_bit(surface[:, :3])
        if may_level:
            codes = np.rint(surface[:, CHANNELS[reading.channels][:2]] * 255).astype(np.uint8)
            self._tables = levelled(reading.component(np.arange(256, dtype=np.float32) / 255), codes)
        self.is_short = bool(np.median(lengths(reading.vectors(surface))) < _SHORT)
        self.may_have_offset = may_level and self._tables is None
        self._remark(values, ranked, channels, curve, alpha)

    def decode(self, image: Array, mask: Array | None) -> Array:
        """Unit normals as if the map were OpenGL, and NaN on the background."""
        normals, (empty, doubtful) = np.empty((*image.shape[:2], 3), np.float32), np.empty((2, *image.shape[:2]), bool)

        def convert(top: int, bottom: int) -> None:
            with np.errstate(all="ignore"):
                values = unit_range(image[top:bottom])
                part = slice(top, bottom)
                vectors = self._vectors(values)
                length = lengths(vectors)
                doubtful[part] = np.abs(length - np.clip(length, *self._lengths)) > 0.05
                empty[part] = self._is_background(values, length)
                # Resizing and JPEG leave a few short vectors in crevices. They have no slope, but are no holes.
                vectors[length <= background.SHORTEST, 2] = 1
                normals[part] = vectors * (np.array(SIGNS["opengl"], np.float32) / lengths(vectors)[..., None])
                if self.cut_out:
                    normals[part][values[..., 3] < 0.5] = np.nan

        map_spans(convert, len(image), (1 << 17) // image.shape[1])
        if mask is None:
            normals[background.with_fringe(empty, doubtful)] = np.nan
        else:
            normals[empty | ~mask] = np.nan
        return normals

    def _vectors(self, values: Array) -> Array:
        places = CHANNELS[self.reading.channels]
        if self._tables is None:
            return self.reading.vectors(values)
        codes = (np.rint(values[..., place] * 255).astype(np.uint8) for place in places[:2])
        rest = [self.reading.component(values[..., place]) for place in places[2:]]
        return self.reading.completed([*(table[each] for table, each in zip(self._tables, codes, strict=True)), *rest])

    def _is_background(self, values: Array, length: Array) -> Array:
        found = ~(length < np.inf) | ~np.isfinite(values[..., 0] + values[..., 1])
        if self._has_black:
            found |= background.is_black_or_white(values)
        if self._short_is_background:
            found |= length <= background.SHORTEST
        foreign = (length < self._lengths[0]) | (length > self._lengths[1]) | self.reading.rebuilds_z
        for colour in self._backgrounds:
            # A colour that could be a normal is left out only where it is exact, or its blends are no unit vectors.
            is_certain = foreign | background.faces_away(self.reading.vectors(colour))
            found |= is_certain & background.is_colour(values[..., :3], colour[:3])
            found |= background.is_colour(values[..., :3], colour[:3], _EXACT)
        return found

    def _remark(
        self, values: Array, ranked: list[tuple[float, Reading]], channels: str, curve: str, alpha: bool | None
    ) -> None:
        cost, reading = ranked[0]
        if channels == "auto" and reading.channels != "rgb" and values.shape[1] > 2:
            self.remarks.append((_CHANNEL_TITLES[reading.channels], "channels"))
        if curve == "auto" and reading.curve != "none":
            self.remarks.append((_CURVE_TITLES[reading.curve], "curve"))
        if alpha is None and values.shape[1] == 4 and reading.channels != "ag" and values[:, 3].min() < 0.5:
            self.remarks.append(("alpha is transparency", "no-alpha") if self.cut_out else ("alpha is data", "alpha"))
        if self._tables is not None:
            self.remarks.append(("the 8-bit colour nearest to flat was read as exactly flat", "no-level"))
        colours = [",".join(f"{255 * value:.0f}" for value in colour[:3]) for colour in self._backgrounds]
        colours += [
            name
            for name, value in (("black", 0), ("white", 1))
            if self._has_black and background.is_colour(values[:, :3], value).mean() > 0.001
        ]
        if colours:
            self.remarks.append((f"the background, {' and '.join(colours)}, is left out", "mask"))
        if len(ranked) > 1 and ranked[1][0] - cost < UNUSUAL / 4 and reading != Reading(signed=reading.signed):
            other = ranked[1][1]
            warn(
                f"The map fits channels '{other.channels}' with curve '{other.curve}' about as well; "
                f"if it looks wrong, give those"
            )


def _sample(image: Array, mask: Array | None) -> Array:
    """Finite pixels in rows, in 0..1. Those under a mask, and those that are not black, are never all missed."""
    if mask is not None and not mask.any():
        raise InputError("mask is empty; mark at least one pixel")
    count = image.shape[0] * image.shape[1] if mask is None else np.count_nonzero(mask)
    for stride in (int(np.sqrt(count / _SAMPLES)) | 1, 1):
        thinned = image[::stride, ::stride]
        values = unit_range(thinned.reshape(-1, image.shape[2]) if mask is None else thinned[mask[::stride, ::stride]])
        values = values[np.isfinite(values).all(axis=1)]
        if not background.is_black_or_white(values).all():
            break
    return values


def _without(values: Array, colours: Array | list[Array], tolerance: float) -> Array:
    kept = np.ones(len(values), bool)
    for colour in colours:
        kept &= ~background.is_colour(values[:, :3], colour[:3], tolerance)
    return values[kept]


def _all_background() -> InputError:
    return InputError(
        "the normal map is all background (transparent, or one colour that is no normal); if its alpha is not "
        f"transparency, say so with {named('alpha', False)}"
    )
