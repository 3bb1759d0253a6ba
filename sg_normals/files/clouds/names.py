"""How files spell the names of a cloud's fields."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ...errors import InputError
from ...geometry.fields import NORMAL, RGB, XYZ, distinct
from ...support.notices import named, note
from ...support.validation import Array
from ..text.titles import name_and_unit, titled_places


def usual_name(name: str) -> str:
    plain = name_and_unit(name)[0]
    if plain in NORMAL:
        return plain
    return name.lower() if name.lower() in XYZ + RGB else name


def respelt(
    names: Sequence[str], spell: Callable[[str], str], longest: int | None = None, taken: Iterable[str] = ()
) -> list[str]:
    """The names as a format can hold them. Any that changed by more than its spaces is told."""
    spellings = distinct(map(spell, names), longest, taken)
    changed = [
        f"'{old}' as '{new}'" for old, new in zip(names, spellings, strict=True) if new not in (old, one_word(old))
    ]
    if changed:
        note(f"To suit the format, these names are written otherwise: {', '.join(changed)}")
    return spellings


def one_word(name: str) -> str:
    return "_".join(name.split()) or "unnamed"


def named_fields(file: Path, names: Sequence[str], columns: Sequence[Array]) -> dict[str, Array]:
    """With the usual spelling of coordinates, normals and colours, no name twice, and this computer's byte order."""
    native = (values.astype(values.dtype.newbyteorder("="), copy=False) for values in columns)
    fields = dict(zip(distinct(map(usual_name, names)), native, strict=True))
    if not all(name in fields and fields[name].ndim == 1 and fields[name].dtype.kind in "iuf" for name in XYZ):
        raise InputError(f"{file} has no x, y and z among its fields ({', '.join(fields)}), so it is not a point cloud")
    return fields


def stated_columns(columns: str | Sequence[str]) -> list[str]:
    """The user's names for a table's columns, with an empty one for each _."""
    words = re.split(r"[,\s]+", columns.strip()) if isinstance(columns, str) else [str(each) for each in columns]
    names = ["" if word in ("_", "-") else usual_name(word) for word in words]
    for place, name in zip(titled_places(words, RGB) or (), RGB, strict=False):
        names[place] = name
    if any(names.count(name) != 1 for name in XYZ):
        raise InputError(f"{named('columns')} must name x, y and z once each, as in id,x,y,z; got {','.join(words)}")
    return names


def filled_in(names: Sequence[str], count: int, file: Path) -> list[str]:
    """A name for each of `count` columns. Those that have none are called by their number."""
    if len(names) > count:
        raise InputError(f"{file} has {count} columns, but {named('columns')} names {len(names)}")
    return [name or f"column_{number}" for number, name in enumerate([*names, *[""] * (count - len(names))], 1)]
