"""The commands and their arguments."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from ..errors import InputWarning
from .demo import run_demo
from .integrate import integrate
from .jobs import EXPECTED_ERRORS, describe
from .normals import normals
from .photometric import photometric
from .terminal import complain, say, show_library_notices

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Depth to normals, and normals to surfaces. Try: sg-normals demo"""
    if version:
        say(f"sg-normals {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        say(context.get_help())


app.command(epilog="Example: sg-normals normals depth.png --camera K.txt --depth-scale 1000 -o normals.png")(normals)
app.command(epilog="Example: sg-normals integrate normal_map.png -o mesh.ply --preview preview.png")(integrate)
app.command(epilog="Example: sg-normals photometric capture -o mesh.ply --albedo albedo.png")(photometric)


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")] = Path("demo"),
) -> None:
    """Run both directions on a generated scene, and print the errors against its truth."""
    run_demo(output)


def main(arguments: list[str] | None = None) -> None:
    show_library_notices()
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", message)
        try:
            status = app(arguments, prog_name="sg-normals", standalone_mode=False)
        except EXPECTED_ERRORS as error:
            complain("error", describe(error))
            status = 1
        except (typer.Abort, KeyboardInterrupt):
            status = 130
        except Exception as error:
            # Usage errors come from click, which some releases of typer carry as their own copy.
            if not hasattr(error, "format_message"):
                raise
            complain("error", f"{error.format_message()} (see --help)")
            status = 2
    sys.exit(status or 0)
