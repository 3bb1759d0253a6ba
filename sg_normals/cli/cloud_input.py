"""How a cloud's file is read, and what says which way its normals face."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from ..files.clouds.api import read_cloud
from ..files.clouds.stations import read_stations
from ..geometry.cloud import Cloud
from .options import keywords, option

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class CloudInput:
    columns: Annotated[
        str | None,
        option("Input", "A table's or a .bin's columns, such as id,x,y,z; _ leaves one unnamed.", metavar="NAMES"),
    ] = None
    degrees: Annotated[
        bool | None, option("Input", "Whether a cloud's x and y are longitude and latitude.", "--degrees/--no-degrees")
    ] = None

    def load(self, source: Path) -> Cloud:
        return read_cloud(source, **keywords(self))


@dataclass(frozen=True)
class Signs:
    viewpoint: Annotated[
        Vector | None, option("Method", "Turn a cloud's normals toward this point.", metavar="X Y Z")
    ] = None
    up: Annotated[
        Vector | None, option("Method", "The direction that a cloud's ground faces, if not +z.", metavar="X Y Z")
    ] = None
    facing: Annotated[
        str, option("Method", "Where a cloud was seen from: auto, out, in, up or origin.", metavar="SIDE")
    ] = "auto"
    stations: Annotated[
        Path | None, option("Method", "A table of scanner positions, or a TUM trajectory.", metavar="FILE")
    ] = None

    def options(self) -> dict[str, Any]:
        """Keywords for `normals_from_points`."""
        return keywords(self) | {
            "stations": None if self.stations is None else read_stations(self.stations, times=True)
        }
