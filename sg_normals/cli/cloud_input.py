"""How a cloud's file is read, and what says which way its normals face."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..files.clouds.api import read_cloud
from ..files.clouds.cloud import Cloud
from ..meshing.mesh import vertex_normals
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
        Vector | None, option("Method", "The way that a cloud's ground faces, if not +z.", metavar="X Y Z")
    ] = None
    facing: Annotated[
        str, option("Method", "Where a cloud was seen from: auto, out, in, up or origin.", metavar="SIDE")
    ] = "auto"

    def for_cloud(self, cloud: Cloud) -> tuple[dict[str, Any], list[str]]:
        """Keywords for `normals_from_points`, and what to tell the user. Any option overrules the file."""
        options, remarks = keywords(self), []
        if self == Signs():
            if cloud.viewpoint is not None:
                options["viewpoint"], remarks = (
                    cloud.viewpoint,
                    ["signs: toward the file's sensor (--facing overrides)"],
                )
            else:
                known = cloud.normals if cloud.faces is None else vertex_normals(cloud.metric_points, cloud.faces)
                options["normals"] = None if known is None else known.reshape(*(cloud.shape or (-1,)), 3)
        if options["viewpoint"] is not None:
            options["viewpoint"] = cloud.units.to_metric(np.array([options["viewpoint"]]))[0]
        return options, remarks
