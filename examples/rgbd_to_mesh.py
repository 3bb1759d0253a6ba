"""An RGBD frame to an oriented cloud to a Poisson mesh. Put your own frame in place of the generated one."""

import numpy as np
import open3d as o3d

import open3d_ext
from sg_normals.scenes import sensor_depth, still_life

scene = still_life(320, 240)
depth = o3d.geometry.Image(np.nan_to_num(sensor_depth(scene, noise=0.5) * 1000).astype(np.uint16))
colour = o3d.geometry.Image(np.nan_to_num(127 - 127 * scene.normals).astype(np.uint8))
intrinsic = o3d.camera.PinholeCameraIntrinsic(320, 240, scene.camera.matrix)
rgbd = o3d.geometry.RGBDImage.create_from_color_and_depth(colour, depth, depth_trunc=5, convert_rgb_to_intensity=False)

cloud = open3d_ext.point_cloud_from_rgbd(rgbd, intrinsic, remove_jumps=True)
mesh, _ = o3d.geometry.TriangleMesh.create_from_point_cloud_poisson(cloud, depth=7, n_threads=1)

# Poisson closes an open scan with a false sheet. Keep only what lies within a cell of its octree from the points.
cell = cloud.get_axis_aligned_bounding_box().get_max_extent() / 2**7
gaps = np.asarray(o3d.geometry.PointCloud(mesh.vertices).compute_point_cloud_distance(cloud))
mesh.remove_vertices_by_mask(gaps > cell)
o3d.io.write_triangle_mesh("poisson.ply", mesh)
print(f"wrote poisson.ply; its vertices are a median {1000 * np.median(gaps[gaps <= cell]):.1f} mm from the cloud")
