"""What a column's title says: its meaning and its unit."""

import re
import unicodedata
from collections.abc import Sequence

from ...geometry.fields import NORMAL, RGB, XYZ

# In metres.
LENGTHS = {
    "nm": 1e-9, "um": 1e-6, "\u03bcm": 1e-6, "micron": 1e-6, "mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "km": 1e3,
    "mil": 2.54e-5, "in": 0.0254, "ft": 0.3048, "usft": 1200 / 3937,
}  # fmt: skip
_UNIT_WORDS = {
    "nanometer": "nm", "micrometer": "um", "millimeter": "mm", "centimeter": "cm", "meter": "m", "kilometer": "km",
    "inch": "in", "inche": "in", "feet": "ft", "foot": "ft", "ftus": "usft", "us ft": "usft", "us survey feet": "usft",
    "px": "px", "pixel": "px", "deg": "deg", "degree": "deg", "\u00b0": "deg", "rad": "rad",
} | {unit: unit for unit in LENGTHS}  # fmt: skip
_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_AFTER_NAME = re.compile(r"(.+?)[\s_/,]+(?:in\s+)?([^\s_/,]+)")
# Such as pose.position.x, "X coordinate", EuRoC's p_RS_R_x and ParaView's Points:0.
_AXIS = re.compile(
    r"(?:.*[._])?(?:pos(?:ition)?|points?|coord(?:inate)?s?|light|dir|location|translation|p(?:_[a-z]+)+)"
    r"[\s._:-]*(?P<after>[xyz012])|(?P<before>[xyz])[\s._-]*(?:coord\w*|pos\w*)"
)
# Such as nx, NormalX, "normal x", Normals:0 and CloudCompare's scalar_Nx.
_NORMAL = re.compile(r"(?:scalar[\W_]*)?n(?:orm(?:als?)?)?[\W_]*(?P<after>[xyz])|normals?[\W_]*(?P<before>[012])")
# What programs call a column that has no name.
_PLACEHOLDER = re.compile(r"|(?:v|x|var|col|column|field|unnamed:)?[\s_]*\d+")
_POSITION = ("position x", "position y", "position z")
_DEGREES = [("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat")]
_ACROSS = [
    ("x", "y"), ("easting", "northing"), ("eastings", "northings"), ("east", "north"), ("e", "n"), ("tx", "ty"),
    ("lx", "ly"), ("px", "py"), ("rechtswert", "hochwert"), *_DEGREES,
]  # fmt: skip
_UP = (
    "z", "tz", "lz", "pz", "elevation", "elev", "height", "h", "altitude", "alt", "up", "u", "position z", "level",
    "rl", "h\u00f6he",
)  # fmt: skip
# The titles that a group of columns may have, the most usual first.
_SPELLINGS: dict[Sequence[str], list[tuple[str, ...]]] = {
    XYZ: [XYZ, _POSITION, *((*across, up) for across in _ACROSS for up in _UP)],
    RGB: [RGB, ("r", "g", "b")],
    NORMAL: [NORMAL],
    ("fx", "fy"): [("fx", "fy"), ("f_x", "f_y")],
    ("time",): [(each,) for each in ("gps_time", "gpstime", "gps time", "time", "timestamp", "time_stamp", "t")],
}


def as_unit(word: str) -> str:
    """The usual symbol of a unit, or nothing if the word is none."""
    word = _folded(word).strip("()[]").replace("metre", "meter")
    return _UNIT_WORDS.get(word) or (_UNIT_WORDS.get(word.removesuffix("s"), "") if len(word) > 3 else "")


def name_and_unit(title: str) -> tuple[str, str]:
    """For example easting and mm, from "Easting (mm)". Longitude and latitude are in degrees."""
    name, unit = _folded(title), ""
    if (found := _IN_BRACKETS.fullmatch(name)) or ((found := _AFTER_NAME.fullmatch(name)) and as_unit(found[2])):
        name, unit = found[1], as_unit(found[2])
    for pattern, names in ((_AXIS, _POSITION), (_NORMAL, NORMAL)):
        if found := pattern.fullmatch(name):
            return names["xyz012".index(found["after"] or found["before"]) % 3], unit
    return name, unit or ("deg" if any(name in pair for pair in _DEGREES) else "")


def titled_places(titles: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Where these columns are, if the titles name each of them once."""
    plain = [name_and_unit(title)[0] for title in titles]
    for spelling in _SPELLINGS[names]:
        if set(spelling) <= set(plain):
            return [plain.index(name) for name in spelling] if all(plain.count(n) == 1 for n in spelling) else None
    return None


def is_placeholder(title: str) -> bool:
    return _PLACEHOLDER.fullmatch(_folded(title)) is not None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\u200b", "").strip().strip("\"'").lower()
