import importlib.util
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import open3d as o3d
import pytest
from optional import require
from scipy.spatial import cKDTree

from sg_normals.scenes import angles, still_life, unit


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(Path(__file__).parents[2] / "examples" / name), run_name="__main__")
        return [float(number) for number in re.findall(r"\d+\.\d+", capsys.readouterr().out)]

    return run


def test_rgbd_to_mesh(example):
    (millimetres,) = example("rgbd_to_mesh.py")
    mesh = o3d.io.read_triangle_mesh("poisson.ply")
    assert millimetres < 15
    assert len(mesh.triangles) > 10_000
    assert mesh.has_vertex_colors()
    scene = still_life(320, 240)
    v, u = np.nonzero(np.isfinite(scene.depth))
    assert cKDTree(scene.camera.back_project(u, v, scene.depth[v, u])).query(mesh.vertices)[0].max() < 0.06


def test_frames_to_tsdf(example):
    (voxel,) = example("frames_to_tsdf.py")
    scene, vertices = still_life(320, 240), np.asarray(o3d.io.read_triangle_mesh("tsdf.ply").vertices)
    u, v = np.rint((vertices @ scene.camera.matrix.T)[:, :2] / vertices[:, 2:]).astype(int).T
    pixels = v.clip(0, 239), u.clip(0, 319)
    on_surface = scene.camera.back_project(u, v, scene.depth[pixels])
    gaps = np.abs(np.sum((vertices - on_surface) * scene.normals[pixels], axis=1))
    assert len(vertices) > 10_000
    assert 1000 * np.nanmedian(gaps) < 0.3 * voxel


def test_icp(example):
    our_degrees, our_millimetres, their_degrees, their_millimetres = example("icp.py")
    assert our_degrees < 1.2 * their_degrees < 0.15
    assert our_millimetres < 1.4 * their_millimetres < 5


def test_preprocess_folder(example):
    Path("raw").mkdir()
    points = unit(np.random.default_rng(0).normal(size=(3000, 3)))
    o3d.io.write_point_cloud("raw/ball.pcd", o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)))
    example("preprocess_folder.py", "raw", "clean", "--voxel", "0.1")
    cloud = o3d.io.read_point_cloud("clean/ball.pcd.ply")
    assert 500 < len(cloud.points) < 3000
    assert angles(np.asarray(cloud.normals), cloud.points).mean() < 1


def test_own_solver(example):
    noisy, restored = example("own_solver.py")
    assert restored < noisy / 4


def test_denoise(example):
    mesh, denoised_mesh, _ = example("denoise.py")
    assert denoised_mesh < mesh / 2


def test_relief(example):
    example("relief.py")
    solid = o3d.io.read_triangle_mesh("relief.stl")
    assert np.allclose(np.ptp(solid.vertices, axis=0), (100, 75, 5), atol=0.2)
    assert Path("relief.png").exists()


def test_compare_normals(example):
    theirs, ours = example("compare_normals.py")
    assert ours < 0.85 * theirs
    assert np.asarray(o3d.io.read_image("normals.png")).shape[:2] == (330, 1200)


def test_refine_depth(example):
    require(importlib.util.find_spec("torch"), "the PyTorch layer, which needs a wheel for this system")
    degrees_before, depth_before, degrees, depth = example("refine_depth.py")
    assert degrees < degrees_before / 4
    assert depth < 0.7 * depth_before
