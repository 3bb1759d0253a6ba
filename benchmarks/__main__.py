"""Print the benchmarks as Markdown tables, and draw their pictures."""

import argparse
import os
from pathlib import Path

from . import (
    blender,
    clouds,
    depth,
    first_call,
    fits,
    integration,
    layer,
    maps,
    meshes,
    photometric,
    scaling,
    sequences,
    tiles,
    wide,
)

SUITES = {
    "depth": depth.run,
    "wide": wide.run,
    "layer": layer.run,
    "sequences": sequences.run,
    "integration": integration.run,
    "meshes": meshes.run,
    "clouds": clouds.run,
    "fits": fits.run,
    "maps": maps.run,
    "photometric": photometric.run,
    "blender": blender.run,
    "first_call": first_call.run,
    "scaling": scaling.run,
    "tiles": tiles.run,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
parser.add_argument("--data", type=Path, help="a folder of further cases, laid out as docs/benchmarks.md says")
parser.add_argument("--pictures", type=Path, default=Path("build/benchmarks"))
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"unknown suite: {', '.join(unknown)}")
if arguments.data is not None and not arguments.data.is_dir():
    parser.error(f"{arguments.data} is not a folder")
arguments.pictures.mkdir(parents=True, exist_ok=True)
print(f"{os.cpu_count()} cores")
for name in arguments.suites or SUITES:
    SUITES[name](arguments.data, arguments.pictures)
