"""The cells of a table as spreadsheets and people write them: separators, numbers and titles."""

import csv
import re
import unicodedata
from typing import NamedTuple

from .lines import is_number

COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|#{2,}[,;\t])|%|//)+")
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{3,}")
_TRAILING_COMMENT = re.compile(r"(?<=[\d\s])(?:# |//|% ).*")
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:[%s]\d{3})+"
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[\s_/]+(?:in\s+)?(?:[mck]?m|ft|px|metres|meters|pixels)$")
_AXIS = re.compile(
    r"^(?:pos(?:ition)?|points?|coord(?:inate)?s?|light|dir)[\s._:-]*([xyz])$|^([xyz])[\s._-]*(?:coord\w*|pos\w*)$"
)
_ALIASES = {
    "x": "lx easting east points:0", "y": "ly northing north points:1", "z": "lz elevation points:2",
    "red": "r", "green": "g", "blue": "b", "fx": "f_x", "fy": "f_y", "cx": "c_x", "cy": "c_y",
    "nx": "normal_x normalx n_x normals:0", "ny": "normal_y normaly n_y normals:1",
    "nz": "normal_z normalz n_z normals:2",
}  # fmt: skip


class Dialect(NamedTuple):
    """A `delimiter` of None is any run of spaces."""

    delimiter: str | None
    decimal_comma: bool = False

    def split(self, line: str) -> list[str]:
        line = _TRAILING_COMMENT.sub("", line) if "# " in line or "/" in line or "%" in line else line
        if line[:1] in "([" and re.fullmatch(r"[(\[]+([^()\[\]]*)[)\]]+,?\s*", line):
            line = line.strip("()[], ")
        if self.delimiter is None:
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
        if '"' in line:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
        return line.split(self.delimiter)

    def number(self, cell: str) -> float | None:
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u200b", "").strip().strip("'")
        point, groups = (",", ". '\u2019") if self.decimal_comma else (".", ", '\u2019")
        whole, found, rest = cell.partition(point)
        if re.fullmatch(_GROUPED % groups, whole) and (found or "." not in whole):
            whole = re.sub(f"[{groups}]", "", whole)
        elif "." in whole and re.fullmatch(_GROUPED % ".", whole):
            # Beside decimal commas, 1.234 could be either.
            return None
        cell = f"{whole}.{rest}" if found else whole
        return float(cell) if is_number(cell) else None

    def count_numbers(self, line: str) -> int:
        return sum(self.number(cell) is not None for cell in self.split(line))


def sniff(lines: list[str]) -> Dialect:
    """The dialect that finds the most numbers. A comma before three digits is a decimal one unless points are too."""
    points = any(re.search(r"\d\.(?!\d{3}[.,])\d", line) for line in lines)
    dialects = [
        Dialect(delimiter, comma) for delimiter in (";", "\t", "|", ",", None) for comma in (not points, points)
    ]
    return max(dialects, key=lambda dialect: sum(max(dialect.count_numbers(line) - 1, 0) for line in lines))


def plain_name(title: str) -> str:
    """A title without its case, unit or long form: "Easting (m)" is x."""
    name = _UNIT.sub("", unicodedata.normalize("NFKC", title).replace("\u200b", "").strip(" \t\"'").lower())
    name = "".join(each or "" for each in axis.groups()) if (axis := _AXIS.match(name)) else name
    return next((short for short, others in _ALIASES.items() if name.replace(" ", "_") in others.split()), name)
