"""True shapes, the rest of the fit, and organised clouds."""

from pathlib import Path

import numpy as np
import open3d as o3d
import pytest
from scipy.spatial.transform import Rotation
from surfaces import ball, normals_of

import open3d_ext
import sg_normals as sg
from sg_normals.scenes import angles, sensor_depth, still_life, unit

SCENE = still_life(200, 150, seed=3)
NOISY = sensor_depth(SCENE, noise=0.7, holes=0.02)
V, U = np.indices(NOISY.shape)
POINTS, SEEN = SCENE.camera.back_project(U, V, NOISY), np.isfinite(NOISY)


@pytest.mark.parametrize("seed", range(5))
def test_exact_on_quadrics(seed):
    random = np.random.default_rng(seed)
    (a, b, c), (d, e), (v, u) = random.normal(0, 0.006, 3), random.normal(0, 0.5, 2), np.indices((70, 91)) - 35
    normals = sg.normals_from_depth(a * u * u + b * u * v + c * v * v + d * u + e * v, sg.Orthographic())
    errors = angles(normals, normals_of(2 * a * u + b * v + d, b * u + 2 * c * v + e))
    # A corner has no neighbours on two sides.
    assert errors.mean() < 0.02
    assert errors[3:-3, 3:-3].max() < 0.3
    assert errors.max() < 3


def test_a_noisy_ball_turns_smoothly():
    camera = sg.Pinhole(400, 400, 99.5, 99.5)
    depth = np.nan_to_num(ball((200, 200), camera)[0], nan=7) + np.random.default_rng(0).normal(0, 0.015, (200, 200))
    normals = sg.normals_from_depth(depth, camera)[70:130, 70:130]
    for lines in (normals, normals.swapaxes(0, 1)):
        turns = angles(lines[1:], lines[:-1]).mean(axis=1)
        assert turns.max() < 2 * np.median(turns)


def test_turning_cropping_and_masking_change_little():
    heights, camera = NOISY * 70, sg.Orthographic()
    whole, inner = sg.normals_from_depth(heights, camera), np.s_[33:140, 21:170]
    transposed = sg.normals_from_depth(heights.T, camera).swapaxes(0, 1)[..., [1, 0, 2]]
    assert np.percentile(angles(transposed, whole)[SEEN], 95) < 0.05
    mask = np.zeros(heights.shape, bool)
    mask[inner] = True
    for other in (
        (sg.normals_from_depth(heights[::-1, ::-1], camera)[::-1, ::-1] * [-1, -1, 1])[inner],
        sg.normals_from_depth(heights[inner], camera),
        sg.normals_from_depth(heights, camera, mask=mask)[inner],
    ):
        assert np.median(angles(other, whole[inner])[SEEN[inner]]) < 0.7


def test_sparse_lidar_gives_a_level_road():
    camera, (v, u) = sg.Pinhole(700, 700, 200, -30), np.indices((150, 400))
    depth = 1.65 * 700 / (v + 30 + np.random.default_rng(0).uniform(-0.5, 0.5, v.shape))
    returns = (v % 5 == 0) & (u % 3 == 0)
    assert angles(sg.normals_from_depth(depth * returns, camera)[returns], [0, -1, 0]).mean() < 1


@pytest.mark.parametrize("options", [{}, {"order": 2, "size": 7}])
def test_the_fit_denoises_along_rays_and_knows_its_error(options):
    fit = sg.fit_depth(NOISY, SCENE.camera, **options)
    assert np.array_equal(fit.normals, sg.normals_from_depth(NOISY, SCENE.camera, **options), equal_nan=True)
    for each in (fit.normals, fit.points, fit.curvatures, fit.directions, fit.error):
        assert np.isnan(each[~SEEN]).all()
        assert np.isfinite(each[SEEN]).all()
    assert not fit.jumps[~SEEN].any()
    assert np.allclose(unit(fit.points[SEEN]), unit(POINTS[SEEN]))
    assert np.abs(fit.points[..., 2] - SCENE.depth)[SEEN].mean() < 0.35 * np.abs(NOISY - SCENE.depth)[SEEN].mean()
    actual = angles(fit.normals, SCENE.normals)[SEEN]
    best, *_, worst = np.array_split(actual[np.argsort(fit.error[SEEN])], 4)
    assert best.mean() < worst.mean() / 3
    assert 0.35 < np.median(fit.error[SEEN]) / np.median(actual) < 3


@pytest.mark.parametrize(("noise", "limit"), [(0, 0.02), (0.001, 0.5)])
@pytest.mark.parametrize("unit_length", [1, 1000])
def test_curvature_of_a_slanted_pipe_and_a_bowl(noise, limit, unit_length):
    v, u = (np.indices((120, 120)) - 59.5) * 0.001
    across, camera = 0.6 * u + 0.8 * v, sg.Orthographic(0.001 * unit_length)
    noises = np.random.default_rng(0).normal(0, noise, u.shape)
    pipe = sg.fit_depth((noises - np.sqrt(0.01 - across**2)) * unit_length, camera)
    bowl = sg.fit_depth((noises + np.sqrt(0.04 - u * u - v * v)) * unit_length, camera)
    inner = np.s_[25:95, 25:95]
    assert np.abs(pipe.curvatures[inner] * unit_length - [10, 0]).mean() < 2 * limit
    assert np.abs(bowl.curvatures[inner] * unit_length + 5).mean() < 2 * limit
    assert np.abs(pipe.directions[inner][..., 1, :] @ [0.8, -0.6, 0]).mean() > 0.99


