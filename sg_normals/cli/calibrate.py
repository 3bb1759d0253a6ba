"""`sg-normals calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..files.captures.api import images_in, split_mask, write_light_positions
from ..files.images.api import read_mask
from ..files.images.pixels import read_image
from ..files.paths import output_suffix
from ..photometric.chrome_ball import lights_from_chrome_ball
from ..support.pixels import split_alpha
from .jobs import refuse_overwriting
from .options import option
from .terminal import say


def calibrate(
    inputs: Annotated[
        list[Path], typer.Argument(help="Photographs of a chrome ball, one a lamp, or a folder of them.")
    ],
    output: Annotated[Path, option("Output", "The .lp file to write.", "--output", "-o")],
    mask: Annotated[
        Path | None, option("Input", "White on the ball. Default: the image named mask among them.")
    ] = None,
) -> None:
    """Find the directions of the lamps from their highlights on a chrome ball."""
    output_suffix(output, (".lp",), "lights")
    files = [file for path in inputs for file in (images_in(path) if path.is_dir() else [path]) if file != mask]
    photographs, found = split_mask(files)
    if not photographs:
        raise InputError("there are no photographs; name one for each lamp")
    if (mask := mask or found) is None:
        raise InputError("the ball's outline is unknown; give --mask, an image that is white on the ball")
    refuse_overwriting([*photographs, mask], [output])
    lights = lights_from_chrome_ball((split_alpha(read_image(file).pixels)[0] for file in photographs), read_mask(mask))
    write_light_positions(output, photographs, lights)
    say(f"wrote {output}: {len(lights)} lights, from {photographs[0].name} ... {photographs[-1].name} and {mask.name}")
