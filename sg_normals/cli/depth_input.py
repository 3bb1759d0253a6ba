"""What a depth file holds, and how it becomes depth in metres."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from ..depth.measures import checked_max_depth, depth_from_disparity, depth_from_range
from ..encoding.colour_size import colours_for_depth
from ..errors import InputError
from ..files.images.api import stored_depth
from ..files.images.output import quantise
from ..files.images.pixels import read_image
from ..geometry.cameras import Camera
from ..geometry.ray_camera import RayCamera
from ..support.notices import note
from ..support.pixels import split_alpha, unit_range
from ..support.validation import Array, positive_number
from .options import Layer, MaxDepth, option
from .view import View

DepthScale = Annotated[float, option("Input", "Stored depth units per metre, such as 1000 for millimetres.")]
Noise = Annotated[
    float | None,
    option("Method", "The depth sensor's standard deviation. Default: measured in the frame.", metavar="METRES", min=0),
]
Smoothness = Annotated[
    float, option("Method", "How noisy depth is taken to be: 2 is smoother, and 0.5 keeps more detail.", min=0)
]
Downscale = Annotated[
    int, option("Method", "Estimate depth on blocks of N x N pixels, which is faster. The size is kept.", min=1)
]


def require_camera(source: Path, view: View) -> None:
    if not view.is_given:
        raise InputError(f"{source}: a depth image needs --camera or --fov, or --pixel-size for an orthographic view")


@dataclass(frozen=True)
class DepthInput:
    depth_scale: DepthScale = 1.0
    max_depth: MaxDepth = None
    is_range: Annotated[bool, option("Input", "The values are distances along the rays, not z.", "--range")] = False
    disparity: Annotated[bool, option("Input", "The values are disparities, in pixels.", "--disparity")] = False
    baseline: Annotated[
        float | None, option("Input", "The stereo baseline. Implies --disparity.", metavar="METRES")
    ] = None
    layer: Layer = None
    color: Annotated[
        Path | None,
        option(
            "Input", "A colour image of the same view, at least as large, for a coloured cloud; or a folder of them."
        ),
    ] = None

    @property
    def is_disparity(self) -> bool:
        return self.disparity or self.baseline is not None

    def load_colours(self, shape: tuple[int, ...]) -> Array | None:
        """(H, W, 3) bytes."""
        if self.color is None:
            return None
        stored = split_alpha(read_image(self.color).pixels)[0]
        colours = unit_range(colours_for_depth(stored, shape, f"the colour image {self.color}"))
        return np.broadcast_to(quantise(colours, 8), (*shape[:2], 3))

    def load(self, source: Path, pixels: Array, view: View) -> tuple[Array, Camera]:
        if self.is_range and self.is_disparity:
            raise InputError("--range and --disparity or --baseline exclude each other; give one")
        depth = stored_depth(
            source, pixels, positive_number(self.depth_scale, "--depth-scale"), self.max_depth and np.inf
        )
        require_camera(source, view)
        calibration = view.calibration(depth.shape)
        camera = view.camera_of(calibration, depth.shape)
        if isinstance(camera, RayCamera):
            if self.is_disparity:
                raise InputError("disparity needs a rectified pinhole image; a wide camera's image holds the range")
        elif calibration is None:
            if self.is_range or self.is_disparity:
                raise InputError("range and disparity need a perspective camera; give --camera or --fov")
        elif self.is_range:
            depth = depth_from_range(depth, calibration.camera)
        elif self.is_disparity:
            baseline = calibration.baseline if self.baseline is None else self.baseline
            if baseline is None:
                raise InputError("--disparity needs --baseline, the distance between the two cameras")
            if self.baseline is None:
                note(f"The baseline is {baseline:g}, in the camera file's unit", "baseline")
            depth = depth_from_disparity(depth, calibration.camera, baseline, offset=calibration.offset)
        elif (depth < 0).any() and not (depth > 0).any():
            raise InputError(f"{source}: all depth is negative, as OpenGL's z is; negate it, so that z points forward")
        if self.max_depth is not None:
            depth[depth > checked_max_depth(self.max_depth)] = np.nan
        return depth, camera
