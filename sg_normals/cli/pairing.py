"""Options that name a folder: each input gets the file in it that has the same name."""

import re
from collections import defaultdict
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.images.pixels import IMAGE_SUFFIXES

# The fields that may be folders, and the words that mark their files.
_ROLES = {"mask": "mask", "color": "colou?r|rgb", "prior": "depth|prior", "prior_weight": "weight|confidence"}
_ROLE_WORDS = re.compile("|".join([*_ROLES.values(), "normals?|map|image|img|[^\\w]|_"]))


class Partners:
    """Lists each folder once, however many inputs there are."""

    def __init__(self) -> None:
        self._listings: dict[Path, dict[str, list[Path]]] = {}

    def paired(self, options: Any, source: Path) -> Any:
        """A task, or a part of one, with each folder replaced by the file for `source`."""
        changes = {}
        for field in fields(options):
            value = getattr(options, field.name)
            if is_dataclass(value):
                changes[field.name] = self.paired(value, source)
            elif field.name in _ROLES and isinstance(value, Path) and value.is_dir():
                changes[field.name] = self._partner(value, source, field.name)
        return replace(options, **changes)

    def _partner(self, folder: Path, source: Path, role: str) -> Path:
        if folder not in self._listings:
            self._listings[folder] = defaultdict(list)
            for file in sorted(folder.iterdir()):
                if file.suffix.lower() in IMAGE_SUFFIXES and file.name[0] != ".":
                    self._listings[folder][_frame_name(file)].append(file)
        found = [file for file in self._listings[folder][_frame_name(source)] if file != source.absolute()]
        marked = [file for file in found if re.search(_ROLES[role], file.stem.lower())]
        found = marked or [file for file in found if file.stem == source.stem] or found
        if len(found) != 1:
            names = f"several files ({', '.join(file.name for file in found)})" if found else "no file"
            raise InputError(f"{source}: the --{role.replace('_', '-')} folder {folder} has {names} named like it")
        return found[0]


def _frame_name(file: Path) -> str:
    """The same for depth_0007.png, 0007.jpg and 0007-mask.png."""
    return _ROLE_WORDS.sub("", file.stem.lower())
