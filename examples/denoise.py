"""What denoised points, and dropping doubtful ones, do for a Poisson mesh and for ICP."""

import numpy as np
import open3d as o3d
from scipy.spatial.transform import Rotation

import open3d_ext
from sg_normals.scenes import sensor_depth, still_life

scene = still_life(320, 240)
intrinsic = o3d.camera.PinholeCameraIntrinsic(320, 240, scene.camera.matrix)
exact, first, second = (
    o3d.geometry.Image(depth.astype(np.float32))
    for depth in (scene.depth, sensor_depth(scene, noise=2, seed=1), sensor_depth(scene, noise=2, seed=2))
)
truth = open3d_ext.point_cloud_from_rgbd(exact, intrinsic)
motion = np.eye(4)
motion[:3, :3] = Rotation.from_rotvec([1, -2, 1], degrees=True).as_matrix()
motion[:3, 3] = [0.03, -0.02, 0.02]

registration = o3d.pipelines.registration
for name, denoise, max_error in (("as measured", False, None), ("denoised", True, None), ("and filtered", True, 5)):
    source = open3d_ext.point_cloud_from_rgbd(first, intrinsic, motion, stride=2, denoise=denoise, max_error=max_error)
    target = open3d_ext.point_cloud_from_rgbd(second, intrinsic, denoise=denoise, max_error=max_error)

    mesh = o3d.geometry.TriangleMesh.create_from_point_cloud_poisson(target, depth=7, n_threads=1)[0]
    surface = o3d.t.geometry.RaycastingScene()
    surface.add_triangles(o3d.t.geometry.TriangleMesh.from_legacy(mesh))
    gap = np.median(surface.compute_distance(np.asarray(truth.points, np.float32)).numpy())

    method = registration.TransformationEstimationPointToPlane()
    error = registration.registration_icp(source, target, 0.1, np.eye(4), method).transformation @ np.linalg.inv(motion)
    print(f"{name}: mesh {1000 * gap:.2f} mm from the truth, pose {1000 * np.linalg.norm(error[:3, 3]):.2f} mm off")
