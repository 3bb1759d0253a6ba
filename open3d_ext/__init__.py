"""sg-normals for Open3D. Every function takes legacy or tensor objects and returns the same kind.

Importing this patches nothing; `register()` adds the functions to Open3D's classes.
"""

try:
    import open3d as _open3d  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("open3d_ext needs Open3D; install it with: pip install open3d", name="open3d") from error

from .clouds import estimate_normals, fit_points
from .frames import denoise_depth, fit_depth, normal_map, point_cloud_from_rgbd
from .meshes import mesh_from_normal_map
from .registration import register, unregister

__all__ = [
    "denoise_depth",
    "estimate_normals",
    "fit_depth",
    "fit_points",
    "mesh_from_normal_map",
    "normal_map",
    "point_cloud_from_rgbd",
    "register",
    "unregister",
]
