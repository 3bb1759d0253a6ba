"""Point-to-plane ICP between two noisy frames, with these normals and with Open3D's. The points stay as measured."""

import numpy as np
import open3d as o3d
from scipy.spatial.transform import Rotation

import open3d_ext
from sg_normals.scenes import sensor_depth, still_life

scene = still_life(320, 240)
intrinsic = o3d.camera.PinholeCameraIntrinsic(320, 240, scene.camera.matrix)
motion = np.eye(4)
motion[:3, :3] = Rotation.from_rotvec([1, -2, 1], degrees=True).as_matrix()
motion[:3, 3] = [0.03, -0.02, 0.02]

first, second = (o3d.geometry.Image(sensor_depth(scene, noise=2, seed=seed).astype(np.float32)) for seed in (1, 2))
source = open3d_ext.point_cloud_from_rgbd(first, intrinsic, extrinsic=motion, stride=2)
ours = open3d_ext.point_cloud_from_rgbd(second, intrinsic)
theirs = o3d.geometry.PointCloud(ours.points)
theirs.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(30))

# A depth camera's error grows with the square of the distance. A shorter normal gives its point less weight.
z = np.asarray(ours.points)[:, 2:]
ours.normals = o3d.utility.Vector3dVector(np.asarray(ours.normals) * (np.median(z) / z) ** 2)

registration = o3d.pipelines.registration
for name, target in (("sg-normals", ours), ("Open3D", theirs)):
    method = registration.TransformationEstimationPointToPlane()
    error = registration.registration_icp(source, target, 0.1, np.eye(4), method).transformation @ np.linalg.inv(motion)
    degrees = np.degrees(Rotation.from_matrix(error[:3, :3]).magnitude())
    print(f"{name}: pose error {degrees:.3f} degrees, {1000 * np.linalg.norm(error[:3, 3]):.2f} mm")
