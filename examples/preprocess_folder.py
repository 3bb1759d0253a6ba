"""Clean, thin and orient every cloud in a folder. The points that stay keep all their attributes."""

import argparse
from pathlib import Path

import numpy as np
import open3d as o3d

import sg_normals as sg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("source", type=Path)
parser.add_argument("target", type=Path)
parser.add_argument("--voxel", type=float, default=0.01, help="the grid to thin to, in the clouds' unit")
arguments = parser.parse_args()

for path in sorted(arguments.source.iterdir()):
    if path.suffix.lower() in (".ply", ".pcd", ".las", ".laz", ".xyz", ".pts"):
        cloud = sg.read_cloud(path)
        cloud = cloud.select(np.isfinite(cloud.points).all(axis=1))
        _, one_a_voxel = np.unique(np.floor(cloud.metric_points / arguments.voxel), axis=0, return_index=True)
        cloud = cloud.select(np.sort(one_a_voxel))
        shape = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(cloud.metric_points))
        _, inliers = shape.remove_statistical_outlier(nb_neighbors=20, std_ratio=3)
        cloud = cloud.select(inliers)
        cloud = cloud.with_normals(sg.normals_from_points(cloud.metric_points))
        sg.write_cloud(arguments.target / f"{path.name}.ply", cloud)
        print(f"{path.name}: {len(cloud)} points, with {', '.join(cloud.fields)}")
