"""Depth to normals, and normals to surfaces, with Savitzky-Golay kernels on arbitrary domains.

One frame is used throughout: x right, y down, z forward. Normals face the camera, and missing is NaN.
"""

from .cameras import Orthographic, Pinhole
from .depth.api import normals_from_depth
from .encoding.normal_maps import decode_normal_map
from .errors import Cancelled, ConvergenceError, InputError, InputWarning
from .files.camera_files import read_camera
from .files.maps import read_depth, read_mask, read_normal_map, write_depth, write_normal_map
from .files.meshes import write_mesh
from .integration.api import integrate_normals
from .kernels.operators import derivative_operators
from .meshing.mesh import Mesh
from .photometric.api import photometric_stereo
from .points.api import normals_from_points
from .surface import Surface

__version__ = "0.1.0"

__all__ = [
    "Cancelled",
    "ConvergenceError",
    "InputError",
    "InputWarning",
    "Mesh",
    "Orthographic",
    "Pinhole",
    "Surface",
    "decode_normal_map",
    "derivative_operators",
    "integrate_normals",
    "normals_from_depth",
    "normals_from_points",
    "photometric_stereo",
    "read_camera",
    "read_depth",
    "read_mask",
    "read_normal_map",
    "write_depth",
    "write_mesh",
    "write_normal_map",
]
