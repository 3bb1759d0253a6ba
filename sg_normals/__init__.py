"""Depth to normals, and normals to surfaces, with Savitzky-Golay kernels on arbitrary domains.

One frame is used throughout: x right, y down, z forward. Normals face the camera, and missing is NaN.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .cameras import Orthographic, Pinhole
    from .depth.api import normals_from_depth
    from .depth.measures import depth_from_disparity, depth_from_range
    from .detailing.api import DetailedMesh, apply_normal_map
    from .detailing.maps import UVNormalMap
    from .encoding.normal_maps import decode_normal_map
    from .errors import Cancelled, ConvergenceError, InputError, InputWarning
    from .files.cameras.api import read_camera
    from .files.clouds.api import read_cloud, write_cloud
    from .files.clouds.cloud import Cloud
    from .files.maps import read_depth, read_mask, read_normal_map, write_depth, write_normal_map
    from .files.meshes import write_mesh
    from .integration.api import integrate_normals
    from .kernels.operators import derivative_operators
    from .meshing.mesh import Mesh
    from .photometric.api import photometric_stereo
    from .photometric.chrome_ball import lights_from_chrome_ball
    from .points.api import normals_from_points
    from .surface import Surface

__version__ = "0.3.0"

__all__ = [
    "Cancelled",
    "Cloud",
    "ConvergenceError",
    "DetailedMesh",
    "InputError",
    "InputWarning",
    "Mesh",
    "Orthographic",
    "Pinhole",
    "Surface",
    "UVNormalMap",
    "apply_normal_map",
    "decode_normal_map",
    "depth_from_disparity",
    "depth_from_range",
    "derivative_operators",
    "integrate_normals",
    "lights_from_chrome_ball",
    "normals_from_depth",
    "normals_from_points",
    "photometric_stereo",
    "read_camera",
    "read_cloud",
    "read_depth",
    "read_mask",
    "read_normal_map",
    "write_cloud",
    "write_depth",
    "write_mesh",
    "write_normal_map",
]

# Each name is loaded on first use, so that a command starts quickly.
_MODULES = {
    "cameras": "Orthographic Pinhole",
    "depth.api": "normals_from_depth",
    "depth.measures": "depth_from_disparity depth_from_range",
    "detailing.api": "DetailedMesh apply_normal_map",
    "detailing.maps": "UVNormalMap",
    "encoding.normal_maps": "decode_normal_map",
    "errors": "Cancelled ConvergenceError InputError InputWarning",
    "files.cameras.api": "read_camera",
    "files.clouds.api": "read_cloud write_cloud",
    "files.clouds.cloud": "Cloud",
    "files.maps": "read_depth read_mask read_normal_map write_depth write_normal_map",
    "files.meshes": "write_mesh",
    "integration.api": "integrate_normals",
    "kernels.operators": "derivative_operators",
    "meshing.mesh": "Mesh",
    "photometric.api": "photometric_stereo",
    "photometric.chrome_ball": "lights_from_chrome_ball",
    "points.api": "normals_from_points",
    "surface": "Surface",
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(importlib.import_module(f".{module}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
