"""Declaring an option once, as a field of a group that commands share.

A group is a frozen dataclass whose fields are options or further groups. A command takes groups as arguments.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import MISSING, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from ..errors import InputError
from ..support.notices import named, warn

SECTIONS = ("Input", "Method", "Output", "Batches")
_VALUE_WORDS = {int: "N", float: "NUMBER", Path: "PATH"}


def option(section: str, text: str, *flags: str, **settings: Any) -> Any:
    """`section` is one of `SECTIONS`. Without `flags`, the field's name gives one."""
    return typer.Option(*flags, help=text, rich_help_panel=section, **settings)


def _flat_parameters(name: str, kind: Any, default: Any) -> Iterator[inspect.Parameter]:
    if not is_dataclass(kind):
        value_type, declared = get_args(kind)
        if isinstance(declared, typer.models.OptionInfo) and declared.metavar is None:
            declared.metavar = _VALUE_WORDS.get((*get_args(value_type), value_type)[0], "TEXT")
        default = inspect.Parameter.empty if default is MISSING else default
        yield inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        return
    for field in fields(kind):
        yield from _flat_parameters(field.name, field.type, field.default)


def _grouped(kind: Any, values: dict[str, Any]) -> Any:
    """Paths become absolute, since workers on a cluster have other working folders."""
    own = {
        each.name: _grouped(each.type, values) if is_dataclass(each.type) else values[each.name]
        for each in fields(kind)
    }
    return kind(**{name: value.absolute() if isinstance(value, Path) else value for name, value in own.items()})


def with_flat_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer takes it, with one argument for each option of its groups."""
    arguments = inspect.signature(command).parameters

    def flat(**values: Any) -> None:
        kinds = {name: each.annotation for name, each in arguments.items()}
        command(
            **{name: _grouped(kind, values) if is_dataclass(kind) else values[name] for name, kind in kinds.items()}
        )

    parameters = [
        part for each in arguments.values() for part in _flat_parameters(each.name, each.annotation, each.default)
    ]
    flat.__doc__ = command.__doc__
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return flat


def keywords(group: Any, *left_out: str) -> dict[str, Any]:
    """For a function of the core that takes the group's options under the same names."""
    return {each.name: getattr(group, each.name) for each in fields(group) if each.name not in left_out}


def files_of(group: Any) -> list[Path]:
    """The files and folders that a group's options name."""
    values = keywords(group).values()
    inner = [file for value in values if is_dataclass(value) for file in files_of(value)]
    return [value for value in values if isinstance(value, Path)] + inner


def _given(group: Any, names: tuple[str, ...]) -> str:
    """The flags, among `names` or else among all, that are not at their defaults."""
    chosen = (each for each in fields(group) if each.name in names or not names)
    changed = (each for each in chosen if getattr(group, each.name) != each.default)
    return ", ".join(_first_flag(each.name, each.type) for each in changed)


def _first_flag(name: str, kind: Any) -> str:
    stated = kind.__metadata__[0].default
    return stated.partition("/")[0] if isinstance(stated, str) else named(name)


def refuse_unused(mode: str, group: Any, *names: str) -> None:
    if flags := _given(group, names):
        raise InputError(f"{flags} does not apply to {mode}; leave it out")


def warn_unused(mode: str, group: Any, *names: str) -> None:
    if flags := _given(group, names):
        warn(f"{flags} has no effect on {mode}")


MethodOption = Annotated[
    str, option("Method", "auto, or savgol for the published Savitzky-Golay method.", metavar="NAME")
]
Layer = Annotated[str | None, option("Input", "The EXR layer or NPZ array, if its name does not tell.", metavar="NAME")]
MaxDepth = Annotated[float | None, option("Input", "Depth beyond this is missing.", metavar="METRES")]
Bits = Annotated[int | None, option("Output", "Bits a sample: 8, 16 or 32 (float). Default: the format's most.")]
Preview = Annotated[Path | None, option("Output", "Also write a PNG of the input and the shaded result.")]


@dataclass(frozen=True)
class Batch:
    extension: Annotated[
        str | None, option("Batches", "The outputs' extension, such as exr or glb.", "--format", metavar="EXT")
    ] = None
    jobs: Annotated[int | None, option("Batches", "Files at a time. Default: one a core.", "--jobs", "-j", min=1)] = (
        None
    )
    scheduler: Annotated[str | None, option("Batches", "Run on the Dask cluster there.", metavar="ADDRESS")] = None
    force: Annotated[
        bool, option("Batches", "Redo every output, and replace files that were edited or are not ours.", "--force")
    ] = False
