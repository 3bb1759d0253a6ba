"""A generated noisy frame, shaded with Open3D's normals and with ours, and its curvature. Draws normals.png."""

import numpy as np
import open3d as o3d
from matplotlib.figure import Figure

import open3d_ext
from sg_normals.scenes import angles, courtyard, sensor_depth, unit

scene = courtyard(640, 480)
intrinsic = o3d.camera.PinholeCameraIntrinsic(640, 480, scene.camera.matrix)
depth = o3d.geometry.Image(sensor_depth(scene, noise=1.2).astype(np.float32))

cloud = o3d.geometry.PointCloud.create_from_depth_image(depth, intrinsic)
cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(30))
cloud.orient_normals_towards_camera_location()
theirs = np.asarray(cloud.normals).reshape(480, 640, 3)
fit = open3d_ext.fit_depth(depth, intrinsic)

figure = Figure(figsize=(12, 3.3), layout="constrained")
axes = figure.subplots(1, 3)
for axis, name, normals in zip(axes, ("Open3D", "sg-normals"), (theirs, np.asarray(fit.normals)), strict=False):
    error = angles(normals, scene.normals).mean()
    print(f"{name}: {error:.2f} degrees from the truth")
    axis.imshow(0.45 + 0.5 * normals @ unit([-1, -1, -0.8]), cmap="gray", vmin=0, vmax=1)
    axis.set_title(f"{name}: {error:.1f}° mean error")
axes[2].imshow(np.asarray(fit.curvatures)[..., :2].mean(axis=2), cmap="RdBu_r", vmin=-14, vmax=14)
axes[2].set_title("Our curvature: red is convex")
for axis in axes:
    axis.set_axis_off()
figure.savefig("normals.png", dpi=100)
