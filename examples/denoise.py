"""What denoised points, and dropping doubtful ones, do for a Poisson mesh."""

import numpy as np
import open3d as o3d

import open3d_ext
from sg_normals.scenes import sensor_depth, still_life

scene = still_life(320, 240)
intrinsic = o3d.camera.PinholeCameraIntrinsic(320, 240, scene.camera.matrix)
exact, noisy = (o3d.geometry.Image(each.astype(np.float32)) for each in (scene.depth, sensor_depth(scene, noise=2)))
truth = np.asarray(open3d_ext.point_cloud_from_rgbd(exact, intrinsic).points, np.float32)

for name, denoise, max_error in (("as measured", False, None), ("denoised", True, None), ("and filtered", True, 5)):
    cloud = open3d_ext.point_cloud_from_rgbd(noisy, intrinsic, denoise=denoise, max_error=max_error)
    mesh, _ = o3d.geometry.TriangleMesh.create_from_point_cloud_poisson(cloud, depth=7, n_threads=1)

    # Trim the sheet with which Poisson closes an open scan.
    cell = cloud.get_axis_aligned_bounding_box().get_max_extent() / 2**7
    gaps = o3d.geometry.PointCloud(mesh.vertices).compute_point_cloud_distance(cloud)
    mesh.remove_vertices_by_mask(np.asarray(gaps) > cell)

    surface = o3d.t.geometry.RaycastingScene()
    surface.add_triangles(o3d.t.geometry.TriangleMesh.from_legacy(mesh))
    print(f"{name}: mesh {1000 * np.median(surface.compute_distance(truth).numpy()):.2f} mm from the truth")