@pytest.mark.parametrize("pose", ["sensor", "opengl", "world"])
@pytest.mark.parametrize("estimate", [sg.normals_from_depth, sg.normals_from_points])
def test_organised_points_need_no_camera(pose, estimate):
    turn = Rotation.from_rotvec({"sensor": [0, 0, 0], "opengl": [np.pi, 0, 0], "world": [1, -2, 0.5]}[pose]).as_matrix()
    points = np.nan_to_num(POINTS @ turn.T + (pose == "world") * np.array([30, -8, 2]))
    normals = estimate(points)
    assert np.percentile(angles(normals, sg.normals_from_depth(NOISY, SCENE.camera) @ turn.T)[SEEN], 95) < 0.1
    assert np.isnan(normals[~SEEN]).all()
    assert np.median(np.abs(sg.fit_points(points).points - points)[SEEN]) < 0.02


def test_organised_points_through_a_lens_in_a_parallel_view_and_of_a_lidar():
    tilted, lens = unit([0.3, -0.4, -1]), sg.Pinhole(170, 170, 99, 75, distortion=(-0.15, 0.03, 0.001, 0))
    ways = lens.back_project(U, V, np.ones(U.shape))
    assert angles(sg.normals_from_depth(ways * -2 / (ways @ tilted)[..., None]), tilted).mean() < 0.1
    land = np.dstack([5e5 + 2.0 * U, 4e6 - 3.0 * V, 9 * np.sin(U / 20)])
    assert angles(sg.normals_from_points(land), np.dstack([-9 / 40 * np.cos(U / 20), 0 * U, 1 + 0 * U])).mean() < 0.1
    turret = np.dstack([np.cos(U * np.pi / 100), np.sin(U * np.pi / 100), V / 100 - 0.7])
    assert angles(sg.normals_from_points(turret, viewpoint=[0, 0, 0]), turret * [-1, -1, 0]).mean() < 0.5
    with pytest.raises(sg.InputError, match="normals_from_points"):
        sg.normals_from_depth(turret)


def test_the_command_writes_the_fit_as_images_and_attributes(cli):
    np.save("z.npy", NOISY)
    np.savetxt("K.txt", SCENE.camera.matrix)
    fit, options = sg.fit_depth(NOISY, SCENE.camera), "z.npy --camera K.txt --denoise --curvature --error --max-error 3"
    kept = fit.within(3)
    assert cli(f"normals {options} -o n.npy")[0] == 0
    assert 0.5 < kept.mean() < SEEN.mean()
    assert np.allclose(np.load("n_error.npy")[kept, 0], fit.error[kept])
    assert np.isnan(np.load("n.npy")[~kept]).all()
    assert np.allclose(np.load("n_curvature.npy")[kept, :2], fit.curvatures[kept])
    assert np.allclose(np.load("n_points.npy")[kept], fit.points[kept])
    assert "left out" in cli(f"normals {options} -o c.ply")[1]
    cloud = sg.read_cloud("c.ply")
    assert np.allclose(cloud.points, fit.points[kept])
    assert np.allclose(cloud.fields["normal_error"], fit.error[kept])
    assert np.allclose(cloud.fields["curvature_min"], fit.curvatures[kept, 1])
    Path("n_error.npy").replace("m_error.npy")
    assert "overwritten" in cli("normals m_error.npy --fov 60 --error -o m.npy")[2]


def test_the_command_keeps_a_grid_and_takes_it_back(cli):
    np.save("z.npy", NOISY)
    np.save("xyz.npy", POINTS.astype("f4"))
    np.savetxt("K.txt", SCENE.camera.matrix)
    assert cli("normals z.npy --camera K.txt --keep-grid -o grid.pcd")[0] == 0
    grid = sg.read_cloud("grid.pcd")
    assert grid.shape == NOISY.shape
    assert np.array_equal(np.isnan(grid.points[:, 0]), ~SEEN.ravel())
    for source in ("grid.pcd", "xyz.npy"):
        assert cli(f"normals {source} -o n.exr --preview p.png")[0] == 0
        assert (
            np.median(angles(sg.read_normal_map("n.exr", convention="opengl")[SEEN], grid.normals[SEEN.ravel()])) < 0.05
        )


@pytest.mark.parametrize("module", [o3d.geometry, o3d.t.geometry])
def test_the_plugin_takes_masks_and_points_and_gives_the_fit(module):
    image, mask = module.Image(np.nan_to_num(NOISY).astype("f4")), U < 120
    options = {"depth_scale": 1, "depth_max": 99, "mask": module.Image(mask.astype("u1"))}
    expected = sg.fit_depth(NOISY.astype("f4"), SCENE.camera, mask=mask)
    images = open3d_ext.fit_depth(image, SCENE.camera, **options)
    error, normals = (
        np.asarray(each.to_legacy() if module is o3d.t.geometry else each)
        for each in (images.error, open3d_ext.normal_map(module.Image(POINTS.astype("f4")), mask=mask))
    )
    assert np.allclose(error, expected.error, equal_nan=True)
    assert np.median(angles(normals, expected.normals)[SEEN & mask]) < 0.05
    is_tensor = module is o3d.t.geometry
    cloud = open3d_ext.point_cloud_from_rgbd(
        image, SCENE.camera, denoise=True, max_error=2, attributes=is_tensor, **options
    )
    assert np.allclose(
        (cloud.to_legacy() if is_tensor else cloud).points, expected.points[expected.within(2)], atol=1e-5
    )
    if is_tensor:
        assert cloud.point.normal_error.numpy().max() <= 2
    else:
        with pytest.raises(sg.InputError, match="fit_depth"):
            open3d_ext.point_cloud_from_rgbd(image, SCENE.camera, attributes=True)
