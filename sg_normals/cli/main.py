"""The list of commands, and what becomes of their errors."""

import importlib
import sys
import warnings
from collections.abc import Collection
from typing import Annotated

import typer

from .. import __version__
from ..errors import InputWarning
from ..support.notices import use_wording
from .help_text import SectionedCommand
from .options import with_flat_options
from .terminal import EXPECTED_ERRORS, as_flag, complain, describe, say, show_library_notices, tolerate_any_name

# Each command's summary and example. Its function has the same name as it and its module.
COMMANDS = {
    "normals": (
        "Estimate the normals of depth images or point clouds.",
        "depth.png --camera K.txt --depth-scale 1000 -o map.png",
    ),
    "denoise": (
        "Denoise depth images for fusion or odometry.",
        "depth.png --camera K.txt -o denoised.png",
    ),
    "integrate": (
        "Turn normal maps into meshes, or into height or depth images.",
        "normal_map.png -o mesh.ply --preview preview.png",
    ),
    "relief": (
        "Turn normal maps into bas-reliefs to print or carve.",
        "normal_map.png --width 100 --height 3 -o relief.stl",
    ),
    "photometric": (
        "Recover a surface from photographs under known lights.",
        "capture -o mesh.ply --albedo albedo.png",
    ),
    "calibrate": ("Find light directions from photographs of a chrome ball.", "chrome.*.png -o lights.lp"),
    "compile": ("Compile everything now, so that no later call waits.", ""),
    "demo": ("Run both directions on a generated scene, and print the errors against its truth.", "-o demo"),
}


def build_app(loaded: Collection[str] = COMMANDS) -> typer.Typer:
    """Commands that are not `loaded` are only listed, which spares importing what they need."""
    app = typer.Typer(
        rich_markup_mode=None,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(invoke_without_command=True)(overview)
    for name, (summary, example) in COMMANDS.items():
        function = getattr(importlib.import_module(f".{name}", __package__), name) if name in loaded else lambda: None
        epilog = f"\b\nExample:\n  sg-normals {name} {example}".rstrip()
        app.command(name, cls=SectionedCommand, short_help=summary, epilog=epilog)(with_flat_options(function))
    return app


def overview(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Depth to normals, and normals to surfaces. Try: sg-normals demo"""
    if version:
        say(f"sg-normals {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        say(context.get_help())


def main(arguments: list[str] | None = None) -> None:
    tolerate_any_name()
    show_library_notices()
    with warnings.catch_warnings(), use_wording(as_flag):
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", message)
        try:
            status = build_app(sys.argv[1:] if arguments is None else arguments)(
                arguments, prog_name="sg-normals", standalone_mode=False
            )
        except EXPECTED_ERRORS as error:
            complain("error", describe(error))
            status = 1
        except (typer.Abort, KeyboardInterrupt) as stop:
            # click takes the end of any file for the end of the keyboard's input.
            if ended := isinstance(stop.__context__, EOFError):
                complain("error", f"a file ended early ({stop.__context__})")
            status = 1 if ended else 130
        except Exception as error:
            # Usage errors come from click, which some releases of typer carry as their own copy.
            if not hasattr(error, "format_message"):
                raise
            complain("error", f"{error.format_message()} (see --help)")
            status = 2
    sys.exit(status or 0)
