"""Open3D's usual way from depth frames to a TSDF mesh. Only the lines marked "sg-normals" differ from it.

    python examples/frames_to_tsdf.py [FRAMES.npz]

The file holds `depth` in millimetres (N, H, W), the matrix `K`, and rough camera-to-world `poses` (N, 4, 4).
Without one, the frames are generated.
"""

import sys

import numpy as np
import open3d as o3d

import open3d_ext  # sg-normals
from sg_normals.scenes import sensor_depth, still_life

open3d_ext.register()  # sg-normals

if sys.argv[1:]:
    frames = dict(np.load(sys.argv[1]))
else:
    scene = still_life(320, 240)
    depths = [np.nan_to_num(1000 * sensor_depth(scene, noise=1, seed=seed)) for seed in range(3)]
    frames = {"depth": np.array(depths), "K": scene.camera.matrix, "poses": np.tile(np.eye(4), (3, 1, 1))}

registration = o3d.t.pipelines.registration
intrinsics = o3d.core.Tensor(frames["K"].astype(float))
# A voxel is three pixels wide, at the usual depth.
voxel = 3 * float(np.median(frames["depth"][frames["depth"] > 0])) / 1000 / frames["K"][0, 0]
grid = o3d.t.geometry.VoxelBlockGrid(("tsdf", "weight"), (o3d.core.float32,) * 2, (1, 1), voxel, 8, 20_000)
model = None

for pixels, pose in zip(frames["depth"], frames["poses"].astype(float), strict=True):
    depth = o3d.t.geometry.Image(pixels.round().astype(np.uint16))
    # Poses come from the raw depth: on real sequences, denoising improved the mesh but not the tracking.
    cloud = o3d.t.geometry.PointCloud.create_from_depth_image(depth, intrinsics, depth_max=5.0, stride=4)
    cloud.estimate_normals()
    if model is not None:
        objective = registration.TransformationEstimationPointToPlane()
        pose = registration.icp(cloud, model, 3 * voxel, o3d.core.Tensor(pose), objective).transformation.numpy()
    cloud.transform(pose)
    model = cloud if model is None else model + cloud

    depth = depth.denoise_depth_sg(intrinsics)  # sg-normals
    extrinsics = o3d.core.Tensor(np.linalg.inv(pose))
    blocks = grid.compute_unique_block_coordinates(depth, intrinsics, extrinsics, 1000.0, 5.0)
    grid.integrate(blocks, depth, intrinsics, extrinsics, 1000.0, 5.0)

mesh = grid.extract_triangle_mesh(weight_threshold=0.5).to_legacy()
o3d.io.write_triangle_mesh("tsdf.ply", mesh)
print(f"wrote tsdf.ply: {len(mesh.triangles):,} triangles, from voxels of {1000 * voxel:.1f} mm")
