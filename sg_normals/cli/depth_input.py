"""What a depth file holds, and how it becomes depth in metres."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..cameras import Camera
from ..depth.measures import checked_max_depth, depth_from_disparity, depth_from_range
from ..errors import InputError
from ..files.maps import read_depth
from ..support.notices import note
from ..support.validation import Array
from .view import View


@dataclass(frozen=True)
class DepthInput:
    scale: float
    layer: str | None
    max_depth: float | None
    is_range: bool
    is_disparity: bool
    baseline: float | None

    def load(self, source: Path, view: View) -> tuple[Array, Camera]:
        if self.is_range and self.is_disparity:
            raise InputError("--range and --disparity or --baseline exclude each other; give one")
        depth = read_depth(source, scale=self.scale, layer=self.layer, max_depth=self.max_depth and np.inf)
        if not view.is_given:
            raise InputError(
                f"{source}: a depth image needs --camera or --fov, or --pixel-size for an orthographic view"
            )
        calibration = view.calibration(depth.shape)
        if calibration is None:
            if self.is_range or self.is_disparity:
                raise InputError("range and disparity need a perspective camera; give --camera or --fov")
        elif self.is_range:
            depth = depth_from_range(depth, calibration.camera)
        elif self.is_disparity:
            baseline = calibration.baseline if self.baseline is None else self.baseline
            if baseline is None:
                raise InputError("--disparity needs --baseline, the distance between the two cameras")
            if self.baseline is None:
                note(f"baseline {baseline:g}, in the camera file's unit; --baseline overrides it")
            depth = depth_from_disparity(depth, calibration.camera, baseline, offset=calibration.offset)
        elif (depth < 0).any() and not (depth > 0).any():
            raise InputError(f"{source}: all depth is negative, as OpenGL's z is; negate it, so that z points forward")
        if self.max_depth is not None:
            depth[depth > checked_max_depth(self.max_depth)] = np.nan
        return depth, calibration.camera if calibration else view.load_camera(depth.shape)
