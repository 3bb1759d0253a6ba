# Every public name. Type checkers read this file, and so does __init__.py, to import each name on first use.
from .depth.api import denoise_depth, fit_depth, normals_from_depth
from .depth.measures import depth_from_disparity, depth_from_range
from .detailing.api import DetailedMesh, apply_normal_map
from .detailing.embossing.api import emboss_mesh
from .detailing.maps import UVNormalMap
from .encoding.api import decode_normal_map
from .errors import Cancelled, ConvergenceError, InputError, InputWarning
from .files.cameras.api import read_camera
from .files.clouds.api import read_cloud, write_cloud
from .files.clouds.stations import read_stations
from .files.images.api import read_depth, read_mask, read_normal_map, write_depth, write_normal_map
from .files.meshes import write_mesh
from .geometry.cameras import Orthographic, Pinhole
from .geometry.cloud import Cloud
from .geometry.mesh import Mesh
from .geometry.ray_camera import RayCamera
from .geometry.surface_fit import SurfaceFit
from .integration.api import integrate_normals
from .meshing.surface import Surface
from .photometric.api import photometric_stereo
from .photometric.chrome_ball import lights_from_chrome_ball
from .points.api import fit_points, normals_from_points, orient_normals
from .relief.api import relief_from_normals
from .savgol.operators import derivative_operators
from .surveys.api import normals_in_tiles

__version__: str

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
    "RayCamera",
    "Surface",
    "SurfaceFit",
    "UVNormalMap",
    "apply_normal_map",
    "decode_normal_map",
    "denoise_depth",
    "depth_from_disparity",
    "depth_from_range",
    "derivative_operators",
    "emboss_mesh",
    "fit_depth",
    "fit_points",
    "integrate_normals",
    "lights_from_chrome_ball",
    "normals_from_depth",
    "normals_from_points",
    "normals_in_tiles",
    "orient_normals",
    "photometric_stereo",
    "read_camera",
    "read_cloud",
    "read_depth",
    "read_mask",
    "read_normal_map",
    "read_stations",
    "relief_from_normals",
    "write_cloud",
    "write_depth",
    "write_mesh",
    "write_normal_map",
]
