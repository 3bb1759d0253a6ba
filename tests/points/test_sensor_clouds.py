"""Clouds as depth cameras and lidars give them, and the sides that their users state."""

import numpy as np
import open3d as o3d
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation
from test_signs import scan

import sg_normals as sg
from sg_normals.scenes import angles, sensor_depth, still_life

CAMERA = sg.Pinhole(525, 525, 119.5, 89.5)
WALL = np.array([0.4, 0.3, -np.sqrt(0.75)])
V, U = np.indices((180, 240))
WALL_DEPTH = 1.5 * WALL[2] / (CAMERA.back_project(U, V, np.ones(U.shape)) @ WALL)
TURN, PLACE = Rotation.from_euler("xyz", [0.4, -1.1, 2]), np.array([3.0, -2, 9])


def cloud_of(depth, camera=CAMERA):
    v, u = np.nonzero(depth > 0)
    return camera.back_project(u, v, depth[v, u])


def thinned(points, voxel):
    return np.asarray(o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)).voxel_down_sample(voxel).points)


def lumpy_wall():
    random = np.random.default_rng(0)
    lumps = gaussian_filter(random.normal(size=U.shape), 2)
    return cloud_of(WALL_DEPTH + 0.0012 * lumps / lumps.std() + random.normal(0, 0.001, U.shape))


@pytest.mark.parametrize("axes", [[1, 1, 1], [1, -1, -1]])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_whole_frame_in_any_order_gets_the_normals_of_its_image(axes, dtype):
    scene = still_life(160, 120)
    depth = sensor_depth(scene, noise=1)
    order = np.random.default_rng(0).permutation(np.count_nonzero(depth > 0))
    found = sg.normals_from_points((cloud_of(depth, scene.camera)[order] * axes).astype(dtype))
    expected = sg.normals_from_depth(depth, scene.camera)[depth > 0][order] * axes
    assert np.percentile(angles(found, expected), 99) < 0.5


@pytest.mark.parametrize("voxel", [0, 0.007])
def test_a_posed_frame_loses_its_lumps(voxel):
    points = thinned(lumpy_wall(), voxel) if voxel else lumpy_wall()
    posed = TURN.apply(points) + PLACE
    ours, fixed = (sg.normals_from_points(posed, viewpoint=PLACE, neighbors=each) for each in (None, 30))
    assert angles(ours, TURN.apply(WALL)).mean() < 0.8 * angles(fixed, TURN.apply(WALL)).mean()


@pytest.mark.parametrize("voxel", [0.03, 0.1])
def test_a_thinned_frame_faces_its_camera(voxel):
    scene = still_life(320, 240)
    points = thinned(cloud_of(sensor_depth(scene, noise=2), scene.camera), voxel)
    assert np.mean(np.sum(sg.normals_from_points(points) * points, axis=1) > 0) < 0.005


@pytest.mark.parametrize("curvature", [0, -22, 22])
def test_a_small_part_before_the_origin_faces_it(curvature):
    x, y = np.random.default_rng(0).uniform(-0.015, 0.015, (2, 2000))
    points = np.c_[x + 0.1, y - 0.08, 0.5 + curvature * (x**2 + y**2)]
    assert (sg.normals_from_points(points)[:, 2] < 0).all()


@pytest.mark.filterwarnings("ignore:.*the other side fits almost as well")
def test_depth_steps_in_a_fused_cloud_are_noise():
    disparity = np.round(348 / (2 * WALL_DEPTH) + np.random.default_rng(0).normal(0, 0.15, U.shape))
    fit = sg.fit_points(TURN.apply(cloud_of(348 / disparity)) + PLACE, facing="up")
    errors = angles(fit.normals, TURN.apply(WALL))
    assert np.minimum(errors, 180 - errors).mean() < 8
    assert np.median(fit.error) > 0.3


def test_walls_stay_upright_under_16_beams():
    street = [((-40, -9, -3), (40, 9, -1.7)), ((-40, 8, -2), (40, 9, 9)), ((-40, -9, -2), (40, -7, 9))]
    points, truth = scan(street, np.linspace(-15, 15, 16), 1800, noise=0.02)
    on_wall = np.abs(truth[:, 2]) < 0.1
    assert np.mean(np.abs(sg.normals_from_points(points, viewpoint=[0, 0, 0])[on_wall, 2]) > 0.7) < 0.02


def test_rounding_the_coordinates_turns_few_normals():
    room = [((-2, -3, -1.4), (5, 2, 1.3)), ((1, 0.5, -1.4), (2, 1.5, -0.6))]
    points, _ = scan(room, np.linspace(-60, 60, 120), 300, noise=0.01)
    before, after = (sg.normals_from_points(each, viewpoint=[0, 0, 0]) for each in (points, points.round(4)))
    assert np.mean(angles(before, after) > 3) < 0.005


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:.*the other side fits almost as well")
def test_facing_decides_every_separate_piece(seed):
    random = np.random.default_rng(seed)
    middles = random.uniform([-9, 12, 25], [9, 22, 40], (9, 3))
    points = np.vstack([each + random.normal(size=(200, 3)) * [1, 0.08, 1.3] for each in middles])
    assert np.mean(sg.normals_from_points(points, facing="origin")[:, 1] > 0) < 0.05


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("facing", "way"), [("out", 1), ("in", -1)])
def test_facing_decides_a_noisy_tube(seed, facing, way):
    random = np.random.default_rng(seed)
    turns, heights = random.uniform([0, -1], [2 * np.pi, 1], (5000, 2)).T
    outward = np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    points = np.c_[0.5 * outward[:, :2], heights] + random.normal(0, 0.015, outward.shape) + [1, 2, 2.2]
    assert np.mean(angles(sg.normals_from_points(points, facing=facing), way * outward) > 90) < 0.02


@pytest.mark.parametrize("heading", [10, 130, 250])
@pytest.mark.filterwarnings("ignore:.*the other side fits almost as well")
def test_a_simulated_floor_in_a_world_frame_faces_up(heading):
    rays = CAMERA.back_project(U, V, np.ones(U.shape)) @ Rotation.from_euler("xz", [-130, heading], True).as_matrix().T
    floor = ([2, -3, 1.2] - rays * 1.2 / rays[..., 2:]).astype(np.float32)
    assert (sg.normals_from_points(floor)[..., 2] > 0.99).all()
