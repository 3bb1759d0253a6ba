"""A generated noisy frame, shaded with Open3D's normals and with ours, and its curvature. Draws normals.png."""

import numpy as np
import open3d as o3d
from PIL import Image

import open3d_ext
from sg_normals.scenes import angles, sensor_depth, still_life, unit

scene = still_life(320, 240)
intrinsic = o3d.camera.PinholeCameraIntrinsic(320, 240, scene.camera.matrix)
depth = o3d.geometry.Image(sensor_depth(scene, noise=0.6, correlation=1).astype(np.float32))

cloud = o3d.geometry.PointCloud.create_from_depth_image(depth, intrinsic)
cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(30))
cloud.orient_normals_towards_camera_location()
theirs = np.asarray(cloud.normals).reshape(240, 320, 3)
fit = open3d_ext.fit_depth(depth, intrinsic)

lamp, panels = unit([-1, -1, -0.8]), []
for name, normals in (("Open3D", theirs), ("sg-normals", np.asarray(fit.normals))):
    print(f"{name}: {angles(normals, scene.normals).mean():.2f} degrees from the truth")
    panels.append(np.dstack([0.45 + 0.5 * normals @ lamp] * 3))
bend = np.tanh(np.asarray(fit.curvatures)[..., :2].sum(axis=2) / 10)
panels.append(0.95 - np.dstack([-bend, np.abs(bend) / 1.5, bend]).clip(0))
Image.fromarray((255 * np.nan_to_num(np.hstack(panels)).clip(0, 1)).astype(np.uint8)).save("normals.png")
