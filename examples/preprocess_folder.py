"""Clean, thin and orient every cloud in a folder."""

import argparse
from pathlib import Path

import open3d as o3d

import open3d_ext

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("source", type=Path)
parser.add_argument("target", type=Path)
parser.add_argument("--voxel", type=float, default=0.01, help="the grid to thin to, in the clouds' unit")
arguments = parser.parse_args()

arguments.target.mkdir(parents=True, exist_ok=True)
for path in sorted(arguments.source.iterdir()):
    if path.suffix.lower() in (".ply", ".pcd", ".xyz", ".pts"):
        cloud = o3d.io.read_point_cloud(str(path)).remove_non_finite_points().voxel_down_sample(arguments.voxel)
        cloud, _ = cloud.remove_statistical_outlier(nb_neighbors=20, std_ratio=3)
        open3d_ext.estimate_normals(cloud)
        o3d.io.write_point_cloud(str(arguments.target / f"{path.name}.ply"), cloud)
        print(f"{path.name}: {len(cloud.points)} points")
